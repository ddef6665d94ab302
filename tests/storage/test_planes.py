"""The pyramid of a large result, and any plane of any result."""

import numpy as np
import pytest
import zarr
from flexrecon.solvers import InputError
from flexrecon.solvers.algebra.resampling import shrunk
from flexrecon.solvers.data.grid import Grid
from flexrecon.storage import pyramid, results
from flexrecon.storage.planes import Cut, read_plane
from hypothesis import given
from hypothesis import strategies as st

from support.optional import module


def stored(shape, axes=None):
    grid, image = Grid(shape, (0.5,) * len(shape), axes=axes), np.random.default_rng(0).random(shape, np.float32)
    results.create_result("out.zarr", grid, "float32", shape)
    results.image_for_writing("out.zarr")[...] = image
    results.commit_result("out.zarr", grid, {}, {"summary": None})
    return results.StoredResult("out.zarr"), image


@pytest.fixture
def small_limits(monkeypatch):
    for name, value in {"_LARGE": 500, "_HUGE": 5000, "_SMALLEST": 10, "_CUBE": 8, "_TILE": 16}.items():
        monkeypatch.setattr(pyramid, name, value)


@given(st.integers(1, 12), st.integers(1, 12), st.integers(1, 5))
def test_shrinking_gives_the_means_of_blocks(rows, columns, factor):
    values = np.random.default_rng(0).random((rows, columns))
    means = [
        [values[y : y + factor, x : x + factor].mean() for x in range(0, columns, factor)]
        for y in range(0, rows, factor)
    ]
    np.testing.assert_allclose(shrunk(values, factor), means, rtol=1e-5)


@pytest.mark.parametrize(
    ("shape", "axes"), [((20, 36, 28), None), ((36, 28), None), ((8, 2, 36, 28), "ZCYX"), ((36, 28, 3), "YXS")]
)
def test_a_large_result_is_an_ome_zarr_pyramid_of_means(small_limits, shape, axes):
    result, image = stored(shape, axes)
    module("yaozarrs").validate_zarr_store("out.zarr")
    image = np.moveaxis(image, {"ZCYX": 1, "YXS": 2}[axes], 0)[1] if axes else image
    datasets = zarr.open_group("out.zarr").attrs["ome"]["multiscales"][0]["datasets"]
    assert [level["coordinateTransformations"][0]["scale"][-1] for level in datasets] == [0.5, 1, 2]
    for factor, level in zip((1, 2, 4), result.levels(), strict=True):
        blocks = image.reshape([part for length in image.shape for part in (length // factor, factor)])
        np.testing.assert_allclose(level[1 if axes else ...], blocks.mean(tuple(range(1, blocks.ndim, 2))), rtol=1e-5)


@pytest.mark.parametrize("is_large", [False, True])
def test_every_plane_is_exact_at_full_size_and_covers_its_box_at_any(request, is_large):
    if is_large:
        request.getfixturevalue("small_limits")
    result, image = stored((19, 2, 37, 27), "ZCYX")
    assert len(result.levels()) == (3 if is_large else 1)
    for axis, across in enumerate("zyx"):
        wanted = image[:, 1].take(18, axis)
        np.testing.assert_array_equal(
            read_plane(result, Cut(across, 18, 1, 1, (3, 15, 9, 99))).values, wanted[3:15, 9:]
        )
        for step in (2, 16):
            plane = read_plane(result, Cut(across, 18, 1, step, (3, 99, 17, 99)))
            assert plane.values.shape == shrunk(wanted[plane.top :, plane.left :], step).shape and plane.left == 16
    with pytest.raises(InputError, match="outside the image"):
        read_plane(result, Cut("z", 19))
