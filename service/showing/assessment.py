"""The part of a report that says how far the image can be trusted."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...storage import pictures
from ...storage.results import StoredResult
from .fit import Panel
from .html import panels, table, tag, terms

_PLOT_INCHES = 4.2, 3.4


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


def _panels(result: StoredResult, figures: dict[str, Any]) -> Iterator[Panel]:
    if curves := {name: figures[name] for name in ("voids", "grains", "sources") if figures.get(name)}:
        along = "flux" if "sources" in curves else "diameter in pixels"
        plot = _curves(curves, along, "share", "sources" in curves)
        yield Panel.of("Recovery", "How much of a planted feature comes back.", plot)
    planted, recovered = (result.beside(f"assessment/{name}") for name in ("planted", "recovered"))
    if planted is not None and recovered is not None:
        limits = pictures.display_range(planted[...])
        yield Panel.of("Planted", "A sample of the image, with the features.", pictures.picture(planted[...], *limits))
        yield Panel.of("Recovered", "Solved again, on the same scale.", pictures.picture(recovered[...], *limits))
    if shells := figures.get("shell_correlation"):
        points = {"two halves": list(zip(shells["frequency"], shells["correlation"], strict=True))}
        caption = "Both halves have the same prior, which flatters it."
        yield Panel.of("Fourier shell correlation", caption, _curves(points, "cycles a pixel", "correlation", False))
    if (deviation := result.beside("deviation")) is not None and deviation.ndim >= 2:
        middle = deviation[(*(length // 2 for length in deviation.shape[:-2]), ...)]
        low, high = 0.0, pictures.display_range(middle)[1]
        caption = f"Black to white is 0 to {high:.3g}. It leaves out bias."
        yield Panel.of("Standard deviation", caption, pictures.picture(middle, low, high))


def section(result: StoredResult) -> Iterator[str]:
    """Nothing, unless the result was assessed."""
    figures = result.summary.get("assessment")
    if not figures or "sentence" not in figures:
        return
    yield tag("h2", "How far it can be trusted") + tag("p", figures["sentence"])
    widths = figures.get("resolution_by_direction", {})
    yield terms({f"resolution in pixels, {name}": f"{width:.2g}" for name, width in widths.items()})
    if others := figures.get("strengths"):
        least = "faintest_source" if "faintest_source" in figures else "smallest_feature"
        rows = sorted(({"1": figures} | others).items(), key=lambda pair: float(pair[0]))
        header = "--strength", "noise", least.replace("_", " ")
        yield table(header, ((strength, own["noise"], own[least]) for strength, own in rows))
    yield panels(_panels(result, figures))
