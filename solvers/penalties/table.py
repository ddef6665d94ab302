"""The penalties by name."""

from typing import Any

from ..common.registry import Registry
from ..common.validation import one_of, standard_word
from .faint_light import FaintSmoothness
from .learned.penalty import Learned
from .penalty import Penalty
from .several import several, terms_of
from .smoothness import Smoothness
from .structure import Structure
from .variation import TotalVariation
from .wavelet import WaveletSparsity


class _Penalties(Registry[Penalty]):
    def __getitem__(self, name: str) -> type[Penalty]:
        if terms := terms_of(name):
            return several(tuple((weight, self[own]) for weight, own in terms))
        return super().__getitem__(name)


PENALTIES = _Penalties(
    "flexrecon.penalties",
    Penalty,
    {
        "l1": Penalty,
        "wavelet": WaveletSparsity,
        "tv": TotalVariation,
        "smooth": Smoothness,
        "structure": Structure,
        "learned": Learned,
    },
)


def known_penalty(value: Any, kind: str = "penalty") -> str:
    """The standard name of one, or of a sum."""
    if not (terms := terms_of(standard_word(value))):
        return one_of(value, kind, ("auto", *PENALTIES) if kind == "penalty" else list(PENALTIES))
    names = [one_of(name, f"{kind} in a sum:", [own for own in PENALTIES if own != "learned"]) for _, name in terms]
    return "+".join(f"{weight:g}*" * (weight != 1) + name for (weight, _), name in zip(terms, names, strict=True))


def penalty_for(name: str, *, counts: bool) -> type[Penalty]:
    return FaintSmoothness if counts and name == "smooth" else PENALTIES[name]
