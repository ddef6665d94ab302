"""The rules by name."""

from ..penalties.faint_light import FaintSmoothness
from ..problem.problem import Problem
from .paths import DiscrepancyPath, Path
from .projected_rules import Discrepancy, Gcv, Optimal, Rule, WeightedGcv
from .risk import RiskSearch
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


def path_for(problem: Problem) -> type[Path]:
    """Under the rule `auto`, λ may have been found together with the penalty."""
    if problem.settings.lam is not None:
        return Path
    is_faint = problem.settings.rule == "auto" and isinstance(problem.penalty, FaintSmoothness)
    return RiskSearch if is_faint and problem.operator.kind == "blur" else PATHS[problem.settings.rule]
