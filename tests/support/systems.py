"""Seeded linear systems: dense and sparse, well and badly conditioned, from exact to noisy."""

import numpy as np
import scipy.sparse
from scipy import ndimage

KINDS = ("dense", "sparse", "decaying", "kernel", "wide", "scaled", "integral", "tall")
SOLUTIONS = ("dense", "sparse", "smooth", "positive", "heavy-tailed")
LEVELS = (0, 1e-4, 1e-3, 0.01, 0.03, 0.1)


def _matrix(kind, random):
    columns = int(random.integers(40, 160))
    ratio = {"wide": random.uniform(0.3, 0.6), "tall": random.uniform(2, 4), "scaled": random.uniform(1.5, 3)}
    rows = int(columns * ratio.get(kind, random.choice([0.7, 1, 1, 1.5])))
    gaps = (np.arange(rows)[:, None] + 0.5) / rows - (np.arange(columns) + 0.5) / columns
    matrix = random.standard_normal((rows, columns))
    if kind == "sparse":
        return scipy.sparse.csr_array(matrix * (random.random(matrix.shape) < 0.08) + np.eye(rows, columns))
    if kind == "decaying":
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
        return left * np.geomspace(1, 10 ** -random.uniform(1, 8), len(values)) @ right
    if kind == "kernel":
        return (1 + (gaps / random.uniform(0.01, 0.1)) ** 2) ** -random.uniform(1.5, 6)
    return (
        1.0 * (gaps >= 0)
        if kind == "integral"
        else matrix * 10 ** (random.uniform(-3, 3, columns) * (kind == "scaled"))
    )


def _solution(kind, shape, random):
    rows, count = shape
    if kind == "smooth":
        places = np.pi * np.arange(count) / count
        return sum(random.normal() * np.sin(k * places + random.uniform(0, 3)) / k for k in range(1, 5))
    if kind in ("dense", "heavy-tailed"):
        return random.standard_t(1000 if kind == "dense" else 1.5, count)
    x, support = np.zeros(count), random.choice(count, max(2, int(min(rows, count) * random.uniform(0.03, 0.2))), False)
    x[support] = random.uniform(0.5, 1.5, len(support)) * (
        random.choice([-1, 1], len(support)) if kind == "sparse" else 1
    )
    return x


def stepped(shape, random):
    """A few flat pieces, none of them zero."""
    places = np.indices(shape).reshape(len(shape), -1).T
    seeds = random.uniform(0, shape, (random.integers(3, 9), len(shape)))
    return random.uniform(0.2, 1, len(seeds))[np.linalg.norm(places[:, None] - seeds, axis=2).argmin(1)]


def small_problem(seed):
    """A name, the matrix, the data, the truth and its shape. It is a vector or a picture: dense, sparse or stepped."""
    random, solution = np.random.default_rng([3, seed]), ("dense", "sparse", "stepped")[seed % 3]
    if seed % 2:
        matrix = _matrix(kind := random.choice(["dense", "kernel", "wide", "integral", "decaying"]), random)
        shape = matrix.shape[1:]
    else:
        shape, kind = (int(random.integers(14, 26)),) * 2, random.choice(["blur", "blur", "random"])
        line = np.exp(-0.5 * (np.subtract.outer(*[np.arange(shape[0])] * 2) / random.uniform(0.8, 2)) ** 2)
        matrix = np.kron(line, line) if kind == "blur" else random.standard_normal((line.size // 2, line.size))
    if solution == "dense":
        x = ndimage.gaussian_filter(random.standard_normal(shape), random.choice([0, 2, 4])).ravel()
        x = x / x.std() + random.choice([0, 3])
    else:
        x = (
            stepped(shape, random)
            if solution == "stepped"
            else _solution("positive", np.divide(matrix.shape, [len(shape), 1]).astype(int), random)
        )
    exact, level = matrix @ x, random.choice(LEVELS[2:-1])
    data = exact + level * np.sqrt(np.mean(exact**2)) * random.standard_normal(len(exact))
    return f"{kind}, {solution} x of {shape}, {level:.1%} noise", matrix, data, x, shape


def system(seed, kind, solution=None, level=None):
    """A name, the matrix, the right-hand side and the truth."""
    random = np.random.default_rng(seed)
    matrix, solution = _matrix(kind, random), solution or random.choice(SOLUTIONS)
    x, level = _solution(solution, matrix.shape, random), random.choice(LEVELS) if level is None else level
    if kind == "scaled" and random.random() < 0.6:
        x = x / np.linalg.norm(matrix, axis=0)
    exact, noise = matrix @ x, random.standard_normal(matrix.shape[0])
    data = exact + level * np.linalg.norm(exact) / np.linalg.norm(noise) * noise
    return f"{kind} {matrix.shape[0]} × {matrix.shape[1]}, {solution} x, {level:.2%} noise", matrix, data, x
