"""What all slabs of a job share, over all its tries."""

from dataclasses import dataclass
from typing import Any

from ...report import Report


@dataclass(frozen=True)
class SlabSettings:
    location: str  # of the result
    lam: float
    tau: float | None
    slab_rows: int
    pilot_seconds: float
    report: Report

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "SlabSettings":
        """Version 1 of the record holds its notes and warnings at the top."""
        values = [stored[name] for name in ("location", "lam", "tau", "slab_rows", "pilot_seconds")]
        return cls(*values, report=Report.from_json(stored.get("report", stored)))
