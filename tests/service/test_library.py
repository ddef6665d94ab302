"""`import flexrecon`: files at both ends, callbacks, and results that show themselves."""

import gc
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import flexrecon
import h5py
import numpy as np
import pytest
import tifffile
from flexrecon.solvers import InputError
from flexrecon.solvers.data.lazy import LazyArray
from flexrecon.storage.results import StoredResult
from hypothesis import given
from hypothesis.extra.numpy import basic_indices

from support import commands, scenes
from support.troubles import Scene
from support.truths import distance

SCENE = Scene(bins=64, views=45, rows=3)
QUICK = {"lam": 0.01, "iterations": 4}


@pytest.fixture
def scan():
    with h5py.File("scan.h5", "w") as file:
        for name, values in zip(("data", "data_white", "data_dark"), SCENE.scan(), strict=True):
            file[f"exchange/{name}"] = values.reshape(-1, 3, 64)
        file["exchange/theta"] = SCENE.degrees
    return "scan.h5"


def test_importing_is_light_and_knows_the_version():
    code = "import flexrecon, sys; print(flexrecon.__version__, 'numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == [version("flexrecon"), "False"]


def test_a_dataset_has_named_axes_and_gives_the_commands_image(scan):
    dataset = flexrecon.read(scan)
    assert repr(dataset) == "Dataset(45 × 3 × 64 (view, row, column) of float64, with flat, dark, angles)"
    np.testing.assert_array_equal(dataset.angles, SCENE.degrees)
    assert distance(flexrecon.reconstruct(dataset).x, commands.solved("ct", scan)[0]) < 1e-4
    flat = dataset.flat
    del dataset
    gc.collect()
    np.testing.assert_array_equal(flat[2], SCENE.scan()[1][2])


@given(basic_indices((4, 5, 3), allow_ellipsis=False, allow_newaxis=False))
def test_a_lazy_array_is_indexed_as_numpys(index):
    values = np.arange(60).reshape(4, 5, 3)
    np.testing.assert_array_equal(LazyArray.of(values)[index], values[index], strict=True)


def test_saving_keeps_the_image_and_replaces_nothing_unasked(scan):
    result = flexrecon.reconstruct(scan, pixel_size=2.0, **QUICK)
    for name in ("a.tif", "a.npy", "a.h5", "a.fits", "a.mrc", "a.zarr"):
        np.testing.assert_array_equal(flexrecon.read(result.save(name)).data, result.x)
    stored = StoredResult("a.zarr")
    assert stored.grid.pixel_size == 2 and list(stored.history()["lambda"]) == list(result.history.lam)
    assert commands.flexrecon("report", "a.zarr", "-o", "a.html").code == 0
    with pytest.raises(InputError, match="overwrite=True"):
        result.save("a.tif")
    assert tifffile.imread(result.save("a.tif", overwrite=True)).shape == (3, 64, 64) and not list(Path().glob(".f*"))


@pytest.mark.parametrize("plan", ["whole", "slabs"])
def test_a_callback_sees_each_iterate_and_can_cancel(scan, plan):
    seen = []
    result = flexrecon.reconstruct(
        scan, lam=0.01, plan=plan, slab_rows=1, callback=lambda number, x: seen.append((number, x.shape)) or number == 2
    )
    assert seen == [(1, (3, 64, 64)), (2, (3, 64, 64))] and (result.reason, result.iterations) == ("cancelled", 2)


def test_cancelling_one_channel_leaves_the_later_ones_blank():
    picture = np.stack([scenes.nuclei((32, 32), np.random.default_rng(seed)) for seed in range(3)])
    result = flexrecon.deblur(picture, "gaussian:2", axes="channel,y,x", lam=0.01, callback=lambda *_: True)
    assert result.reason == "cancelled" and result.x[0].any() and not result.x[1:].any()


def test_results_are_short_in_print_and_a_picture_in_a_notebook(scan):
    matrix = np.random.default_rng(0).normal(size=(30, 8))
    image, solution = flexrecon.reconstruct(scan, **QUICK), flexrecon.solve(matrix, matrix @ np.arange(8))
    assert repr(image) == "Result(3 × 64 × 64, tv, lambda 0.01, iteration_limit after 4 iterations)"
    for result in (image, solution):
        assert "data:image/png;base64," in result._repr_html_() and "lambda" in result._repr_html_()
    np.testing.assert_allclose(np.loadtxt(solution.save("x.csv"), skiprows=1), np.arange(8), atol=1e-6)
