"""Independent answers, in plain NumPy and SciPy."""

import numpy as np
import scipy.io
import scipy.optimize
import scipy.sparse
from flexrecon.solvers import Blur, ParallelBeam

from .optional import shared

NOISE_NORMS = {"ct256": {"01": 83.948, "05": 419.74, "50": 4197.4}, "stars": {"01": 71.761, "50": 3588.0}}


def distance(found, wanted):
    return np.linalg.norm(np.ravel(found) - np.ravel(wanted)) / np.linalg.norm(wanted)


def ct256(noise):
    """The operator, the data, the truth and the noise norm."""
    data, truth = (np.load(shared(f"reference/ct256_{name}.npy")) for name in (f"noise{noise}", "truth"))
    return ParallelBeam(256, np.deg2rad(np.linspace(0, 179, 216)), 362), data, truth, NOISE_NORMS["ct256"][noise]


def star_cluster(noise):
    file = scipy.io.loadmat(shared("data/restoretools/star_cluster.mat"))
    operator = Blur((256, 256), np.array(file["PSF25"].tolist()), (29, 30), "zero")
    return operator, np.load(shared(f"reference/stars_noise{noise}.npy")), file["x_true"], NOISE_NORMS["stars"][noise]


def ray_matrix(size, points, directions):
    """The length of each line inside each pixel, by clipping. A line along an edge gives half to each side."""
    centres = np.arange(size) - (size - 1) / 2
    pixels = np.stack(np.meshgrid(centres, -centres), -1).reshape(1, -1, 2)
    directions = (directions / np.linalg.norm(directions, axis=-1, keepdims=True)).reshape(-1, 1, 2)
    directions, lengths = np.where(np.abs(directions) < 1e-12, 0, directions), 0
    for nudge in (-1e-10, 1e-10):
        with np.errstate(divide="ignore"):
            ends = np.stack([(pixels + side - points.reshape(-1, 1, 2) - nudge) / directions for side in (-0.5, 0.5)])
        lengths = lengths + np.maximum(ends.max(0).min(-1) - ends.min(0).max(-1), 0) / 2
    return lengths


def scan_rays(angles, bins, centre, pitch=1.0, source=None):
    """A point and a direction for each (view, bin), in pixels. `pitch` is as seen at the axis."""
    along = np.stack([np.cos(angles), np.sin(angles)], -1)[:, None]
    across = np.stack([-np.sin(angles), np.cos(angles)], -1)[:, None]
    points = (np.arange(bins) - centre)[:, None] * pitch * along
    return points, (across + 0 * points if source is None else points + source * across)


def disc_sinogram(discs, angles, bins, centre=None, source=None):
    """The exact chords through discs (x, y, radius, value), averaged over each bin."""
    centre = (bins - 1) / 2 if centre is None else centre
    points, directions = scan_rays(np.asarray(angles), 4 * bins, 4 * centre + 1.5, 0.25, source)
    normals = directions[..., ::-1] * [1, -1] / np.linalg.norm(directions, axis=-1, keepdims=True)
    chords = sum(
        2 * value * np.sqrt(np.maximum(radius**2 - np.sum((points - [x, y]) * normals, -1) ** 2, 0))
        for x, y, radius, value in discs
    )
    return chords.reshape(len(angles), bins, 4).mean(-1)


def disc_image(discs, size):
    axis = (np.arange(4 * size) - (4 * size - 1) / 2) / 4
    fine = sum(value * (np.hypot(axis - x, -axis[:, None] - y) < radius) for x, y, radius, value in discs)
    return fine.reshape(size, 4, size, 4).mean((1, 3))


def dense(operator, shape):
    return np.stack([operator.forward(unit.reshape(shape)).ravel() for unit in np.eye(np.prod(shape))], 1)


def differences(shape):
    """One sparse matrix for each axis: forward differences, zero at the far edge."""
    index = np.arange(np.prod(shape)).reshape(shape)
    ahead = [np.take(index, np.minimum(np.arange(n) + 1, n - 1), axis).ravel() for axis, n in enumerate(shape)]
    identity = scipy.sparse.eye_array(index.size, format="csr")
    return [identity[rows] - identity for rows in ahead]


def objective(matrix, data, transforms, lam, tau, p=1.0, weights=1.0):
    """The documented F and its gradient, as one function of x."""

    def evaluate(x):
        residual, parts = matrix @ x.ravel() - data.ravel(), [transform @ x.ravel() for transform in transforms]
        squares = sum(part**2 for part in parts) + tau**2
        slope = sum(t.T @ (squares ** (p / 2 - 1) * part) for t, part in zip(transforms, parts, strict=True))
        value = np.sum(weights * residual**2) + lam * 2 / p * np.sum(squares ** (p / 2))
        return value, 2 * matrix.T @ (weights * residual) + 2 * lam * slope

    return evaluate


def minimum(function, size, lower=-np.inf, upper=np.inf):
    options = {"maxiter": 20_000, "maxfun": 50_000, "ftol": 1e-15, "gtol": 1e-11}
    bounds = scipy.optimize.Bounds(np.broadcast_to(lower, size), np.broadcast_to(upper, size))
    return scipy.optimize.minimize(
        function, np.zeros(size), jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )


def sparse_problem(rows=40, columns=25, seed=0, noise=0.05):
    """The matrix, the data, the truth and the noise norm."""
    random = np.random.default_rng(seed)
    matrix, truth, errors = random.standard_normal((rows, columns)), np.zeros(columns), random.normal(0, noise, rows)
    truth[random.choice(columns, 4, replace=False)] = random.uniform(1, 2, 4)
    return matrix, matrix @ truth + errors, truth, np.linalg.norm(errors)
