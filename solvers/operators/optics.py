"""A fluorescence microscope's PSF, from a scalar pupil. Lengths are in micrometres.

With ρ the pupil's radius and q(n) = √(n² − NA²ρ²), a point that lies `depth` into the medium gives the intensity

    |∫ J₀(k NA ρ r) exp(ik [z q(immersion) + depth (q(medium) − q(immersion))]) ρ dρ|²

at a distance r from the axis, where z is the travel of the stage (Gibson and Lanni, 1991).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import j0, roots_legendre

AIRY_DIAMETER = 1.22  # wavelengths over the NA
_RADIAL_STEPS = 32  # in a wavelength over the NA, between which the profile is a straight line
_SUBSAMPLES = 2  # in a Nyquist step, where a pixel is integrated over
_FEWEST_NODES, _FOCUS_STEPS = 48, 401
_SLACK = 4  # axial Nyquist steps, within which the focus of no aberration lies


@dataclass(frozen=True)
class Optics:
    kind: str  # "widefield", "confocal" or "light-sheet"
    na: float
    emission: float
    immersion: float
    medium: float
    depth: float = 0.0
    excitation: float = 0.0  # of a confocal. One that is longer than the emission takes two photons.
    pinhole: float = 1.0  # Airy units
    sheet: float = 0.0  # FWHM

    def nyquist(self) -> tuple[float, float]:
        """The longest steps across the axis and along it that lose nothing of an objective's image."""
        sag = self.immersion - math.sqrt(self.immersion**2 - self.na**2)
        across, along = self.emission / (4 * self.na), self.emission / (2 * sag)
        return across, min(along, self.sheet / 2) if self.kind == "light-sheet" else along

    def _intensity(self, wavelength: float, depths: np.ndarray, radii: np.ndarray) -> np.ndarray:
        k = 2 * math.pi / wavelength
        turns = k * (self.na * radii.max() + self.immersion * (np.abs(depths).max() + self.depth))
        nodes, weights = roots_legendre(_FEWEST_NODES + math.ceil(turns / 2))
        rho = (nodes + 1) / 2
        immersion, medium = (np.sqrt(n**2 - (self.na * rho) ** 2 + 0j) for n in (self.immersion, self.medium))
        pupil = np.exp(1j * k * (np.outer(depths, immersion) + self.depth * (medium - immersion))) * rho * weights
        return np.abs(pupil @ j0(k * self.na * np.outer(rho, radii))) ** 2

    def _focus(self) -> float:
        """Where the axis is brightest."""
        if not self.depth or self.medium == self.immersion:
            return 0.0
        reach = 2 * self.depth * abs(self.immersion / self.medium - 1) + _SLACK * self.nyquist()[1]
        depths = np.linspace(-reach, reach, _FOCUS_STEPS)
        return float(depths[np.argmax(self._intensity(self.emission, depths, np.zeros(1)))])

    def _through_pinhole(self, depths: np.ndarray, radii: np.ndarray) -> np.ndarray:
        """The emitted light that passes, from a point at each of these evenly spaced radii."""
        hole, step = self.pinhole * AIRY_DIAMETER / 2 * self.emission / self.na, radii[1]
        if hole < 2 * step:
            return self._intensity(self.emission, depths, radii)
        rings = np.arange(step / 2, radii[-1] + hole, step)[:, None]
        cosines = (rings**2 + radii**2 - hole**2) / np.maximum(2 * rings * radii, np.finfo(float).eps)
        return self._intensity(self.emission, depths, rings[:, 0]) @ (rings * np.arccos(np.clip(cosines, -1, 1)))

    def profile(self, depths: np.ndarray, radii: np.ndarray) -> np.ndarray:
        """(depth, radius), about the best focus. The radii are evenly spaced from zero."""
        focused = depths + self._focus()
        if self.kind == "confocal":
            lit = self._intensity(self.excitation, focused, radii) ** (1 + (self.excitation > self.emission))
            return lit * self._through_pinhole(focused, radii)
        seen = self._intensity(self.emission, focused, radii)
        return seen * 0.5 ** ((2 * depths[:, None] / self.sheet) ** 2) if self.kind == "light-sheet" else seen

    def psf(self, reach: tuple[int, int, int], spacing: tuple[float, float, float]) -> np.ndarray:
        """So many steps to each side of its middle, along z, y and x. Each plane is integrated over the pixels.

        Along z it is not: a thin specimen may lie in focus in one plane, however long the steps are.
        """
        counts = [
            math.ceil(_SUBSAMPLES * step / self.nyquist()[0]) if own else 1
            for step, own in zip(spacing, reach, strict=True)
        ]
        y, x = (
            np.add.outer(np.arange(own + 1), (np.arange(count) - (count - 1) / 2) / count).ravel() * step
            for own, count, step in zip(reach[1:], counts[1:], spacing[1:], strict=True)
        )
        distances, step = np.hypot(y[:, None], x), self.emission / self.na / _RADIAL_STEPS
        radii = np.arange(0, distances.max() + 2 * step, step)
        profiles = self.profile(spacing[0] * np.arange(-reach[0], reach[0] + 1), radii)
        fine = reach[1] + 1, counts[1], reach[2] + 1, counts[2]
        quarter = np.array([np.interp(distances, radii, own).reshape(fine).mean(axis=(1, 3)) for own in profiles])
        whole = np.pad(quarter, [(0, 0), (reach[1], 0), (reach[2], 0)], "reflect")
        return whole / whole.sum()
