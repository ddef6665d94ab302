"""A known object under a job's instrument, noise and prior, which can be measured and solved again and again."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..methods.driver import Monitor
from ..problem.problem import Inputs
from ..problem.settings import Settings
from ..selection.scans import solve_choosing

_MANY = 1e4  # photons, from which their noise is Gaussian
_DRAWS, _POOLING = 8, 0.8  # for a map, and the pixels over which its variances are averaged


@dataclass(frozen=True, eq=False)
class Specimen:
    inputs: Inputs  # whose data are not used
    settings: Settings  # with nothing left to choose
    x: np.ndarray
    deviations: np.ndarray  # of the data, unless they are counts
    monitor: Monitor
    spread: float = 0.0  # pixels of the detector, over which the noise is shared
    offset: float = 0.0  # of the image above x
    refit: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None  # of x to the data, as the job ends

    def clean(self, change: np.ndarray | None = None) -> np.ndarray:
        """The data of x, or of a change to it. The learned prior alone takes x for the means of a finer object."""
        operator, is_real = self.inputs.operator, change is not None or self.settings.is_learned
        data = operator.forward(self.x if change is None else change).reshape(self.inputs.data_block.shape)
        return operator.ramp.sharpened(data) if is_real and operator.traits.back_projects else data

    def noise(self, clean: np.ndarray, seed: int) -> np.ndarray:
        random = np.random.default_rng([self.settings.seed, seed])
        if counts := self.inputs.counts:
            photons = np.maximum(clean, 0).astype(np.float64) / counts.gain + counts.floor / counts.gain**2
            drawn = np.where(photons < _MANY, random.poisson(np.minimum(photons, _MANY)) - photons, 0)
            drawn += (photons >= _MANY) * np.sqrt(photons) * random.standard_normal(clean.shape)
            return (counts.gain * drawn).astype(clean.dtype)
        white = random.standard_normal(clean.shape, np.float32)
        if self.spread:
            white = ndimage.gaussian_filter(white, self.spread, axes=tuple(range(1, white.ndim)))
            white /= white.std()
        return (white * self.deviations).astype(clean.dtype)

    def solved(self, data: np.ndarray, strength: float = 1.0) -> np.ndarray:
        x = solve_choosing(replace(self.inputs, data=data), self.settings.stronger(strength), self.monitor).result.x
        return self.refit(x, data) if self.refit else x

    def deviation_map(self) -> np.ndarray:
        """Of each pixel over fresh draws of the noise. So few draws need their neighbours too."""
        clean, mean, squares = self.clean(), np.zeros_like(self.x), np.zeros_like(self.x)
        for count in range(1, _DRAWS + 1):
            change = (x := self.solved(clean + self.noise(clean, count))) - mean
            mean += change / count
            squares += change * (x - mean)
        return np.sqrt(np.maximum(ndimage.gaussian_filter(squares, _POOLING), 0) / (_DRAWS - 1))
