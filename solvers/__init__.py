"""The mathematics of flexrecon: `reconstruct`, `deblur`, `solve`, and the operators.

Names load on first use, so that importing a light module of this package does not import Numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .api.imaging import deblur, reconstruct
    from .api.solve import solve
    from .common.errors import InputError
    from .operators.blur import Blur
    from .operators.cone.beam import ConeBeam
    from .operators.projection.beams import FanBeam, ParallelBeam
    from .operators.user import check_adjoint
    from .problem.result import History, Reason, Result

__all__ = [
    "Blur",
    "ConeBeam",
    "FanBeam",
    "History",
    "InputError",
    "ParallelBeam",
    "Reason",
    "Result",
    "check_adjoint",
    "deblur",
    "reconstruct",
    "solve",
]

_HOMES = {
    ".api.solve": ("solve",),
    ".common.errors": ("InputError",),
    ".api.imaging": ("deblur", "reconstruct"),
    ".operators.blur": ("Blur",),
    ".operators.cone.beam": ("ConeBeam",),
    ".operators.projection.beams": ("FanBeam", "ParallelBeam"),
    ".operators.user": ("check_adjoint",),
    ".problem.result": ("History", "Reason", "Result"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module, __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
