"""The rules by name."""

from typing import Any

from ..methods.curvature import Curvature
from ..problem import Problem
from .paths import DiscrepancyPath, Path
from .pilot import PilotDiscrepancy
from .projected_rules import Discrepancy, Gcv, Optimal, Rule, WeightedGcv
from .search import HoldOutSearch, TruthSearch

_RULES = {"fixed": Rule, "discrepancy": Discrepancy, "optimal": Optimal, "gcv": Gcv, "wgcv": WeightedGcv}
_PATHS = {"fixed": Path, "discrepancy": DiscrepancyPath, "optimal": TruthSearch, "auto": HoldOutSearch}


def build_rule(problem: Problem, state: dict[str, Any]) -> Rule:
    """For the paper's family. `state` is a snapshot's, or empty."""
    name = problem.settings.rule
    rule = PilotDiscrepancy(problem, state.get("noise_norm")) if name == "auto" else _RULES[name](problem)
    rule.restore(state)
    return rule


def build_path(problem: Problem, curvature: Curvature) -> Path:
    """For `cir-fgks`."""
    return _PATHS[problem.settings.rule](problem, curvature)
