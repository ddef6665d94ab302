"""A result's notes as a list of what was decided, each with the rivals that were tried."""

from dataclasses import dataclass
from typing import Any

from ...solvers.common.report import LEADS

_HEADER = ["Tried", "Against", "Lead, in standard errors", "Outcome"]


@dataclass(frozen=True)
class Decided:
    subject: str
    message: str
    header: list[str]
    rows: list[list[str]]


def _decided(finding: dict[str, Any]) -> Decided:
    rows = [
        [it["candidate"], it["incumbent"], f"{it['lead'] or 0:+g}", it["outcome"]] for it in finding.get("trials", ())
    ]
    message = finding["message"].partition(LEADS)[0] if rows else finding["message"]
    return Decided(finding["code"].replace("-", " "), message, _HEADER, rows)


def decisions_of(summary: dict[str, Any] | None) -> list[Decided]:
    return [_decided(finding) for finding in findings_of(summary or {}, "note")]


def findings_of(summary: dict[str, Any], level: str) -> list[dict[str, Any]]:
    """A summary of 0.1.0 has the messages alone."""
    if "findings" in summary:
        return [finding for finding in summary["findings"] if finding["level"] == level]
    return [{"code": "", "message": text} for text in summary.get(f"{level}s", ())]
