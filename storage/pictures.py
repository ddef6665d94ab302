"""Pictures of results, as PNG bytes."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np

_CURVES = {"error": "error", "residual_norm": "residual norm", "lambda": "λ"}


def display_range(image: np.ndarray) -> tuple[float, float]:
    """Leaves out the rarest extremes, so that one hot pixel or one bright star does not darken the rest."""
    if not (image := image[np.isfinite(image)]).size:
        return 0.0, 1.0
    low, high = np.percentile(image, [0.1, 99.9])
    return (float(low), float(high)) if high > low else (float(image.min()), float(image.max()))


def new_figure(width: float, height: float) -> Any:
    from matplotlib.figure import Figure  # without pyplot, so no display and no global state

    return Figure((width, height), dpi=110, layout="constrained")


def as_png(figure: Any) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png")
    return buffer.getvalue()


def draw(axes: Any, image: np.ndarray, limits: tuple[float, float] | None = None) -> Any:
    if image.ndim == 1:
        return axes.plot(image, linewidth=1)
    low, high = limits or display_range(image)
    axes.set_axis_off()
    return axes.imshow(image, cmap="gray", vmin=low, vmax=high)


def picture(
    image: np.ndarray, low: float | None = None, high: float | None = None, longest: int | None = None
) -> bytes:
    """One grey pixel for each of the image's, unless `longest` shrinks it. A vector is drawn as a graph."""
    from PIL import Image

    if image.ndim == 1:
        figure = new_figure(6, 4)
        draw(figure.subplots(), image)
        return as_png(figure)
    usual = display_range(image)
    low, high = usual[0] if low is None else low, usual[1] if high is None else high
    with np.errstate(all="ignore"):
        levels = np.nan_to_num((image.astype(np.float64) - low) / ((high - low) or 1))
    grey = Image.fromarray(np.rint(np.clip(levels, 0, 1) * 255).astype(np.uint8))
    if longest:
        grey.thumbnail((longest, longest))
    buffer = io.BytesIO()
    grey.save(buffer, "PNG", compress_level=3)
    return buffer.getvalue()


def marked(image: np.ndarray, limits: tuple[float, float], colours: str = "gray") -> bytes:
    """In one of Matplotlib's colour maps, with NaN in orange."""
    from matplotlib import colormaps
    from matplotlib.image import imsave

    buffer, palette = io.BytesIO(), colormaps[colours].with_extremes(bad="#ff9500")
    imsave(buffer, image, vmin=limits[0], vmax=limits[1], cmap=palette, format="png")
    return buffer.getvalue()


def graph(curves: Mapping[str, np.ndarray], places: Any = None, title: str = "") -> bytes:
    """`places` and `title` are those of the horizontal axis."""
    figure = new_figure(6, 3)
    axes = figure.subplots()
    for name, values in curves.items():
        axes.plot(range(len(values)) if places is None else places, values, linewidth=1, label=name)
    axes.set_xlabel(title, parse_math=False)
    axes.legend()
    return as_png(figure)


def _draw_history(panels: Mapping[str, Any], history: Mapping[str, np.ndarray]) -> None:
    iterations = np.arange(1, len(history["restart"]) + 1)
    for name, axes in panels.items():
        axes.plot(iterations, np.where(history[name] > 0, history[name], np.nan))
        axes.set(ylabel=_CURVES[name], yscale="log" if np.any(history[name] > 0) else "linear")
        axes.vlines(iterations[history["restart"]], 0, 0.06, color="0.6", transform=axes.get_xaxis_transform())
    list(panels.values())[-1].set_xlabel("iteration (grey ticks: restarts)")


def _columns(history: Mapping[str, np.ndarray]) -> list[str]:
    return [name for name in _CURVES if name in history and np.any(history[name] > 0)] or ["residual_norm"]


def convergence(history: Mapping[str, np.ndarray]) -> bytes:
    figure = new_figure(7, 0.6 + 1.6 * len(columns := _columns(history)))
    _draw_history(figure.subplot_mosaic([[name] for name in columns]), history)
    return as_png(figure)


def report(image: np.ndarray, history: Mapping[str, np.ndarray], title: str) -> bytes:
    """The image beside its convergence, with restarts marked."""
    figure = new_figure(11, 5)
    panels = figure.subplot_mosaic([["image", name] for name in _columns(history)])
    draw(axes := panels.pop("image"), image)
    axes.set_title(title, parse_math=False)
    _draw_history(panels, history)
    return as_png(figure)
