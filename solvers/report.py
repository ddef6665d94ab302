"""What the user is told beside a result."""

from dataclasses import dataclass, field


@dataclass
class Report:
    warnings: list[str] = field(default_factory=list)  # what may be wrong with the image
    notes: list[str] = field(default_factory=list)  # what was guessed or chosen, and why
    masked_values: int = 0  # counted apart, so that the counts of slabs can be added
    masked_columns: int = 0
