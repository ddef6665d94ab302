"""How far the image can be trusted, for the report and the viewer."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...storage import pictures, planes
from ...storage.results import StoredResult
from .fit import Panel
from .html import panels, table, tag, terms

_PLOT_INCHES, _SAMPLE_INCHES = (4.2, 3.4), 5


@dataclass(frozen=True)
class Trust:
    sentence: str
    widths: dict[str, float]
    header: list[str]  # of a table by strength
    rows: list[list[float | None]]
    panels: list[Panel]
    limits: str = (
        "These figures are of the solve, under the model of the instrument. Blur that the model lacks, as of the "
        "source or the detector, comes on top. So do artefacts."
    )


def _curves(curves: dict[str, Any], along: str, up: str, is_logarithmic: bool) -> bytes:
    figure = pictures.new_figure(*_PLOT_INCHES)
    axes = figure.subplots()
    for name, points in curves.items():
        axes.plot(*np.transpose(points), "o-", markersize=3, label=name)
    axes.set(xlabel=along, ylabel=up, xscale="log" if is_logarithmic else "linear")
    axes.update_datalim([(axes.get_xlim()[0], 0), (axes.get_xlim()[1], 1)], updatex=False)
    axes.autoscale_view()
    axes.grid(color="0.9")
    axes.legend()
    return pictures.as_png(figure)


def _ringed(image: np.ndarray, limits: tuple[float, float], marks: list[list[float]]) -> bytes:
    from matplotlib.patches import Circle

    figure = pictures.new_figure(_SAMPLE_INCHES, _SAMPLE_INCHES)
    pictures.draw(axes := figure.subplots(), image, limits)
    for y, x, radius in marks if image.ndim == 2 else ():
        axes.add_patch(Circle((x, y), radius, fill=False, color="#ff9500", linewidth=0.8))
    return pictures.as_png(figure)


def _panels(result: StoredResult, figures: dict[str, Any], part: int) -> Iterator[Panel]:
    if curves := {name: figures[name] for name in ("voids", "grains", "sources") if figures.get(name)}:
        along = "flux" if "sources" in curves else "diameter in pixels"
        plot = _curves(curves, along, "share", "sources" in curves)
        yield Panel.of("Recovery", "How much of a planted feature comes back.", plot)
    planted, recovered = (result.beside(f"assessment/{name}") for name in ("planted", "recovered"))
    if part == 0 and planted is not None and recovered is not None:
        limits, marks = pictures.display_range(planted := planted[...]), figures.get("marks", ())
        yield Panel.of("Planted", "A sample of the image. Rings mark the features.", _ringed(planted, limits, marks))
        yield Panel.of("Recovered", "Solved again, on the same scale.", _ringed(recovered[...], limits, marks))
    if shells := figures.get("shell_correlation"):
        points = {"two halves": list(zip(shells["frequency"], shells["correlation"], strict=True))}
        caption = "Both halves have the same prior, which flatters it."
        yield Panel.of("Fourier shell correlation", caption, _curves(points, "cycles a pixel", "correlation", False))
    if deviation := result.showing("deviation"):
        middle = planes.read_plane(deviation, planes.Cut(part=part)).values
        low, high = 0.0, pictures.display_range(middle)[1]
        caption = f"Black to white is 0 to {high:.3g}. It leaves out bias."
        yield Panel.of("Standard deviation", caption, pictures.picture(middle, low, high))


def trust_of(result: StoredResult, part: int = 0) -> Trust | None:
    """None unless it was assessed. Of joined heights it is the first's."""
    summary = result.summary or {}
    parts = summary.get("parts", ())
    figures = (parts[part] if part < len(parts) else summary).get("assessment")
    if not figures:
        return None
    widths = {
        f"resolution in pixels, {name}": round(own, 1)
        for name, own in figures.get("resolution_by_direction", {}).items()
    }
    least = "faintest_source" if "faintest_source" in figures else "smallest_feature"
    strengths = {"1": figures} | figures["strengths"] if figures["strengths"] else {}
    rows = sorted([float(strength), own["noise"], own[least]] for strength, own in strengths.items())
    header = ["--strength", "noise", least.replace("_", " ")]
    return Trust(figures["sentence"], widths, header, rows, list(_panels(result, figures, part)))


def section(trust: Trust, label: str) -> Iterator[str]:
    yield tag("h2", f"How far it can be trusted{label}") + tag("p", trust.sentence) + terms(trust.widths)
    yield (table(trust.header, trust.rows) if trust.rows else "") + tag("p", trust.limits) + panels(trust.panels)
