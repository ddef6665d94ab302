"""Each button of a warning, against the true image."""

import numpy as np
import pytest
import scipy.io
from flexrecon.workers.job.description import with_changes

from support import cones, scenes
from support.commands import ANGLES, DISCS, sinogram
from support.truths import disc_image, disc_sinogram, distance

pytestmark = pytest.mark.slow
TURN = np.arange(0, 360, 6.0)
TRUTH, NOISY = disc_image(DISCS, 64), sinogram() + np.random.default_rng(0).normal(0, 0.02, (60, 64))
PARALLEL = {"operator.type": "parallel", "operator.angles": "0:177:60"}


def fan_in_a_file():
    geometry = {"distanceSourceOrigin": 70.0, "distanceSourceDetector": 70.0, "pixelSizePost": 1.0, "angles": TURN}
    scan = {"sinogram": disc_sinogram(DISCS, np.deg2rad(TURN), 64, source=70), "parameters": geometry}
    scipy.io.savemat("fan.mat", {"CtData": scan})
    return "fan.mat", {"operator.type": "parallel"}, TRUTH


def cone_as_fans():
    balls = cones.balls(40) * [1, 1, 1, 1, 0.03] + [0, 0, 3, 0, 0]
    paths = cones.ball_views(balls, cones.orbit(np.deg2rad(TURN), 45), (56, 56))
    operator = {"type": "fan", "angles": "0:354:60", "source_distance": 45, "detector_distance": 0}
    return paths, {"operator": operator}, cones.ball_volume(balls, (56, 56, 56))


def frames_on_their_side():
    balls = cones.balls(40) * [1, 1, 1, 1, 0.03]
    paths = cones.ball_views(balls, cones.orbit(np.deg2rad(TURN), 1e5), (44, 44)).swapaxes(1, 2)
    return paths, PARALLEL | {"operator.angles": "0:354:60"}, cones.ball_volume(balls, (44, 44, 44))


def clipped_air():
    """A program has cut the counts off just below the open beam's, so that the air piles up as under saturation."""
    counts = np.minimum(np.random.default_rng(0).poisson(4000 * np.exp(-sinogram())), 3900)
    return counts, PARALLEL | {"data.values": "counts"}, TRUTH


def negative_object():
    given = {"data.values": "line-integrals", "data.corrections": False, "penalty.nonnegative": True}
    return -NOISY, PARALLEL | given | {"lambda.value": 0.3}, -TRUTH


def slow_stars():
    stars = scenes.points((64, 64), np.random.default_rng(0))
    job = {
        "operator": {"type": "blur", "psf": "gaussian:2.355"},
        "method.name": "fista",
        "lambda.value": 1e-4 * stars.max(),
    }
    return scenes.blurred(stars, scenes.bell(1, 1)), job, stars


CASES = {
    "iteration-limit": slow_stars,
    "search-cut-short": lambda: (NOISY, PARALLEL | {"method.iterations": 4}, TRUTH),
    "all-zero": negative_object,
    "only-noise": lambda: (NOISY, PARALLEL | {"lambda.noise_sigma": 5}, TRUTH),
    "noise-not-reached": lambda: (NOISY, PARALLEL | {"lambda.noise_sigma": 0.0002}, TRUTH),
    "noise-estimated": lambda: (NOISY, PARALLEL | {"lambda.rule": "discrepancy"}, TRUTH),
    "unused-lambda": lambda: (NOISY, PARALLEL | {"method.name": "lsqr", "lambda.value": 0.3}, TRUTH),
    "angle-unit-doubt": lambda: (
        NOISY,
        PARALLEL | {"operator.angles": ANGLES.tolist(), "operator.angle_unit": "deg"},
        TRUTH,
    ),
    "fan-as-parallel": fan_in_a_file,
    "cone-as-fans": cone_as_fans,
    "axis-horizontal": frames_on_their_side,
    "saturated": clipped_air,
}


@pytest.mark.parametrize("code", CASES)
def test_a_cure_gives_a_good_image_with_no_warning(service, code):
    data, changes, truth = CASES[code]()
    troubled = service.finish(with_changes({"data": {"dataset": service.client.upload(data)["id"]}}, changes))
    warned = {it["code"]: it["message"] for it in troubled["summary"]["findings"] if it["level"] == "warning"}
    offered = {it["message"]: it["cure"] for it in service.http.get(f"jobs/{troubled['id']}/view/warnings").json()}
    cured = service.finish(with_changes(troubled["job"], offered[warned[code]]["changes"]))
    assert distance(service.client.result(cured["id"]), truth) < 0.1
    assert not cured["summary"]["warnings"]
