"""What a file says about an array, and about the instrument that measured it."""

from dataclasses import asdict, dataclass, field
from typing import Any

COMPANIONS = ("flat", "dark", "angles", "shifts", "colour", "errors", "variances", "inverse_variances", "flags", "axis")


@dataclass
class Metadata:
    """What the file says about an array. The fields in `COMPANIONS` name other arrays of the same file."""

    flat: str | None = None
    dark: str | None = None
    angles: str | None = None
    shifts: str | None = None  # (view, [row, column]): how far the stage was moved, in pixels, with unknown signs
    angle_unit: str | None = None
    axes: str | None = None
    values: str | None = None
    pixel_size: float | None = None  # for a scan, the detector's pitch
    length_unit: str | None = None
    source_distance: float | None = None
    detector_distance: float | None = None
    cone: bool | None = None  # whether the scanner's rows diverge too
    pixel_height: float | None = None  # where it differs from the width
    centre: float | None = None
    row_offset: float | None = None  # of the source's plane from the middle row, with an unknown sign
    tilt: float | None = None  # degrees by which the axis leans towards the source or away from it
    flipped: list[str] | None = None  # of "row" and "column": those that do not begin at the top left, from the source
    sense: int | None = None  # 1 if rising angles turn the sample clockwise from above, as ours do, and else -1
    planned: int | None = None  # frames that the series was to have, where some are absent
    places: list[int] | None = None  # of the frames among those. None is the first ones.
    is_unfinished: bool | None = None  # whether frames are absent because the file was never fully written
    is_result: bool | None = None  # whether flexrecon wrote the file
    energy: float | None = None  # keV
    propagation: float | None = None  # metres from the sample to the detector
    stage_height: float | None = None  # metres, from any level and in either sense
    parts: list[str] | None = None  # the arrays of all the heights of a tall scan, this one included
    header: str | None = None  # FITS cards
    # Of a picture:
    image_axes: str | None = None  # a letter for each: Time, Channel, Z, Y, X, the Samples of a colour, or any other P
    image_shape: list[int] | None = None  # where the file stores several of those axes as one
    spacing: dict[str, float] | None = None  # by axis: seconds for T, and else in `spacing_unit`
    spacing_unit: str | None = None
    sky_scale: float | None = None  # arcseconds of one pixel
    channels: list[str] | None = None  # their names
    wavelengths: list[float | None] | None = None  # that each channel emits, in nanometres
    excitations: list[float | None] | None = None
    microscope: str | None = None  # "widefield", "confocal" or "light-sheet"
    na: float | None = None
    immersion: float | None = None  # refractive indices
    medium: float | None = None
    pinholes: list[float | None] | None = None  # in Airy units
    saturation: float | None = None
    colour: str | None = None  # the picture before it was made grey
    keeps_colour: bool | None = None  # whether that is what is solved, unasked
    errors: str | None = None
    variances: str | None = None
    inverse_variances: str | None = None
    flags: str | None = None  # not zero where a value is bad
    axis: str | None = None  # of a spectrum: the wavelength or the energy of each value
    title: str | None = None  # of a column
    notes: list[str] = field(default_factory=list)  # guesses that the reader made

    def companions(self) -> dict[str, str]:
        """The other arrays that are named, by their roles."""
        return {role: name for role in COMPANIONS if (name := getattr(self, role))}

    @property
    def beam(self) -> str:
        """The type of operator that a scan with these metadata needs."""
        return "cone" if self.cone else "fan" if self.source_distance else "parallel"

    def beam_under(self, cone: bool | None, has_distance: bool) -> str:
        """Where the user says whether it is a cone, or gives a distance. Distances alone make a stack of fans."""
        is_fan = (self.beam == "parallel" and has_distance) or (self.beam == "cone" and cone is False)
        return "cone" if cone else "fan" if is_fan else self.beam

    def stated(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value is not None and value != []}
