"""The model for each type of operator."""

from ..job.description import Job
from .blur import Deblur
from .ct import Ct
from .file_source import FileSource
from .matrix import MatrixModel
from .model import Model

_MODELS = {"parallel": Ct, "fan": Ct, "blur": Deblur, "matrix": MatrixModel}


def build_model(job: Job, source: FileSource) -> Model:
    """Raises InputError for all that can be found wrong without reading the data."""
    return _MODELS[job.operator.type](job, source).check()
