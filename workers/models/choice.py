"""The model for each type of operator."""

from ..job.description import Job
from .blur import Deblur
from .ct import Ct
from .library import Library
from .matrix import MatrixModel
from .model import Model

_MODELS = {"parallel": Ct, "fan": Ct, "blur": Deblur, "matrix": MatrixModel}


def build_model(job: Job, library: Library) -> Model:
    """Raises InputError for all that can be found wrong without reading the data."""
    return _MODELS[job.operator.type](job, library).check()
