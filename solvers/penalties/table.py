"""The penalties by name."""

from .penalty import Penalty
from .variation import TotalVariation
from .wavelet import WaveletSparsity

PENALTIES: dict[str, type[Penalty]] = {
    "l1": Penalty,
    "wavelet": WaveletSparsity,
    "tv": TotalVariation,
}
