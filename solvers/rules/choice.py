"""The rules by name."""

from ..problem import Problem
from .projected_rules import Discrepancy, Gcv, Optimal, Rule, WeightedGcv

_RULES: dict[str, type[Rule]] = {
    "fixed": Rule,
    "discrepancy": Discrepancy,
    "optimal": Optimal,
    "gcv": Gcv,
    "wgcv": WeightedGcv,
}


def build_rule(problem: Problem) -> Rule:
    return _RULES[problem.settings.rule](problem)
