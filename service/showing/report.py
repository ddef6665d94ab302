"""A result as one HTML file, which has no script and needs nothing else."""

import json
from collections.abc import Iterable, Iterator, Mapping
from html import escape
from typing import Any

import numpy as np

from ...storage import pictures, planes
from ...storage.results import StoredResult
from .command import command_for
from .fit import Panel, fit_panels
from .outline import before_title, outline, part_count

POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_LONGEST, _MOST_PARTS = 1024, 4
_FIGURES = (
    "method",
    "penalty",
    "iterations",
    "reason",
    "lambda",
    "residual_norm",
    "centre",
    "background",
    "error",
    "seconds",
)
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 1100px; margin: auto; padding: 1rem; overflow-wrap: anywhere; }
h2 { font-size: 1.1rem; margin-top: 2rem; }
.panels { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(100%, 15rem), 1fr)); gap: 1rem; }
figure { margin: 0; max-width: 46rem; } img { width: 100%; } figcaption, dt { color: #59636e; }
dl { display: flex; flex-wrap: wrap; gap: 0.5rem 2rem; } dd { margin: 0; }
pre { white-space: pre-wrap; background: #f3f3f3; padding: 0.7rem; }
.warning { color: #8a5a00; border-left: 3px solid; background: #f3f3f3; padding: 0.5rem 0.8rem; }
"""


def _tag(name: str, text: Any, style: str = "") -> str:
    return f"<{name}{f' class={style}' if style else ''}>{escape(str(text))}</{name}>"


def _panels(panels: Iterable[Panel]) -> str:
    figures = (
        f'<figure><img alt="{escape(panel.title)}" src="{panel.source}">'
        f"<figcaption>{_tag('b', panel.title + '.')} {escape(panel.caption)}</figcaption></figure>"
        for panel in panels
    )
    return f"<div class=panels>{''.join(figures)}</div>"


def _terms(values: Mapping[str, Any]) -> str:
    def text(value: Any) -> str:
        return f"{value:.5g}" if isinstance(value, float) else str(value).replace("_", " ")

    pairs = (f"<div>{_tag('dt', text(name))}{_tag('dd', text(value))}</div>" for name, value in values.items())
    return f"<dl>{''.join(pairs)}</dl>"


def _slices(result: StoredResult, part: int) -> Iterator[Panel]:
    known = outline(result, part)
    lengths, (low, high), label = known["lengths"], known["window"], f", part {part}" * (part_count(result) > 1)
    if lengths["y"] == lengths["z"] == 1:
        values = planes.read_plane(result, planes.Cut(part=part)).values[0]
        yield Panel.of(f"Solution{label}", "", pictures.graph({"solution": values}))
        return
    for across in "zyx" if lengths["z"] > 1 else "z":
        down, along = planes.SHOWN[across]
        cut = planes.Cut(across, part=part, step=-(-max(lengths[down], lengths[along]) // _LONGEST))
        height, width = (lengths[name] * (known["spacing"][name] if known["unit"] else 1) for name in (down, along))
        caption = f"{width:.4g} × {height:.4g} {known['unit'] or 'pixels'}. Black to white is {low:.3g} to {high:.3g}."
        title = f"{across} = {lengths[across] // 2}" if lengths["z"] > 1 else "Image"
        yield Panel.of(title + label, caption, pictures.picture(planes.read_plane(result, cut).values, low, high))
        if across == "z" and known["before"]:
            before = np.nan_to_num(planes.read_before(result, cut).values)
            yield Panel.of(before_title(result), "On the same scale.", pictures.picture(before, low, high))


def _repeating(record: dict[str, Any], uploads: Mapping[str, str]) -> Iterator[str]:
    job = record.get("asked", record["job"])
    if "checksum" not in record:
        yield _tag("p", "It was made by the library, from arrays in memory.")
    elif command := command_for(job, uploads):
        yield _tag("pre", command)
    else:
        yield _tag("p", "Save this as job.json, and give it to flexrecon run.") + _tag("pre", json.dumps(job, indent=1))
    yield _terms(record["versions"] | ({"checksum of the data": record["checksum"]} if "checksum" in record else {}))
    used = _tag("pre", json.dumps(record["job"], indent=1, ensure_ascii=False))
    yield f"<details>{_tag('summary', 'The job with every choice filled in')}{used}</details>"


def _body(result: StoredResult, uploads: Mapping[str, str]) -> Iterator[str]:
    summary = result.summary or {}
    yield from (_tag("p", text, "warning") for text in summary.get("warnings", ()))
    yield _terms({"shape": " × ".join(map(str, result.grid.shape))} | {k: summary[k] for k in _FIGURES if k in summary})
    yield _tag("h2", "Slices")
    yield from (_panels(_slices(result, part)) for part in range(min(part_count(result), _MOST_PARTS)))
    if not summary:
        yield _tag("p", "This file holds only the image. A .zarr result also keeps its fit, findings and history.")
        return
    panels = fit_panels(result)
    yield _tag("h2", "Fit") + (_panels(panels) if panels else _tag("p", "This result keeps no picture of its fit."))
    yield _tag("h2", "Findings") + ("" if summary["warnings"] else _tag("p", "There were no warnings."))
    yield f"<ul>{''.join(_tag('li', note) for note in summary['notes'])}</ul>"
    yield _tag("h2", "History") + _panels([Panel.of("Convergence", "", pictures.convergence(result.history()))])
    yield _tag("h2", "To repeat it")
    yield from _repeating(result.record, uploads)


def report(result: StoredResult, title: str, uploads: Mapping[str, str] | None = None) -> bytes:
    """`title` serves where the job has no name. `uploads` are the names of the files of datasets."""
    title = result.record.get("job", {}).get("name") or title
    head = (
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">{_tag("title", title)}<style>{_STYLE}</style>'
    )
    return "\n".join([head, _tag("h1", title), *_body(result, uploads or {}), "</html>"]).encode(errors="replace")
