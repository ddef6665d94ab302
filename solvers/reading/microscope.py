"""The optics of one channel, from the flags and else from the file, and their PSF on a picture's pixels."""

import math
from typing import Any

import numpy as np

from ..common.errors import InputError
from ..common.report import Report
from ..data.grid import METRES, SPACE, Grid
from ..data.metadata import Metadata
from ..operators.blur_models import core
from ..operators.optics import Optics
from ..options.job import Options

_NANOMETRES = 1000  # in a micrometre
_IMMERSIONS = (0.95, 1.0), (1.27, 1.333), (math.inf, 1.518)  # up to each NA: air, water and oil
_STOKES = 0.95  # the usual excitation's wavelength over the emission's
_WIDEST, _DEEPEST = 64, 64  # voxels to each side. Light that has spread further is a haze, which the background takes.
_WINGS = 0.004  # of the light on each side, which is cut off
_COARSE = 2.0  # times Nyquist's step, from which a PSF is about one pixel wide
_PIXELS = 1e-3, 1e3  # micrometres, within which a pixel's size is believed


def _of_channel(values: list[Any] | None, channel: int, count: int, flag: str) -> Any:
    if values and len(values) not in (1, count):
        raise InputError(f"{flag} has {len(values)} values, for {count} channel(s). Give one, or one for each.")
    return values[channel % len(values)] if values else None


def optics_of(options: Options, stated: Metadata, grid: Grid, channel: int, count: int) -> Optics | None:
    """Of one of `count` channels. None where the file gives the others a wavelength, as transmitted light has none."""

    def own(given: list[float] | None, in_file: list[Any] | None, flag: str) -> Any:
        return _of_channel(given, channel, count, flag) or _of_channel(in_file, channel, count, flag)

    kind = options.psf.strip().lower() if options.psf else stated.microscope or "widefield"
    na, emission = options.na or stated.na, own(options.wavelength, stated.wavelengths, "--wavelength")
    if not options.psf and not na:
        raise InputError(
            "Deblurring needs the point spread function, and the file does not give its optics. Give --psf FILE, "
            "gaussian:FWHM or stars, or else --psf widefield or confocal with --na and --wavelength."
        )
    if not emission and any(stated.wavelengths or ()):
        return None
    sheet = kind != "light-sheet" or options.sheet
    needed = {"--na": na, "--wavelength": emission, "--sheet": sheet, "--pixel-size with --length-unit": grid.unit}
    if missing := [flag for flag, value in needed.items() if not value]:
        raise InputError(f"A {kind} PSF needs more than the file says. Give {' and '.join(missing)}.")
    assert na and grid.unit
    immersion = options.immersion or stated.immersion or next(index for most, index in _IMMERSIONS if na <= most)
    if na >= immersion:
        raise InputError(f"An NA of {na:g} needs an immersion of a higher index than {immersion:g}. Check both.")
    if not _NANOMETRES / 10 <= emission <= 10 * _NANOMETRES:
        raise InputError(f"A wavelength of {emission:g} nm is no light's. Give --wavelength in nanometres.")
    excitation = own(options.excitation, stated.excitations, "--excitation") or _STOKES * emission
    thickness = _microns(grid, "Z") * grid.shape[grid.letters.index("Z")] if "Z" in grid.letters else 0.0
    return Optics(
        kind,
        na,
        emission / _NANOMETRES,
        immersion,
        options.medium or stated.medium or immersion,
        thickness / 2 if options.depth is None else options.depth,
        excitation / _NANOMETRES,
        options.pinhole or _of_channel(stated.pinholes, channel, count, "The file's pinhole") or 1.0,
        options.sheet or 0.0,
    )


def _microns(grid: Grid, letter: str) -> float:
    size = grid.spacing_of(letter) * METRES[str(grid.unit)] / METRES["micrometer"] if letter in grid.letters else 1.0
    if not _PIXELS[0] <= size <= _PIXELS[1]:
        raise InputError(f"A pixel of {size:g} µm is no microscope's. Check --pixel-size and --length-unit.")
    return size


def psf_of(optics: Optics, grid: Grid) -> np.ndarray:
    """Along the grid's own axes, with its origin in the middle. It reaches from the first plane to the last."""
    lengths = dict(zip(grid.letters, grid.shape, strict=True))
    _, y, x = (min(lengths.get(letter, 0) // 2, _WIDEST) for letter in SPACE)
    z = min(lengths.get("Z", 1) - 1, _DEEPEST)
    psf = optics.psf((z, y, x), (_microns(grid, "Z"), _microns(grid, "Y"), _microns(grid, "X")))
    cuts = [min(span.start, length - span.stop) for span, length in zip(core(psf, _WINGS), psf.shape, strict=True)]
    psf = psf[tuple(slice(cut, length - cut) for cut, length in zip(cuts, psf.shape, strict=True))]
    psf = psf.reshape([length for letter, length in zip(SPACE, psf.shape, strict=True) if letter in lengths])
    return psf / psf.sum()


def described(optics: Optics) -> str:
    emission, excitation = (f"{own * _NANOMETRES:.0f} nm" for own in (optics.emission, optics.excitation))
    said = f"a {optics.kind} microscope of NA {optics.na:.3g} at {emission}, with an immersion of {optics.immersion:g}"
    said += f", {optics.depth:.3g} µm into a medium of {optics.medium:g}" * (optics.medium != optics.immersion)
    said += f", excited at {excitation}, and a pinhole of {optics.pinhole:.2g} Airy units" * (optics.kind == "confocal")
    return said + f" and a sheet {optics.sheet:g} µm thick" * (optics.kind == "light-sheet")


def tell(optics: Optics, grid: Grid, report: Report) -> None:
    steps = " × ".join(f"{_microns(grid, letter):.3g}" for letter in grid.letters)
    message = f"The PSF is that of {described(optics)}, on steps of {steps} µm. --psf gives a measured one."
    report.note("psf-optics", message, optics.kind)
    needed = dict(zip("XZ", optics.nyquist(), strict=True))
    coarse = [
        f"{_microns(grid, letter):.3g} µm along {letter.lower()}, where {step:.2g} would lose nothing"
        for letter, step in needed.items()
        if letter in grid.letters and _microns(grid, letter) > _COARSE * step
    ]
    if coarse:
        cure = "Haze and noise are removed, but little is sharpened. Take finer steps."
        report.warn("coarse-sampling", f"The steps are {', and '.join(coarse)}. {cure}")
