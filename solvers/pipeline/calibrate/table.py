"""The steps for each kind of data, in order. The names are stored with a calibration."""

from ..read.model import Model
from ..read.picture import Picture
from ..read.scan import Scan
from .background import Background
from .bad_columns import BadColumns
from .centre import Centre
from .extent import Extent
from .logarithm import Logarithm
from .open_beam import OpenBeam
from .step import Step
from .stripes import Stripes
from .values import Values

STEPS: dict[type[Model], dict[str, type[Step]]] = {
    Scan: {
        "values": Values,
        "open_beam": OpenBeam,
        "logarithm": Logarithm,
        "bad_columns": BadColumns,
        "stripes": Stripes,
        "centre": Centre,
        "extent": Extent,
    },
    Picture: {
        "background": Background,
    },
}


def steps_for(model: Model) -> dict[str, type[Step]]:
    return next((steps for kind, steps in STEPS.items() if isinstance(model, kind)), {})
