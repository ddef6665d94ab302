"""The steps for each kind of data, in order. The names are stored with a calibration."""

from ..read.cone import ConeScan, FreeScan
from ..read.model import Model
from ..read.picture import Picture
from ..read.scan import Scan
from ..read.system import LinearSystem
from .air import Air
from .bad_columns import BadColumns
from .bad_views import BadViews
from .centre import Centre
from .centre_row import CentreRow
from .count_weights import CountWeights
from .extent import Extent
from .fan import Curved, Sense
from .field import WideField
from .flats import Flats
from .hardening import Hardening
from .height import Height
from .logarithm import Logarithm
from .materials import Materials
from .open_beam import OpenBeam
from .outline import Outline
from .penalty_choice import PenaltyChoice
from .phase import Phase
from .pictures.background import Background
from .pictures.blank import Blank
from .pictures.clipping import Clipping
from .pictures.outliers import Outliers
from .pictures.photons import Photons
from .pictures.ramp import Ramp
from .pictures.shared_noise import SharedNoise
from .pictures.stars import Stars
from .roll import Roll
from .saturation import Saturation
from .shifts import Shifts
from .sign import Negative
from .stage_shifts import StageShifts
from .step import Step
from .stripes import Stripes
from .values import Values
from .wide_stripes import WideStripes
from .zingers import Zingers

_SCAN: dict[str, type[Step]] = {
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


def _without(*names: str) -> dict[str, type[Step]]:
    return {name: step for name, step in _SCAN.items() if name not in names}


# The most particular kind comes first.
STEPS: dict[type[Model], dict[str, type[Step]]] = {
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


def steps_for(model: Model) -> dict[str, type[Step]]:
    return next((steps for kind, steps in STEPS.items() if isinstance(model, kind)), {})
