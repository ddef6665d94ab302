"""The stepper for each kind of direction that a method can name."""

from .backprojection import BackProjection
from .descent import Descent
from .krylov import Krylov
from .lucy import RichardsonLucy
from .proximal import Fista, Sparsa
from .refinement import Refinement
from .stepper import Stepper

STEPPERS: dict[str, type[Stepper]] = {
    "arnoldi": Krylov,
    "golub-kahan": Krylov,
    "gradient": Krylov,
    "descent": Descent,
    "fista": Fista,
    "sparsa": Sparsa,
    "learned": Refinement,
    "lucy": RichardsonLucy,
    "fbp": BackProjection,
}
