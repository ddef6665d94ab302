"""Write: the layers of the image, cut to what the user gets."""

import numpy as np

from ..algebra.communicator import Block
from ..data.boxes import as_slice
from ..reading.case import Case
from .host import Host


def as_image(case: Case, x: np.ndarray) -> np.ndarray:
    """What the user gets of whole slices of the solver's x."""
    if case.is_cropped:
        x = x[..., *map(as_slice, case.kept_pixels)]
    return x + x.dtype.type(case.instrument.offset) if case.instrument.offset else x


def _kept(case: Case, layer: int) -> int:
    """How many layers of the image lie before a layer of the solve."""
    above, below = case.margin_layers
    return min(max(layer, above), case.solve_shape[0] - below) - above


def kept_layers(case: Case, x: np.ndarray, first: int) -> tuple[np.ndarray, slice]:
    """What the user gets of some layers of the solve, from `first` on, and where that lies in the image."""
    start, span = max(case.margin_layers[0] - first, 0), slice(_kept(case, first), _kept(case, first + len(x)))
    return as_image(case, x[start : start + span.stop - span.start]), span


def write_layers(host: Host, case: Case, location: str, first: int, x: np.ndarray) -> None:
    """Some layers of the solve, from `first` on, where no one else writes the same chunks."""
    if case.is_cropped:
        host.workspace.image(location, uncropped=True)[first : first + len(x)] = x
    image, span = kept_layers(case, x, first)
    if len(image) and len(case.grid.shape) < x.ndim:
        host.workspace.image(location)[...] = image[0]
    elif len(image):
        host.workspace.image(location)[span] = image


def write_image(host: Host, case: Case, block: Block, x: np.ndarray) -> str:
    """Every rank writes its block of a new result, whose location this returns."""
    communicator, workspace = host.communicator, host.workspace
    location = communicator.collect(workspace.new_result(case) if communicator.rank == 0 else None)[0]
    if x.ndim == 3 and case.is_cropped:  # a volume has a chunk for each layer
        write_layers(host, case, location, block.start, x)
    else:
        if case.is_cropped:
            block.write(x, workspace.image(location, uncropped=True))
        kept = Block.even(communicator, case.grid.shape)
        # Cropping a single slice moves the cuts between the ranks.
        image = as_image(case, block.whole(x))[kept.index] if case.is_cropped else as_image(case, x)
        kept.write(image, workspace.image(location))
    communicator.collect(None)
    return location
