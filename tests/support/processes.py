"""Real processes for tests and benchmarks: the service, Dask, PostgreSQL and S3, all on loopback."""

import contextlib
import os
import re
import secrets
import shutil
import signal
import socket
import ssl
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import fsspec
import httpx2
import psutil
from flexrecon.service import Client

from .optional import module, program

BIN = Path(sys.executable).parent
TOKEN = "a-token-for-tests"


def free_port():
    """Below the range that the system hands out, where any socket could take it before its server does."""
    while True:
        with (
            contextlib.suppress(OSError),
            socket.create_server(("127.0.0.1", 20_000 + secrets.randbelow(12_000))) as own,
        ):
            return own.getsockname()[1]


def eventually(look, seconds=90):
    """The first true value of `look()`."""
    end = time.monotonic() + seconds
    while not (value := look()):
        assert time.monotonic() < end, "it never happened"
        time.sleep(0.05)
    return value


def answers(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def spawned_workers(pid):
    """The Dask workers that a process started."""
    found = []
    for child in psutil.Process(pid).children(recursive=True):
        with contextlib.suppress(psutil.Error):
            found += [child] if "spawn_main" in " ".join(child.cmdline()) else []
    return found


class Process(contextlib.AbstractContextManager):
    """In a process group of its own, with its output in `log`."""

    def __init__(self, folder, *command, env=None):
        self.folder, self.command = Path(folder), list(map(str, command))
        self.env = {k: v for k, v in os.environ.items() if not k.startswith("FLEXRECON_")} | (env or {})
        self.start()

    def start(self):
        with tempfile.NamedTemporaryFile(suffix=".log", dir=self.folder, delete=False) as file:
            self.log_path = Path(file.name)
            self.popen = subprocess.Popen(
                self.command, cwd=self.folder, env=self.env, stdout=file, stderr=file, start_new_session=True
            )

    @property
    def log(self):
        return self.log_path.read_text()

    def workers(self):
        return spawned_workers(self.popen.pid)

    def kill(self):
        with contextlib.suppress(ProcessLookupError, PermissionError, psutil.Error):
            if hasattr(os, "killpg"):
                os.killpg(self.popen.pid, signal.SIGKILL)
            else:  # Windows has no process groups
                [process.kill() for process in [*psutil.Process(self.popen.pid).children(True), self.popen]]
        self.popen.wait()

    def __exit__(self, *exception):
        if any(part.endswith("/postgres") for part in self.command):  # only then does it free its shared memory
            self.popen.send_signal(signal.SIGQUIT)
            self.popen.wait(30)
        self.kill()
        print(self.log[-6000:] if exception[0] else "", end="")


class Holder:
    """Whoever has this token."""

    def __init__(self, url, token):
        self.url, self.token, self.client = url, token, Client(url, token)
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        self.trusted = url.startswith("https") and ssl.create_default_context(cafile=os.environ["SSL_CERT_FILE"])
        self.http = httpx2.Client(
            base_url=f"{url}/v1", headers=headers, timeout=120, trust_env=False, verify=self.trusted or True
        )


class Service(Process, Holder):
    cluster = None  # an outside one

    def __init__(self, folder, *flags, env=None, prefix=()):
        self.reach_at(f"http://127.0.0.1:{(port := free_port())}")
        self.store = Path(folder) / "flexrecon-store"
        command = *prefix, BIN / "flexrecon", "serve", "--port", port, "--dashboard-address", "127.0.0.1:0", *flags
        super().__init__(folder, *command, env={"FLEXRECON_TOKEN": TOKEN} | (env or {}))

    def start(self):
        super().start()
        eventually(lambda: "Token:" in self.log or self.popen.poll() is not None)
        assert self.popen.poll() is None, self.log
        eventually(lambda: self.http.get("ready").is_success)

    def reach_at(self, url):
        Holder.__init__(self, url, TOKEN)

    def holder(self, token):
        return Holder(self.url, token)

    def users(self, *words):
        """What `flexrecon users` prints."""
        command = BIN / "flexrecon", "users", *map(str, words)
        return subprocess.check_output(command, cwd=self.folder, env=self.env, text=True)

    def user(self, name, *flags):
        return self.holder(self.users("add", name, *flags).strip())

    def workers(self):
        return [found for one in self.cluster.workers for found in one.workers()] if self.cluster else super().workers()

    def files(self):
        """The file system of its store, be that a folder or a bucket, and the store's path there."""
        if not (bucket := self.env.get("FLEXRECON_STORE")):
            return fsspec.url_to_fs(self.store)
        key, secret, endpoint = (self.env[f"AWS_{it}"] for it in ("ACCESS_KEY_ID", "SECRET_ACCESS_KEY", "ENDPOINT_URL"))
        return fsspec.url_to_fs(bucket, key=key, secret=secret, endpoint_url=endpoint, use_listings_cache=False)

    def stored(self, pattern):
        files, store = self.files()
        while True:
            with contextlib.suppress(FileNotFoundError):  # S3's listing fails if its last file goes meanwhile
                return set(files.glob(f"{store}/{pattern}"))

    def head_only(self, path, length, token=TOKEN):
        """A socket that has sent a POST's head, and none of its body."""
        link = socket.create_connection(("127.0.0.1", self.http.base_url.port), timeout=20)
        link = self.trusted.wrap_socket(link, server_hostname="127.0.0.1") if self.trusted else link
        head = f"POST {path} HTTP/1.1", "Host: x", f"Authorization: Bearer {token}", f"Content-Length: {length}", "", ""
        link.sendall("\r\n".join(head).encode())
        return link

    def printed(self, name):
        return re.search(rf"{name}: +(\S+)", self.log)[1]

    def finish(self, job):
        """Submit a job, and return its status once it has succeeded."""
        status = self.client.wait(self.client.submit(job)["id"], timeout=240)
        assert status["status"] == "successful", status
        return status


class DaskCluster(contextlib.ExitStack):
    """`dask scheduler` and `dask worker` as a facility would start them."""

    def __init__(self, folder, workers, *flags, env=None, protocol="tcp"):
        super().__init__()
        port, self.folder, self.flags, self.env = free_port(), folder, flags, env
        self.address = f"{protocol}://127.0.0.1:{port}"
        self.local = "--host", "127.0.0.1", "--protocol", protocol, "--dashboard-address", "127.0.0.1:0"
        self.scheduler = self.enter_context(
            Process(folder, BIN / "dask", "scheduler", "--port", port, *self.local, env=env)
        )
        self.workers = [self.add_worker() for _ in range(workers)]
        self.await_workers()

    def add_worker(self):
        command = BIN / "dask", "worker", self.address, "--nthreads", 1, *self.local, "--no-dashboard", *self.flags
        return self.enter_context(Process(self.folder, *command, env=self.env))

    def await_workers(self):
        eventually(lambda: all("Registered to" in worker.log for worker in self.workers))


@contextlib.contextmanager
def postgres_command(user, password, database, *flags):
    """Make a PostgreSQL cluster as its Docker image would, and yield the command that serves it."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        nobody = ("setpriv", "--reuid=nobody", "--regid=nogroup", "--clear-groups") if os.geteuid() == 0 else ()
        if nobody:  # PostgreSQL refuses to run as root
            shutil.chown(folder, "nobody")
        Path(folder, "password").write_text(password)
        server = [*nobody, program("postgres")], ["-D", f"{folder}/data"]
        initdb = [*nobody, program("initdb"), *server[1], "-U", user, "--pwfile", "password", "-E", "UTF8", "-N"]
        quiet = {"check": True, "capture_output": True, "cwd": folder, "text": True}
        subprocess.run(initdb, **quiet)
        Path(folder, "data/pg_hba.conf").write_text("host all all all scram-sha-256\n")
        subprocess.run([*server[0], "--single", *server[1], "postgres"], input=f"CREATE DATABASE {database}\n", **quiet)
        yield [*server[0], *server[1], "-k", folder, *flags]


@contextlib.contextmanager
def postgresql(folder):
    """Yields a function that makes an empty database and returns its URL."""
    psycopg, port, made = module("psycopg"), free_port(), []
    address = f"postgresql://tester:secret@127.0.0.1:{port}"

    def new_database():
        made.append(f"test{len(made)}")
        with psycopg.connect(f"{address}/first", autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {made[-1]}")
        return f"{address}/{made[-1]}"

    with (
        postgres_command("tester", "secret", "first", "-h", "127.0.0.1", "-p", port) as command,
        Process(folder, *command) as server,
    ):
        eventually(lambda: "ready to accept" in server.log)
        yield new_database


@contextlib.contextmanager
def s3(folder):
    """Moto's server with a bucket `store`. Yields the environment that points a client at it, and nowhere else."""
    module("moto"), module("s3fs")
    endpoint = f"http://127.0.0.1:{(port := free_port())}"
    with Process(folder, BIN / "moto_server", "-H", "127.0.0.1", "-p", port):
        eventually(lambda: answers(port))
        httpx2.put(f"{endpoint}/store", trust_env=False).raise_for_status()
        keys = {"AWS_ACCESS_KEY_ID": "test", "AWS_SECRET_ACCESS_KEY": "test", "AWS_DEFAULT_REGION": "us-east-1"}
        yield keys | {"AWS_ENDPOINT_URL": endpoint, "AWS_EC2_METADATA_DISABLED": "true", "NO_PROXY": "127.0.0.1"}
