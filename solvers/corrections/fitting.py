"""Fitting an instrument's corrections to a sample of the data, and building stored ones in again."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

from ..common.errors import InputError
from ..common.report import Finding, note
from ..common.serialising import from_json
from ..instruments.correction import Correction
from ..instruments.instrument import Scanner
from ..reading.case import Case
from ..reading.parts import Steps
from ..recipes.following import changed
from .retired import upgraded
from .table import CORRECTIONS, corrections_for


def with_corrections(case: Case, corrections: Mapping[str, Correction]) -> Case:
    for correction in corrections.values():
        case = correction.adjust(case)
    return case.with_instrument(corrections={**case.instrument.corrections, **corrections})


def restored(stored: Mapping[str, Any]) -> dict[str, Correction]:
    stored = upgraded(stored)
    for name in (name for name in stored if name not in CORRECTIONS):
        raise InputError(f"The recipe needs the correction {name[:80]!r}. Install its plug-in wherever the job runs.")
    return {name: from_json(CORRECTIONS[name], fields) for name, fields in stored.items()}


def _is_kept(name: str, kind: type[Correction], case: Case) -> bool:
    """From the recipe that the job follows."""
    like, flags = case.like, (*kind.flags, "corrections")
    if like and case.follows_first and isinstance(case.parts, Steps):
        return kind.belongs_to != "views" and not ((own := like.instrument.corrections.get(name)) and own.is_by_view)
    if not like or set(flags) & changed(case.options, like):
        return False
    now, other = case.instrument, like.instrument
    if kind.belongs_to == "detector" and isinstance(now, Scanner) and isinstance(other, Scanner):
        return name in other.corrections and now.geometry.frame == other.geometry.frame
    return kind.belongs_to == "series"


def calibrated(case: Case, known: Mapping[str, Correction | None] | None = None) -> Case:
    """Each correction sees the sample and the case as those before it left them. The `known` ones are not fitted."""
    samples, kinds, waiting = list(filter(None, (case.sample(), case.plane_sample()))), corrections_for(case), {}
    bare, known = case, known or {}
    for name, kind in kinds.items():
        if name in known:
            found = known[name]
        elif case.like and _is_kept(name, kind, case):
            found = case.like.instrument.corrections.get(name)
        elif kind.needs_axis:
            found, waiting[name] = None, deepcopy(samples[-1])
        else:
            own = kind.own_sample(case, lambda rows, so_far=case: so_far.corrected(rows, "float32"))
            found = kind.estimate(own or samples[-1 if kind.reads_slices else 0], case)
        if found:
            case = with_corrections(case, {name: found})
            samples = [found.apply(sample, case) for sample in samples]
    late = {name: found for name, sample in waiting.items() if (found := kinds[name].estimate(sample, case))}
    if any(found.misleads for found in late.values()):
        return calibrated(bare, {**known, **late})
    fitted = {**case.instrument.corrections, **late}
    return case.with_instrument(corrections={name: fitted[name] for name in kinds if name in fitted})


def findings_of(case: Case) -> list[Finding]:
    """What reading and the corrections have to say. A plug-in that says nothing is named all the same."""
    findings = list(case.opener.report.findings)
    for name, correction in case.instrument.corrections.items():
        unsaid = [] if name in CORRECTIONS.own else [note("plug-in", f"The plug-in {name} corrected the data.", name)]
        findings += correction.findings() or unsaid
    return findings
