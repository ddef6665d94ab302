"""CT scans. As written, each row of the detector is the sinogram of one slice."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self, cast

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..algebra.communicator import Block
from ..common.errors import InputError
from ..data.arrays import Shape
from ..data.grid import Grid, standard_unit
from ..data.lazy import LazyArray
from ..data.window import unit_factor
from ..instruments.geometry import ScanGeometry
from ..instruments.instrument import Scanner
from ..instruments.measurements import Measurements
from ..operators.base import PlannedOperator, Traits
from ..operators.projection.beams import FourierBeam, StripBeam
from ..operators.projection.geometry import is_full_turn
from .case import Case
from .opener import Opener, span_of
from .parts import Heights, Parts, Steps
from .scan_arrays import ScanDataset, is_scan
from .scan_geometry import read_geometry
from .some_rows import with_rows_copied
from .source import ROWS

SAMPLE_ROWS = 8
_LONG_ROW = 1 << 21  # values of one row in all the views, from which half the sample tells as much
_INTEREST_VIEWS = 6
_VIEWS_PER_PIXEL = 0.5  # of the width: a third of those that fill the spectrum
_ALIKE = 0.1  # of a pixel, by which a bin may be wider or narrower
_WORTH_SHARPENING = 128  # pixels
_WORTH_SAVING = 0.02  # seconds of a pair of products, below which the released ray model is kept


def _region(asked: str | None, size: int) -> list[range]:
    """The lines and the columns of a slice."""
    spans = zip(asked.split(",") if asked else (None, None), ("lines", "columns"), strict=True)
    return [range(size)[span_of(text, size, what, "region")] for text, what in spans]


def _heights(opener: Opener) -> list[Any]:
    """The scans that are joined, if any are."""
    options, source = opener.options, opener.source
    if options.join is None:
        return []
    for name in ("truth", "continue_from", "frame_views"):
        if getattr(options, name) is not None:
            raise InputError(f"--join does not go with --{name.replace('_', '-')}. Leave one out.")
    if options.join:
        return [options.data, *options.join]
    own = [source.beside(options.data, name) for name in source.entry(options.data, is_scan).metadata.parts or ()]
    if len(own) < 2 or not all(own):
        raise InputError(
            "--join needs several scans, or the folder of one that has several parts. Give the others too."
        )
    return own


def _parts(dataset: ScanDataset, grid: Grid, heights: int) -> Parts | None:
    if heights and (dataset.steps or len(grid.shape) < 3):
        raise InputError("Only volumes can be joined, and not single slices or time steps. Leave --join out.")
    if heights:
        return Heights(replace(grid, shape=(heights * grid.shape[0], *grid.shape[1:])), (), dataset.data, scans=heights)
    if not dataset.steps:
        return None
    whole = Grid((dataset.steps, *grid.shape), (1.0, *grid.spacing), grid.unit, axes=dataset.step_letter + grid.letters)
    return Steps(whole, (0,), dataset.all_steps, word="step")


@dataclass(frozen=True, eq=False, kw_only=True)
class Scan(Case):
    """The data are (view, row, column)."""

    row_axis = 1
    dataset: ScanDataset  # pyright: ignore[reportIncompatibleVariableOverride]
    tiled: str | None = None  # the reason, where it is solved by tiles

    @classmethod
    def opened(cls, opener: Opener) -> Self:
        heights = _heights(opener)
        opener.options = replace(opener.options, data=heights[opener.options.part or 0]) if heights else opener.options
        options, (dataset, geometry) = opener.options, read_geometry(opener)
        is_free = options.size is None and geometry.centre is None and geometry.vectors is None
        may_grow = is_free and options.automatic(None) and is_full_turn(geometry.angles)
        if may_grow and options.continue_from is not None:  # a continued job keeps the field that it had
            size = opener.source.result(options.continue_from).grid.shape[-1]
            geometry, may_grow = replace(geometry, size=max(geometry.size, size)), False
        slices, height = cls._slices_of(opener, dataset, geometry)
        stated, rank = dataset.metadata, 3 if len(slices) > 1 else 2
        is_stated = math.isclose(geometry.pitch, (stated.pixel_size or 0) * dataset.bin)
        shape, spacing = (
            (len(slices), *map(len, _region(options.region, geometry.size))),
            (height, geometry.pixel, geometry.pixel),
        )
        unit = standard_unit(options.length_unit or (stated.length_unit if is_stated else None))
        grid = Grid(shape[-rank:], spacing[-rank:], unit)
        unit_factor(options.unit, grid)  # which refuses a unit that cannot be given
        case = cls.of(
            opener,
            dataset,
            Scanner(geometry=geometry),
            grid,
            geometry.traits,
            may_grow=may_grow,
            parts=_parts(dataset, grid, len(heights)),
        )
        return case._with_tiles()

    def _with_tiles(self) -> Self:
        """Where they are asked for, or the scan is large. That depends on the data alone, as the image then does."""
        options, algorithm = self.options, self.settings.algorithm
        if algorithm.refines:
            return replace(self, tiled="ir-fbp works by tiles")
        is_open = (options.method == "auto" and algorithm.direction == "descent") or self.settings.is_learned
        may_choose = options.plan == "auto" and (is_open or algorithm.direction == "fbp")
        if options.plan == "tiles":
            case = replace(self, tiled="it was asked for")
        elif may_choose and self._is_large:
            case = replace(self, tiled="the scan is large, and then the memory does not depend on its size")
        elif may_choose and is_open and options.region and self.is_complete:
            case = replace(self, tiled="only a region is wanted, and the rest is then solved coarsely")
        else:
            return self
        case = case.with_defaults(method="ir-fbp") if is_open else case
        return self if options.plan == "auto" and case.why_not_tiles() else case

    @property
    def _is_large(self) -> bool:
        """Slices that share no rays are better solved in slabs, however many they are."""
        return False

    @property
    def is_complete(self) -> bool:
        """Whether a back-projection is nearly the image, so that `ir-fbp` ends within a few passes."""
        own = self.geometry
        return not (self.traits.has_wedge or own.disc) and len(own.angles) >= _VIEWS_PER_PIXEL * own.size

    @property
    def may_learn(self) -> bool:
        """Whether patches of a back-projection may choose the learned prior.

        They cannot show what it lacks: views, or in a cone the planes that miss the source's circle. Nor what it
        gets wrong where a pixel is not as wide as a bin, on which the network was not trained.
        """
        is_open = self.settings.tries_rivals and self.settings.tries_learned and not self.prior.levels
        return is_open and self.is_complete and not self.coupled and abs(self.geometry.plane.pitch - 1) < _ALIKE

    def why_tiles(self) -> str | None:
        return self.tiled

    def why_not_tiles(self) -> str | None:
        options, settings = self.options, self.settings
        if not self.traits.back_projects:
            return "The plan tiles needs a circle or a helix to back-project from. Use --plan auto."
        if settings.method not in ("ir-fbp", "fbp", "cir-fgks") or (self.tiled and settings.method == "cir-fgks"):
            return f"The plan tiles solves a scan by ir-fbp or fbp, and not by {settings.method}. Use --plan auto."
        if settings.rule not in ("auto", "fixed"):
            return f"ir-fbp cannot choose lambda by the rule {settings.rule}. Use --lambda auto, or --method cir-fgks."
        if options.materials or options.holdout:
            return "ir-fbp takes neither --materials nor --holdout. Use --method cir-fgks."
        return None

    @staticmethod
    def _slices_of(opener: Opener, dataset: ScanDataset, geometry: ScanGeometry) -> tuple[range, float]:
        """Those that the user gets, and the distance between them."""
        return range(geometry.rows), geometry.row_pitch / geometry.magnification * dataset.rows.step

    @property
    def instrument(self) -> Scanner:
        return cast(Scanner, self.recipe.instrument)

    @property
    def geometry(self) -> ScanGeometry:
        return self.instrument.geometry

    def with_geometry(self, **changes: Any) -> Self:
        geometry = replace(self.geometry, **changes)
        grid = replace(self.grid, shape=(*self.grid.shape[:-2], *map(len, _region(self.options.region, geometry.size))))
        case = replace(self.with_instrument(geometry=geometry), grid=grid)
        if changes.get("disc") and self.options.method == "auto" and self.settings.algorithm.refines:
            return replace(case, tiled=None).with_defaults(method="cir-fgks")._with_tiles()
        return case

    @property
    def margin(self) -> int:
        return self.geometry.margin

    @property
    def full_shape(self) -> Shape:
        return *self.grid.shape[:-2], self.geometry.size, self.geometry.size

    @property
    def kept_pixels(self) -> tuple[range, ...]:
        spans = _region(self.options.region, self.geometry.size)
        return tuple(range(self.margin + span.start, self.margin + span.stop) for span in spans)

    @property
    def traits(self) -> Traits:
        return self.geometry.traits

    @property
    def batch_rows(self) -> int:
        return SAMPLE_ROWS

    def _rows_read(self) -> np.ndarray | None:
        """Those that the job will probably read, where they are only a few of the data's."""
        return None

    def staged(self) -> Self:
        """The sample, the pilots and each batch of rows would otherwise read every frame again."""
        if self.parts and self.options.part is None:
            return self
        own = f"{ROWS}{'' if self.options.part is None else f'-{self.options.part}'}"
        dataset, by_rows = self.dataset, self.opener.source.by_rows
        copy, rows = partial(by_rows, self.options.data, role=own), self._rows_read()
        data = copy(self.data) if rows is None else with_rows_copied(self.data, rows, copy)
        frames = {
            role: by_rows(reference, dataset.arrays[role], own.replace(ROWS, role))
            for role, reference in dataset.references.items()
        }
        return replace(self, dataset=replace(dataset, data=data, arrays={**dataset.arrays, **frames}))

    @property
    def operator(self) -> PlannedOperator:
        rays, shape, asked = self.geometry.slice_beam(), self.solve_shape, self.options.projector
        if self.geometry.distances:
            return rays
        fourier, strips = FourierBeam(rays.geometry), StripBeam(rays.geometry)
        if asked not in (None, "auto"):
            return {"fourier": fourier, "strip": strips}.get(asked, rays)
        if self.settings.algorithm.direction not in (
            "descent",
            "fbp",
            "learned",
        ):  # the paper's methods keep its matrix
            return rays
        if rays.seconds(shape) > max(fourier.seconds(shape), _WORTH_SAVING):
            return fourier
        return (
            strips
            if (self.settings.tries_rivals or self.settings.is_learned) and shape[-1] >= _WORTH_SHARPENING
            else rays
        )

    def sinograms(self, block: Measurements) -> list[tuple[np.ndarray, float | None]]:
        """Each row's values, to be changed in place, and where the axis crosses it if that is known yet."""
        centre, lean, middle = self.geometry.centre, self.geometry.lean, self.geometry.middle_row
        centres = [None if centre is None else centre + lean * (row - middle) for row in block.rows]
        return list(zip(block.values.transpose(1, 0, 2), centres, strict=True))

    @property
    def row_height(self) -> float:
        """The distance between two selected rows, counted in the widths of a bin."""
        return self.dataset.rows.step * self.geometry.row_pitch / self.geometry.pitch

    def surround(self, span: slice) -> np.ndarray | None:
        across = np.arange(size := self.solve_shape[-1]) - (size - 1) / 2
        disc = np.hypot(across, across[:, None]) <= self.geometry.disc
        return (disc if len(self.solve_shape) == 3 else disc[span]) if self.geometry.disc else None

    def choices(self) -> dict[str, Any]:
        dataset, geometry = self.dataset, self.geometry
        own: dict[str, Any] = {"type": geometry.beam, "size": geometry.size, "pixel_size": geometry.pixel}
        if geometry.vectors is None:
            own["centre"] = None if geometry.centre is None else dataset.in_file(geometry.centre)
            own |= {"angle_unit": dataset.angle_unit, "detector_pitch": geometry.pitch / dataset.bin}
            own |= {"projector": cast(Any, self.operator).projector}
        if geometry.distances:
            own["source_distance"], own["detector_distance"] = geometry.distances
            own |= {"centre_row": dataset.in_file(geometry.middle_row, axis=1)} if geometry.beam == "cone" else {}
        read = {"data.values": self.instrument.values, "data.axes": ",".join(dataset.file_axes)}
        return read | {f"operator.{name}": value for name, value in own.items()}

    def _among_all(self) -> tuple[int, slice, bool] | None:
        """How many slices the whole scan has, which of them are solved, and whether those count from the bottom."""
        dataset = self.dataset
        return (dataset.whole_shape[1], dataset.rows, dataset.flips_rows) if dataset.bin == 1 else None

    def image_like(self, reference: Any, role: str) -> LazyArray | None:
        """An image of all the scan's slices serves too."""
        among, shape = self._among_all(), self.full_shape
        if reference and among and among[0] > math.prod(shape[:-2]):
            entry, axes = self.opener.open(reference, lambda entry: entry.rank >= 2), (0,) * among[2]
            if entry.shape == (among[0], *shape[-2:]):
                entry = entry.flipped(axes).select(among[1]).flipped(axes)
                return entry if len(shape) == 3 else entry.arranged((1, 2))
        return super().image_like(reference, role)

    def read(self, rows: slice, dtype: str) -> Measurements:
        every, weights = slice(None), self.dataset.arrays.get("weights")
        with np.errstate(over="ignore", invalid="ignore"):
            values = self.data.read(every, rows).astype(dtype)
        values[~np.isfinite(values)] = np.nan
        if (weights := weights and weights.read(every, rows if weights.shape[1] > 1 else every)) is not None:
            np.copyto(values, np.nan, where=~(weights > 0))
        flat, dark = (entry and entry.read(every, rows) for entry in (self.dataset.flat, self.dataset.dark))
        return Measurements(values, weights, flat, dark, rows=range(self.geometry.rows)[rows])

    @property
    def sample_size(self) -> int:
        """In rows. The fitting holds about a dozen copies of them."""
        views, _, columns = self.data.shape
        return SAMPLE_ROWS if views * columns <= _LONG_ROW else SAMPLE_ROWS // 2

    @property
    def sample_rows(self) -> slice:
        step = -(-self.geometry.rows // self.sample_size)
        return slice(step // 2, None, step)

    def sample(self) -> Measurements:
        return self.read(self.sample_rows, self.settings.dtype)

    def row_interest(self) -> np.ndarray:
        """How much a row changes from view to view, on a scale too coarse for noise. A flat field does not."""
        frames = self.data.read(slice(None, None, -(-self.data.shape[0] // _INTEREST_VIEWS))).astype(np.float32)
        frames[~np.isfinite(frames)] = 0
        coarse = uniform_filter1d(frames, max(1, self.geometry.bins // 32), axis=2)
        coarse -= coarse.mean(axis=2, keepdims=True)  # nor does a change in the beam's strength
        change = coarse.std(axis=0, dtype=np.float64).mean(axis=1)
        return change**2 + 1e-3 * (change.max() ** 2 or 1)

    def rows_for(self, block: Block, layers: range) -> range:
        """A single slice is cut between its views, but each rank corrects all of them."""
        return super().rows_for(block, layers) if len(self.solve_shape) == 3 else range(1)

    def part_for(self, block: Block, rows: np.ndarray) -> np.ndarray:
        return rows if len(self.solve_shape) == 3 else rows[:, 0][block.index]
