"""A picture's values, weights and PSF, each arranged by the axes that are blurred."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..common.errors import InputError
from ..data.arrays import finite_array
from ..data.dataset import Dataset
from ..data.grid import SPACE, Grid, standard_unit
from ..data.lazy import Index, LazyArray
from ..operators.optics import Optics
from ..options.kinds import is_psf_model
from . import microscope
from .opener import Opener, span_of
from .parts import Parts
from .picture_axes import Named, named
from .psf import Model, as_measured

SAMPLE_VALUES = 1 << 22
_MOST_CHANNELS = 8
_UNCERTAINTIES = {"errors": -2, "variances": -1, "inverse_variances": 1}  # the power that makes each a weight
_MOST_PSF_VALUES = 1 << 28


def _is_informative(role: str, values: np.ndarray) -> bool:
    """Pipelines leave planes of errors empty, and some flag nearly every pixel for things that do no harm."""
    return bool(np.mean(values == 0) > 0.5 if role == "flags" else np.any(values > 0))


def _plane_weights(planes: dict[str, LazyArray], index: Index) -> np.ndarray:
    weights = np.ones([len(range(part.start, part.stop, part.step)) for part in index])
    for role in [role for role in planes if role != "flags"][:1]:
        values = planes[role].read(*index).astype(np.float64)
        np.power(values, _UNCERTAINTIES[role], out=weights, where=(known := np.isfinite(values) & (values > 0)))
        weights *= known
    return weights * (planes["flags"].read(*index) == 0) if "flags" in planes else weights


class PictureArrays:
    """Reads the `dataset` of one channel or frame, its `grid`, and its `psf` with the `origin` if that is known."""

    def __init__(self, opener: Opener) -> None:
        self.opener, self.options, self.source, self.report = opener, opener.options, opener.source, opener.report
        self.reference, stored = self._stored()
        self.metadata, self.psf_file = (
            stored.metadata,
            None if self.options.psf is None or is_psf_model(self.options.psf) else self._psf_file(),
        )
        whole = self._with_axes(stored)
        rows = span_of(self.options.rows, whole.entry.shape[0], "rows")
        data, self.letters, grid = whole.entry.select(rows), whole.space, self._grid(whole, rows)
        self.parts = Parts(grid, whole.apart, data) if whole.apart else None
        places = self.parts.places(self.options.part or 0) if self.parts else {}
        arrays = {
            "weights": self._weights(whole),
            "sky": self.options.sky and self._like_data(whole, self.options.sky, "sky"),
        }
        arrays = {role: own.select(rows).part(places) for role, own in arrays.items() if own}
        self.dataset = Dataset(data.part(places), tuple(self.letters.lower()), self.metadata, arrays)
        self.grid = replace(grid.without(whole.apart), axes=None if SPACE.endswith(self.letters) else self.letters)
        self.optics = self._optics(whole, places)
        # Until the stars have been found, any PSF will do.
        text = "gaussian:1" if self.options.psf_from_stars else str(self.options.psf)
        self.model = None if self.psf_file or self.options.psf_from_optics else Model.of(text, self.dataset.shape)
        self.psf, self.origin = self._arranged_psf(whole, places)

    def _optics(self, whole: Named, places: dict[int, int]) -> Optics | None:
        if not self.options.psf_from_optics:
            return None
        axis = next((axis for axis in whole.apart if whole.letters[axis] in "CS"), None)
        count = 1 if axis is None else whole.entry.shape[axis]
        channels = range(count)[span_of(self.options.rows, count, "rows")] if axis == 0 else range(count)
        is_sized = (
            self.options.pixel_size
            or self.options.z_step
            or "Z" not in self.letters
            or "Z" in (self.metadata.spacing or ())
        )
        channel = 0 if axis is None else channels[places[axis]]
        optics = microscope.optics_of(self.options, self.metadata, self.grid, channel, count)
        if optics and not is_sized:
            raise InputError("The file does not give the step between its planes, which the PSF needs. Give --z-step.")
        return optics

    def _stored(self) -> tuple[Any, LazyArray]:
        reference, wanted = self.options.data, self.options.colour
        metadata = self.source.entry(reference).metadata
        if metadata.colour and (wanted or (metadata.keeps_colour and self.options.automatic(wanted))):
            reference = self.source.beside(reference, metadata.colour)
        return reference, self.opener.open(reference)

    def _psf_file(self) -> Named:
        entry = self.source.entry(reference := self.options.psf)
        if entry.metadata.colour and "S" in (self.metadata.image_axes or ""):
            reference = self.source.beside(reference, entry.metadata.colour)
        entry = self.opener.open(reference)
        if entry.size > _MOST_PSF_VALUES:
            raise InputError(
                f"The PSF has shape {entry.shape}, beyond the limit of {_MOST_PSF_VALUES:,} values. Crop it."
            )
        self.psf_shape = entry.shape
        return named(entry, None, heed_file=self.options.corrections is not False)

    def _with_axes(self, stored: LazyArray) -> Named:
        whole, psf = (
            named(
                stored, self.options.axes, heed_file=self.options.corrections is not False or bool(self.options.colour)
            ),
            self.psf_file,
        )
        # Programs often save a plain stack as channels or frames. A PSF of three dimensions says that it is neither.
        if psf and not self.options.axes and len(whole.letters) == len(psf.letters) == 3 and whole.apart == (0,):
            one_each = psf.entry.shape[0] == whole.entry.shape[0] <= _MOST_CHANNELS and not (
                psf.stated and "Z" in psf.letters
            )
            if not one_each:
                self.report.note(
                    "axes", "The file's first axis was taken as depth, since the PSF has one. --axes sets that."
                )
                whole = whole.as_space()
        elif (
            whole.letters == "PYX"
            and not psf
            and str(self.options.psf).count(",") >= 2 + ("moffat" in str(self.options.psf).lower())
        ):
            whole = whole.as_space()  # a model with three widths says the same
        elif whole.letters == "PYX" and self.options.psf_from_optics and self.options.z_step:
            whole = whole.as_space()
        if "?" in whole.letters:
            raise InputError(
                f"{stored.label} has shape {stored.shape}. Blur works in 1, 2 or 3 dimensions: name any that are "
                "time or channel with --axes, as in --axes time,z,y,x."
            )
        return whole

    def _grid(self, whole: Named, rows: slice) -> Grid:
        metadata, size, shape = self.metadata, self.options.pixel_size, whole.entry.select(rows).shape
        stated, unit = metadata.spacing or {}, standard_unit(metadata.spacing_unit or metadata.length_unit)
        across = stated.get("X") or metadata.pixel_size or 1.0
        spacing = tuple(size or stated.get(at, across) if at in SPACE else stated.get(at, 1.0) for at in whole.letters)
        spacing = tuple(
            (self.options.z_step or own) if at == "Z" else own for at, own in zip(whole.letters, spacing, strict=True)
        )
        spacing, axes = (spacing[0] * rows.step, *spacing[1:]), None if SPACE.endswith(whole.letters) else whole.letters
        unit = standard_unit(self.options.length_unit) or (None if size else unit)
        grid = Grid(shape, spacing, unit, metadata.header, axes, header_rows=(rows.start, rows.step))
        count = whole.entry.shape[whole.letters.index("C")] if "C" in whole.letters else 1
        for name in ("channels", "wavelengths"):
            if len(values := getattr(metadata, name) or ()) == count:
                grid = replace(grid, **{name: values[rows] if whole.letters[0] == "C" else values})
        if len(shape) == 1 and (axis := self._beside(metadata.axis)):
            titles = [axis.metadata.title or "axis", metadata.title or "value"]
            return replace(grid, coordinates=axis.read(rows).tolist(), titles=titles)
        return replace(grid, titles=[metadata.title]) if len(shape) == 1 and metadata.title else grid

    def _beside(self, name: str | None) -> LazyArray | None:
        reference = name and self.source.beside(self.reference, name)
        return self.source.entry(reference) if reference else None

    def _like_data(self, whole: Named, reference: Any, role: str) -> LazyArray:
        """Of all parts, which may share one."""
        shape = whole.entry.shape
        own = tuple(length for axis, length in enumerate(shape) if axis not in whole.apart)
        if whole.apart and self.source.entry(reference).size == math.prod(own):
            shared = np.expand_dims(self.opener.shaped(reference, own, role).read(), whole.apart)
            return LazyArray.of(np.broadcast_to(shared, shape))
        return self.opener.shaped(reference, shape, role)

    def _weights(self, whole: Named) -> LazyArray | None:
        """Of all parts: the user's, or those that the file's planes of errors and flags give."""
        options, shape = self.options, whole.entry.shape
        if options.weights:
            return self._like_data(whole, options.weights, "array of weights")
        if options.corrections is False:
            return None
        roles = ("flags", *(_UNCERTAINTIES if options.leaves_lambda_open and options.likelihood is None else ()))
        planes = {role: entry.squeezed() for role in roles if (entry := self._beside(getattr(self.metadata, role)))}
        step = -(-whole.entry.size // SAMPLE_VALUES)
        for role in [role for role in planes if not _is_informative(role, planes[role].read(slice(None, None, step)))]:
            del planes[role]
        if not planes:
            return None
        names = " and ".join(str(getattr(self.metadata, role)) for role in planes)
        self.report.note(
            "weights", f"The values were weighted or masked by the file's {names}. --weights replaces that."
        )
        return LazyArray(shape, np.dtype(np.float64), lambda index: _plane_weights(planes, index))

    def _own_psf(self, whole: Named, places: dict[int, int]) -> np.ndarray:
        """This part's, where there is one for each channel."""
        assert self.psf_file
        psf, rank = self.psf_file, len(self.letters)
        channel = next((axis for axis in whole.apart if whole.letters[axis] in "CS"), next(iter(whole.apart), None))
        if channel is not None:
            count, lengths = whole.entry.shape[channel], psf.entry.shape
            axis = next(iter(psf.apart), None) if len(psf.apart) == 1 else None
            if axis is not None and lengths[axis] != count and len(lengths) == rank:
                axis = None
            if len(lengths) == rank + 1 and axis is None:
                axis = channel if lengths[channel % len(lengths)] == count and len(whole.apart) == 1 else 0
            if axis is not None and lengths[axis] == count:
                return finite_array(psf.entry.part({axis: places[channel]}).read(), "The PSF", np.float64)
        values = finite_array(psf.entry.read(), "The PSF", np.float64)
        fits_as_stored = len(self.psf_shape) in (rank, 2 * rank) and not (rank == 1 and 1 in self.psf_shape)
        return values.reshape(self.psf_shape) if fits_as_stored else values

    def _modelled(self) -> np.ndarray:
        if self.optics:
            microscope.tell(self.optics, self.grid, self.report)
            return microscope.psf_of(self.optics, self.grid)
        return self.model.psf(self.dataset.shape) if self.model else np.ones((1,) * len(self.letters))

    def _arranged_psf(self, whole: Named, places: dict[int, int]) -> tuple[np.ndarray, list[int] | None]:
        """The PSF or grid with the axes that the data need, and its origin if that is known."""
        options, rank, origin = self.options, len(self.letters), self.options.psf_origin
        if self.psf_file:
            psf = self._own_psf(whole, places)
            if psf.ndim == rank or (rank == 3 and psf.ndim == 2):
                psf, origin = as_measured(
                    psf,
                    origin,
                    self.letters[-psf.ndim :],
                    self.metadata,
                    self.psf_file.entry.metadata,
                    options,
                    self.report,
                )
        else:
            psf = self._modelled()
            origin = [length // 2 for length in psf.shape]
        if rank == 3 and psf.ndim in (2, 4):  # a stack of frames, each blurred alike
            psf = np.expand_dims(psf, (0,) if psf.ndim == 2 else (0, 3))
            origin = origin and [0, *origin][-3:]
        return psf, origin
