"""What all slabs of a job share, over all its tries."""

from dataclasses import dataclass
from typing import Any

from ...report import Report
from ...serialising import from_json
from ..decisions import Pilot


def result_name(location: str) -> str:
    return location.rpartition("/")[2]


@dataclass(frozen=True)
class SlabSettings:
    location: str  # the last part of the result's, so that the store can be moved
    slab_rows: int
    pilot: Pilot

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "SlabSettings":
        if "pilot" in stored:
            pilot = from_json(Pilot, stored["pilot"])
        else:  # version 1 of the record
            pilot = Pilot(stored["lam"], stored["tau"], stored["pilot_seconds"], Report.from_json(stored))
        return cls(result_name(stored["location"]), stored["slab_rows"], pilot)
