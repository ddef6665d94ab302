"""--slurm against Debian's SLURM, with one node on this machine."""

import getpass
import os
import shlex
import socket
import subprocess
from pathlib import Path

import pytest
from flexrecon.workers.slurm import Allocation, slurm_cluster

from support.commands import RANGE, refused, saved, solved
from support.jobs import volume_scan
from support.optional import module, need, program
from support.processes import Process, eventually, free_port
from support.truths import distance

CONFIG = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
SlurmUser={user}
AuthType=auth/none
CredType=cred/none
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation={folder}
SlurmdSpoolDir={folder}
SlurmctldPidFile={folder}/controller.pid
SlurmdPidFile={folder}/node.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=main Nodes=ALL Default=YES State=UP
"""


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    module("dask_jobqueue"), need(os.geteuid() == 0, "root, to start SLURM")
    (folder := tmp_path / "slurm").mkdir()
    host, ports = socket.gethostname().partition(".")[0], (free_port(), free_port())
    (folder / "slurm.conf").write_text(CONFIG.format(host=host, ports=ports, user=getpass.getuser(), folder=folder))
    monkeypatch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
    with Process(folder, program("slurmctld"), "-D"), Process(folder, program("slurmd"), "-D"):
        eventually(lambda: "idle " in subprocess.run(["sinfo"], capture_output=True, text=True).stdout, 40)
        yield


@pytest.mark.slow
@pytest.mark.endurance
def test_a_command_runs_on_two_slurm_jobs_and_cancels_them(slurm):
    Path("my scans").mkdir(), os.chdir("my scans")
    command = "ct", saved("scan", volume_scan(16)[1]), *RANGE, "--lambda", 0.5, "--iterations", 10, "--tol", 0
    allocation = 'jobs = 2\ncores = 1\nmemory = "2GB"\ninterface = "lo"\n'
    Path("slurm.toml").write_text(allocation)
    image, summary = solved(*command, "--slurm", "slurm.toml", "--plan", "blocks")
    assert summary["workers"] == 2 and distance(image, solved(*command)[0]) < 1e-4
    eventually(lambda: not subprocess.check_output(["squeue", "--noheader"]))
    Path("slurm.toml").write_text(allocation + 'partition = "absent"')
    assert "partition" in refused(*command, "--slurm", "slurm.toml")


def test_an_allocation_is_checked_before_anything_starts():
    Path("slurm.toml").write_text('core = 4\nmemory = "2GB"')
    assert "Did you mean 'cores'" in refused("ct", saved("scan", volume_scan(1)[1]), *RANGE, "--slurm", "slurm.toml")


def test_the_script_survives_a_space_and_the_scheduler_needs_no_such_network(monkeypatch):
    module("dask_jobqueue"), module("cryptography"), Path("my scans").mkdir()
    scripts = []
    monkeypatch.setattr("flexrecon.workers.slurm._require_taken", lambda script: scripts.append(script) or 1 / 0)
    allocation = Allocation(cores=1, memory="1GB", interface="ib9")
    with pytest.raises(ZeroDivisionError), slurm_cluster(allocation, Path("my scans").absolute()):
        pass
    words = shlex.split(scripts[0].replace("#SBATCH", ""), comments=True)
    paths = [word for word in words if "scans" in word]
    assert len(paths) == 5 and all("/my scans/" in path for path in paths)
    assert words[words.index("--interface") + 1] == "ib9"
