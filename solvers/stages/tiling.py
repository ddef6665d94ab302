"""How the plan `tiles` cuts a volume and its data, and what each of its steps costs.

A scan's cuts follow from its shapes alone, so that its image does not depend on the memory or on the workers.
"""

import math
import operator
from dataclasses import dataclass, replace
from typing import Self

from ..data.arrays import Shape
from ..data.boxes import Box, as_slice, pieces
from ..operators.projection.circulant import fast_length
from ..penalties.learned.network import scratch_bytes
from ..reading.case import Case
from ..reading.cone import ConeScan
from ..reading.picture import Picture
from ..reading.scan import SAMPLE_ROWS, Scan

CHUNK_LAYERS = 8  # of the stored volumes. A task that writes whole slices holds so many.
STACK_LAYERS = 16  # of a parallel or fan beam that are projected together: one cache line of them
CHUNK_VIEWS = 48
CORRECTED_ROWS = 4 * SAMPLE_ROWS  # by one task, a batch at a time, which spreads the cost of opening the job
SUMMED_VIEWS = 96  # that are back-projected at a time, which spreads the cost of unpacking the box
_CHUNK_COLUMNS = 256
_SCAN_TILE, _SCAN_HALO = (64, 128, 128), (4, 8, 8)  # such a halo leaves a tile within 0.1% of the whole
_REGION_TILE = 64, 64, 64  # which follows a small region more closely
COARSE = 4  # voxels along each side that count as one, outside a region
_BOX_TILES = 4, 2, 2  # the cone's kernels run along the height, and are quickest in a deep box
_THIN_BOX_TILES = 1, 4, 4  # for a volume of one tile's depth
_MOST_GROUP = 4  # chunks of views that one task projects to. More would leave workers idle, and save little.
_CHECKED_SHARE = 8  # one chunk of views in so many gives the last residual
_BLUR_SIDES = 512, 384, 256, 192, 128, 96, 64, 48, 32, 16  # of the tiles that are tried for a picture
_LEAST_BLUR_HALO = 6  # over which the penalty's coupling dies out
_CORRECTING_COPIES = 9  # of a batch of rows, that correcting and filtering hold at their peak


