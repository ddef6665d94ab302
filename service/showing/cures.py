"""For each warning, the change to the job that would cure it."""

import re
from dataclasses import dataclass, field
from typing import Any

from ...solvers.options.declaration import declared
from ...solvers.options.job import Options
from ...solvers.problem.result import Reason
from .decisions import findings_of

_PATHS = {flag: option.path for option in declared(Options) for flag in option.flag_names}
_OPEN_LAMBDA = {f"lambda.{name}": None for name in ("value", "rule", "noise_norm", "noise_level", "noise_sigma")}
# What only the user can supply, where the message names no flag.
_NEEDS = {
    "no-flat": "data.flat",
    "psf-stars": "operator.psf",
    "no-support": "penalty.support",
    "few-data": "lambda.rule",
    "masked": "data.values",
    "only-an-axis": "data.name",
}


@dataclass(frozen=True)
class Cure:
    label: str
    changes: dict[str, Any] | None = None  # by their paths in the job description. None leaves them to the user,
    fields: list[str] = field(default_factory=list)  # who is shown these.


def _certain(finding: dict[str, Any], used: dict[str, Any]) -> tuple[str, dict[str, Any]] | None:
    match finding["code"]:
        case "iteration-limit" | "search-cut-short":
            count = 4 * used.get("method", {}).get("iterations", 400)
            return f"with up to {count:,} iterations", {"method.iterations": count}
        case "all-zero" if used.get("penalty", {}).get("nonnegative"):
            return "with negative values allowed", {"penalty.nonnegative": False}
        case "only-noise" | "noise-not-reached" | "noise-estimated":
            return "with λ chosen from the data", _OPEN_LAMBDA
        case "unused-lambda":
            return "with a method that takes λ", {"method.name": None}
        case "angle-unit-doubt":
            unit, name = ("rad", "radians") if "--angle-unit rad" in finding["message"] else ("deg", "degrees")
            return f"with the angles in {name}", {"operator.angle_unit": unit}
        case "fan-as-parallel" | "cone-as-fans":
            beam = "cone" if "cone" in finding["message"] else "fan"
            return f"as a {beam} beam", {"operator.type": beam, "operator.projector": None}
        case "axis-horizontal":
            return "with a horizontal axis", {"data.axes": finding["value"]}
        case "values":
            other = "transmission" if finding["value"] == "line-integrals" else "line-integrals"
            return f"with the values as {other.replace('-', ' ')}", {"data.values": other}
        case "saturated":
            return "with the saturated values kept", {"data.saturation": "off"}
        case "beam-hardening":  # only results of 0.2.0 have this warning, and the next
            return "without that correction", {"data.beam_hardening": "off"}
        case "widened" if "--diameter" not in finding["message"]:
            return f"on all {finding['value']} pixels", {"operator.size": finding["value"]}
        case "parts-missing" | "slabs-missing":
            return "in full", {}
    return None


def cure_for(finding: dict[str, Any], used: dict[str, Any], reason: str | None = None) -> Cure:
    """`used` is the job with its choices filled in, and `reason` why it stopped."""
    if reason == Reason.CANCELLED and finding["code"] == "search-cut-short":
        return Cure("Run again in full", {})
    if certain := _certain(finding, used):
        return Cure(f"Run again {certain[0]}", certain[1])
    flags = re.findall(r"--(?:no-)?([a-z][a-z-]*)", finding["message"])
    paths = [*(_PATHS.get(f"--{flag}") for flag in flags), _NEEDS.get(finding["code"])]
    return Cure("Correct it and run again…", None, list(dict.fromkeys(filter(None, paths))))


def _confirmation(finding: dict[str, Any]) -> dict[str, Any] | None:
    """For a warning of a guess that may well be right."""
    if finding["code"] != "values":
        return None
    return vars(Cure(f"They are {finding['value'].replace('-', ' ')}", {"data.values": finding["value"]}))


def warnings_with_cures(record: dict[str, Any]) -> list[dict[str, Any]]:
    summary = record.get("summary") or {}
    return [
        {
            "message": finding["message"],
            "cure": vars(cure_for(finding, record["job"], summary.get("reason"))),
            "confirmation": _confirmation(finding),
        }
        for finding in findings_of(summary, "warning")
    ]
