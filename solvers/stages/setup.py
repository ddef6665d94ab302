"""What is decided once for a job. Every task is given it, and a new try goes on from its record."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ..common.report import Report
from ..common.serialising import from_json, to_json
from ..corrections.fitting import calibrated, restored, with_corrections
from ..corrections.retired import to_fit_again
from ..corrections.table import CORRECTIONS
from ..instruments.correction import Correction
from ..native.threads import available_cores
from ..problem.settings import Settings
from ..reading.case import Case
from ..selection.decision import Decision
from .estimate import seconds_once_decided
from .host import Host
from .plan import Plan, Region

RECORD = "setup"


@dataclass(frozen=True)
class Pilot:
    """What solves on a few rows chose for all."""

    lam: float
    tau: float | None
    seconds: float
    report: Report
    penalty: str | None = None  # where it was open
    p: float = 1.0
    tv_lam: float | None = None


@dataclass(frozen=True)
class Setup:
    plan: Plan
    corrections: Mapping[str, Correction] = field(default_factory=dict)
    decision: Decision | None = None  # of the prior, where that was taken before the solve
    pilot: Pilot | None = None
    result: str | None = None  # that the slabs are written to: its name alone, so that the store can be moved
    rows: int = 0  # of the image that is solved
    parts: int = 0  # channels, frames or right-hand sides, each of which is a job with a setup of its own
    leads: str | None = None  # "steps" or "heights", where the first part sets the recipe of the others

    @property
    def regions(self) -> list[Region]:
        return self.plan.regions(self.rows)

    def case(self, host: Host) -> Case:
        """With all that was decided built in. Nothing is estimated again."""
        host.decided = host.decided or decided(with_corrections(host.case, self.corrections), self.decision)
        return host.decided

    def settings(self, case: Case) -> Settings:
        """For each region's solve."""
        settings, pilot = replace(case.settings, max_basis=self.plan.max_basis), self.pilot
        if pilot:
            chosen = {"penalty": pilot.penalty, "p": pilot.p, "tv_lam": pilot.tv_lam} if pilot.penalty else {}
            settings = replace(settings, lam=pilot.lam, tau=pilot.tau, **chosen)
        return settings.with_fixed_rule()

    def announce(self, host: Host) -> None:
        """Say how long the solve will probably take."""
        case, threads = self.case(host), host.options.threads or available_cores()
        host.expect(lambda: seconds_once_decided(case, self.settings(case), self.plan, threads))

    def saved(self, host: Host) -> "Setup":
        record = to_json(replace(self, corrections={})) | {"calibration": to_json(dict(self.corrections))}
        # Up to 0.2.0, a file's flips and its sense of rotation were not read.
        host.workspace.save(RECORD, record | {"asked": asked_plan(host), "heeds_conventions": True})
        return self

    @classmethod
    def restored(cls, record: dict[str, Any], host: Host) -> "Setup":
        corrections = dict(record["calibration"])
        if choice := (corrections.pop("penalty", None) or {}).get("choice"):  # as 0.2.0 stored a decision
            record = record | {
                "decision": choice | {"prior": choice["prior"] | {"lam": choice["lam"], "tau": choice["tau"]}}
            }
        setup = replace(from_json(cls, record), corrections=restored(corrections))
        if anew := to_fit_again(corrections):
            known = {name: setup.corrections.get(name) for name in CORRECTIONS if name not in anew}
            setup = replace(setup, corrections=calibrated(host.case, known).instrument.corrections)
        return replace(setup, rows=setup.case(host).solve_shape[0])


def asked_plan(host: Host) -> list[Any]:
    """A command that is run again may ask for another."""
    return [host.options.plan, host.options.workers, host.options.slab_rows]


def decided(case: Case, decision: Decision | None) -> Case:
    if not decision:
        return case
    case = case.with_defaults(chooses_penalty=False, chooses_sign=False).with_prior(**decision.prior.settings())
    return replace(case, start=decision.start)
