"""The stepper for each kind of direction that a method can name."""

from .backprojection import BackProjection
from .contest import Contest
from .krylov import Krylov
from .proximal import Fista, Sparsa
from .stepper import Stepper

STEPPERS: dict[str, type[Stepper]] = {
    "arnoldi": Krylov,
    "golub-kahan": Krylov,
    "gradient": Krylov,
    "descent": Contest,
    "fista": Fista,
    "sparsa": Sparsa,
    "fbp": BackProjection,
}
