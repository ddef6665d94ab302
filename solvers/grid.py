"""Where an image's pixels lie, and in which unit."""

from dataclasses import dataclass

_UNITS = {
    "meter": ("m", "metre"),
    "centimeter": ("cm", "centimetre"),
    "millimeter": ("mm", "millimetre"),
    "micrometer": ("um", "µm", "μm", "micron", "micrometre", "\\u00b5m"),
    "nanometer": ("nm", "nanometre"),
    "angstrom": ("a", "å"),
}
METRES = dict(zip(_UNITS, (1, 1e-2, 1e-3, 1e-6, 1e-9, 1e-10), strict=True))


def standard_unit(unit: str | None) -> str | None:
    """OME-Zarr's name for a unit of length."""
    word = (unit or "").strip().lower().removesuffix("s")
    return next((name for name, others in _UNITS.items() if word == name or word in others), None)


@dataclass(frozen=True)
class Grid:
    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    unit: str | None = None
    header: str | None = None  # the FITS cards of an input on the same grid

    @property
    def dimensions(self) -> tuple[str, ...]:
        return ("z", "y", "x")[-len(self.shape) :]
