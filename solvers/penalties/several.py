"""A sum of penalties, such as `tv+0.3*l1`. They share λ, p and τ."""

import re
from functools import cache

import numpy as np

from ..algebra.space import Space
from .penalty import Penalty, StencilPenalty

_TERM = r"\s*(?:([0-9]*\.?[0-9]+(?:e-?[0-9]{1,2})?)\s*\*\s*)?([a-z][a-z0-9-]*)\s*"


def terms_of(name: str) -> list[tuple[float, str]] | None:
    """Each weight and name. None unless this is a sum."""
    found = [re.fullmatch(_TERM, term) for term in name.split("+")]
    terms = [(float(term[1] or 1), term[2]) for term in found if term]
    return terms if len(terms) == len(found) > 1 and all(weight for weight, _ in terms) else None


class _Several(StencilPenalty):
    terms: tuple[tuple[float, type[Penalty]], ...]

    def __init__(self, p: float, images: Space, transform: None = None) -> None:
        super().__init__(p, images)
        self.own = [(weight, kind(p, images)) for weight, kind in self.terms]

    def reweigh(self, x: np.ndarray, tau: float, *, keep: bool = False) -> float:
        return sum(weight * penalty.reweigh(x, tau, keep=keep) for weight, penalty in self.own)

    def start_at_zero(self, x: np.ndarray) -> None:
        for _, penalty in self.own:
            penalty.start_at_zero(x)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        self.add_curvature(x, 1.0, gradient := np.zeros_like(x))
        return gradient

    def add_curvature(self, z: np.ndarray, lam: float, product: np.ndarray) -> None:
        for weight, penalty in self.own:
            penalty.add_curvature(z, weight * lam, product)

    def descend(self, x: np.ndarray, lam: float, descent: np.ndarray, diagonal: np.ndarray) -> None:
        diagonal[:] = 0
        for weight, penalty in self.own:
            penalty.descend(x, weight * lam, descent, self._spare)
            diagonal += self._spare


@cache
def several(terms: tuple[tuple[float, type[Penalty]], ...]) -> type[Penalty]:
    kinds = [kind for _, kind in terms]

    class Sum(_Several):
        local, overlap = all(kind.local for kind in kinds), max(kind.overlap for kind in kinds)
        whole_vectors = sum(kind.whole_vectors for kind in kinds)

        @staticmethod
        def extra_vectors(basis: int) -> int:
            return 1 + sum(1 + kind.extra_vectors(basis) for kind in kinds)

    Sum.terms = terms
    return Sum
