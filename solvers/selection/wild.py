"""Wild values: those that a fit of the others leaves many deviations off. The further, the less they count."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..algebra.statistics import MEDIAN_OF_NORMAL
from ..common.report import Finding, note
from ..problem.problem import Inputs
from ..problem.settings import Settings
from .choose import choose
from .decision import Decision
from .scans import solve_choosing

_TAME, _WILD = 3.0, 6.0  # deviations: up to which a value counts fully, and from which it is listed
_FALL = 4  # the power of the misfit by which the weight falls beyond that
_LISTED = (_TAME / _WILD) ** _FALL
_MOST = 0.2  # of the values. Where more seem wild unasked, the model is at fault.
_GAIN = 0.8  # to which the others' deviation must fall, unless it was asked for
_ROUNDING = 1e-5  # of the data's usual size
_ROUNDS, _SETTLED = 8, 0.9  # and the fall of the deviation at which they end
_NAMED = 10


@dataclass(frozen=True)
class WildValues:
    places: list[int]  # in the flat data, of all that count less
    factors: list[float]  # on their weights

    @classmethod
    def of(cls, deviates: np.ndarray) -> "WildValues":
        places = np.flatnonzero(deviates > _TAME)
        return cls(places.tolist(), ((_TAME / deviates[places]) ** _FALL).tolist())

    def applied(self, inputs: Inputs) -> Inputs:
        return replace(inputs, weights=self.weights(inputs.weights, inputs.data.shape, 0, bool(inputs.counts)))

    def weights(self, given: np.ndarray | None, shape: tuple[int, ...], first: int, only_masks: bool) -> np.ndarray:
        """Of a block that begins at this flat place. Counts take no weights, but a mask."""
        weights, places = np.ones(shape, np.float32), np.array(self.places, int) - first
        is_own = (places >= 0) & (places < weights.size)
        factors = np.array(self.factors)[is_own]
        weights.flat[places[is_own]] = factors >= _LISTED if only_masks else factors
        return weights if given is None else weights * given

    def findings(self) -> list[Finding]:
        wild = [at for at, factor in zip(self.places, self.factors, strict=True) if factor < _LISTED]
        named = ", ".join(map(str, wild[:_NAMED])) + ", ..." * (len(wild) > _NAMED)
        said = f"{len(wild)} wild values lie far off the fit, and hardly count: the numbers {named}."
        return [note("wild", f"{said} --likelihood gaussian believes them.", wild)] if wild else []


def _deviates(inputs: Inputs, x: np.ndarray) -> tuple[np.ndarray, float]:
    """Each value's misfit over the usual one, and that. A masked value's is zero."""
    prediction = np.ravel(inputs.operator.forward(x.reshape(inputs.image_block.shape))).astype(np.float64)
    data, weights = (
        np.ravel(inputs.data),
        np.ones(prediction.size) if inputs.weights is None else np.ravel(inputs.weights),
    )
    is_known = np.isfinite(data) & (weights > 0)
    roots = np.sqrt(inputs.counts.weights(prediction) if inputs.counts else weights)
    misses = np.where(is_known, (data - prediction) * roots, 0)
    usual = float(np.median(np.abs(misses[is_known]))) / MEDIAN_OF_NORMAL
    usual = max(usual, _ROUNDING * float(np.percentile(np.abs(data * roots)[is_known], 90)), float(bool(inputs.counts)))
    return np.abs(misses) / (usual or np.inf), usual


def _found(
    inputs: Inputs, x: np.ndarray, fit: Callable[[Inputs], np.ndarray | None], is_asked: bool
) -> WildValues | None:
    """`x` is a fit of all the data, and `fit` makes another."""
    deviates, first = _deviates(inputs, x)
    if deviates.max() < (_TAME if is_asked else _WILD):
        return None
    usual = first
    for _ in range(_ROUNDS):
        if (better := fit(WildValues.of(deviates).applied(inputs))) is None:
            return None
        before, (deviates, usual) = usual, _deviates(inputs, better)
        if usual > _SETTLED * before:
            break
    is_borne_out = usual < _GAIN * first and 0 < np.mean(deviates > _WILD) < _MOST
    return WildValues.of(deviates) if is_asked or is_borne_out else None


def wild_in(inputs: Inputs, settings: Settings, decision: Decision | None, likelihood: str | None) -> WildValues | None:
    """Unasked, they are sought only where a penalty was chosen, which leaves a fit to look at."""
    is_chosen = decision is not None and decision.start is not None and settings.chooses_penalty

    def fit(own: Inputs) -> np.ndarray | None:
        if not is_chosen:
            return solve_choosing(own, decision.prior.applied(settings) if decision else settings).result.x
        return (found := choose(own, settings)) and found.start

    if not (likelihood == "robust" or (is_chosen and likelihood in (None, "auto"))):
        return None
    x = decision.start if decision and is_chosen else fit(inputs)
    return None if x is None else _found(inputs, x, fit, likelihood == "robust")
