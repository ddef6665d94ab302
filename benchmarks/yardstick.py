"""Seeded scans of 128 to 2,048 bins, sound and troubled, by the whole command with its defaults.

They are parallel, fan and cone beams, projected exactly from grains, tubes, wires, a spiral and a plate.
`python benchmarks/yardstick.py [COMMAND]` takes turns with another release's command, if one is named. Each release's
figures are kept in yardstick.json, and the table in docs/quality.md compares the last two.
"""

import json
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
import specimens
from harness import publish, seconds
from scipy.ndimage import gaussian_filter, gaussian_filter1d

from support.processes import BIN
from support.truths import distance

FIGURES, _KEPT = Path(__file__).with_suffix(".json"), Path(tempfile.gettempdir(), "flexrecon-yardstick")
_ROWS = {128: 24, 256: 10, 512: 4, 1024: 2, 2048: 1}
_SOURCE = 2.5  # widths of the detector from the axis
_DEEPEST, _PHOTONS, _DARK = 1.8, 8000, 100  # the longest line integral, and the counts of the open beam and of none
_SOFT, _HARDENED = 0.08, 0.45  # by how much the two halves of the spectrum absorb more and less than its mean


@dataclass(frozen=True)
class Scan:
    bins: int
    beam: str
    specimen: str
    trouble: str = ""  # "fringes" is none: they are the specimen's own

    @property
    def name(self):
        return " ".join(filter(None, map(str, (self.bins, self.beam, self.specimen, self.trouble))))

    @property
    def is_sound(self):
        return self.trouble in ("", "fringes")

    @property
    def flags(self):
        distances = ["--source-distance", _SOURCE * self.bins, "--detector-distance", _SOURCE * self.bins]
        return (
            [] if self.beam == "parallel" else [*distances, "--detector-pitch", 2, *["--cone"] * (self.beam == "cone")]
        )


SCANS = [
    Scan(*fields)
    for fields in (
        (128, "parallel", "tube"), (128, "cone", "wires"), (256, "fan", "spiral"), (256, "cone", "plate"),
        (256, "parallel", "grains", "fringes"), (512, "parallel", "wires"), (1024, "parallel", "tube"),
        (512, "fan", "grains"),
        (128, "parallel", "grains", "roll"), (128, "cone", "grains", "roll"), (128, "cone", "grains", "reversed"),
        (128, "parallel", "wires", "blank views"), (128, "fan", "grains", "hardening"),
        (128, "cone", "tube", "jitter"), (128, "parallel", "spiral", "zingers"), (256, "parallel", "grains", "drift"),
        (256, "fan", "tube", "stripes"), (256, "parallel", "plate", "hardening"), (256, "cone", "grains", "fading"),
        (512, "parallel", "grains", "jitter"), (512, "parallel", "grains", "too wide"),
        (512, "fan", "wires", "dead columns"), (1024, "parallel", "grains", "hardening"),
        (2048, "parallel", "grains", "stripes"),
    )
]  # fmt: skip


def _paths(scan, parts, angles, random, steadies):
    """(view, row, bin): the mean of two rays in each bin. The axis is never quite in the middle."""
    rows, bins, trouble = _ROWS[scan.bins], scan.bins, scan.trouble
    shifts = random.uniform(-0.02, 0.02) * bins + (trouble == "jitter") * random.normal(0, 0.8, len(angles))
    shifts = shifts + (trouble == "drift") * 3 * np.linspace(-1, 1, len(angles)) ** 3
    if steadies:  # a sinusoid in the shifts only moves the object
        design = np.stack([np.ones_like(angles), np.cos(angles), np.sin(angles)], axis=1)
        shifts = shifts - design[:, 1:] @ np.linalg.lstsq(design, shifts)[0][1:]
    roll, paths = np.deg2rad(2.5) * (trouble == "roll"), []
    up, right = np.meshgrid((rows - 1) / 2 - np.arange(rows), (np.arange(2 * bins) - bins + 0.5) / 2, indexing="ij")
    for angle, shift in zip(-angles if trouble == "reversed" else angles, shifts, strict=True):
        across, height = (right - shift) * np.cos(roll) + up * np.sin(roll), up * np.cos(roll) - right * np.sin(roll)
        points = np.stack([across * np.cos(angle), across * np.sin(angle), height], axis=-1).reshape(-1, 3)
        spread = {"parallel": (0, 0, 0), "fan": (1, 1, 0), "cone": (1, 1, 1)}[scan.beam]
        directions = np.array([-np.sin(angle), np.cos(angle), 0]) + points * spread / (_SOURCE * bins)
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        paths.append(specimens.line_integrals(parts, points, directions).reshape(rows, bins, 2).mean(axis=2))
    return np.array(paths)


def _transmission(scan, paths):
    """With what every real scan has and the model lacks: a spectrum, the detector's blur, and scatter."""
    spread = _HARDENED if scan.trouble == "hardening" else _SOFT
    passed = (np.exp(-paths * (1 + spread)) + np.exp(-paths * (1 - spread))) / 2
    if scan.trouble == "fringes":
        passed *= 1 + 2.5 * gaussian_filter1d(paths, 1.0, axis=2, order=2)
    passed = gaussian_filter(passed, (0, 0.4, 0.6), mode="nearest")
    return 0.985 * passed + 0.015 * gaussian_filter1d(passed, scan.bins / 12, axis=2, mode="nearest")


