"""Threads follow a container's CPU quota."""

from pathlib import Path

import pytest
from flexrecon.solvers.native import quota, threads


@pytest.mark.parametrize(
    ("cgroup", "files", "cores"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/", {"cpu.max": "max 100000"}, None),
        ("0::/job/step", {"job/cpu.max": "100000 100000", "job/step/cpu.max": "max 100000"}, 1),
        (
            "3:memory:/a\n2:cpu,cpuacct:/a",
            {"cpu,cpuacct/cpu.cfs_quota_us": "300000", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
            3,
        ),
        ("2:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, None),
    ],
)
def test_the_least_of_the_affinity_and_the_quota(tmp_path, monkeypatch, cgroup, files, cores):
    for name, text in (
        {f"sys/fs/cgroup/{name}": text for name, text in files.items()} | {"proc/self/cgroup": cgroup}
    ).items():
        Path(name).parent.mkdir(parents=True, exist_ok=True), Path(name).write_text(text)
    monkeypatch.setattr(threads, "quota_cores", lambda: quota.quota_cores(str(tmp_path)))
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    assert threads.available_cores() == (cores or 64)
