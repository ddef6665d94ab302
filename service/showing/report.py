"""A result as one HTML file, which has no script and needs nothing else."""

import json
from collections.abc import Iterator, Mapping

import numpy as np

from ...storage import pictures, planes
from ...storage.results import StoredResult
from . import assessment
from .command import command_for, on_its_own, packing
from .decisions import decisions_of
from .figures import MEASURED
from .fit import Panel, fit_panels
from .html import page, panels, table, tag, terms
from .methods import methods_of
from .outline import before_title, outline, part_count

_LONGEST, _MOST_PARTS = 1024, 32
_FIGURES = ("method", "penalty", "iterations", "reason", "lambda", "residual_norm", *MEASURED, "seconds")


def _label(result: StoredResult, part: int) -> str:
    return f", part {part}" * (part_count(result) > 1)


def _in_proportion(plane: np.ndarray, aspect: float) -> np.ndarray:
    """With square pixels, from ones that are `aspect` times as high as wide."""
    height, width = len(plane) * max(aspect, 1), plane.shape[1] * max(1 / aspect, 1)
    lengths = (max(round(side * min(_LONGEST / max(height, width), 1)), 1) for side in (height, width))
    return plane[np.ix_(*(np.arange(new) * old // new for new, old in zip(lengths, plane.shape, strict=True)))]


def _slices(result: StoredResult, part: int) -> Iterator[Panel]:
    known = outline(result, part)
    lengths, (low, high), label = known["lengths"], known["window"], _label(result, part)
    if lengths["y"] == lengths["z"] == 1:
        values = planes.read_plane(result, planes.Cut(part=part)).values[0]
        name = "magnitude of the solution" if known["is_complex"] else "solution"
        places = known["coordinates"] if len(known["coordinates"] or ()) == len(values) else None
        along = known["titles"][0] if places else "index"
        caption = f"Along {along}, from {places[0]:.4g} to {places[-1]:.4g}." if places else ""
        yield Panel.of(f"Solution{label}", caption, pictures.graph({name: values}, places, along))
        return
    for across in "zyx" if lengths["z"] > 1 else "z":
        down, along = planes.SHOWN[across]
        cut = planes.Cut(across, part=part, step=-(-max(lengths[down], lengths[along]) // _LONGEST))
        height, width = (lengths[name] * (known["spacing"][name] if known["unit"] else 1) for name in (down, along))
        caption = f"{width:.4g} × {height:.4g} {known['unit'] or 'pixels'}. Black to white is {low:.3g} to {high:.3g}."
        title = f"{across} = {lengths[across] // 2}" if lengths["z"] > 1 else "Image"
        values = _in_proportion(planes.read_plane(result, cut).values, known["spacing"][down] / known["spacing"][along])
        yield Panel.of(title + label, caption, pictures.picture(values, low, high))
        if across == "z" and known["before"]:
            before = np.nan_to_num(planes.read_before(result, cut).values)
            yield Panel.of(before_title(result), "On the same scale.", pictures.picture(before, low, high))


def _repeating(result: StoredResult, uploads: Mapping[str, str]) -> Iterator[str]:
    job = on_its_own(record := result.record, result.recipe, uploads)
    if "checksum" not in record:
        yield tag("p", "It was made by the library, from arrays in memory.")
    elif command := command_for(job):
        yield tag("pre", "\n".join([*packing(uploads), command]))
    else:
        yield tag("p", "Save this as job.json, and give it to flexrecon run.") + tag("pre", json.dumps(job, indent=1))
    yield terms(record["versions"] | ({"checksum of the data": record["checksum"]} if "checksum" in record else {}))
    used = tag("pre", json.dumps(record["job"], indent=1, ensure_ascii=False))
    yield f"<details>{tag('summary', 'The job with every choice filled in')}{used}</details>"


def _body(result: StoredResult, uploads: Mapping[str, str]) -> Iterator[str]:
    summary = result.summary or {}
    yield from (tag("p", text, "warning") for text in summary.get("warnings", ()))
    has_parts = len(summary.get("parts", ())) > 1
    figures = {"median lambda" if k == "lambda" and has_parts else k: summary[k] for k in _FIGURES if k in summary}
    yield terms({"shape": " × ".join(map(str, result.grid.shape))} | figures)
    yield tag("h2", "Slices")
    parts = range(0, count := part_count(result), -(-count // _MOST_PARTS))
    if len(parts) < count:
        yield tag("p", f"These are {len(parts)} of {count} parts. flexrecon view shows them all.")
    yield from (panels(_slices(result, part)) for part in parts)
    if not summary:
        yield tag("p", "This file holds only the image. A .zarr result also keeps its fit, findings and history.")
        return
    for part in parts:
        if trust := assessment.trust_of(result, part):
            yield from assessment.section(trust, _label(result, part))
    fit = fit_panels(result)
    yield tag("h2", "Fit") + (panels(fit) if fit else tag("p", "This result keeps no picture of its fit."))
    yield tag("h2", "Decisions") + ("" if summary["warnings"] else tag("p", "There were no warnings."))
    for it in decisions_of(summary):
        yield tag("p", it.message) + (table(it.header, it.rows) if it.rows else "")
    caption = "Its λ is the largest of the parts'." * has_parts
    yield tag("h2", "History") + panels([Panel.of("Convergence", caption, pictures.convergence(result.history()))])
    if result.recipe:
        paragraph, bibtex = methods_of(result)
        yield tag("h2", "Methods") + tag("p", paragraph)
        yield f"<details>{tag('summary', 'Its references as BibTeX')}{tag('pre', bibtex)}</details>"
    yield tag("h2", "To repeat it")
    yield from _repeating(result, uploads)


def report(result: StoredResult, title: str, uploads: Mapping[str, str] | None = None) -> bytes:
    """`title` serves where the job has no name. `uploads` are the names of the files of datasets."""
    title = result.record.get("job", {}).get("name") or title
    return page(title, _body(result, uploads or {}))