def _counts(scan, passed, gains, random):
    trouble, (views, rows, bins) = scan.trouble, passed.shape
    if trouble == "fading":
        passed *= np.linspace(1, 0.85, views)[:, None, None]
    if trouble == "stripes":
        passed *= 1 + random.normal(0, 0.008, (rows, bins)) + 0.05 * (random.random((rows, bins)) < 0.01)
    if trouble == "broad stripes":
        passed *= 1 + gaussian_filter(random.normal(0, 0.06, (rows, bins)), (1, 2))
    if trouble == "blank views":
        passed[random.choice(views, 3)] = 1
    counts = random.poisson(_PHOTONS * gains * passed.clip(0)) + _DARK
    if trouble == "dead columns":
        counts[..., random.choice(bins, 4)] = _DARK + 20
    return counts + (trouble == "zingers") * _PHOTONS * (random.random(counts.shape) < 1e-3)


def made(scan, seed):
    """A Data Exchange file, with the truth beside the scan. Past the fixed list, the object stays put."""
    if (path := _KEPT / f"{seed} {scan.name}.h5").exists():
        return path
    random, rows, is_parallel = np.random.default_rng(seed), _ROWS[scan.bins], scan.beam == "parallel"
    radius = scan.bins * (0.75 if scan.trouble == "too wide" else 0.43)
    parts = np.array(getattr(specimens, scan.specimen)(random, radius, rows / 2))
    angles = np.linspace(0, np.pi * (2 - is_parallel), max(scan.bins // 2, 120), endpoint=False)
    paths = _paths(scan, parts, angles, random, seed >= len(SCANS))
    gains, scale = 1 + random.normal(0, 0.03, paths.shape[1:]), _DEEPEST / paths.max()
    _KEPT.mkdir(exist_ok=True)
    with h5py.File(path.with_suffix(".new"), "w") as file:
        file["exchange/data"] = _counts(scan, _transmission(scan, paths * scale), gains, random).astype(np.uint16)
        file["exchange/data_white"] = (random.poisson(_PHOTONS * gains, (20, *gains.shape)) + _DARK).astype(np.uint16)
        file["exchange/data_dark"] = np.full((1, *gains.shape), _DARK, np.uint16)
        file["exchange/theta"], file["truth"] = np.rad2deg(angles), specimens.voxels(parts, rows, scan.bins) * scale
    return path.with_suffix(".new").rename(path)


def error_of(image, scan, path):
    """Within the field of view, and after the best common factor, since a spectrum has no one density."""
    with h5py.File(path) as file:
        truth, along = file["truth"][()], np.arange(scan.bins) - (scan.bins - 1) / 2
    seen = np.hypot(*np.meshgrid(along, along)) < 0.47 * scan.bins
    image, truth = image.reshape(truth.shape)[:, seen].astype(float), truth[:, seen]
    return float(distance(image * np.sum(image * truth) / np.sum(image * image), truth))


def figures(command, scan, path):
    output, printed = _KEPT / "image.npy", []
    line = [*map(str, (command, "ct", path, *scan.flags, "-o", output)), "--overwrite", "--json"]
    time = seconds(lambda: printed.append(subprocess.run(line, check=True, capture_output=True).stdout))
    warnings = [found["code"] for found in json.loads(printed[0])["findings"] if found["level"] == "warning"]
    return {"error": round(error_of(np.load(output), scan, path), 4), "seconds": round(time, 1), "warnings": warnings}


def _row(what, names, releases):
    def mean(own, key):
        return np.exp(np.mean([np.log(own[name][key]) for name in names]))

    warned = (sum(bool(own[name]["warnings"]) for name in names) for own in releases)
    ratio = mean(releases[-1], "seconds") / mean(releases[0], "seconds")
    return f"{len(names)} {what}", *(f"{mean(own, 'error'):.4f}" for own in releases), *warned, f"{ratio:.2f}×"


if __name__ == "__main__":
    commands = [*sys.argv[1:], BIN / "flexrecon"]
    versions = [subprocess.check_output([command, "--version"], text=True).split()[-1] for command in commands]
    kept = (json.loads(FIGURES.read_text()) if FIGURES.exists() else {}) | {version: {} for version in versions}
    for seed, scan in enumerate(SCANS):
        for command, version in zip(commands, versions, strict=True):
            kept[version][scan.name] = figures(command, scan, made(scan, seed))
            print(scan.name, version, kept[version][scan.name], flush=True)
    FIGURES.write_text(json.dumps(kept, indent=1) + "\n")
    compared = sorted(kept)[-2:]
    groups = {
        what: [scan.name for scan in SCANS if scan.is_sound == (what == "sound")] for what in ("sound", "troubled")
    }
    header = ["Scans", *(f"{what}, {version}" for what in ("Error", "With a warning") for version in compared), "Time"]
    rows = [_row(what, names, [kept[version] for version in compared]) for what, names in groups.items()]
    publish("quality.md", "yardstick", header, rows)
