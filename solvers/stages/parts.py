"""The result of a job with several channels, frames or right-hand sides, from those of its parts."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from ..common.errors import Cancelled, UnreadableError
from ..common.report import Finding, Report
from ..common.serialising import to_json
from ..problem.result import Reason
from ..reading.parts import Parts
from .commit import continued_history
from .histories import overall_reason, padded, totals_of
from .host import Finished, Host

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
)
_NAMED = 4  # parts whose findings of one kind are each given
_COMPARED = 16  # parts whose fit is kept


def _findings(parts: Parts, summaries: dict[int, dict[str, Any]]) -> Report:
    """What all parts say is said once."""
    by_kind: dict[tuple[str, str], list[tuple[int, Finding]]] = defaultdict(list)
    for number, summary in summaries.items():
        for finding in (Finding(**stored) for stored in summary["findings"]):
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


def _summary(parts: Parts, summaries: dict[int, dict[str, Any]], energies: np.ndarray) -> dict[str, Any]:
    def each(name: str) -> list[Any]:
        return [summary[name] for summary in summaries.values()]

    report, reasons, first = _findings(parts, summaries), set(each("reason")), next(iter(summaries.values()))
    if parts.count > 1:
        report.note(
            "parts", f"There are {parts.count} parts, from {parts.label(0)} on. Each was solved apart.", parts.count
        )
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
    for name in ("psnr", "ssim", "held_out_misfit"):
        values = [own[name] for own in summaries.values() if own.get(name) is not None]
        summary |= {name: float(np.mean(values))} if values else {}
    if "error" in first:
        summary["error"] = math.sqrt(energies @ np.square(np.array(each("error"), float)) / (energies.sum() or 1))
    return summary


def join_parts(host: Host, cancelled: bool) -> Finished:
    """Parts that a cancel left unsolved become zeros."""
    case, workspace = host.case, host.workspace
    parts = case.parts
    assert parts
    results = {number: result for number in range(parts.count) if (result := workspace.part_result(number))}
    if len(results) < parts.count and not cancelled:
        raise UnreadableError("The result of a part has gone. Check the store.")
    if not results:
        raise Cancelled
    earlier = case.earlier and host.source.result(host.options.continue_from)
    whole = replace(case, grid=parts.grid, dataset=replace(case.dataset, data=parts.data), earlier=earlier)
    image, energies = workspace.image(location := workspace.new_result(whole)), []
    for number in range(parts.count):
        x = np.asarray(results[number].image[...]) if number in results else np.zeros(case.grid.shape, np.float32)
        image[parts.index(number)] = parts.as_given(x)
        energies += [np.sum(np.square(x, dtype=np.float64))] if number in results else []
        if number < _COMPARED and (comparison := workspace.part_comparison(number)):
            workspace.keep_comparison(location, number, comparison)
    tables = padded([result.history() for result in results.values()])
    history = continued_history(whole, totals_of(tables, np.ones(len(results)), np.array(energies)))
    summary = _summary(parts, {number: result.summary for number, result in results.items()}, np.array(energies))
    record = {"summary": summary | {"iterations": len(history["lambda"])}}
    if len(results) == parts.count and all(recipes := [result.recipe for result in results.values()]):
        record["recipe"] = recipes[0] | {"parts": recipes}
    return workspace.commit(location, whole, {"history": history, "part_history": tables}, record, {})
