"""What another package needs to add a reader, a correction or a penalty. docs/plugins.md shows each."""
# pyright: reportMissingImports=false

from .solvers.common.report import note, warning
from .solvers.data.dataset import Dataset
from .solvers.instruments.correction import Correction
from .solvers.penalties.penalty import Penalty
from .solvers.penalties.transforms import Transform
from .storage.readers.reader import Reader

__all__ = ["Correction", "Dataset", "Penalty", "Reader", "Transform", "note", "warning"]
