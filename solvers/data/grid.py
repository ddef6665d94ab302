"""Where an image's pixels lie, and in which unit."""

from dataclasses import dataclass

SPACE = "ZYX"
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


def symbol_of(unit: str) -> str:
    """In ASCII, of a standard unit."""
    return "angstrom" if unit == "angstrom" else _UNITS[unit][0]


@dataclass(frozen=True)
class Grid:
    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    unit: str | None = None
    header: str | None = None  # the FITS cards of an input on the same grid
    axes: str | None = None  # a letter for each, as in `Metadata.image_axes`. None is space alone.
    channels: list[str] | None = None  # their names
    coordinates: list[float] | None = None  # of a spectrum's values
    titles: list[str] | None = None  # of those coordinates, and of the values
    wavelengths: list[float | None] | None = None  # that each channel emits, in nanometres
    header_rows: tuple[int, int] = (0, 1)  # the first of the header's rows that it has, and the step to the next

    @property
    def letters(self) -> str:
        return self.axes or SPACE[-len(self.shape) :]

    @property
    def dimensions(self) -> tuple[str, ...]:
        return tuple((self.letters if "C" in self.letters else self.letters.replace("S", "C")).lower())

    @property
    def pixel_size(self) -> float:
        return self.spacing_of("X")

    def spacing_of(self, letter: str) -> float:
        return self.spacing[self.letters.index(letter)] if letter in self.letters else 1.0

    def without(self, axes: tuple[int, ...]) -> "Grid":
        """For one channel or frame."""
        kept = [axis for axis in range(len(self.shape)) if axis not in axes]
        shape, spacing = (tuple(values[axis] for axis in kept) for values in (self.shape, self.spacing))
        return Grid(shape, spacing, self.unit) if axes else self  # pyright: ignore[reportArgumentType]
