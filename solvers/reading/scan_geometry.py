"""A scan's geometry, from the options and from what its file says."""

from dataclasses import replace

import numpy as np

from ..common.errors import InputError
from ..instruments.geometry import ScanGeometry
from ..operators.cone.beam import checked_vectors
from ..operators.cone.geometry import ConeGeometry
from ..operators.cone.orbit import Orbit
from .opener import Opener
from .scan_arrays import ScanDataset, read_arrays

_STRAY_SLICES = 1.5  # by which a cone's rays may leave their slice before fans visibly blur it
_SAID_BY_VECTORS = (
    "angles", "angle_unit", "source_distance", "detector_distance", "detector_pitch", "centre", "centre_row", "roll",
    "rotation", "mirror", "shifts", "projector",
)  # fmt: skip


def _distance(opener: Opener, dataset: ScanDataset, name: str) -> float:
    given, beam = getattr(opener.options, name), opener.options.operator
    if (value := getattr(dataset.metadata, name) if given is None else given) is None:
        raise InputError(f"A {beam} beam needs --{name.replace('_', '-')}, and the file does not give it.")
    return value


def _sized(
    opener: Opener, dataset: ScanDataset, angles: np.ndarray, width: float, magnification: float
) -> ScanGeometry:
    """For a detector whose pixels have this width before any binning. By default the image is as wide as it sees."""
    options, (_, rows, bins) = opener.options, dataset.shape
    pitch, row_pitch = width * dataset.bin, width * dataset.row_bin * dataset.aspect
    sets_scale = options.operator == "parallel" and not options.detector_pitch  # and is no other size than a bin's
    pixel = (not sets_scale and options.pixel_size) or pitch / magnification
    slices = max(1, round(rows * row_pitch / magnification / pixel)) if options.operator == "cone" else rows
    return ScanGeometry(
        beam=options.operator,
        angles=angles,
        rows=rows,
        bins=bins,
        pitch=pitch,
        row_pitch=row_pitch,
        size=options.size or max(1, round(bins * pitch / magnification / pixel)),
        slices=options.slices or slices,
        pixel=pixel,
        magnification=magnification,
    )


def _from_vectors(opener: Opener) -> tuple[ScanDataset, ScanGeometry]:
    options = opener.options
    for name in (name for name in _SAID_BY_VECTORS if getattr(options, name) is not None):
        raise InputError(f"--vectors gives the whole geometry. Leave out --{name.replace('_', '-')}.")
    given = checked_vectors(opener.source.entry(options.vectors, lambda entry: entry.size % 12 == 0).dense())
    angles = np.arctan2(given[:, 0, 0], -given[:, 0, 1]).tolist()
    dataset, angles = read_arrays(replace(options, rows=None, angles=angles, angle_unit="rad"), opener)
    views, rows, columns = dataset.whole_shape
    orbit, width = (
        Orbit.of(ConeGeometry((1, 1, 1), given, rows, columns, 1.0)),
        np.median(np.linalg.norm(given[:, 2], axis=1)),
    )
    at_axis = orbit.fan.pitch
    dataset = replace(dataset, aspect=abs(orbit.row_pitch) / at_axis if at_axis > 0 else 1.0)
    geometry = _sized(opener, dataset, angles, float(width), float(width / at_axis) if at_axis > 0 else 1.0)
    # Cropping and binning leave out pixels at the detector's edges, which moves its middle.
    vectors = (given[dataset.views] if len(given) == views else given).copy()
    across = 2 * dataset.columns.start + dataset.shape[2] * dataset.bin - columns
    vectors[:, 1] += (across * vectors[:, 2] - rows % dataset.row_bin * vectors[:, 3]) / 2
    return dataset, replace(geometry, vectors=vectors * np.array([1, 1, dataset.bin, dataset.row_bin])[:, None])


def _parallel(opener: Opener, dataset: ScanDataset, angles: np.ndarray) -> ScanGeometry:
    options, stated = opener.options, dataset.metadata
    if stated.source_distance:
        message = f"The file describes a {stated.beam} beam, but the job asks for a parallel one."
        opener.report.warn("fan-as-parallel", message)
    return _sized(
        opener, dataset, angles, options.detector_pitch or options.pixel_size or stated.pixel_size or 1.0, 1.0
    )


def _diverging(opener: Opener, dataset: ScanDataset, angles: np.ndarray) -> ScanGeometry:
    options = opener.options
    source, detector = (_distance(opener, dataset, name) for name in ("source_distance", "detector_distance"))
    if options.projector in ("fourier", "strip"):
        raise InputError(f"The projector {options.projector} needs parallel rays. Leave --projector out.")
    width, rows = options.detector_pitch or dataset.metadata.pixel_size or 1.0, range(dataset.whole_shape[1])
    geometry = _sized(opener, dataset, angles, width, (source + detector) / source)
    # A ray of a cone leaves its slice, the more the further its row is from the middle.
    height = max(abs(rows[dataset.rows][end] - rows[-1] / 2) for end in (0, -1)) / dataset.row_bin
    stray = height * geometry.bins / 2 * geometry.pitch / (source + detector)
    if options.operator == "fan" and stray > _STRAY_SLICES:
        message = (
            f"Each row was solved as a fan of its own. If all rows share one source, their rays stray by up to "
            f"{stray:.0f} slices, which blurs the image: give --cone."
        )
        opener.report.warn("cone-as-fans", message, stray)
    return replace(geometry, distances=(source, detector))


def read_geometry(opener: Opener) -> tuple[ScanDataset, ScanGeometry]:
    """A cone's --rows picks slices, so all the rows of its detector are kept."""
    options = opener.options
    if options.vectors is not None:
        return _from_vectors(opener)
    dataset, angles = read_arrays(replace(options, rows=None) if options.operator == "cone" else options, opener)
    geometry = (_parallel if options.operator == "parallel" else _diverging)(opener, dataset, angles)
    _, rows, columns = dataset.whole_shape
    if isinstance(centre := options.centre, float):
        if not -columns <= centre <= 2 * columns:
            raise InputError(f"The centre {centre:g} is far off a detector of {columns} bins. Give it in bins.")
        geometry = replace(geometry, centre=dataset.on_detector(centre))
    if isinstance(row := options.centre_row, float):
        if not -2 * rows <= row <= 3 * rows:
            raise InputError(f"--centre-row {row:g} is far off a detector of {rows} rows. Give it in rows.")
        geometry = replace(geometry, centre_row=dataset.on_detector(row, axis=1))
    return dataset, geometry
