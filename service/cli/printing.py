"""Results go to standard output, and progress and warnings to standard error."""

import json
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from ..showing.figures import MEASURED


def _plain(text: str, stream: Any) -> str:
    """Users' text must not steer the terminal, nor fail on one that cannot show it."""
    text = "".join(char if char.isprintable() or char == "\n" else repr(char)[1:-1] for char in text)
    return text.encode(stream.encoding or "utf-8", "replace").decode(stream.encoding or "utf-8")


def say(text: str) -> None:
    print(_plain(text, sys.stdout), flush=True)


def tell(text: str) -> None:
    print(_plain(text, sys.stderr), file=sys.stderr, flush=True)


def say_json(document: Any) -> None:
    print(json.dumps(document, default=str))


def brief(value: Any) -> str:
    return f"{value:.5g}" if isinstance(value, float) else "" if value is None else str(value)


def say_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    lines = [[brief(value) for value in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        say("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())


def say_summary(summary: dict[str, Any], as_json: bool) -> None:
    for warning in summary["warnings"]:
        tell(f"Warning: {warning}")
    if as_json:
        return say_json(summary)
    for note in summary["notes"]:
        say(note)
    figures = (
        f"{name.replace('_', ' ')} {brief(summary[name])}"
        for name in ("lambda", "residual_norm", *MEASURED)
        if name in summary
    )
    say(
        f"{summary['method']}: {summary['iterations']} iterations in {summary['seconds']:.1f} s "
        f"({summary['reason'].replace('_', ' ')}); {', '.join(figures)}."
    )
    if "output" in summary:
        say(f"Wrote {summary['output']}: {' x '.join(map(str, summary['shape']))}.")
    for name in ("deviation", "psf", "report"):
        if name in summary:
            say(f"Wrote {summary[name]}.")
