"""What the user is told beside a result."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from .serialising import from_json, plain, printable

LEADS = " The leads on held-out values, in standard errors: "
TOO_LITTLE = "gained too little"


@dataclass(frozen=True)
class Trial:
    candidate: str
    incumbent: str
    lead: float  # of the candidate, in standard errors
    outcome: str = ""  # "won", "lost", or why a clear lead did not win


@dataclass(frozen=True)
class Finding:
    """A warning says what may be wrong with the image, and a note what was guessed or chosen, and why."""

    code: str  # stable, for programs
    level: Literal["note", "warning"]
    message: str
    value: Any = None  # what was measured
    trials: tuple[Trial, ...] = ()  # the rivals that were judged

    def __post_init__(self) -> None:
        """A finding is sent and stored in many ways, none of which may fail on what it holds."""
        object.__setattr__(self, "message", printable(self.message))
        object.__setattr__(self, "value", plain(self.value))


def note(code: str, message: str, value: Any = None) -> Finding:
    return Finding(code, "note", message, value)


def judged_note(code: str, message: str, value: Any, trials: Sequence[Trial]) -> Finding:
    """A note that ends in what was tried."""
    leads = "; ".join(
        f"{it.candidate} over {it.incumbent}, {it.lead:+g}" + f", but {it.outcome}" * (it.outcome == TOO_LITTLE)
        for it in trials
    )
    return Finding(code, "note", f"{message}{LEADS}{leads}." if leads else message, value, tuple(trials))


def warning(code: str, message: str, value: Any = None) -> Finding:
    return Finding(code, "warning", message, value)


@dataclass
class Report:
    findings: list[Finding] = field(default_factory=list)
    masked_values: int = 0  # counted apart, so that the counts of slabs can be added
    bad_columns: list[int] = field(default_factory=list)  # of the detector, in any row

    def add(self, *findings: Finding) -> None:
        """Nothing is said twice."""
        for finding in findings:
            if all(finding.message != other.message for other in self.findings):
                self.findings.append(finding)

    def note(self, code: str, message: str, value: Any = None) -> None:
        self.add(note(code, message, value))

    def warn(self, code: str, message: str, value: Any = None) -> None:
        self.add(warning(code, message, value))

    @property
    def notes(self) -> list[str]:
        return [finding.message for finding in self.findings if finding.level == "note"]

    @property
    def warnings(self) -> list[str]:
        return [finding.message for finding in self.findings if finding.level == "warning"]

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Report":
        """Records of work from 0.1.0 hold bare sentences."""
        findings = [from_json(Finding, finding) for finding in stored.get("findings", ())]
        findings += [note("other", message) for message in stored.get("notes", ())]
        findings += [warning("other", message) for message in stored.get("warnings", ())]
        return cls(findings, stored.get("masked_values", 0), stored.get("bad_columns", []))
