"""The stages that run once for a job, and the one record of what they decide."""

from dataclasses import dataclass, replace
from typing import Any

from ..errors import Cancelled
from ..options.job import Options
from ..problem.settings import Settings
from ..report import Report
from ..serialising import from_json, to_json
from .calibrate.calibration import Calibration, calibrate
from .host import Host, Workspace
from .plan import Plan, choose_plan, plan_again
from .read.model import Model
from .read.scan import Scan
from .read.table import read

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

    def model(self, host: Host) -> Model:
        return self.calibration.adjust(read(host.options, host.source))

    def saved(self, host: Host) -> "Setup":
        record = _Record(self.calibration.stored(), self.plan, _asked(host.options), self.pilot, self.result, True)
        host.workspace.save(RECORD, to_json(record))
        return self


def _asked(options: Options) -> list[Any]:
    """A command that is run again may ask for something else."""
    return [options.plan, options.workers, options.slab_rows]


def _setup(model: Model, calibration: Calibration, plan: Plan) -> Setup:
    settings = replace(model.settings, max_basis=plan.max_basis)
    return Setup(calibration, plan, settings, model.solve_shape[0], model.margin_layers[0])


def _restored(record: _Record, model: Model) -> Setup:
    calibration = Calibration.restored(record.calibration, model)
    setup = _setup(calibration.adjust(model), calibration, record.plan)
    return replace(setup, pilot=record.pilot, result=record.result)


def _load(workspace: Workspace) -> _Record | None:
    return from_json(_Record, workspace.load(RECORD))


def stored_setup(host: Host) -> Setup | None:
    """As the last try left it."""
    record = _load(host.workspace)
    return record and _restored(record, read(host.options, host.source))


def _what_trials_see(model: Model) -> Any:
    """A picture's or a matrix's calibration may solve it, under any of these."""
    return model.traits.tries_penalties and (model.settings, model.options.support, model.options.continue_from)


def _calibration(host: Host, model: Model) -> Calibration:
    settings, bounds = model.settings, (model.options.nonnegative, model.options.lower, model.options.upper)
    key = (
        "calibration",
        settings.dtype,
        settings.favours_zero,
        settings.nonnegative,
        settings.rule == "auto",
        bounds,
        model.options.fits_support,
        str(model.options.materials),
        _what_trials_see(model),
    )
    return host.reuse(key, lambda: calibrate(model))


def _with_earlier_slabs(setup: Setup, depth: int, pilot: Pilot | None, result: str | None) -> Setup:
    """Finished slabs are kept if slabs as deep still fit."""
    if setup.plan.name != "slabs" or depth > setup.plan.slab_rows:
        return setup
    return replace(setup, plan=replace(setup.plan, slab_rows=depth), pilot=pilot, result=result)


def _first(host: Host, model: Model) -> Setup:
    calibration = _calibration(host, model)
    model = calibration.adjust(model)
    _ = model.truth, model.support  # whose shapes can be checked only now, if the image has grown
    setup = _setup(model, calibration, choose_plan(model, host.nodes, shared=host.shared))
    if terms := host.workspace.load("terms"):  # the slabs of 0.1.0
        pilot = Pilot(terms["lam"], terms["tau"], terms["pilot_seconds"], Report.from_json(terms))
        setup = _with_earlier_slabs(setup, terms["slab_rows"], pilot, terms["location"].rpartition("/")[2])
    return setup


def _again(host: Host, model: Model, record: _Record) -> Setup:
    earlier = _restored(record, model)
    model = earlier.calibration.adjust(model)
    if record.asked == _asked(host.options) and (plan := plan_again(earlier.plan, host.nodes)):
        return replace(earlier, plan=plan)
    setup = _setup(model, earlier.calibration, choose_plan(model, host.nodes, shared=host.shared))
    if earlier.plan.name == "slabs":
        return _with_earlier_slabs(setup, earlier.plan.slab_rows, earlier.pilot, earlier.result)
    return setup if setup.plan.name == "slabs" else replace(setup, pilot=earlier.pilot)


def decided(host: Host, model: Model) -> Setup:
    """Calibrate and plan, once. A later try plans again only if its workers cannot hold that plan."""
    record = _load(host.workspace)
    if not (record and record.heeds_conventions) and isinstance(model, Scan) and model.arrays.has_conventions:
        record = None  # what was solved so far is a mirror image
        for name in ("checkpoints", "slabs", "terms"):
            host.workspace.remove(name)
    setup = _again(host, model, record) if record else _first(host, model)
    if host.cancelled():
        raise Cancelled
    return setup if record and record.plan == setup.plan else setup.saved(host)
