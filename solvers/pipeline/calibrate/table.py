"""The steps for each kind of data, in order. The names are stored with a calibration."""

from ..read.model import Model
from ..read.picture import Picture
from ..read.scan import Scan
from .air import Air
from .background import Background
from .bad_columns import BadColumns
from .bad_views import BadViews
from .centre import Centre
from .count_weights import CountWeights
from .extent import Extent
from .fan import Curved, Reversed
from .field import WideField
from .flats import Flats
from .hardening import Hardening
from .logarithm import Logarithm
from .open_beam import OpenBeam
from .phase import Phase
from .roll import Roll
from .saturation import Saturation
from .shifts import Shifts
from .sign import Negative
from .step import Step
from .stripes import Stripes
from .values import Values
from .wide_stripes import WideStripes
from .zingers import Zingers

STEPS: dict[type[Model], dict[str, type[Step]]] = {
    Scan: {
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
        "reversed": Reversed,
        "hardening": Hardening,
        "roll": Roll,
        "shifts": Shifts,
        "centre": Centre,
        "curved": Curved,
        "wide_field": WideField,
        "extent": Extent,
    },
    Picture: {
        "background": Background,
    },
}


def steps_for(model: Model) -> dict[str, type[Step]]:
    return next((steps for kind, steps in STEPS.items() if isinstance(model, kind)), {})
