"""Arrays of work, which are written without Zarr's library, against that library."""

from pathlib import Path

import numpy as np
import pytest
import zarr
from flexrecon.storage import scratch


@pytest.mark.parametrize("dtype", ["float32", "float16"])
def test_zarr_reads_what_was_written_in_boxes_and_the_other_way_round(dtype):
    scratch.create("work", (7, 10), (4, 4), dtype)
    own, theirs, values = scratch.Scratch("work"), zarr.open_array("work/values"), np.arange(70.0).reshape(7, 10)
    for box in np.s_[:7, :3], np.s_[:2, 3:], np.s_[2:, 3:]:
        own[box] = values[box]
    assert np.array_equal(theirs[...], values)
    theirs[...] = -values
    assert np.array_equal(own[1:6, 3:9], -values[1:6, 3:9])


def test_a_chunk_that_is_absent_or_damaged_is_an_error():
    scratch.create("work", (8,), (4,), "float32")
    (own := scratch.Scratch("work"))[(slice(4),)] = np.ones(4)
    with pytest.raises(FileNotFoundError):
        own[(slice(8),)]
    (chunk := Path("work/values/c/0")).write_bytes(b"\1" + chunk.read_bytes()[1:])
    with pytest.raises(ValueError, match="checksum"):
        own[(slice(4),)]
