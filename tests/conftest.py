import os
import signal

import pytest
from hypothesis import HealthCheck, settings

from support.facilities import FACILITY, ONE_MACHINE, facility
from support.processes import postgresql

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
# Background commands ignore SIGINT, and SIGHUP under nohup. The processes that the tests signal would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
    signal.signal(signal.SIGHUP, lambda *_: None)


def pytest_itemcollected(item):
    """Whatever needs a cluster or a browser is slow, without saying so."""
    if {"three_workers", "browser"} & set(item.fixturenames):
        item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    """Every test works in an empty folder, and sees no service's settings."""
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith("FLEXRECON_")]:
        monkeypatch.delenv(name)


@pytest.fixture(scope="module")
def three_workers():
    from flexrecon.workers.cluster.embedded import embedded_cluster

    with embedded_cluster(3, threads=1) as cluster:
        yield cluster


@pytest.fixture(
    scope="module", params=[ONE_MACHINE, pytest.param(FACILITY, marks=[pytest.mark.slow, pytest.mark.endurance])]
)
def service(request, tmp_path_factory):
    with facility(tmp_path_factory.mktemp("service"), request.param, 2) as running:
        yield running


@pytest.fixture(scope="module")
def new_postgresql_database(tmp_path_factory):
    with postgresql(tmp_path_factory.mktemp("postgresql")) as make:
        yield make
