"""Each kind of trouble in a scan is found, at its right value, and mended."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.fft
from flexrecon.solvers import InputError, reconstruct

from support.commands import RANGE, flexrecon, saved, sinogram
from support.jobs import run, source
from support.troubles import TROUBLES, Scene
from support.truths import distance

PLAIN, FULL_TURN, FAN, ROWS = Scene(), Scene(turn=360), Scene(turn=360, source=100), Scene(bins=64, rows=16, views=90)


def troubled(scene, name, strength=0.8):
    return TROUBLES[name].added(scene, strength)


def found(result):
    return {finding.code: finding.value for finding in result.findings}


@pytest.mark.parametrize(
    "scene", [PLAIN, FULL_TURN, FAN, ROWS, Scene(views=24, photons=1000), Scene(turn=130)], ids=repr
)
def test_a_sound_scan_gets_no_warning_and_loses_nothing(scene):
    error, warnings = scene.solved()
    assert not warnings and error < 1.05 * scene.solved(corrections=False)[0]


@pytest.mark.parametrize(
    ("scene", "name", "code", "value"),
    [
        (PLAIN, "fading beam", "air", pytest.approx(-np.log(1 - 0.24 * np.linspace(0, 1, 120)).mean(), abs=0.004)),
        (PLAIN, "other exposure", "air", pytest.approx(-np.log(2.2), abs=0.004)),
        (PLAIN, "top-ups", "air", pytest.approx(0.039, abs=0.005)),
        (PLAIN, "moving flat", "flats-blended", 6),
        (PLAIN, "zingers", "zingers", pytest.approx(0.0064, rel=0.3)),
        (PLAIN, "jitter", "aligned", pytest.approx(1.6, rel=0.15)),
        (FAN, "jitter", "aligned", pytest.approx(1.6, rel=0.15)),
        (FULL_TURN, "drift", "aligned", pytest.approx(1.16, rel=0.1)),  # what no sinusoid explains of the ramp
        (ROWS, "roll", "roll", pytest.approx(4.8, abs=0.15)),
        (
            FULL_TURN,
            "half acquisition",
            "centre",
            pytest.approx(troubled(FULL_TURN, "half acquisition").centre, abs=0.2),
        ),
        (FAN, "half acquisition", "centre", pytest.approx(troubled(FAN, "half acquisition").centre, abs=0.2)),
        (FAN, "reversed", "rotation-reversed", None),
        (FAN, "curved detector", "detector-curved", None),
        (PLAIN, "beam hardening", "beam-hardening", None),
        (PLAIN, "wide stripes", None, None),
        (PLAIN, "partial stripes", None, None),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_trouble_is_found_and_mended(scene, name, code, value):
    scene = troubled(scene, name)
    result, sound = scene.reconstructed(), scene.untroubled().solved()[0]
    assert scene.error(result.x) < 1.5 * sound
    if code:
        assert code in found(result) and (value is None or found(result)[code] == value)
    if name != "half acquisition":
        assert scene.solved(corrections=False, remove_stripes=False)[0] > 1.1 * scene.error(result.x)


@pytest.mark.parametrize("kind", ["dark", "blank"])
def test_the_very_views_that_are_dark_or_blank_are_left_out(kind):
    scene = troubled(PLAIN, f"{kind} views")
    lost = np.flatnonzero(np.abs(scene.scan()[0] - PLAIN.scan()[0]).mean(axis=(1, 2)) > 1000)
    result = scene.reconstructed()
    assert found(result)[f"{kind}-views"] == lost.tolist() and scene.error(result.x) < 1.2 * PLAIN.solved()[0]


def test_an_axis_near_the_edge_gives_the_wider_field_unless_the_size_or_centre_is_given():
    scene = troubled(replace(FULL_TURN, radius=0.7), "half acquisition")
    wide = scene.reconstructed()
    assert wide.x.shape == (172, 172) and scene.error(wide.x) < 0.05 and not wide.warnings
    assert scene.reconstructed(centre=scene.centre, iterations=2).x.shape == (96, 96)
    assert scene.reconstructed(truth=scene.truth(172), iterations=2).summary["error"] < 0.3
    assert scene.reconstructed(continue_from=wide, iterations=2).x.shape == (172, 172)


def test_the_centre_is_found_at_thirty_photons():
    """The noise of the twelve flats alone moves the centre of mass by about 0.7 bins."""
    scenes = [Scene(seed=seed, photons=30, depth=0.6, offset=4, bins=128) for seed in range(8)]
    misses = [scene.reconstructed(method="fbp").summary["centre"] - scene.centre for scene in scenes]
    assert np.sqrt(np.mean(np.square(misses))) < 1.1


def test_saturated_readings_are_masked():
    counts, flats, dark = PLAIN.scan()
    result = reconstruct(np.minimum(counts, 9000), np.deg2rad(PLAIN.degrees), flats, dark)
    assert found(result)["saturated"] == pytest.approx(np.mean(counts >= 9000), abs=0.01) and result.warnings
    assert PLAIN.error(result.x) < 0.6 * PLAIN.error(
        reconstruct(np.minimum(counts, 9000), np.deg2rad(PLAIN.degrees), flats, dark, saturation="off", air="off").x
    )


def test_a_dense_object_is_weighted_by_its_counts_unless_lambda_is_given():
    scene = Scene(depth=6, photons=3000)
    result = scene.reconstructed()
    assert "likelihood" in found(result) and scene.error(result.x) < 0.9 * scene.solved(likelihood="gaussian")[0]
    assert "likelihood" not in found(scene.reconstructed(lam=1, iterations=1))


@pytest.mark.parametrize(("factor", "pedestal"), [(1, 0.3), (-1, 0), (-1, 0.2), (4000, -32768)])
def test_line_integrals_on_a_pedestal_or_of_either_sign(factor, pedestal):
    result = PLAIN.reconstructed(factor * PLAIN.line_integrals() + pedestal, values="line-integrals")
    assert PLAIN.error(result.x / factor) < 1.2 * PLAIN.solved()[0] and not result.warnings


def test_an_object_that_fills_the_detector_is_not_taken_for_air():
    for photons in (500, 50_000):
        assert "air" not in found(Scene(radius=0.9, photons=photons).reconstructed(method="fbp"))


def test_transmissions_with_no_air_in_view_are_doubted():
    scene = Scene(radius=0.9)
    assert "--values" in " ".join(scene.reconstructed(np.exp(-scene.line_integrals()), method="fbp").warnings)


@pytest.mark.parametrize("views", [96, 120])
def test_a_sinogram_on_its_side_is_turned(views):
    scene = Scene(views=views)
    upright, turned = (
        scene.reconstructed(data, method="fbp") for data in (scene.line_integrals(), scene.line_integrals().T)
    )
    assert distance(turned.x, upright.x) < 1e-5 and "axes" in found(turned)


@pytest.mark.parametrize(
    ("angles", "unit"),
    [(np.arange(150) * 1.2, "degrees"), (np.arange(150) * 1.19998, "radians"), (np.arange(90) * 0.13, "radians")],
)
def test_the_data_settle_the_unit_of_doubtful_angles(angles, unit):
    data = sinogram(np.deg2rad(angles) if unit == "degrees" else angles)
    assert (
        f"as {unit}" in flexrecon("ct", saved("scan", data), "--angles", saved("angles", angles), "--method", "fbp").out
    )


def test_given_values_take_the_place_of_estimates():
    scene, paths = troubled(PLAIN, "jitter"), PLAIN.line_integrals()
    shifts = scene.random("jitter").normal(0, 1.6, 120)
    assert distance(scene.reconstructed(shifts=shifts).x, PLAIN.truth(96)) < 1.4 * PLAIN.solved()[0]
    quick = {"method": "fbp", "corrections": False, "centre": PLAIN.centre}
    given = PLAIN.reconstructed(paths + 0.2, air=0.2, beam_hardening="0.1,0.02", **quick)
    assert distance(given.x, PLAIN.reconstructed(paths + 0.1 * paths**2 + 0.02 * paths**3, **quick).x) < 1e-5
    with pytest.raises(InputError, match="none of auto"):
        PLAIN.reconstructed(beam_hardening="strong")


@pytest.mark.parametrize(("pixel", "distance_given"), [(2e-6, 0.2), (0.002, 200), (2, 200_000), (2, 200)])
def test_paganins_filter_undoes_the_fringes_of_propagation(pixel, distance_given):
    scene = Scene(depth=0.2, rows=3, photons=1e6)
    counts, flats, dark = scene.scan()
    # Near the object, propagation takes z λ (δ/β)/(4π) times its Laplacian off the transmission.
    square = 0.2 * 1.23984e-9 / 25 * 30 / (4 * np.pi) / 2e-6**2
    spectrum = scipy.fft.dct(np.exp(-scene._paths())) * (1 + square * (np.pi * np.arange(96) / 96) ** 2)
    fringed = np.random.default_rng(0).poisson(1e6 * scipy.fft.idct(spectrum)) + dark
    options = {"energy": 25, "propagation": distance_given, "pixel_size": pixel, "remove_stripes": False}
    result = reconstruct(fringed, np.deg2rad(scene.degrees), flats, dark, phase=30, mask_columns=False, **options)
    assert found(result)["phase"] == pytest.approx(np.sqrt(square), rel=1e-3) and scene.error(result.x * pixel) < 0.06
    with pytest.raises(InputError, match="--energy"):
        reconstruct(counts, np.deg2rad(scene.degrees), flats, dark, phase=30, pixel_size=1)


def test_steps_that_mix_rows_give_the_same_image_under_every_plan(three_workers):
    scene = troubled(troubled(replace(ROWS, rows=30), "roll"), "fading beam")
    counts, flats, dark = scene.scan()
    data = source("scan", counts) | {"flat": source("flat", flats), "dark": source("dark", dark)}
    data |= {"phase": 5, "energy": 20, "propagation": 50}
    job = {
        "data": data,
        "operator": {"type": "parallel", "angles": "0:178:90", "pixel_size": 0.002},
        "method": {"name": "fbp"},
    }
    whole, *others = (
        run(three_workers, job, {"execution": {"plan": plan, "slab_rows": 7}}) for plan in ("whole", "blocks", "slabs")
    )
    assert {"offsets", "phase", "air"} <= set(found := whole.record["calibration"]) and found["pose"]["roll"]
    assert max(distance(other.read(), whole.read()) for other in others) < 1e-3


def test_an_image_that_does_not_explain_its_data_is_a_warning_that_names_a_flag():
    as_half = PLAIN.reconstructed(replace(PLAIN, turn=360).line_integrals())
    as_parallel = FULL_TURN.reconstructed(FAN.line_integrals())
    assert found(as_half)["angles-doubt"] == pytest.approx(357) and len(as_half.warnings) == 1
    assert found(as_parallel)["diverging"] == pytest.approx(100, rel=0.25) and len(as_parallel.warnings) == 1
    assert "all-zero" in found(
        PLAIN.reconstructed(-1 - PLAIN.line_integrals(), corrections=False, lam=1, values="line-integrals")
    )


def test_strict_exits_with_3_after_writing_if_there_is_a_warning():
    sound, wrong = saved("sound", sinogram()), saved("wrong", sinogram(np.linspace(0, 2 * np.pi, 60, endpoint=False)))
    assert flexrecon("ct", sound, *RANGE, "--strict", "-o", "a.npy").code == 0
    assert flexrecon("ct", wrong, *RANGE, "--strict", "-o", "b.npy").code == 3 and np.load("b.npy").shape == (64, 64)
