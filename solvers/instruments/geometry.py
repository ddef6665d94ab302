"""The geometry of a scan, for every beam. The projectors' own tables of rays follow from it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..common.serialising import unstored
from ..operators.base import Traits
from ..operators.cone.beam import ConeBeam, cone_traits
from ..operators.cone.geometry import ConeGeometry, circular_orbit
from ..operators.cone.orbit import Orbit
from ..operators.projection.beams import Beam, FanBeam, ParallelBeam, scan_traits
from ..operators.projection.geometry import SliceGeometry


@dataclass(frozen=True, eq=False, kw_only=True)
class ScanGeometry:
    """Places on the detector count its pixels as selected and binned, from the top left as seen from the source."""

    beam: str  # "parallel", "fan" or "cone"
    angles: np.ndarray = field(repr=False)  # radians
    rows: int
    bins: int
    pitch: float  # the width of a bin, in the unit of `pixel`
    row_pitch: float
    size: int  # pixels along a side of the image
    slices: int
    pixel: float
    magnification: float = 1.0  # of the axis on the detector
    distances: tuple[float, float] | None = None  # from the source to the axis, and from there to the detector
    centre: float | None = None  # the bin on which the axis falls. None until it is known.
    centre_row: float | None = None  # that is level with a cone's source
    lean: float = 0.0  # bins by which the axis moves from one row to the next, before the views are turned upright
    stretch: float = 1.0  # of the bins, when a curved detector has been resampled onto a line
    tilt: float = 0.0  # radians by which a cone's source is raised about the origin, along with the detector
    margin: int = 0  # pixels added on each side of a slice for the solve, and cut off after it
    disc: float = 0.0  # the radius in pixels of an object that is wider than the field of view
    vectors: np.ndarray | None = unstored()  # the poses, where the user gave them

    @property
    def frame(self) -> tuple[str, int, int]:
        """Where two scans agree in this, a place on the detector means the same in both."""
        return self.beam, self.bins, self.rows if self.beam == "cone" else 0

    @property
    def middle_row(self) -> float:
        """The row in which the axis is at the `centre`."""
        return (self.rows - 1) / 2 if self.centre_row is None else self.centre_row

    @property
    def poses(self) -> np.ndarray:
        """(view, 4, [X, Y, Z]): the source, the detector's middle, and the steps to the next column and row.

        Parallel rays have their direction in the source's place.
        """
        if self.vectors is not None:
            return self.vectors
        across = 0.0 if self.centre is None else self.centre - (self.bins - 1) / 2
        pitch, offset = (self.row_pitch, self.pitch * self.stretch), (self.middle_row - (self.rows - 1) / 2, across)
        return circular_orbit(self.angles, self.distances or (-1.0, 0.0), pitch, offset, self.tilt)

    def slice_beam(self) -> Beam:
        """The rays of one slice. For a cone it is that of the source's plane."""
        side, pitch = self.size + 2 * self.margin, self.pitch * self.stretch
        if self.distances:
            return FanBeam(side, self.angles, self.bins, *self.distances, pitch, self.pixel, self.centre)
        return ParallelBeam(side, self.angles, self.bins, self.centre, pixel_size=self.pixel, detector_pitch=pitch)

    @cached_property
    def plane(self) -> SliceGeometry:
        return self.slice_beam().geometry if self.vectors is None else self.orbit.fan

    @cached_property
    def volume(self) -> ConeGeometry:
        """The rays of a cone, through all the slices and to all the rows."""
        side = self.size + 2 * self.margin
        return ConeBeam.from_vectors((self.slices, side, side), self.poses, (self.rows, self.bins), self.pixel).geometry

    @cached_property
    def orbit(self) -> Orbit:
        return Orbit.of(self.volume)

    @property
    def traits(self) -> Traits:
        return cone_traits(self.orbit) if self.beam == "cone" else scan_traits(self.angles)
