"""`--materials`: the densities of an object that has only a few, the first of which is air.

In a disc of one material, a ray that meets no hole has p + c₂p² + c₃p³ = μ × its chord, which gives μ and the hardening
together. Otherwise the densities are the clusters of a coarse image, by Lloyd's method.
"""

import math
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np
from scipy.optimize import nnls

from ...algebra.statistics import fill_gaps
from ...common.errors import InputError
from ...common.report import Finding, note
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...operators.projection.beams import Beam
from ...reading.scan import Scan
from .hardening import Hardening
from .outline import Outline, ray_lines
from .trials import BINS, Thumbnail

_CLOSE = 0.005  # of the diameter, within which a ray counts as meeting no hole
_ITERATIONS = 60


def _through_a_disc(values: np.ndarray, case: Scan, outline: Outline) -> np.ndarray | None:
    """The factors of p, p² and p³ in the length of material that gives a line integral p.

    No ray meets more material than the disc's chord, and those that miss all holes meet as much. None if too few do.
    """
    geometry, (x, y, radius) = case.geometry.plane, outline.disc
    lines = ray_lines(geometry, np.arange(len(values))[:, None], np.arange(geometry.bins))
    chords = np.sqrt(np.maximum(1 - ((lines @ [x, y, -1]) / (radius - geometry.pitch / 2 + outline.slack)) ** 2, 0))
    integrals, chords = values.max(axis=1)[chords > 0.2], chords[chords > 0.2]
    degree = 3 if case.options.automatic(case.options.beam_hardening) else 1
    powers, weights = integrals[:, None] ** np.arange(1, degree + 1), 1.0 * (chords < 0.6)
    factors = holes = np.zeros(degree)
    for _ in range(30):
        factors = nnls(powers * weights[:, None], chords * weights)[0]
        holes = chords - powers @ factors
        weights = 1 / np.sqrt(1 + (np.maximum(holes, 0) / _CLOSE) ** 4)
    is_solid = np.abs(holes) < 3 * _CLOSE
    if is_solid.mean() < 0.1 or np.ptp(chords[is_solid]) < 0.3 or factors[0] <= 0 or holes.min() < -0.1:
        return None
    return np.pad(factors, (0, 3 - degree)) * 2 * radius * geometry.pixel_size


def _clustered(image: np.ndarray, count: int) -> list[float]:
    """Lloyd's method with medians, in which the pixels of an edge count little."""
    slopes = np.hypot(*np.gradient(image, axis=(1, 2))).ravel()
    order = np.argsort(image, axis=None)
    values, weights = image.ravel()[order], 1 / (slopes[order] + 0.02 * image.max()) ** 2
    levels = np.linspace(0, np.percentile(values[values > 0.1 * values[-1]], 99), count)
    for _ in range(30):
        nearest = np.searchsorted((levels[1:] + levels[:-1]) / 2, values)
        for number in np.unique(nearest[nearest > 0]):
            own = nearest == number
            levels[number] = np.quantile(values[own], 0.5, weights=weights[own], method="inverted_cdf")
    return np.unique(levels).tolist()


def _from_a_small_solve(values: np.ndarray, case: Scan, count: int) -> list[float]:
    plane, factor = case.geometry.plane, math.ceil(case.geometry.bins / BINS)
    pixel, small = plane.pitch * factor, Thumbnail.of(values, plane)
    size = max(round(plane.size / pixel), 2)
    small = replace(small, operator=Beam(replace(cast(Beam, small.operator).geometry, size=size)))
    upper = None
    if case.prior.outline:
        upper = np.where(case.prior.outline.mask(size, pixel), np.inf, 0)[None].repeat(values.shape[1], 0)
    image = small.solved(_ITERATIONS, upper=upper).result.x / (pixel * plane.pixel_size)
    if not image.max() > 0:
        raise InputError("The views show no material whose density could be fitted. Leave --materials out.")
    return _clustered(image, count)


@dataclass(frozen=True)
class Materials(Correction):
    levels: list[float]
    origin: str  # which completes "The densities were"
    is_sure: bool = True  # so that the densest also bounds the image
    hardening: Hardening | None = None
    reads_slices = True
    belongs_to, flags = "series", ("materials", "method")

    @classmethod
    def estimate(cls, sample: Measurements, case: Scan) -> Self | None:
        if (asked := case.options.materials) is None:
            return None
        if case.settings.algorithm.direction != "descent" or case.instrument.sign < 0:
            raise InputError("--materials needs the method cir-fgks, and an object denser than its surroundings.")
        if isinstance(asked, list):
            return cls(sorted({0.0, *asked}), "given")
        if case.geometry.vectors is not None or not case.traits.back_projects:
            raise InputError("The densities cannot be fitted on this orbit. List them, as in --materials 0,0.05.")
        values, outline = fill_gaps(sample.values), case.prior.outline
        factors = None
        if asked == 2 and isinstance(outline, Outline) and outline.disc:
            factors = _through_a_disc(values, case, outline)
        if factors is not None:
            square, cube = (float(factor) for factor in factors[1:] / factors[0])
            hardening = Hardening(square, cube) if square or cube else None
            return cls([0.0, float(1 / factors[0])], "fitted to the rays that meet no hole", hardening=hardening)
        return cls(_from_a_small_solve(values, case, asked), "fitted to a coarse image", is_sure=False)

    def apply(self, block: Measurements, case: Scan) -> Measurements:
        return self.hardening.apply(block, case) if self.hardening else block

    def adjust(self, case: Scan) -> Scan:
        is_bound = self.is_sure and case.prior.upper is None
        return case.with_prior(levels=self.levels, upper=self.levels[-1] if is_bound else case.prior.upper)

    def findings(self) -> list[Finding]:
        curve = self.hardening
        also = f", with beam hardening of {curve.square:.3g},{curve.cube:.3g}" if curve else ""
        levels = ", ".join(f"{level:.4g}" for level in self.levels)
        message = f"The image was drawn towards the densities {levels}, which were {self.origin}{also}."
        return [note("materials", message, self.levels)]
