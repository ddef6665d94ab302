"""The options of a job: those of its solve, and what says how to read, correct and run it."""

import re
from dataclasses import dataclass
from typing import Any

from .declaration import BLUR, CONE, CT, DIVERGING, MATRIX, UNITS, Group, declared, option
from .kinds import (
    ANGLE_RANGE,
    NON_NEGATIVE,
    NUMBER,
    NUMBER_AUTO_OR_OFF,
    NUMBER_OR_AUTO,
    POSITIVE,
    Angles,
    Array,
    Arrays,
    Choice,
    Earlier,
    Interval,
    Levels,
    Like,
    Number,
    Numbers,
    Psf,
    Rectangle,
    Span,
    Support,
    Switch,
    Text,
    Whole,
    Wholes,
    is_auto,
    is_microscope,
)
from .solver import SolverOptions

LIKELIHOODS = "auto", "gaussian", "poisson", "robust"
_OF_ONE_JOB = {"rows", "region", "views", "centre", "holdout", "assess", "deviation_map", "residuals"}

# fmt: off


@dataclass(frozen=True, kw_only=True, eq=False)
class Options(SolverOptions):
    """An array is whatever the job's `Source` can open."""

    data: Any = None
    operator: str = ""  # the type
    part: int | None = None  # which channel, frame or right-hand side, of a job that has several

    angles: Any = option(
        "operator.angles", Angles(), "The views' angles: a list, or FIRST:LAST:COUNT with both ends.", Group.EVERYDAY,
        default="the file's", operators=CT,
    )
    centre: float | str | None = option(
        "operator.centre", NUMBER_OR_AUTO, "The rotation axis's bin, counted from 0.", Group.EVERYDAY,
        default="auto", operators=CT, metavar="C|auto", flags=("--centre", "--center"), label="Rotation centre",
    )
    psf: Any = option(
        "operator.psf", Psf(),
        "The point spread function: a file, gaussian:FWHM or moffat:FWHM,BETA in pixels, the picture's stars, or "
        "widefield, confocal or light-sheet from the optics.",
        Group.EVERYDAY, default="from the optics that the file states", operators=BLUR, label="PSF",
    )
    matrix: Any = option(
        "operator.matrix", Array(), "A dense or sparse matrix.", Group.EVERYDAY, operators=MATRIX, flags=()
    )
    shape: list[int] | None = option(
        "operator.shape", Wholes(), "Arrange the unknowns as an image.", Group.EVERYDAY,
        default="a vector", operators=MATRIX, metavar="ROWS,COLUMNS",
    )
    rows: str | None = option(
        "data.rows", Span(), "Only these rows, leaving out B.", Group.EVERYDAY, default="all", operators=(*CT, *BLUR)
    )
    region: str | None = option(
        "operator.region", Rectangle(), "Only this box of each slice, in pixels from its top left.", Group.EVERYDAY,
        default="all", operators=CT,
    )
    size: int | None = option(
        "operator.size", Whole(most=2**15), "Pixels along a side of the image.", Group.EVERYDAY,
        default="the detector's width", operators=CT,
    )
    bin: int | None = option(
        "data.bin", Whole(), "Average N × N detector pixels, for a quick look. --rows and --centre stay the file's.",
        Group.EVERYDAY, default="1", operators=CT,
    )

    views: str | None = option(
        "data.views", Span(), "Only these views.", Group.DATA, default="all", operators=CT, metavar="A:B:STEP"
    )
    frame_views: int | None = option(
        "data.frame_views", Whole(2), "Take a continuous rotation as time steps of so many views.", Group.DATA,
        operators=CT,
    )
    frame_step: int | None = option(
        "data.frame_step", Whole(), "The views from the start of one time step to that of the next.", Group.DATA,
        default="--frame-views", operators=CT,
    )
    join: Any = option(
        "data.join", Arrays(), "Further scans of the same object at other heights, to be joined into one volume. "
        "An empty list takes a scanner's own parts.", Group.DATA, operators=CT, flags=(),
    )
    columns: str | None = option(
        "data.columns", Span(), "Only these columns of the detector. --centre stays the file's.", Group.DATA,
        default="all", operators=CT,
    )
    flat: Any = option(
        "data.flat", Array(), "Frames of the open beam.", Group.DATA, default="the file's", operators=CT
    )
    dark: Any = option("data.dark", Array(), "Frames with no beam.", Group.DATA, default="the file's", operators=CT)
    axes: str | None = option(
        "data.axes", Text(),
        "The order of the data's axes. A scan's fourth is time or energy. A picture's are time, channel, z, y and x.",
        Group.DATA, default="view,row,column, or as a picture's file names them", operators=(*CT, *BLUR),
        metavar="AXES",
    )
    colour: bool | None = option(
        "data.colour", Switch(), "Solve each colour, rather than the grey picture.", Group.DATA,
        default="on for TIFF, off for PNG", operators=BLUR, flags=("--colour", "--color"),
    )
    values: str | None = option(
        "data.values", Choice(("counts", "transmission", "line-integrals")), "What the values are.", Group.DATA,
        default="guessed", operators=CT, label="Kind of data",
    )
    weights: Any = option(
        "data.weights", Array(), "Inverse variances of the data. Zero masks a value.", Group.DATA, default="equal"
    )
    sky: Any = option(
        "data.sky", Array(), "A map of the background, which is taken off.", Group.DATA, operators=BLUR
    )
    likelihood: str | None = option(
        "data.likelihood", Choice(LIKELIHOODS),
        "poisson weights each value by its counts. Under robust, wild ones count less.", Group.DATA,
        default="auto: poisson for a dense object or a picture of counts, and robust for a matrix with wild values, "
        "unless lambda or a noise figure is given",
    )
    gain: float | None = option(
        "data.gain", POSITIVE, "How much one photon adds to a value.", Group.DATA,
        default="measured from a picture's noise, and 1 for a matrix", operators=(*BLUR, *MATRIX),
    )
    truth: Any = option("truth", Array(), "The true image, to measure error, PSNR and SSIM.", Group.DATA)
    holdout: float | None = option(
        "holdout", Number(positive=True, most=0.5), "Also solve without this share of the data, and predict it.",
        Group.DATA, flags=(),
    )

    angle_unit: str | None = option(
        "operator.angle_unit", Choice(("deg", "rad")), "The unit of the angles.", Group.GEOMETRY,
        default="guessed", operators=CT,
    )
    pixel_size: float | None = option(
        "operator.pixel_size", POSITIVE, "The image's pixel size. A CT image is in the inverse of its unit.",
        Group.GEOMETRY, default="one detector pixel, as seen at the axis", operators=(*CT, *BLUR),
    )
    length_unit: str | None = option(
        "operator.length_unit", Choice(("m", "cm", "mm", "um", "nm")), "Of the lengths that are given.", Group.GEOMETRY,
        default="the file's", operators=(*CT, *BLUR),
    )
    detector_pitch: float | None = option(
        "operator.detector_pitch", POSITIVE, "The width of a bin.", Group.GEOMETRY,
        default="the file's, or 1", operators=CT,
    )
    source_distance: float | None = option(
        "operator.source_distance", POSITIVE, "From the source to the axis.", Group.GEOMETRY,
        default="the file's", operators=DIVERGING, label="Source to axis",
    )
    detector_distance: float | None = option(
        "operator.detector_distance", NON_NEGATIVE, "From the axis to the detector.", Group.GEOMETRY,
        default="the file's", operators=DIVERGING, label="Axis to detector",
    )
    centre_row: float | str | None = option(
        "operator.centre_row", NUMBER_OR_AUTO, "The detector's row that is level with a cone's source, counted from 0.",
        Group.GEOMETRY, default="auto: the middle, unless the data show another", operators=CONE, metavar="R|auto",
        flags=("--centre-row", "--center-row"),
    )
    vectors: Any = option(
        "operator.vectors", Array(), "A cone's geometry, as twelve numbers for each view: see ConeBeam.from_vectors.",
        Group.GEOMETRY, default="a circle", operators=CONE,
    )
    slices: int | None = option(
        "operator.slices", Whole(most=2**16), "The height of a cone's volume, among whose slices --rows picks.",
        Group.GEOMETRY, default="the detector's rows", operators=CONE,
    )
    roll: float | str | None = option(
        "operator.roll", NUMBER_OR_AUTO, "The axis's lean in degrees, towards higher bins down the rows.",
        Group.GEOMETRY, default="auto", operators=CT,
    )
    rotation: str | None = option(
        "operator.rotation", Choice(("auto", "as-given", "reversed")), "Whether the angles turn the stage's way.",
        Group.GEOMETRY, default="auto: as the file says, unless the data show the other", operators=CT,
    )
    mirror: bool | None = option(
        "operator.mirror", Switch(), "The detector's columns run the other way, so give the mirror image.",
        Group.GEOMETRY, default="off", operators=CT,
    )
    detector: str | None = option(
        "operator.detector", Choice(("auto", "flat", "curved")), "A curved detector is an arc about the source.",
        Group.GEOMETRY, default="auto", operators=("fan",),
    )
    energy: float | None = option(
        "data.energy", POSITIVE, "Of the beam in keV, for --phase.", Group.GEOMETRY,
        default="the file's", operators=CT, metavar="KEV",
    )
    propagation: float | None = option(
        "data.propagation", POSITIVE, "From the sample to the detector in the unit of the pixel size, for --phase.",
        Group.GEOMETRY, default="the file's", operators=CT, metavar="DISTANCE",
    )
    psf_origin: list[int] | None = option(
        "operator.psf_origin", Wholes(), "The PSF's central pixel.", Group.GEOMETRY,
        default="its centre if it is symmetric, else its peak", operators=BLUR, metavar="R,C", label="PSF origin",
    )
    boundary: str | None = option(
        "operator.boundary", Choice(("reflect", "zero", "periodic", "thin")),
        "What lies past the picture's edge. thin is zero above and below a stack, and reflects at its sides.",
        Group.GEOMETRY, default="reflect, unless another predicts held-out values better", operators=BLUR,
    )
    fit_psf: bool | None = option(
        "operator.fit_psf", Switch(), "Fit the PSF's width to the picture, and a Moffat's beta.", Group.GEOMETRY,
        default="off", operators=BLUR, label="Fit PSF",
    )

    z_step: float | None = option(
        "operator.z_step", POSITIVE, "From one plane of a stack to the next, in the unit of the pixel size.",
        Group.OPTICS, default="the file's, or --pixel-size", operators=BLUR, label="Z step",
    )
    na: float | None = option(
        "operator.na", POSITIVE, "The objective's numerical aperture.", Group.OPTICS,
        default="the file's", operators=BLUR, label="NA",
    )
    wavelength: list[float] | None = option(
        "operator.wavelength", Numbers(), "Of the emission in nm, for each channel.", Group.OPTICS,
        default="the file's", operators=BLUR, metavar="NM,NM",
    )
    immersion: float | None = option(
        "operator.immersion", POSITIVE, "The refractive index at the objective.", Group.OPTICS,
        default="the file's, or that of air, water or oil by the NA", operators=BLUR,
    )
    medium: float | None = option(
        "operator.medium", POSITIVE, "The refractive index of the specimen.", Group.OPTICS,
        default="the immersion's", operators=BLUR,
    )
    depth: float | None = option(
        "operator.depth", NON_NEGATIVE, "µm from the coverslip to the stack's middle, for --medium.", Group.OPTICS,
        default="half the stack", operators=BLUR, metavar="UM",
    )
    excitation: list[float] | None = option(
        "operator.excitation", Numbers(), "A confocal's laser in nm, for each channel.", Group.OPTICS,
        default="the file's, or 5% below the emission", operators=BLUR, metavar="NM,NM",
    )
    pinhole: float | None = option(
        "operator.pinhole", Number(positive=True, most=100), "A confocal's, in Airy units.", Group.OPTICS,
        default="the file's, or 1", operators=BLUR,
    )
    sheet: float | None = option(
        "operator.sheet", POSITIVE, "The FWHM of a light sheet, in µm.", Group.OPTICS, operators=BLUR, metavar="UM"
    )

    corrections: bool | None = option(
        "data.corrections", Switch(), "Find and mend troubles beyond bad columns, stripes, the centre and the extent.",
        Group.CORRECTIONS, default="on",
    )
    air: float | str | None = option(
        "data.air", NUMBER_AUTO_OR_OFF, "The line integral that air has, which is taken off.", Group.CORRECTIONS,
        default="auto: view by view, where air is seen", operators=CT,
    )
    interpolate_flats: bool | None = option(
        "data.interpolate_flats", Switch(), "Go from the earlier flats to the later in the course of the scan.",
        Group.CORRECTIONS, default="where the views bear that out", operators=CT,
    )
    saturation: float | str | None = option(
        "data.saturation", NUMBER_AUTO_OR_OFF, "Mask readings at or above this.", Group.CORRECTIONS,
        default="auto", operators=(*CT, *BLUR),
    )
    mask_outliers: bool | None = option(
        "data.mask_outliers", Switch(), "Mask hot and dead pixels and cosmic rays.", Group.CORRECTIONS,
        default="on", operators=BLUR,
    )
    blank: float | str | None = option(
        "data.blank", NUMBER_AUTO_OR_OFF, "The value that fills the frame where nothing was measured.",
        Group.CORRECTIONS, default="auto", operators=BLUR,
    )
    correlated_noise: bool | None = option(
        "data.correlated_noise", Switch(), "Allow for noise that neighbours share, as after resampling.",
        Group.CORRECTIONS, default="on", operators=BLUR,
    )
    psf_offset: float | str | None = option(
        "operator.psf_offset", NUMBER_AUTO_OR_OFF, "The camera's level under the PSF, which is taken off.",
        Group.CORRECTIONS, default="auto", operators=BLUR, label="PSF offset",
    )
    psf_oversampling: float | None = option(
        "operator.psf_oversampling", Number(positive=True, most=64), "The PSF's pixels across one of the picture's.",
        Group.CORRECTIONS, default="as the two files say, or 1", operators=BLUR, label="PSF oversampling",
    )
    mask_views: bool | None = option(
        "data.mask_views", Switch(), "Leave out views that are dark, blank or damaged.", Group.CORRECTIONS,
        default="on, but a damaged one stops the job", operators=CT,
    )
    remove_zingers: bool | None = option(
        "data.remove_zingers", Switch(), "Replace lone values that are far too bright.", Group.CORRECTIONS,
        default="on", operators=CT,
    )
    align: bool | None = option(
        "data.align", Switch(), "Undo jitter and drift, across the axis and along it.", Group.CORRECTIONS,
        default="on", operators=CT,
    )
    shifts: Any = option(
        "data.shifts", Array(), "How many bins each view lies too far to the right.", Group.CORRECTIONS,
        default="found by --align", operators=CT,
    )
    beam_hardening: str | None = option(
        "data.beam_hardening", Text(), "Replace each line integral p by p + C2 p^2 + C3 p^3.", Group.CORRECTIONS,
        default="auto", operators=CT, metavar="auto|off|C2,C3",
    )
    metal: str | None = option(
        "data.metal", Choice(("auto", "off")), "Give less weight to the rays through metal.", Group.CORRECTIONS,
        default="auto", operators=CT,
    )
    phase: float | None = option(
        "data.phase", POSITIVE, "Retrieve the phase by Paganin's method, for this delta/beta.", Group.CORRECTIONS,
        default="off", operators=CT, metavar="DELTA_OVER_BETA",
    )
    mask_columns: bool | None = option(
        "data.mask_columns", Switch(), "Mask dead and hot columns.", Group.CORRECTIONS, default="on", operators=CT
    )
    remove_stripes: bool | None = option(
        "data.remove_stripes", Switch(), "Fit and take off the offsets that draw rings.", Group.CORRECTIONS,
        default="on, but under --no-corrections for counts only", operators=CT,
    )
    widen: bool | None = option(
        "operator.widen", Switch(), "Solve on a wider grid if the object needs it.", Group.CORRECTIONS,
        default="on", operators=CT,
    )
    diameter: float | None = option(
        "operator.diameter", POSITIVE, "Of a round sample that is wider than the field, in the unit of the pixel size.",
        Group.CORRECTIONS, default="guessed from the detector's ends", operators=CT, metavar="D",
    )
    normalise_psf: bool | None = option(
        "operator.normalise_psf", Switch(), "Scale the PSF to sum 1.", Group.CORRECTIONS,
        default="on", operators=BLUR, label="Normalise PSF",
    )
    background: float | str | None = option(
        "operator.background", NUMBER_OR_AUTO, "The constant level under the picture.", Group.CORRECTIONS,
        default="fitted where it would mislead the solve", operators=BLUR,
    )

    lower: float | None = option("penalty.lower", NUMBER, "The least value of the image.", Group.PENALTY)
    upper: float | None = option("penalty.upper", NUMBER, "The greatest value of the image.", Group.PENALTY)
    support: Any = option(
        "penalty.support", Support(), "An image that is 0 where the result must be, or auto to fit a scan's outline.",
        Group.PENALTY,
    )
    materials: int | list[float] | None = option(
        "penalty.materials", Levels(), "Draw the image towards N fitted densities, air included, or the listed ones.",
        Group.PENALTY, operators=CT,
    )
    coupling: float | str | None = option(
        "penalty.coupling", Number(positive=True, words=("auto", "off")),
        "How much a change from one time step to the next counts, beside one from pixel to pixel.", Group.PENALTY,
        default="auto: what predicts held-out data best, if any does", operators=CT,
    )
    refit: bool | None = option(
        "penalty.refit", Switch(), "Give small sources back the light that the penalty took from them.", Group.PENALTY,
        default="on, unless lambda, a noise figure or the iterations are given", operators=BLUR,
    )
    continue_from: Any = option(
        "continue_from", Earlier(),
        "Start from an earlier result, with its lambda and tau unless a rule, a value or a noise figure is given.",
        Group.SOLVER,
    )

    like: Any = option(
        "like", Like(),
        "Take an earlier result's recipe: its penalty, lambda, weights, corrections and flags. Flags given now win.",
        Group.EVERYDAY, label="Like the job",
    )
    assess: bool | None = option(
        "assess", Switch(), "Measure the noise, the resolution and the smallest feature that can be trusted.",
        Group.EVERYDAY, default="off", operators=(*CT, *BLUR),
    )
    deviation_map: bool | None = option(
        "deviation_map", Switch(), "Assess, and keep each pixel's standard deviation. It takes eight more solves.",
        Group.EXPORT, default="off", operators=(*CT, *BLUR),
    )
    residuals: bool | None = option(
        "residuals", Switch(), "Keep the blurred image, its residual and the mask, for .fits, .h5 and .zarr.",
        Group.EXPORT, default="on where the input or the output is FITS", operators=BLUR,
    )
    projector: str | None = option(
        "operator.projector", Choice(("auto", "ray", "strip", "fourier")),
        "How parallel rays are projected.", Group.SOLVER,
        default="auto: fourier for large scans, strip from 128 pixels under the penalty auto, else ray", operators=CT,
    )

    window: str | None = option(
        "export.window", Interval(), "The values that become 0 and the top of --bits, or black and white.",
        Group.EXPORT, default="that of --like, or else one that holds all but lone spikes", operators=(*CT, *BLUR),
    )
    beam: float | None = option(
        "export.beam", Number(positive=True, or_zero=True, most=1000),
        "Smooth by a Gaussian of this FWHM in pixels, in any format but .zarr.", Group.EXPORT,
        default="none", operators=BLUR, metavar="FWHM",
    )
    unit: str | None = option(
        "export.unit", Choice(UNITS), "Of the window, and of the values in any format but .zarr.", Group.EXPORT,
        default="the inverse of the pixel size's unit", operators=CT,
    )

    workers: int | None = option("execution.workers", Whole(), "Worker processes.", Group.EXECUTION)
    threads: int | None = option(
        "execution.threads", Whole(most=256), "Threads of each worker.", Group.EXECUTION, default="every core"
    )
    plan: str = option(
        "execution.plan", Choice(("auto", "whole", "slabs", "blocks", "tiles")), "How the job is cut up.",
        Group.EXECUTION, value="auto",
    )
    slab_rows: int | None = option("execution.slab_rows", Whole(), "The rows that each slab keeps.", Group.EXECUTION)
    checkpoint_seconds: float | None = option(
        "execution.checkpoint_seconds", NON_NEGATIVE, "The time between checkpoints.", Group.EXECUTION, metavar="S"
    )

    @property
    def assesses(self) -> bool:
        return bool(self.assess or self.deviation_map)

    @property
    def fits_support(self) -> bool:
        return is_auto(self.support)

    @property
    def psf_from_stars(self) -> bool:
        return isinstance(self.psf, str) and self.psf.strip().lower() == "stars"

    @property
    def psf_from_optics(self) -> bool:
        return self.psf is None or is_microscope(self.psf)

    def reusable(self) -> dict[str, Any]:
        """Nothing that names a file, picks from one, or says where to run."""
        given, is_file = super().reusable(), lambda option: isinstance(option.kind, Array | Arrays | Earlier)
        names = {it.name for it in declared(Options) if it.group != Group.EXECUTION and not is_file(it)}
        if isinstance(self.angles, list) or re.match(ANGLE_RANGE, str(given.get("angles"))):
            names.add("angles")
        names |= {"support"} if self.fits_support else set()
        names |= {"psf"} if is_microscope(self.psf) else set()
        return {name: value for name, value in given.items() if name in names - _OF_ONE_JOB}

    def automatic(self, value: Any) -> bool:
        """Whether a correction that `corrections` can turn off is to decide for itself, given its own option."""
        if value is None:
            return self.corrections is not False
        return value is True or value == "auto"
