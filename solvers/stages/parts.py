"""The result of a job with several channels, frames or right-hand sides, from those of its parts."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from ..common.errors import Cancelled, UnreadableError
from ..common.report import Finding, Report
from ..common.serialising import from_json, to_json
from ..data.grid import Grid
from ..problem.result import Reason
from ..reading.case import Case
from ..reading.parts import Heights, Parts
from ..reading.source import EarlierResult
from .commit import continued_history, scores_of, window_of
from .heights import joined
from .histories import overall_reason, padded, totals_of
from .host import Finished, Host
from .measure import PLANES
from .solve import Outcome

COUPLING = "coupling"  # the record of what was decided of time steps
_OWN = (
    "lambda",
    "tau",
    "penalty",
    "chosen",
    "likelihood",
    "background",
    "reason",
    "iterations",
    "error",
    "psnr",
    "ssim",
    "assessment",
    "flux_in",
    "flux_out",
    "reduced_chi_square",
)
_OF_THE_PRIOR = ("penalty", "lambda", "pilot", "learned", "plan")  # findings
_NAMED = 4  # parts whose findings of one kind are each given
_COMPARED = 16  # parts whose fit is kept


def _findings(parts: Parts, summaries: dict[int, dict[str, Any]]) -> Report:
    """What all parts say is said once."""
    by_kind: dict[tuple[str, str], list[tuple[int, Finding]]] = defaultdict(list)
    for number, summary in summaries.items():
        for finding in (from_json(Finding, stored) for stored in summary["findings"]):
            by_kind[finding.code, finding.level].append((number, finding))
    report = Report()
    for found in by_kind.values():
        messages = [finding.message for _, finding in found]
        common = {message for message in set(messages) if messages.count(message) == len(summaries)}
        report.add(*(finding for _, finding in found if finding.message in common))
        own = [(number, finding) for number, finding in found if finding.message not in common]
        more = f" And {len(own) - 1} more of the kind." if len(own) > _NAMED else ""
        for number, finding in own[:1] if more else own:
            report.add(replace(finding, message=f"{parts.label(number).capitalize()}: {finding.message}{more}"))
    return report


def _summary(parts: Parts, summaries: dict[int, dict[str, Any]], energies: np.ndarray, said: Report) -> dict[str, Any]:
    def each(name: str) -> list[Any]:
        return [summary[name] for summary in summaries.values()]

    report, reasons, first = _findings(parts, summaries), set(each("reason")), next(iter(summaries.values()))
    report.add(*said.findings)
    if parts.count > 1:
        how = "The first set the recipe of all" if parts.are_alike else "Each was solved apart"
        report.note("parts", f"There are {parts.count} parts, from {parts.label(0)} on. {how}.", parts.count)
    if missing := parts.count - len(summaries):
        reasons.add(Reason.CANCELLED)
        report.warn("parts-missing", f"{missing} of {parts.count} parts were not begun, and are zero.", missing)
    summary = {name: first[name] for name in ("plan", "method", "penalty", "rule", "workers", "memory_estimate")}
    summary |= {name: sum(each(name)) for name in ("seconds", "forward_products", "adjoint_products")}
    summary |= {name: first[name] if len(set(each(name))) == 1 else None for name in ("tau", "noise_norm")}
    summary |= {
        "lambda": float(np.median(each("lambda"))),
        "residual_norm": math.hypot(*each("residual_norm")),
        "reason": overall_reason(reasons),
        "shape": parts.grid.shape,
        "warnings": report.warnings,
        "notes": report.notes,
        "findings": to_json(report.findings),
        "parts": [
            {name: own[name] for name in _OWN if name in own}
            for own in (summaries.get(number, {}) for number in range(parts.count))
        ],
    }
    for name in ("psnr", "ssim", "held_out_misfit", "reduced_chi_square"):
        values = [own[name] for own in summaries.values() if own.get(name) is not None]
        summary |= {name: float(np.mean(values))} if values else {}
    summary |= {
        name: sum(own.get(name, 0) for own in summaries.values()) for name in ("flux_in", "flux_out") if name in first
    }
    summary |= {"centre": first["centre"]} if parts.are_alike and "centre" in first else {}
    if fits := [own["fit"] for own in summaries.values() if "fit" in own]:
        summary["fit"] = {name: max(fit[name] for fit in fits) for name in fits[0]}
    summary |= {"assessment": first["assessment"]} if "assessment" in first else {}
    if "error" in first:
        summary["error"] = math.sqrt(energies @ np.square(np.array(each("error"), float)) / (energies.sum() or 1))
    return summary


def whole_case(host: Host) -> Case:
    """On the grid of all the parts. The calibration of a scan's first step may have widened that."""
    case, parts = host.case, host.case.parts
    assert parts
    if parts.are_alike and parts.axes and (first := host.workspace.part_result(0)):
        parts = replace(parts, grid=replace(parts.grid, shape=(parts.count, *first.grid.shape)))
    earlier = case.earlier and host.source.result(host.options.continue_from)
    return replace(case, grid=parts.grid, parts=parts, dataset=replace(case.dataset, data=parts.data), earlier=earlier)


def _of_coupling(host: Host) -> tuple[Report, dict[str, Any]]:
    """What was found, and what the recipe keeps of it."""
    record = host.workspace.load(COUPLING) or {}
    return Report.from_json(record["report"]) if record else Report(), {
        "coupled": record.get("plan") and record["prior"]
    }


