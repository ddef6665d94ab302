"""Detector values as they really come."""

import numpy as np
import pytest
from flexrecon.solvers.corrections.scans.shade import lit_columns

from support.commands import ANGLES, DISCS, RANGE, refused, saved, sinogram, solved
from support.truths import disc_image, disc_sinogram, distance

FLAT, DARK = np.full((2, 64), 50_000.0), np.full((2, 64), 100.0)


def counts():
    clean = (FLAT - DARK) * np.exp(-np.stack([sinogram()] * 2, 1))
    return np.random.default_rng(0).poisson(clean) + DARK


def from_counts(values, flat=FLAT, *flags):
    frames = "--flat", saved("flat", flat), "--dark", saved("dark", DARK)
    return solved("ct", saved("scan", values), *RANGE, *frames, *flags)


def error(image):
    return distance(image[0], disc_image(DISCS, 64))


def test_invalid_counts_are_masked_and_counted():
    values, flat = counts(), FLAT.copy()
    values[[3, 9, 20, 31, 44], 0, [30, 12, 40, 22, 50]] = 100, 7, 0, np.nan, np.inf
    flat[1, 20] = DARK[1, 20]
    image, summary = from_counts(values, flat)
    assert error(image) < 0.06 and np.isfinite(image).all() and "65 invalid values were masked" in summary["said"]


@pytest.mark.parametrize("rule", ["auto", "discrepancy"])
def test_what_masked_entries_hold_has_no_effect(rule):
    data, found = sinogram() + np.random.default_rng(0).normal(0, 0.01, (60, 64)), []
    weights = np.random.default_rng(1).random(data.shape) > 0.05
    for filling in (0, np.nan, 1e30):
        scan = saved("scan", np.where(weights, data, filling))
        image, summary = solved("ct", scan, *RANGE, "--weights", saved("weights", weights), "--lambda", rule)
        found.append((image.tobytes(), summary["lambda"], summary["noise_norm"]))
    assert len(set(found)) == 1


def test_dead_and_hot_columns_leave_no_rings():
    values = counts()
    values[..., 24], values[..., 43] = 300, 65_000
    image, summary = from_counts(values)
    assert error(image) < 0.06 and "2 detector columns that are dead or hot" in summary["said"]
    assert error(from_counts(values, FLAT, "--no-mask-columns", "--no-remove-stripes")[0]) > 0.15


def test_stripes_are_evened_out():
    values = (counts() - DARK) * np.random.default_rng(2).normal(1, 0.01, 64) + DARK
    assert error(from_counts(values)[0]) < 0.8 * error(from_counts(values, FLAT, "--no-remove-stripes")[0])


def test_flats_in_any_form_or_none():
    np.testing.assert_array_equal(from_counts(counts())[0], from_counts(counts(), FLAT[None])[0])
    image, summary = solved("ct", saved("scan", counts() - DARK), *RANGE)
    assert error(image) < 0.06 and "open beam" in " ".join(summary["notes"]) and not summary["warnings"]


@pytest.mark.parametrize("dtype", ["<u2", ">u2", ">f4", "<f2"])
def test_every_type_of_number_is_read_as_its_value(dtype):
    values = counts().astype(np.float16).astype(np.float32)
    values[5, 0, 30] = 60  # below the dark
    stored = np.asfortranarray(values.astype(dtype))
    assert distance(*(from_counts(data, FLAT, "--lambda", 0.01)[0] for data in (stored, values))) < 1e-5


@pytest.mark.parametrize(("factor", "pixel"), [(1e-6, 1), (1e6, 1), (1, 0.004)])
def test_other_units_only_scale_the_image(factor, pixel):
    data = sinogram() + np.random.default_rng(0).normal(0, 0.01, (60, 64))
    wanted, plain = solved("ct", saved("scan", data), *RANGE)
    image, summary = solved("ct", saved("scan", data * factor), *RANGE, "--pixel-size", pixel)
    assert distance(image * pixel / factor, wanted) < 1e-3
    assert (summary["centre"], summary["warnings"]) == (plain["centre"], plain["warnings"])


@pytest.mark.parametrize(
    ("array", "name"),
    [(np.ones((60, 64), complex), "complex"), (np.ones((0, 64)), "empty"), (np.full((60, 64), "a"), "text")],
)
def test_other_arrays_are_refused_by_name(array, name):
    assert name in refused("ct", saved("scan", array), *RANGE)


def test_the_slow_rise_of_an_objects_chords_is_no_shade():
    """Or line integrals of an object that fills the detector could pass for counts between slits."""
    lines = disc_sinogram([(0, 0, 94, 1.0)], ANGLES, 200)[:, None]
    assert lit_columns(lines) == slice(0, 200)
    assert lit_columns(np.pad(np.ones((60, 1, 170)), [(0, 0), (0, 0), (15, 15)])) == slice(15, 185)
