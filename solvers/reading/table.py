"""The kind of case for each type of operator."""

from ..common.errors import InputError
from ..options.declaration import declared
from ..options.job import Options
from ..problem.bounds import image_bounds
from .case import Case
from .cone import ConeScan
from .opener import Opener
from .picture import Picture
from .scan import Scan
from .source import Source
from .system import LinearSystem

_CASES = {"parallel": Scan, "fan": Scan, "cone": ConeScan, "blur": Picture, "matrix": LinearSystem}


def described(options: Options, source: Source) -> Case:
    """Raises InputError for all that can be found wrong without reading the data themselves."""
    for option in declared(Options):
        if options.operator not in option.operators and getattr(options, option.name) is not None:
            raise InputError(f"{option.path} does not apply to the operator {options.operator}. Leave it out.")
    case = _CASES[options.operator].opened(Opener(options, source))
    for opened_now in () if case.may_grow else ("truth", "support"):
        getattr(case, opened_now)
    image_bounds((options.lower, options.upper), None, (), case.settings.nonnegative)
    return case
