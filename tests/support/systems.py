"""Seeded linear systems: dense and sparse, well and badly conditioned, from exact to noisy."""

import numpy as np
import scipy.sparse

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
