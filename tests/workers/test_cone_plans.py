"""A cone beam on real worker processes."""

import numpy as np
import pytest
from flexrecon.solvers import InputError
from flexrecon.solvers.stages import plan

from support import cones
from support.jobs import run, source
from support.truths import distance

DEGREES = np.arange(0, 360, 9.0)
CIRCLE = {"angles": "0:351:40", "source_distance": 150, "detector_distance": 150, "detector_pitch": 2, "centre": 23.5}


def job(counts, **operator):
    data = source("counts", counts) | {"flat": source("flat", np.full(counts.shape[1:], 2e4))}
    method = {"iterations": 8, "tol": 0}
    return {
        "data": data | {"corrections": False},
        "operator": {"type": "cone", **operator},
        "method": method,
        "lambda": {"value": 0.03},
    }


@pytest.mark.parametrize("case", ["circle", "some rows", "one row", "feldkamp", "learned", "helix", "tilted"])
def test_two_and_three_workers_equal_one(three_workers, case):
    changes = {"helix": {"rise": 20}, "tilted": {"tilt": 35}}.get(case, {})
    counts, vectors = cones.scan(DEGREES, **changes)[0], cones.orbit(np.deg2rad(DEGREES), 150, 150, 2, **changes)
    description = job(counts, **({"vectors": source("vectors", vectors)} if changes else CIRCLE))
    description["data"]["rows"] = {"some rows": "0:3", "one row": "30"}.get(case)
    description["method"]["name"] = "fbp" if case == "feldkamp" else None
    description |= {"penalty": {"type": "learned"}, "lambda": {}, "method": {}} if case == "learned" else {}
    one = run(three_workers, description, {"execution.plan": "whole"})
    for workers in (2, 3):
        several = run(three_workers, description, {"execution": {"plan": "blocks", "workers": workers}})
        rounding = 1e-3 if case == "learned" else 2e-4  # the network's integers
        assert several.summary["workers"] == workers and distance(several.read(), one.read()) < rounding
        assert several.summary["residual_norm"] == pytest.approx(one.summary["residual_norm"], rel=1e-3)


def test_only_the_shared_bands_cross(three_workers):
    counts = cones.scan(DEGREES, 96)[0]
    description = job(counts, **CIRCLE) | {"execution": {"plan": "blocks", "workers": 2}, "penalty": {"type": "l1"}}
    summary = run(three_workers, description).summary
    assert (
        summary["traffic"]["bytes"] / (summary["forward_products"] + summary["adjoint_products"])
        < 0.1 * 4 * counts.size
    )


def test_a_volume_too_large_for_a_worker_goes_to_several_or_to_slabs(three_workers, monkeypatch):
    counts = cones.scan(DEGREES, 96)[0]
    description = job(counts, **CIRCLE)
    whole = run(three_workers, description, {"execution.plan": "whole"})
    nodes, limit = (
        three_workers.nodes(),
        int((0.6 * whole.summary["memory_estimate"] + plan._IDLE_BYTES) / plan._USABLE),
    )
    monkeypatch.setattr(three_workers, "nodes", lambda: [plan.Node(node.address, 1, limit) for node in nodes])
    with pytest.raises(InputError, match="memory on each worker"):
        run(three_workers, description, {"execution.plan": "whole"})
    for workers, name, tolerance in ((3, "blocks", 2e-4), (1, "slabs", 0.01)):
        result = run(three_workers, description, {"execution.workers": workers})
        assert result.summary["plan"] == name and distance(result.read(), whole.read()) < tolerance
