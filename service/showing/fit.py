"""A result's comparison as pictures with captions."""

import base64
from dataclasses import dataclass

import numpy as np

from ...storage import comparisons as comparisons
from ...storage import pictures
from ...storage.results import StoredResult
from .outline import operator_of


@dataclass(frozen=True)
class Panel:
    title: str
    caption: str
    source: str  # a data URL

    @classmethod
    def of(cls, title: str, caption: str, png: bytes) -> "Panel":
        return cls(title, caption, f"data:image/png;base64,{base64.b64encode(png).decode()}")


def _signed(title: str, caption: str, values: np.ndarray) -> Panel:
    limit = pictures.display_range(np.abs(values))[1] or 1.0
    return Panel.of(
        title, f"{caption} Blue to red is ±{limit:.2g}.", pictures.marked(values, (-limit, limit), "RdBu_r")
    )


def fit_panels(result: StoredResult, part: int = 0) -> list[Panel]:
    """Empty where the result keeps no comparison."""
    if not (comparison := comparisons.load(result.group, part, with_before=False)):
        return []
    data, prediction = comparison.data, comparison.prediction
    residual, is_masked = data - prediction, bool(np.isnan(data).any())
    advice = "Data less prediction, which should look like noise."
    if data.ndim == 1:
        both = pictures.graph({"data": data, "prediction": prediction})
        return [
            Panel.of("Data and prediction", "Gaps were masked." if is_masked else "Nothing was masked.", both),
            Panel.of("Residual", advice, pictures.graph({"residual": residual})),
        ]
    place = (
        "" if comparison.row is None else f"{'Slice' if operator_of(result) == 'blur' else 'Row'} {comparison.row}. "
    )
    masked, limits = (
        "Orange values were masked." if is_masked else "Nothing was masked here.",
        pictures.display_range(data),
    )
    panels = [
        Panel.of("Data", f"{place}As corrected. {masked}", pictures.marked(data, limits)),
        Panel.of("Prediction", "The data that this image would give.", pictures.marked(prediction, limits)),
        _signed("Residual", advice, residual),
    ]
    if comparison.correction is not None:
        panels.append(_signed("Corrections", "What was added to the line integrals.", comparison.correction))
    return panels
