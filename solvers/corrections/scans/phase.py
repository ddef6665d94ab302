"""Paganin's retrieval (2002): one low-pass filter of the transmission undoes the fringes of free propagation.

The filter is 1/(1 + ℓ²k²), with ℓ² = (δ/β) λ z/(4π) for the wavelength λ and the distance z.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy.fft

from ...algebra.statistics import fill_gaps
from ...common.errors import InputError
from ...common.report import Finding, note
from ...data.grid import METRES
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...reading.scan import Scan

_KEV_METRES = 1.23984198e-9  # hc
_REACH = 8  # filter lengths, beyond which a row has no say


def _metres_per_unit(case: Scan) -> float:
    """The file's unit, or else the one that makes the pixel between 0.1 and 100 micrometres."""
    if case.grid.unit:
        return METRES[case.grid.unit]
    if not (case.options.pixel_size or case.options.detector_pitch or case.dataset.metadata.pixel_size):
        raise InputError("--phase needs the size of a pixel, and the file does not give it. Give --pixel-size.")
    pitch = case.geometry.pitch / case.dataset.bin
    return 1.0 if pitch < 1e-4 else 1e-3 if pitch < 0.1 else 1e-6


@dataclass(frozen=True)
class Phase(Correction):
    length: float  # of the filter 1/(1 + (length × k)²), in bins
    energy: float
    distance: float  # metres
    pitch: float  # metres

    @classmethod
    def estimate(cls, sample: Measurements, case: Scan) -> Self | None:
        options, metadata = case.options, case.dataset.metadata
        if options.phase is None:
            return None
        unit, energy = _metres_per_unit(case), options.energy or metadata.energy
        distance = options.propagation * unit if options.propagation else metadata.propagation
        if not energy or not distance:
            raise InputError(f"--phase needs --{'propagation' if energy else 'energy'}, and the file does not give it.")
        if options.propagation and distance < 5e-4:  # too short to make fringes, so it was given in a larger unit
            distance = options.propagation * (1e-3 if options.propagation >= 5 else 1)
        # A diverging beam gives the fringes of a parallel one over a shorter way, magnified.
        pitch, way = case.geometry.pitch * unit / case.geometry.magnification, distance / case.geometry.magnification
        length = math.sqrt(options.phase * _KEV_METRES / energy * way / (4 * math.pi)) / pitch
        return cls(length, energy, distance, pitch)

    def halo(self, case: Scan) -> int:
        return math.ceil(_REACH * self.length) if case.dataset.rows.step == 1 else 0

    def apply(self, block: Measurements, case: Scan) -> Measurements:
        values = block.values
        axes = (1, 2) if block.rows.step == 1 and self.halo(case) else (2,)
        across, down = ((np.pi * np.arange(count) / count) ** 2 for count in (values.shape[2], values.shape[1]))
        response = 1 / (1 + self.length**2 * (across + down[:, None] * (len(axes) - 1)))
        spectrum: Any = scipy.fft.dctn(np.exp(-fill_gaps(values)), axes=axes)  # which mirrors the frame at its edges
        spectrum *= response.astype(values.dtype)
        retrieved = -np.log(np.asarray(scipy.fft.idctn(spectrum, axes=axes, overwrite_x=True)).clip(1e-9))
        np.copyto(values, retrieved, where=~np.isnan(values))
        return block

    def findings(self) -> list[Finding]:
        message = (
            f"The phase was retrieved for {self.energy:.4g} keV, a distance of {self.distance * 1e3:.4g} mm and pixels "
            f"of {self.pitch * 1e6:.4g} µm. The filter's length is {self.length:.3g} pixels."
        )
        return [note("phase", message, self.length)]

    def choices(self) -> dict[str, Any]:
        return {"data.energy": self.energy}
