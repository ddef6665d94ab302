"""What all slabs of a job share, over all its tries."""

from dataclasses import dataclass
from typing import Any

from ...report import Report
from ...serialising import from_json
from ..decisions import Pilot


@dataclass(frozen=True)
class SlabSettings:
    location: str  # of the result
    slab_rows: int
    pilot: Pilot

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "SlabSettings":
        if "pilot" in stored:
            pilot = from_json(Pilot, stored["pilot"])
        else:  # version 1 of the record
            pilot = Pilot(stored["lam"], stored["tau"], stored["pilot_seconds"], Report.from_json(stored))
        return cls(stored["location"], stored["slab_rows"], pilot)
