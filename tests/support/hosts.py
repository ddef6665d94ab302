"""The services of docker-compose.yml as hosts in network namespaces, on a bridge that reaches nothing else."""

import contextlib
import ctypes
import os
import secrets
import subprocess
from pathlib import Path

import yaml

from .optional import ROOT, need, program
from .processes import BIN, Process, eventually, postgres_command

_NETWORK_NAMESPACE = 0x40000000


def compose_config(variables):
    command = [program("docker-compose"), "-f", ROOT / "docker-compose.yml", "--project-directory", ".", "config"]
    return subprocess.run(command, env={"PATH": os.defpath} | variables, capture_output=True, text=True)


def _ip(*arguments):
    subprocess.run([program("ip"), *arguments], check=True, capture_output=True)


class Deployment(contextlib.ExitStack):
    """`hosts` maps each host's name to its service. The volume /store becomes a folder that all share."""

    def __init__(self, folder, hosts, variables):
        super().__init__()
        self.folder, self.hosts, self.prefix = Path(folder), hosts, f"flexrecon-{secrets.token_hex(3)}-"
        self.services = yaml.safe_load(compose_config(variables).stdout)["services"]
        self.processes = {}

    def connect(self):
        hub = self.prefix + "hub"
        need(
            subprocess.run([program("ip"), "netns", "add", hub]).returncode == 0, "the right to make network namespaces"
        )
        self.callback(_ip, "netns", "delete", hub)
        _ip("-n", hub, "link", "add", "bridge0", "up", "type", "bridge")
        lines = ["127.0.0.1 localhost"]
        for number, host in enumerate(self.hosts, 1):
            _ip("netns", "add", own := self.prefix + host)
            self.callback(_ip, "netns", "delete", own)
            _ip("-n", hub, "link", "add", host, "up", "master", "bridge0", "type", "veth", "peer", "eth0", "netns", own)
            _ip("-n", own, "address", "add", f"10.77.0.{number}/24", "dev", "eth0")
            _ip("-n", own, "link", "set", "eth0", "up"), _ip("-n", own, "link", "set", "lo", "up")
            lines.append(f"10.77.0.{number} {host}")
        (self.folder / "hosts").write_text("\n".join([*lines, ""]))

    def _on(self, host, *command):
        named = f'mount --bind {self.folder}/hosts /etc/hosts && exec "$@"'
        return [program("ip"), "netns", "exec", self.prefix + host, "sh", "-c", named, "-", *command]

    def start(self, host):
        service = self.services[self.hosts[host]]
        env = {
            name: str(self.folder / "store") if value == "/store" else value
            for name, value in service["environment"].items()
        }
        env["PATH"] = f"{BIN}:{Path(program('pg_isready')).parent}:{os.environ['PATH']}"
        env["no_proxy"] = "*"
        command = service.get("command") or self.enter_context(
            postgres_command(env["POSTGRES_USER"], env["POSTGRES_PASSWORD"], env["POSTGRES_DB"], "-h", "0.0.0.0")
        )
        self.processes[host] = self.enter_context(Process(self.folder, *self._on(host, *command), env=env))

    def await_health(self, host):
        check, process = self.services[self.hosts[host]]["healthcheck"]["test"][1:], self.processes[host]
        eventually(lambda: not subprocess.run(self._on(host, *check), env=process.env, capture_output=True).returncode)

    def set_link(self, host, state):
        _ip("-n", self.prefix + "hub", "link", "set", host, state)

    @contextlib.contextmanager
    def inside(self, host):
        """This thread's sockets belong to that host, as a published port's would."""
        enter = ctypes.CDLL(None).setns
        with Path("/proc/thread-self/ns/net").open() as home, Path("/run/netns", self.prefix + host).open() as away:
            assert enter(away.fileno(), _NETWORK_NAMESPACE) == 0
            try:
                yield
            finally:
                assert enter(home.fileno(), _NETWORK_NAMESPACE) == 0