def _even_side(length: int, most: int, unit: int = CHUNK_LAYERS) -> int:
    """Of pieces that are as equal as whole units let them be."""
    side = -(-length // -(-length // most))
    return -(-side // unit) * unit


@dataclass(frozen=True)
class Tiling:
    """A single slice is a volume of one layer."""

    kind: str  # "cone", "slices" or "blur"
    volume: Box
    kept: Box  # of it, which the user gets
    fine: Box  # the tiles that are solved. The rest only stands in for what its rays cross.
    data: Box
    first_row: int  # of the case's data, at which `data` begins
    tile: Shape
    solved: Shape  # a tile with its halo
    box: Shape  # which is one task
    is_direct: bool  # whether the first back-projection is the image
    group: int = CHUNK_VIEWS  # views that one task projects to

    @classmethod
    def of_scan(cls, case: Scan) -> Self:
        volume = Box.of((1, *case.solve_shape)[-3:])
        above, below = case.margin_layers
        layers, lines, cells = volume.shape
        kept = Box((range(above, layers - below), *case.kept_pixels))
        rows = case.rows_within(range(layers))
        data = Box.of((case.data.shape[0], len(rows), case.data.shape[2]))
        tile = tuple(map(_even_side, volume.shape, _REGION_TILE if case.options.region else _SCAN_TILE))
        near = kept.grown([length + 2 * halo for length, halo in zip(kept.shape, _SCAN_HALO, strict=True)], volume)
        tiles = [own for own in volume.cut((layers, *tile[1:])) if all((own & near).shape) or not case.options.region]
        side = min(fast_length(tile[1] + 2 * _SCAN_HALO[1]), lines, cells)
        solved = min(tile[0] + 2 * _SCAN_HALO[0], layers), side, side
        counts = _THIN_BOX_TILES if layers <= _SCAN_TILE[0] else _BOX_TILES
        box = tuple(map(_even_side, volume.shape, map(operator.mul, counts, _SCAN_TILE), tile))
        kind = "cone" if isinstance(case, ConeScan) else "slices"
        return cls(
            kind,
            volume,
            kept,
            tiles[0] | tiles[-1],
            data,
            rows.start,
            tile,
            solved,
            box,
            case.settings.algorithm.direction == "fbp",
        )

    @classmethod
    def of_picture(cls, case: Picture, side: int) -> Self:
        volume = Box.of(case.solve_shape)
        halos = [max(reach, _LEAST_BLUR_HALO) for reach in case.operator.reach]
        whole = [length <= side + 2 * halo for length, halo in zip(volume.shape, halos, strict=True)]
        tile = tuple(_even_side(n, n if fits else side) for n, fits in zip(volume.shape, whole, strict=True))
        solved = tuple(
            min(fast_length(n + 2 * halo), most) for n, halo, most in zip(tile, halos, volume.shape, strict=True)
        )
        return cls("blur", volume, volume, volume, volume, 0, tile, solved, tile, False)

    @classmethod
    def of(cls, case: Case, cut: int) -> Self:
        """`cut` is the side of a picture's tiles, or the views of a cone that one task projects to."""
        if isinstance(case, Picture):
            return cls.of_picture(case, cut)
        assert isinstance(case, Scan)
        return replace(cls.of_scan(case), group=cut)

    @classmethod
    def best_cut(cls, case: Case, budget: int, cores: int, threads: int) -> int:
        """The largest that fits. The threads of a worker share a picture's tile, but not a scan's task."""
        if isinstance(case, Picture):
            cuts, step = _BLUR_SIDES, "solving"
        else:
            most = min(max(case.data.shape[0] // (2 * cores * CHUNK_VIEWS), 1), _MOST_GROUP)
            cuts, step, budget = range(most * CHUNK_VIEWS, 0, -CHUNK_VIEWS), "projecting", budget // threads
        return next((cut for cut in cuts if cls.of(case, cut).memory(case)[step] <= budget), cuts[-1])

    @property
    def boxes(self) -> list[Box]:
        """Each lies wholly in the fine part, or wholly outside it."""
        whole = self.volume.cut(self.box)
        return [part for box in whole for part in (box & self.fine, *box.without(self.fine)) if all(part.shape)]

    def factor(self, box: Box) -> int:
        """How many of its voxels along each side count as one."""
        return 1 if all((box & self.fine).shape) else COARSE

    @property
    def volume_chunks(self) -> Shape:
        return CHUNK_LAYERS, *self.tile[1:]

    @property
    def data_chunks(self) -> Shape:
        if self.kind == "cone":
            return CHUNK_VIEWS, SAMPLE_ROWS, _CHUNK_COLUMNS
        return self.volume_chunks if self.kind == "blur" else (4 * CHUNK_VIEWS, SAMPLE_ROWS, self.data.shape[2])

    @property
    def checked_views(self) -> list[range]:
        chunks = pieces(self.data.spans[0], CHUNK_VIEWS)
        return chunks[min(_CHECKED_SHARE, len(chunks)) // 2 :: _CHECKED_SHARE]

    def _cone_values(self, case: ConeScan) -> dict[str, int]:
        """The box is held as it is stored, as it is packed, and for a back-projection as a sum."""
        geometry, columns = case.operator.geometry, self.data.shape[2]
        first = self.volume.cut(self.box)[0]  # at the top and in a corner, where shadows are the largest
        layers, box = first.spans[0], (len(first.spans[0]) + STACK_LAYERS) * math.prod(first.shape[1:])
        some = geometry[as_slice(range(min(self.group, self.data.shape[0])))]
        band, shadow = len(some.rows_meeting(layers)), math.prod(map(len, some.shadow(first)))
        band = min(band + 2 * SAMPLE_ROWS, self.data.shape[1])
        learns = case.settings.is_learned  # for which odd views are summed apart
        return {
            "projecting": 2 * box + self.group * (band * columns + shadow),
            "back-projecting": (3 + learns) * box + 2 * SUMMED_VIEWS * shadow,
        }

    def memory(self, case: Case) -> dict[str, int]:
        """The bytes of one task of each step."""
        settings, solved, plane = case.settings, math.prod(self.solved), math.prod(self.volume.shape[1:])
        rows = (case.batch_rows or 1) + 2 * sum(it.halo(case) for it in case.instrument.corrections.values())
        row = case.data.size // case.data.shape[case.row_axis]
        values = {
            "correcting": (_CORRECTING_COPIES * rows + 2 * CHUNK_LAYERS) * row,
            "writing": 2 * CHUNK_LAYERS * plane,
        }
        others = 0
        if isinstance(case, Picture):
            solving = settings.memory(solved, solved) + case.operator.part(Box.of(self.solved)).memory(self.solved, 1)
            solving += 4 * solved * settings.itemsize
        else:
            held = 3 * self.solved[0] * math.prod(map(min, self.box[1:], self.volume.shape[1:]))
            solving = (
                0
                if self.is_direct
                else replace(settings, rule="fixed").memory(solved, solved) + held * settings.itemsize
            )
            solving += scratch_bytes(plane, 1) * settings.is_learned
            if isinstance(case, ConeScan):
                values |= self._cone_values(case)
            else:
                depth = min(STACK_LAYERS, self.volume.shape[0])
                values["projecting"], others = (
                    depth * (2 * plane + 3 * row),
                    case.operator.memory((depth, *self.volume.shape[1:]), 1),
                )
        found = {step: count * settings.itemsize + others * (step == "projecting") for step, count in values.items()}
        return found | {"solving": solving}

    def disk(self, itemsize: int) -> int:
        """The most bytes that the passes keep at one time: the data, their weights and a residual, and the volumes."""
        data, voxels = math.prod(self.data.shape), math.prod(self.volume.shape)
        copies, volumes = (1, 1) if self.is_direct else (2, 1) if self.kind == "blur" else (2.5, 5)
        return round((copies * data + volumes * voxels) * itemsize)
