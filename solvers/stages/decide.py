"""The stages that run once for a job, and the one record of what they decide."""

from dataclasses import dataclass, replace
from typing import Any

from ..common.errors import Cancelled
from ..common.report import Report
from ..common.serialising import from_json, to_json
from ..corrections.calibration import Calibration, calibrate
from ..options.job import Options
from ..problem.settings import Settings
from ..reading.case import Case
from ..reading.scan import Scan
from ..reading.table import read
from .host import Host, Workspace
from .plan import Plan, choose_plan, plan_again

RECORD = "setup"


@dataclass(frozen=True)
class Pilot:
    """What a solve on a few rows chose for all."""

    lam: float
    tau: float | None
    seconds: float
    report: Report
    penalty: str | None = None  # where it was open
    p: float = 1.0
    tv_lam: float | None = None


@dataclass(frozen=True)
class _Record:
    """What a new try goes on from. Finished slabs and checkpoints lie beside it, each marked by its own writer."""

    calibration: dict[str, Any]
    plan: Plan
    asked: list[Any]  # of the plan, by the user
    pilot: Pilot | None = None
    result: str | None = None
    heeds_conventions: bool = False  # up to 0.2.0, a file's flips and its sense of rotation were not read


@dataclass(frozen=True)
class Setup:
    """Every task of the job is given this."""

    calibration: Calibration
    plan: Plan
    settings: Settings  # with the plan's basis
    rows: int  # of the image that is solved
    above: int = 0  # how many of them lie above the image that the user gets
    pilot: Pilot | None = None
    result: str | None = None  # that the slabs are written to: its name alone, so that the store can be moved

    @property
    def solve_settings(self) -> Settings:
        if self.pilot is None:
            return self.settings
        pilot = self.pilot
        chosen = {"penalty": pilot.penalty, "p": pilot.p, "tv_lam": pilot.tv_lam} if pilot.penalty else {}
        return replace(self.settings, rule="fixed", lam=pilot.lam, tau=pilot.tau, **chosen)

    def case(self, host: Host) -> Case:
        return self.calibration.adjust(read(host.options, host.source))

    def saved(self, host: Host) -> "Setup":
        record = _Record(self.calibration.stored(), self.plan, _asked(host.options), self.pilot, self.result, True)
        host.workspace.save(RECORD, to_json(record))
        return self


def _asked(options: Options) -> list[Any]:
    """A command that is run again may ask for something else."""
    return [options.plan, options.workers, options.slab_rows]


def _setup(case: Case, calibration: Calibration, plan: Plan) -> Setup:
    settings = replace(case.settings, max_basis=plan.max_basis)
    return Setup(calibration, plan, settings, case.solve_shape[0], case.margin_layers[0])


def _restored(record: _Record, case: Case) -> Setup:
    calibration = Calibration.restored(record.calibration, case)
    setup = _setup(calibration.adjust(case), calibration, record.plan)
    return replace(setup, pilot=record.pilot, result=record.result)


def _load(workspace: Workspace) -> _Record | None:
    return from_json(_Record, workspace.load(RECORD))


def stored_setup(host: Host) -> Setup | None:
    """As the last try left it."""
    record = _load(host.workspace)
    return record and _restored(record, read(host.options, host.source))


def _what_trials_see(case: Case) -> Any:
    """A picture's or a matrix's calibration may solve it, under any of these."""
    return case.traits.tries_penalties and (case.settings, case.options.support, case.options.continue_from)


def _calibration(host: Host, case: Case) -> Calibration:
    settings, bounds = case.settings, (case.options.nonnegative, case.options.lower, case.options.upper)
    key = (
        "calibration",
        settings.dtype,
        settings.favours_zero,
        settings.nonnegative,
        settings.rule == "auto",
        bounds,
        case.options.fits_support,
        str(case.options.materials),
        _what_trials_see(case),
    )
    return host.reuse(key, lambda: calibrate(case))


def _with_earlier_slabs(setup: Setup, depth: int, pilot: Pilot | None, result: str | None) -> Setup:
    """Finished slabs are kept if slabs as deep still fit."""
    if setup.plan.name != "slabs" or depth > setup.plan.slab_rows:
        return setup
    return replace(setup, plan=replace(setup.plan, slab_rows=depth), pilot=pilot, result=result)


def _first(host: Host, case: Case) -> Setup:
    calibration = _calibration(host, case)
    case = calibration.adjust(case)
    _ = case.truth, case.support  # whose shapes can be checked only now, if the image has grown
    setup = _setup(case, calibration, choose_plan(case, host.nodes, shared=host.shared))
    if terms := host.workspace.load("terms"):  # the slabs of 0.1.0
        pilot = Pilot(terms["lam"], terms["tau"], terms["pilot_seconds"], Report.from_json(terms))
        setup = _with_earlier_slabs(setup, terms["slab_rows"], pilot, terms["location"].rpartition("/")[2])
    return setup


def _again(host: Host, case: Case, record: _Record) -> Setup:
    earlier = _restored(record, case)
    case = earlier.calibration.adjust(case)
    if record.asked == _asked(host.options) and (plan := plan_again(earlier.plan, host.nodes)):
        return replace(earlier, plan=plan)
    setup = _setup(case, earlier.calibration, choose_plan(case, host.nodes, shared=host.shared))
    if earlier.plan.name == "slabs":
        return _with_earlier_slabs(setup, earlier.plan.slab_rows, earlier.pilot, earlier.result)
    return setup if setup.plan.name == "slabs" else replace(setup, pilot=earlier.pilot)


def decided(host: Host, case: Case) -> Setup:
    """Calibrate and plan, once. A later try plans again only if its workers cannot hold that plan."""
    record = _load(host.workspace)
    if not (record and record.heeds_conventions) and isinstance(case, Scan) and case.arrays.has_conventions:
        record = None  # what was solved so far is a mirror image
        for name in ("checkpoints", "slabs", "terms"):
            host.workspace.remove(name)
    setup = _again(host, case, record) if record else _first(host, case)
    if host.cancelled():
        raise Cancelled
    return setup if record and record.plan == setup.plan else setup.saved(host)
