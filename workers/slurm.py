"""A Dask cluster whose workers are SLURM jobs, started for one command and cancelled after it."""

import shlex
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Annotated, Any

import dask.config
import psutil
from distributed import Security
from pydantic import BeforeValidator, ByteSize

from ..solvers.common.errors import InputError
from ..solvers.stages.plan import Node
from .clock import Stopwatch
from .cluster.connection import Cluster
from .cluster.embedded import WORKER_CONFIG
from .errors import JobError
from .job.fields import Count, Section, Text

_ASKING = 10.0  # seconds between looks at the queue
_SILENCE = 600.0


class Allocation(Section):
    """What is asked of SLURM: so many `jobs`, each one worker with these `cores` and this `memory`."""

    jobs: Count = 1
    cores: Count
    memory: ByteSize
    walltime: Annotated[Text, BeforeValidator(str)] = "02:00:00"
    partition: Text | None = None
    account: Text | None = None
    interface: Text | None = None  # of the network between the nodes
    directives: tuple[Text, ...] = ()  # further options of sbatch
    prologue: tuple[Text, ...] = ()  # shell lines that run before the worker

    def nodes(self) -> list[Node]:
        return [Node("", self.cores, self.memory)] * self.jobs


def _exported(key: str, value: object) -> str:
    return f"export DASK_{key.upper().replace('.', '__').replace('-', '_')}={value}"


def _keys(folder: Path) -> Security:
    """One fresh certificate for all roles, in files that the workers can read."""
    made: Any = Security.temporary()
    files = {"cert": folder / "certificate.pem", "key": folder / "key.pem"}
    for part, path in files.items():
        path.write_text(getattr(made, f"tls_worker_{part}"))
    paths = {f"tls_{role}_{part}": str(files[part]) for role in ("client", "scheduler", "worker") for part in files}
    return Security(require_encryption=True, tls_ca_file=str(files["cert"]), **paths)


@contextmanager
def slurm_cluster(allocation: Allocation, folder: Path, dashboard: bool = False) -> Iterator[Cluster]:
    """Its traffic has TLS, with keys that are made for it. `folder` must be shared, and holds them and the logs."""
    try:
        import cryptography  # noqa: F401  # pyright: ignore[reportUnusedImport]
        from dask_jobqueue.slurm import SLURMCluster, SLURMJob
    except ImportError as error:
        raise InputError("--slurm needs dask-jobqueue. Install flexrecon with the extra [slurm].") from error

    class Job(SLURMJob):
        """dask-jobqueue puts the paths of the keys into its script as they are, spaces and all."""

        def job_script(self) -> str:
            return super().job_script().replace(f" {private}/", f" {shlex.quote(private)}/")

    # The node that runs the command may lack the network between the others, and then uses its usual one.
    own = allocation.interface if allocation.interface in psutil.net_if_addrs() else None
    settings = [_exported(key, value) for key, value in WORKER_CONFIG.items()]
    with (
        tempfile.TemporaryDirectory(prefix="slurm-", dir=folder, ignore_cleanup_errors=True) as private,
        dask.config.set({"distributed.scheduler.worker-ttl": None}),
    ):
        place = private.replace("%", "%%")
        logs = [f'--output="{place}/%J.out"', f'--error="{place}/%J.err"']
        try:
            jobs = SLURMCluster(
                name="flexrecon",
                job_name="flexrecon",
                cores=allocation.cores,
                processes=1,
                memory=f"{allocation.memory}B",
                job_mem=f"{-(-allocation.memory // 2**20)}M",
                walltime=allocation.walltime,
                queue=allocation.partition,
                account=allocation.account,
                interface=allocation.interface,
                job_extra_directives=[*logs, *allocation.directives],
                job_script_prologue=[*allocation.prologue, *settings],
                worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
                security=_keys(Path(private)),
                scheduler_options={"dashboard": dashboard, "dashboard_address": "127.0.0.1:0", "interface": own},
                job_cls=Job,  # pyright: ignore[reportArgumentType]
            )
        except (OSError, ValueError) as error:
            raise InputError(f"The cluster for SLURM cannot start ({error}). Check the file of --slurm.") from error
        with jobs, closing(Cluster(jobs.scheduler_address, security=jobs.security)) as cluster:
            _require_taken(jobs.job_script())
            jobs.scale(jobs=allocation.jobs)
            _await_workers(cluster, jobs, Path(private))
            yield cluster


def _require_taken(script: str) -> None:
    """dask-jobqueue submits in the background, where a refusal would go unseen."""
    try:
        subprocess.run(["sbatch", "--test-only"], input=script, text=True, capture_output=True, timeout=60, check=True)
    except (OSError, subprocess.SubprocessError) as error:
        cause = " ".join(str(getattr(error, "stderr", None) or error).split())
        raise InputError(f"SLURM does not take the jobs ({cause}). Check --slurm, and that sbatch works.") from error


def _still_queued(jobs: Any) -> int | None:
    """How many of the jobs are pending or running. None if SLURM does not answer."""
    try:
        listed = subprocess.check_output(["squeue", "--noheader", "--me", "--format=%i"], text=True, timeout=60)
    except subprocess.SubprocessError:
        return None
    return len({str(job.job_id) for job in list(jobs.workers.values())} & set(listed.split()))


def _await_workers(cluster: Cluster, jobs: Any, logs: Path) -> None:
    """For as long as SLURM keeps the jobs in its queue."""
    alive, watch, asked, answered = len(jobs.worker_spec), Stopwatch(longest_gap=60), 0.0, 0.0
    while len(cluster.nodes()) < alive:
        time.sleep(0.25)
        if watch.seconds() > asked + _ASKING:
            asked = watch.seconds()
            if (count := _still_queued(jobs)) is not None:
                alive, answered = count, asked
            elif asked > answered + _SILENCE:
                raise JobError("SLURM does not answer. Check that squeue works.")
    if not alive:
        said = " ".join(log.read_text(errors="replace") for log in sorted(logs.glob("*.err"))[:1]).split()
        raise JobError(f"The SLURM jobs ended before a worker started. The first said: {' '.join(said[-40:])}")
