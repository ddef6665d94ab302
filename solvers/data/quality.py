"""How near an image is to the truth."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter

_WINDOW = 7


def ssim(image: np.ndarray, truth: np.ndarray, span: float) -> float:
    """The mean structural similarity of Wang et al. (2004), over uniform windows that lie inside the image."""
    window: Any = [min(_WINDOW, length - (length + 1) % 2) for length in truth.shape]
    inside = tuple(slice(width // 2, length - width // 2) for width, length in zip(window, truth.shape, strict=True))
    a, b, count = image / span, truth / span, math.prod(window)
    mean_a, mean_b, squares, products = (uniform_filter(v, window)[inside] for v in (a, b, a * a + b * b, a * b))
    unbiased, level = count / max(count - 1, 1), mean_a**2 + mean_b**2
    structure = (2 * unbiased * (products - mean_a * mean_b) + 0.03**2) / (unbiased * (squares - level) + 0.03**2)
    return float(np.mean((2 * mean_a * mean_b + 0.01**2) / (level + 0.01**2) * structure))


def scores(slices: Iterable[tuple[np.ndarray, np.ndarray]], span: float) -> dict[str, float]:
    """Error, PSNR and SSIM over pairs of image and truth. `span` is the truth's range of values."""
    span, rows = span or 1.0, []
    for pair in slices:
        image, truth = (values.astype(np.float64) for values in pair)
        rows.append([np.mean((image - truth) ** 2), np.mean(truth**2), ssim(image, truth, span)])
    missed, size, similarity = np.mean(rows, axis=0).tolist()
    psnr = 10 * math.log10(span**2 / max(missed, 1e-30 * span**2))
    return {"error": math.sqrt(missed / (size or 1)), "psnr": psnr, "ssim": similarity}
