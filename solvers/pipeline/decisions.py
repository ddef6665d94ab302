"""The stages that run once for a job, and what they decide."""

from dataclasses import dataclass, replace

from ..errors import Cancelled
from ..problem.settings import Settings
from ..report import Report
from .calibrate.calibration import Calibration, calibrate
from .host import Host
from .plan import Plan, choose_plan
from .read.model import Model
from .read.table import read


@dataclass(frozen=True)
class Pilot:
    """What a solve on a few rows chose for all."""

    lam: float
    tau: float | None
    seconds: float
    report: Report


@dataclass(frozen=True)
class Setup:
    """Every task of the job is given this."""

    calibration: Calibration
    plan: Plan
    settings: Settings  # with the plan's basis
    rows: int  # of the image that is solved
    above: int = 0  # how many of them lie above the image that the user gets
    pilot: Pilot | None = None

    @property
    def solve_settings(self) -> Settings:
        if self.pilot is None:
            return self.settings
        return replace(self.settings, rule="fixed", lam=self.pilot.lam, tau=self.pilot.tau)

    def model(self, host: Host) -> Model:
        return self.calibration.adjust(read(host.options, host.source))


def calibration_of(host: Host, model: Model) -> Calibration:
    """Made once and stored, so that every try of a job treats its data alike."""
    if (stored := host.workspace.load("calibration")) is not None:
        return Calibration.restored(stored, model)
    settings, bounds = model.settings, (model.options.nonnegative, model.options.lower, model.options.upper)
    calibration = host.reuse(
        ("calibration", settings.dtype, settings.favours_zero, settings.nonnegative, settings.rule == "auto", bounds),
        lambda: calibrate(model),
    )
    if calibration.steps:
        host.workspace.save("calibration", calibration.stored())
    return calibration


def planned(host: Host, model: Model, calibration: Calibration) -> Setup:
    _ = model.truth, model.support  # whose shapes can be checked only now, if the image has grown
    plan = choose_plan(model, host.nodes, shared=host.shared)
    if host.cancelled() and not host.workspace.has_progress():
        raise Cancelled
    settings = replace(model.settings, max_basis=plan.max_basis)
    return Setup(calibration, plan, settings, model.solve_shape[0], model.margin_layers[0])
