"""Cone-beam scans through all the stages, with nothing given but their distances."""

from functools import cache

import numpy as np
import pytest
from flexrecon.solvers import InputError, reconstruct

from support import cones
from support.truths import distance

TURN = np.arange(0, 360, 6.0)
DISTANCES = {"source_distance": cones.SOURCE, "detector_distance": cones.SOURCE, "detector_pitch": 2}
GIVEN = {"centre": 23.5, "centre_row": 15.5, "rotation": "as-given"}  # which spares the trials


def solved(counts, degrees=TURN, **options):
    flat = np.full(counts.shape[1:], 20_000)
    return reconstruct(counts, np.deg2rad(degrees), flat, **{"cone": True} | DISTANCES | options)


def found(result):
    return {finding.code: finding.value for finding in result.findings}


@cache
def sound():
    counts, truth = cones.scan(TURN)
    return counts, truth, solved(counts, truth=truth)


def test_a_sound_scan_of_a_tall_object_is_far_better_than_feldkamps_and_raises_no_alarm():
    counts, truth, result = sound()
    assert result.x.shape == truth.shape and result.grid.spacing == (1, 1, 1) and not result.warnings
    assert found(result).keys() <= {"centre", "offsets", "pose", "plan", "pilot", "lambda", "penalty"}
    assert result.summary["error"] == pytest.approx(distance(result.x, truth), rel=1e-4)
    assert result.summary["error"] < 0.5 * distance(solved(counts, method="fbp", **GIVEN).x, truth)
    ends = np.r_[:3, -3:0]
    assert distance(result.x[ends], truth[ends]) < 0.9 * distance(
        solved(counts, widen=False, **GIVEN).x[ends], truth[ends]
    )


@pytest.mark.parametrize(
    ("changes", "degrees", "wanted"),
    [
        ({"offset": (0, 2.7)}, -TURN, {"centre": (26.2, 0.15), "rotation-reversed": None}),
        ({"offset": (0, 1.4)}, -np.arange(20, 228, 4.0), {"centre": (24.9, 0.3), "rotation-reversed": None}),
    ],
)
def test_the_geometry_is_found(changes, degrees, wanted):
    counts, truth = cones.scan(degrees, **changes)
    result = solved(counts, np.abs(degrees))
    for code, value in wanted.items():
        assert code in found(result) and (not value or found(result)[code] == pytest.approx(value[0], abs=value[1]))
    assert distance(result.x, truth) < 1.4 * sound()[2].summary["error"] and not result.warnings


def test_roll_is_found_and_undone():
    heights = np.arange(-22, 23, 2.0)
    table = np.array([[6, -4, z, 7, 0.01] for z in heights] + [[-9, 5 * np.sin(z), z, 2.5, 0.05] for z in heights[::3]])
    counts, truth = cones.scan(TURN, table=table, roll=3.0, offset=(0, -1.5))
    result, ignored = (
        solved(counts, centre_row=15.5, rotation="as-given", method="fbp", roll=roll) for roll in (None, 0)
    )
    assert found(result)["roll"] == pytest.approx(3, abs=0.3) and found(result)["centre"] == pytest.approx(22, abs=0.2)
    inside = truth > 0
    assert distance(result.x[inside], truth[inside]) < 0.9 * distance(ignored.x[inside], truth[inside])


def test_the_row_of_the_source_is_found_and_what_is_left_out_is_said():
    table = cones.balls(40) * [1, 1, 1, 1, 0.03]
    counts, truth = cones.scan(TURN, 48, table=table, offset=(-7, 0))
    result = solved(counts, method="fbp")
    assert found(result)["centre-row"] == pytest.approx(16.5, abs=1)
    assert {"slices-left-out", "slices-unseen"} <= found(result).keys()
    given = solved(counts, **GIVEN | {"centre_row": 16.5}, slices=62)
    assert distance(given.x[7:-7], truth) < 0.07 and "slices-left-out" not in found(given)