def _keep_psfs(host: Host, parts: Parts, location: str, results: dict[int, EarlierResult]) -> None:
    """That of each channel's first frame, all in one size."""
    letters = parts.grid.letters
    firsts = [n for n in results if not any(at for axis, at in parts.places(n).items() if letters[axis] not in "CS")]
    if any(own is None for own in (results[number].beside("psf") for number in firsts)) or not firsts:
        return
    psfs = [np.asarray(results[number].beside("psf")[...]) for number in firsts]
    sides = np.max([psf.shape for psf in psfs], axis=0)
    lengths = iter(sides.tolist())
    shape = tuple(
        next(lengths) if axis not in parts.axes else own if letters[axis] in "CS" else 1
        for axis, own in enumerate(parts.grid.shape)
    )
    kept = host.workspace.new_beside(location, "psf", replace(parts.grid, shape=shape))
    for number, psf in zip(firsts, psfs, strict=True):
        kept[parts.index(number)] = np.pad(psf, [(rim, rim) for rim in (sides - psf.shape) // 2])


def _keep_beside(host: Host, whole: Case, location: str, results: dict[int, EarlierResult]) -> None:
    """The planted features of the first part, and the maps and planes of all."""
    first, parts = next(iter(results.values())), whole.parts
    for name in ("assessment/planted", "assessment/recovered"):
        if (values := first.beside(name)) is not None:
            host.workspace.new_beside(location, name, Grid(values.shape, (1.0,) * values.ndim))[...] = values[...]
    if not (parts and parts.axes and len(results) == parts.count):
        return
    _keep_psfs(host, parts, location, results)
    for name in ("deviation", *PLANES):
        if all(result.beside(name) is not None for result in results.values()):
            kept = host.workspace.new_beside(location, name, whole.grid)
            for number, result in results.items():
                kept[parts.index(number)] = result.beside(name)[...]


def join_parts(host: Host, cancelled: bool) -> Finished:
    """Parts that a cancel left unsolved become zeros. Heights are joined as far as they go."""
    workspace, whole, (said, coupled) = host.workspace, whole_case(host), _of_coupling(host)
    parts = whole.parts
    assert parts
    results = {number: result for number in range(parts.count) if (result := workspace.part_result(number))}
    if len(results) < parts.count and not cancelled:
        raise UnreadableError("The result of a part has gone. Check the store.")
    if not results:
        raise Cancelled
    energies = np.ones(len(results))
    if isinstance(parts, Heights):
        whole, location, said = joined(host, whole, list(results.values()))
    else:
        image, blank = workspace.image(location := workspace.new_result(whole)), next(iter(results.values())).grid.shape
        for number in range(parts.count):
            x = np.asarray(results[number].image[...]) if number in results else np.zeros(blank, np.float32)
            image[parts.index(number)] = parts.as_given(x)
            if number in results:
                energies[list(results).index(number)] = np.sum(np.square(x, dtype=np.float64))
            if number < _COMPARED and (comparison := workspace.part_comparison(number)):
                workspace.keep_comparison(location, number, comparison)
    _keep_beside(host, whole, location, results)
    tables = padded([result.history() for result in results.values()])
    history = continued_history(whole, totals_of(tables, np.ones(len(results)), energies))
    summary = _summary(parts, {number: result.summary for number, result in results.items()}, energies, said)
    record = {"summary": summary | {"iterations": len(history["lambda"]), "shape": whole.grid.shape}}
    if len(results) == parts.count and all(recipes := [result.recipe for result in results.values()]):
        own = coupled if parts.are_alike else {"parts": recipes}
        record["recipe"] = recipes[0] | own | {"window": window_of(whole, workspace.image(location))}
    return workspace.commit(location, whole, {"history": history, "part_history": tables}, record, {})


def commit_coupled(host: Host, result: str, outcomes: list[Outcome], seconds: float) -> Finished:
    """Of time steps that were solved together. What the first found of the instrument holds for all."""
    workspace, whole, (said, coupled) = host.workspace, whole_case(host), _of_coupling(host)
    first, prior, location = workspace.part_result(0), coupled["coupled"], workspace.result_named(result)
    assert first and whole.parts
    report = Report(
        [from_json(Finding, found) for found in first.summary["findings"] if found["code"] not in _OF_THE_PRIOR]
    )
    report.add(*said.findings, *(it for own in outcomes for it in own.report.findings if it.level == "warning"))
    history = totals_of(padded([own.history for own in outcomes]), np.ones(len(outcomes)), np.ones(len(outcomes)))
    summary = {name: first.summary[name] for name in ("rule", "noise_norm", "centre") if name in first.summary}
    summary |= {name: prior[name] for name in ("penalty", "tau", "coupling")} | {"lambda": prior["lam"]}
    summary |= {name: sum(getattr(own, name) for own in outcomes) for name in ("forward_products", "adjoint_products")}
    plan = (workspace.load(COUPLING) or {})["plan"]
    summary |= {
        "method": "cir-fgks",
        "plan": "slabs" if len(outcomes) > 1 else "whole",
        "workers": min(plan["workers"], len(outcomes)),
        "memory_estimate": plan["memory"],
        "seconds": first.summary["seconds"] + seconds,
        "iterations": len(history["lambda"]),
        "residual_norm": math.hypot(*(own.residual_norm for own in outcomes)),
        "reason": overall_reason({own.reason for own in outcomes}),
        "shape": whole.grid.shape,
        "warnings": report.warnings,
        "notes": report.notes,
        "findings": to_json(report.findings),
    }
    image = workspace.image(location)
    if host.options.truth is not None and not host.options.region:
        summary |= scores_of(whole.opener.shaped(host.options.truth, whole.grid.shape, "truth"), image)
    record = {"summary": summary, "recipe": first.recipe | coupled | {"window": window_of(whole, image)}}
    return workspace.commit(location, whole, {"history": history}, record, {})
