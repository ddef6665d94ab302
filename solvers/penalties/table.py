"""The penalties by name."""

from ..common.registry import Registry
from .faint_light import FaintSmoothness
from .learned.penalty import Learned
from .penalty import Penalty
from .smoothness import Smoothness
from .structure import Structure
from .variation import TotalVariation
from .wavelet import WaveletSparsity

PENALTIES = Registry(
    "flexrecon.penalties",
    Penalty,
    {
        "l1": Penalty,
        "wavelet": WaveletSparsity,
        "tv": TotalVariation,
        "smooth": Smoothness,
        "structure": Structure,
        "learned": Learned,
    },
)


def penalty_for(name: str, *, counts: bool) -> type[Penalty]:
    return FaintSmoothness if counts and name == "smooth" else PENALTIES[name]
