"""The learned prior's network in plain NumPy and double precision, on whole volumes, and scans to try it on."""

import numpy as np
from flexrecon.solvers import ParallelBeam
from scipy.ndimage import gaussian_filter


def _convolved(x, weights, stride=1, mode="constant"):
    """(z, y, x, in) by (z, y, x, in, out)."""
    pads = [((taps - 1) // 2,) * 2 for taps in weights.shape[:3]]
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(x, [*pads, (0, 0)], mode), weights.shape[:3], (0, 1, 2))
    return np.einsum("zyxiabc,abcio->zyxo", windows[:, ::stride, ::stride], weights, optimize=True)


def _unfolded(x):
    layers, lines, cells, _ = x.shape
    return x.reshape(layers, lines, cells, 2, -1).swapaxes(2, 3).reshape(layers, 2 * lines, 2 * cells, -1)


def plain_network(weights, image, levels):
    """The sides are multiples of 8."""

    def block(name, x):
        zoom = x.shape[1] // levels.shape[1]
        thresholds = _convolved(levels.repeat(zoom, 1).repeat(zoom, 2), weights[f"{name}n"])
        return x + _convolved(np.maximum(_convolved(x, weights[f"{name}a"]) + thresholds, 0), weights[f"{name}b"])

    def level(number, x):
        x = block(f"in{number}", x)
        if (down := weights.get(f"down{number + 1}")) is not None:
            x = x + _unfolded(_convolved(level(number + 1, _convolved(x, down, 2)), weights[f"up{number + 1}"]))
        return block(f"out{number}", x)

    first = _convolved(np.float64(image)[..., None], weights["first"], 2, "edge")
    return image + _unfolded(_convolved(level(0, first), weights["last"]))[..., 0]


def _fine_disc(size):
    return np.hypot(*(np.indices((2 * size, 2 * size)) - size + 0.5)) < 0.9 * size


def sponge(rows, size, width=3.0, seed=0):
    """Soft ripples in a disc, at twice the resolution across a slice."""
    field = gaussian_filter(
        np.random.default_rng(seed).standard_normal((rows, 2 * size, 2 * size)), (width / 2, width, width)
    )
    return (0.6 + 0.3 * np.sin(2 * field / field.std())) * _fine_disc(size)


def cylinder(rows, size):
    return np.repeat(_fine_disc(size)[None] * 1.0, rows, axis=0)


def scanned(fine, views, noise, seed=0):
    """The line integrals, the angles and the truth. `noise` is about what it leaves in a voxel of a back-projection."""
    rows, size, angles = len(fine), fine.shape[-1] // 2, np.arange(views) * np.pi / views
    lines = ParallelBeam(2 * size, angles, 2 * size, pixel_size=0.5).forward(np.float32(fine))
    lines = (lines[..., ::2] + lines[..., 1::2]) / 2
    lines += np.random.default_rng(seed).normal(0, noise * np.sqrt(views), lines.shape).astype(np.float32)
    return lines, angles, fine.reshape(rows, size, 2, size, 2).mean(axis=(2, 4))
