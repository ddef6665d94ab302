"""The rules by name."""

from .paths import DiscrepancyPath, Path
from .projected_rules import Discrepancy, Gcv, Optimal, Rule, WeightedGcv
from .search import HoldOutSearch, TruthSearch

# For the paper's methods, which take "auto" from a pilot solve.
RULES: dict[str, type[Rule]] = {
    "fixed": Rule,
    "discrepancy": Discrepancy,
    "optimal": Optimal,
    "gcv": Gcv,
    "wgcv": WeightedGcv,
}
# For `cir-fgks`.
PATHS: dict[str, type[Path]] = {
    "fixed": Path,
    "discrepancy": DiscrepancyPath,
    "optimal": TruthSearch,
    "auto": HoldOutSearch,
}
