"""No value in a finding, or in the news of a solve, can crash a job."""

import json
from dataclasses import replace

import msgpack
import numpy as np
from flexrecon.solvers.common.report import Trial, judged_note, note
from flexrecon.solvers.common.serialising import to_json
from flexrecon.solvers.stages import check
from flexrecon.solvers.stages.setup import Setup
from flexrecon.workers.cluster.embedded import embedded_cluster
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from support.commands import sinogram
from support.jobs import ct_job, run, source

ATOMS = st.one_of(
    st.none(),
    st.integers(),
    st.floats(),
    st.complex_numbers(),
    st.binary(),
    st.text(st.characters(categories=["Cs", "L"])),
    arrays.arrays(arrays.scalar_dtypes(), arrays.array_shapes(min_dims=0, max_side=2)),
    arrays.scalar_dtypes().flatmap(arrays.from_dtype),
)


@given(st.recursive(ATOMS, lambda inner: st.tuples(inner, inner) | st.dictionaries(st.integers(), inner), max_leaves=4))
def test_any_value_can_be_sent_and_stored(value):
    finding = to_json(judged_note("any", "caf\udce9", value, [Trial("tv", "l1", 2.5, "won")]))
    assert json.loads(json.dumps(finding, allow_nan=False)) == msgpack.loads(msgpack.dumps(finding)) == finding


def test_a_job_with_numpy_numbers_in_its_news_and_findings_ends_well(monkeypatch):
    monkeypatch.setattr(Setup, "settings", lambda setup, case: replace(case.settings, lam=np.float32(0.5)))
    monkeypatch.setattr(check, "CHECKS", [lambda *_: note("odd", "Odd.", (np.int64(3), np.float32("nan"), 1j))])
    with embedded_cluster(processes=False) as cluster:
        summary = run(cluster, ct_job(source("scan", sinogram()), method={"iterations": 3})).summary
    assert [found["value"] for found in summary["findings"] if found["code"] == "odd"] == [[3, None, "1j"]]
