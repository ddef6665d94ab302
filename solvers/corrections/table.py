"""The steps for each kind of data, in order. The names are stored with a calibration."""

from ..reading.case import Case
from ..reading.cone import ConeScan, FreeScan
from ..reading.picture import Picture
from ..reading.scan import Scan
from ..reading.system import LinearSystem
from .correction import Correction
from .penalty_choice import PenaltyChoice
from .pictures.background import Background
from .pictures.blank import Blank
from .pictures.clipping import Clipping
from .pictures.outliers import Outliers
from .pictures.photons import Photons
from .pictures.ramp import Ramp
from .pictures.shared_noise import SharedNoise
from .pictures.stars import Stars
from .scans.air import Air
from .scans.bad_columns import BadColumns
from .scans.bad_views import BadViews
from .scans.centre import Centre
from .scans.centre_row import CentreRow
from .scans.count_weights import CountWeights
from .scans.extent import Extent
from .scans.fan import Curved, Sense
from .scans.field import WideField
from .scans.flats import Flats
from .scans.hardening import Hardening
from .scans.height import Height
from .scans.logarithm import Logarithm
from .scans.materials import Materials
from .scans.open_beam import OpenBeam
from .scans.outline import Outline
from .scans.phase import Phase
from .scans.roll import Roll
from .scans.saturation import Saturation
from .scans.shifts import Shifts
from .scans.sign import Negative
from .scans.stage_shifts import StageShifts
from .scans.stripes import Stripes
from .scans.values import Values
from .scans.wide_stripes import WideStripes
from .scans.zingers import Zingers

_SCAN: dict[str, type[Correction]] = {
    "values": Values,
    "saturation": Saturation,
    "flats": Flats,
    "open_beam": OpenBeam,
    "logarithm": Logarithm,
    "bad_views": BadViews,
    "bad_columns": BadColumns,
    "zingers": Zingers,
    "wide_stripes": WideStripes,
    "stripes": Stripes,
    "phase": Phase,
    "air": Air,
    "negative": Negative,
    "count_weights": CountWeights,
    "stage_shifts": StageShifts,
    "reversed": Sense,
    "hardening": Hardening,
    "roll": Roll,
    "shifts": Shifts,
    "centre": Centre,
    "centre_row": CentreRow,
    "curved": Curved,
    "wide_field": WideField,
    "extent": Extent,
    "height": Height,
    "outline": Outline,
    "materials": Materials,
}


def _without(*names: str) -> dict[str, type[Correction]]:
    return {name: step for name, step in _SCAN.items() if name not in names}


# The most particular kind comes first.
STEPS: dict[type[Case], dict[str, type[Correction]]] = {
    FreeScan: _without("stage_shifts", "reversed", "roll", "shifts", "centre", "centre_row", "curved", "wide_field"),
    ConeScan: _without("curved"),
    Scan: _without("centre_row", "height"),
    Picture: {
        "ramp": Ramp,
        "clipping": Clipping,
        "blank": Blank,
        "stars": Stars,
        "outliers": Outliers,
        "shared_noise": SharedNoise,
        "background": Background,
        "photons": Photons,
        "penalty": PenaltyChoice,
    },
    LinearSystem: {"penalty": PenaltyChoice},
}


def steps_for(case: Case) -> dict[str, type[Correction]]:
    return next((steps for kind, steps in STEPS.items() if isinstance(case, kind)), {})
