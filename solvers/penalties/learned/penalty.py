"""The learned prior in the table of penalties. It is no term of an objective, so none of their methods is called."""

from ..penalty import Penalty
from .network import HALO


class Learned(Penalty):
    invertible = pixelwise = local = False
    overlap = HALO[0]
    whole_vectors = 2
