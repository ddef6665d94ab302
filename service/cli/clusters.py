"""The cluster that a command's flags ask for."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from dask.utils import parse_bytes

from ...solvers.common.errors import InputError
from ...solvers.stages.plan import Plan
from ...storage.store import Store
from ...workers.cluster.connection import Cluster, Node
from ...workers.cluster.embedded import embedded_cluster, local_nodes
from ...workers.errors import Disrupted, JobError
from ...workers.job.fields import parse
from ...workers.job.files import read_description
from ...workers.slurm import Allocation, slurm_cluster
from .flags import Running
from .printing import tell


def _memory(running: Running) -> int | None:
    try:
        return parse_bytes(running.memory_limit) if running.memory_limit else None
    except ValueError:
        raise InputError(f"--memory-limit {running.memory_limit} is not a size. Write it like 4GB.") from None


def _allocation(file: Path) -> Allocation:
    return parse(Allocation, read_description(file))


@contextmanager
def _existing(address: str) -> Iterator[Cluster]:
    with closing(Cluster(address)) as cluster:
        try:
            cluster.require_versions(cluster.nodes())
        except (Disrupted, JobError) as error:
            raise InputError(f"{error} Check --scheduler.") from error
        yield cluster


def nodes_for(running: Running, workers: int) -> list[Node]:
    """The workers that the job would have, without starting any."""
    if running.slurm:
        return _allocation(running.slurm).nodes()
    if not running.scheduler:
        return local_nodes(workers, running.threads, _memory(running))
    with _existing(running.scheduler) as cluster:
        return cluster.nodes()


@contextmanager
def cluster_for(running: Running, workers: int, store: Store, plan: Plan | None = None) -> Iterator[Cluster]:
    if running.slurm:
        tell("Waiting for SLURM to start the workers.")
        started = slurm_cluster(_allocation(running.slurm), Path(store.location), running.dashboard)
    elif running.scheduler:
        started = _existing(running.scheduler)
    else:
        dashboard = "127.0.0.1:0" if running.dashboard else None
        # A process of its own lets Dask enforce the limit. Tiles keep within it anyway, and spare its memory.
        is_guarded = running.memory_limit and not (plan and plan.name == "tiles")
        processes = bool(workers > 1 or is_guarded or dashboard)
        started = embedded_cluster(workers, running.threads, _memory(running), dashboard, processes=processes)
    with started as cluster:
        if running.dashboard and cluster.nodes():
            tell(f"Dashboard: {cluster.dashboard}")
        yield cluster
