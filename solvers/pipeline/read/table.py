"""The model for each type of operator."""

from ...errors import InputError
from ...options.declaration import declared
from ...options.job import Options
from ...problem.bounds import image_bounds
from .cone import ConeScan, FreeScan
from .model import Model
from .picture import Picture
from .scan import FanScan, Scan
from .source import Source
from .system import LinearSystem

MODELS: dict[str, type[Model]] = {
    "parallel": Scan,
    "fan": FanScan,
    "cone": ConeScan,
    "blur": Picture,
    "matrix": LinearSystem,
}


def described(options: Options, source: Source) -> Model:
    for option in declared(Options):
        if options.operator not in option.operators and getattr(options, option.name) is not None:
            raise InputError(f"{option.path} does not apply to the operator {options.operator}. Leave it out.")
    model = (MODELS[options.operator] if options.vectors is None else FreeScan)(options, source)
    for opened_now in ("settings", "earlier", *(() if model.may_grow else ("truth", "support"))):
        getattr(model, opened_now)
    image_bounds((options.lower, options.upper), None, (), model.settings.nonnegative)
    return model


def read(options: Options, source: Source) -> Model:
    """Raises InputError for all that can be found wrong without reading the data themselves."""
    model = described(options, source)
    model.stage()
    return model
