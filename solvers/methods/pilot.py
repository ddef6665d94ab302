"""The rule "auto" for the paper's methods, whose bases cannot take in held-out data at the end."""

import math
from dataclasses import replace

from ..common.report import Report
from ..penalties.table import PENALTIES
from ..problem.problem import Problem
from ..problem.result import Reason
from ..problem.settings import GENERAL_BASIS
from ..rules.projected_rules import Discrepancy, RuleState
from ..rules.search import HoldOutSearch
from .descent import Descent

_ITERATIONS = 200
_MOST_GAP = 1.25  # a sharp PSF can leave held-out pixels unpredictable, however little noise there is
_SETTLING = 12  # iterations at the chosen λ


def _pilot_residual(problem: Problem) -> float:
    """The noise and whatever the model cannot explain, from `cir-fgks` under "auto".

    Its residual is a little below that norm, and its misfit of held-out data as far above.
    """
    general = {"method": "cir-fgks", "max_basis": GENERAL_BASIS, "iterations": _ITERATIONS, "tau": None, "p": 1.0}
    pilot = problem.under(replace(problem.settings, **general))
    pilot.report, pilot.start = Report(), None
    pilot.penalty = PENALTIES[problem.operator.traits.pilot_penalty](1.0, problem.images, problem.penalty.transform)
    stepper, settling, misfit = Descent(pilot, None), 0, problem.measurements.norm(problem.data)
    for _ in range(_ITERATIONS):
        if settling >= _SETTLING or pilot.interrupted() or isinstance(step := stepper.step(), Reason):
            break
        settling, misfit = settling + step.final, step.residual_norm
    assert isinstance(stepper.path, HoldOutSearch)
    return math.sqrt(misfit * min(stepper.path.least_misfit or misfit, _MOST_GAP * misfit))


class PilotDiscrepancy(Discrepancy):
    def __init__(self, problem: Problem, state: RuleState) -> None:
        if state.noise_norm is None:
            state.noise_norm = _pilot_residual(problem)
        super().__init__(problem, state)
        problem.report.note(
            "lambda",
            f"The noise norm was estimated as {self.target * problem.units.residual:.4g} from a pilot solve with "
            "held-out data, and lambda was chosen to match it.",
        )