def test_an_offset_detector_gives_the_wide_field():
    counts, truth = cones.scan(np.arange(0, 360, 4.0), columns=32, offset=(0, -8))
    result = solved(counts, np.arange(0, 360, 4.0))
    assert result.x.shape == truth.shape and distance(result.x, truth) < 1.4 * sound()[2].summary["error"]


def test_an_object_wider_than_the_beam():
    counts, truth = cones.scan(TURN, columns=28)
    result = solved(counts, **GIVEN | {"centre": 13.5})
    inside = np.s_[4:-4, 5:-5, 5:-5]
    assert "widened" in found(result) and distance(result.x[inside], truth[:, 10:-10, 10:-10][inside]) < 0.15


@pytest.mark.parametrize(("rows", "index"), [("2:7", np.s_[2:7]), ("20", 20)])
def test_rows_are_slices_of_the_whole_volume(rows, index):
    counts, truth, whole = sound()
    result = solved(counts, rows=rows, truth=truth, **GIVEN)
    assert result.x.shape == whole.x[index].shape and distance(result.x, whole.x[index]) < 0.02
    assert len(result.uncropped) < 0.7 * len(whole.uncropped)
    again = solved(counts, rows=rows, continue_from=result, iterations=1, **GIVEN)
    assert 0 < distance(again.x, result.x) < 0.005


def test_slabs_are_within_a_hundredth_of_the_coupled_solve():
    counts, truth, whole = sound()
    options = {"lam": whole.lam, "iterations": 20, "truth": truth} | GIVEN
    coupled, slabs = solved(counts, **options), solved(counts, plan="slabs", slab_rows=9, **options)
    assert slabs.summary["slabs"] > 2 and distance(slabs.x, coupled.x) < 0.01
    assert slabs.residual_norm == pytest.approx(coupled.residual_norm, rel=0.02)


def test_binning_keeps_the_files_rows_and_centres():
    counts = cones.scan(TURN, 33, offset=(1, 2))[0]
    result = solved(counts, bin=2, centre=25.5, centre_row=17, rotation="as-given")
    coarse = sound()[1].reshape(16, 2, 24, 2, 24, 2).mean(axis=(1, 3, 5))
    assert result.grid.spacing == (2, 2, 2) and distance(result.x[1:-1], coarse[1:-1]) < 0.11
    assert (result.choices["operator.centre"], result.choices["operator.centre_row"]) == (25.5, 17)
    assert solved(counts, bin=2, rows="8:20", method="fbp", **GIVEN).x.shape == (6, 24, 24)


def test_a_helix_from_vectors():
    degrees = np.arange(0, 1080, 9.0)
    counts = cones.scan(degrees, 20, rise=14)[0]
    vectors, flat = cones.orbit(np.deg2rad(degrees), cones.SOURCE, cones.SOURCE, 2, rise=14), np.full((20, 48), 20_000)
    result, truth = reconstruct(counts, None, flat, vectors=vectors, slices=32), sound()[1]
    assert distance(result.x, truth) < 1.3 * sound()[2].summary["error"] and not result.warnings
    rough = reconstruct(counts, None, flat, vectors=vectors, method="fbp")
    assert distance(rough.x, truth[6:-6]) < 0.2 and "--slices 62" in rough.warnings[0]


def test_a_cone_taken_for_fans_is_warned_of():
    counts = sound()[0]
    options = {"cone": False, "method": "fbp", "centre": 23.5, "rotation": "as-given", "detector": "flat"}
    assert "give --cone" in solved(counts, **options).warnings[0]
    assert not solved(counts, rows="12:20", **options).warnings


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"rows": "0:20:2"}, "use --bin"),
        ({"centre_row": 500}, "far off a detector"),
        ({"detector": "curved"}, "does not apply"),
        ({"projector": "fourier"}, "needs parallel rays"),
        ({"vectors": np.ones((60, 12))}, "gives the whole geometry"),
        ({"source_distance": 20, "pixel_size": 1, "size": 48}, "inside the"),
    ],
)
def test_what_cannot_work_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        solved(np.ones((60, 32, 48)), **options)
