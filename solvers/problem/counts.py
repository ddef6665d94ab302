"""The Poisson likelihood. Its gradient is that of least squares with weights of one over the predicted variance."""

from dataclasses import dataclass

import numpy as np

from ..common.errors import InputError

DARK = 0.03  # photons: the variance that an empty pixel is given


@dataclass(frozen=True)
class Counts:
    """Data whose variance is `gain` times their mean, plus `floor` for the background and the camera's own noise."""

    gain: float
    floor: float

    @classmethod
    def asked(cls, likelihood: str | None, gain: float | None, direction: str) -> "Counts | None":
        """For a user's own operator, whose data are bare counts times the gain."""
        if likelihood != "poisson" and (gain is None or likelihood == "gaussian"):
            return None
        if direction != "descent":
            raise InputError("Only cir-fgks has the Poisson likelihood. Use that method, or leave the likelihood out.")
        return cls(gain or 1.0, DARK * (gain or 1.0) ** 2)

    def divided(self, unit: float, weight: float) -> "Counts":
        """For data that are divided by `unit`, and weights that are divided by `weight`."""
        return Counts(self.gain * unit * weight, self.floor * weight)

    def weights(self, mean: np.ndarray) -> np.ndarray:
        return 1 / (self.gain * np.maximum(mean, 0) + self.floor)

    def deviances(self, data: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """Twice each value's negative log likelihood above its least, which for many counts is its weighted square."""
        data, mean, shift = data.astype(np.float64), mean.astype(np.float64), self.floor / self.gain
        seen, expected = np.maximum(data, 0), np.maximum(mean, 0)
        above_zero = 2 * ((data + shift) * np.log((seen + shift) / (expected + shift)) - (seen - expected)) / self.gain
        below_zero = ((data - np.minimum(mean, 0)) ** 2 - seen**2) / self.floor  # where the variance is the floor
        return np.maximum(above_zero + below_zero, 0)
