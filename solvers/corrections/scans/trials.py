"""Small, quick solves, which tell how well a sinogram fits a geometry."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter

from ...algebra.communicator import Block, Communicator
from ...algebra.statistics import noise_level
from ...methods.driver import Solved
from ...operators.base import Operator
from ...operators.projection.beams import Beam
from ...operators.projection.geometry import SliceGeometry
from ...options.solver import SolverOptions
from ...problem.problem import Inputs
from ...problem.settings import ProblemSummary, resolve
from ...selection.scans import solve_choosing
from .centre_search import find_centre
from .extent import needed_size

_BINS, _VIEWS, _ITERATIONS = 144, 180, 9
CLEARLY_BETTER = 0.8  # one misfit beside another


def trial_binning(bins: int) -> int:
    return -(-bins // _BINS)


def reduced(sinograms: np.ndarray, geometry: SliceGeometry) -> tuple[np.ndarray, SliceGeometry]:
    """Fewer views and wider bins, with pixels as wide as those."""
    factor, views = trial_binning(geometry.bins), slice(None, None, -(-len(sinograms) // _VIEWS))
    bins = geometry.bins // factor
    data = sinograms[views, ..., : bins * factor]
    data = data.reshape(*data.shape[:-1], bins, factor).mean(axis=-1).astype(np.float32)
    centre, pixel = (geometry.centre - (factor - 1) / 2) / factor, geometry.pitch * factor
    return data, SliceGeometry(
        bins, geometry.angles[views], bins, centre, 1.0, geometry.spread * pixel, geometry.pixel_size * pixel
    )


def misfit(sinogram: np.ndarray, geometry: SliceGeometry) -> float:
    """What a lightly regularised image leaves of (view, column), which has no gaps. Only the geometry's rays count."""
    data, small = reduced(sinogram, geometry)
    small, spread, bins = replace(small, pixel_size=1.0), small.spread, small.bins
    size = min(2 * round(small.seen_radius), int(1.3 / spread) if spread else 2 * bins)
    small = replace(small, size=needed_size(data[:, None], replace(small, size=max(size, 2))))
    return fit_misfit(Beam(small), data)


def light_solve(beam: Operator, data: np.ndarray, iterations: int, upper: np.ndarray | None = None) -> Solved:
    pixel = beam.geometry.pixel_size if isinstance(beam, Beam) else 1.0
    lam = 0.25 * max(noise_level(data), 2e-3 * np.abs(data).max()) * np.sqrt(len(data)) * pixel
    options = SolverOptions(lam=float(lam), iterations=iterations, tol=0.0, nonnegative=bool(data.mean() > 0))
    images, measurements = (Block.even(Communicator(), shape) for shape in beam.shapes_for(data.shape))
    settings = resolve(options, ProblemSummary(beam.traits, square=False))
    return solve_choosing(Inputs(beam, images, measurements, data, upper=upper), settings)


def fit_misfit(beam: Operator, data: np.ndarray) -> float:
    """‖Ax − p‖ after a quick solve of any small scan, whose lengths are in pixels."""
    residual = light_solve(beam, data, _ITERATIONS).residual
    # Noise and the pixels' steps are fine-grained, and would also favour whichever candidate has been resampled.
    return float(np.linalg.norm(gaussian_filter(residual, 1.0, mode="nearest")))


def centred_misfit(sinogram: np.ndarray, geometry: SliceGeometry, centre: float | None) -> float:
    """The misfit about this centre or, without one, about the centre that the sinogram itself shows."""
    if centre is None:
        centre = find_centre(sinogram[:, None], geometry.angles, geometry.pitch * geometry.spread).value
    return misfit(sinogram, replace(geometry, centre=centre))
