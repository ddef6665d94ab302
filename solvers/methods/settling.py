"""How far an image still has to go, judged by how fast its changes shrink."""

import math

_SPAN = 3  # iterations over which the rate is taken: one cycle of `cir-fgks`
_FASTEST, _SLOWEST = 0.5, 0.95
# What is left is lost in the noise below this share of it, but never above this share of the image.
_NOISE_SHARE, _IMAGE_SHARE = 0.03, 0.01


def remembered(changes: list[float], change: float) -> list[float]:
    return [*changes[-_SPAN:], change]


def iterations_left(changes: list[float], noise: float) -> float | None:
    """Until the rest of the way is lost in the noise: zero or less once it is. All sizes are relative to the image."""
    if len(changes) < 2 or not all(changes) or not noise:
        return None
    # Convergence slows as it goes, so the latest rate counts where it is the slower.
    mean_rate = (changes[-1] / changes[0]) ** (1 / (len(changes) - 1))
    rate = min(max(mean_rate, changes[-1] / changes[-2], _FASTEST), _SLOWEST)
    rest = max(changes[-1], changes[-2] * rate) * rate / (1 - rate)
    return math.log(min(_NOISE_SHARE * noise, _IMAGE_SHARE) / rest) / math.log(rate)
