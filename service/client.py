"""The Python client of a running service. Documents are the REST API's, as dictionaries."""

import hashlib
import io
import json
import os
import secrets
import tarfile
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import IO, Any, Self
from urllib.parse import quote

import httpx2
import numpy as np

DEFAULT_SERVER = "http://127.0.0.1:8000"
_UNFINISHED = ("accepted", "running")
_LOOPBACK = ("127.0.0.1", "localhost", "::1")
_LONG_POLL = 30  # seconds
_RECONNECTING = 60  # seconds for which waiting survives a service that has gone away
_SILENCE = 45.0  # seconds without a sign of life, after which a request is given up
_LONGEST_ANSWER = 6 * 3600  # seconds that a service which is alive may take, as to import a large upload
_PIECE = 1 << 25  # bytes. A larger upload goes in such pieces, and resumes after a break.
_PASSING = (None, 409, 502, 503, 504)  # statuses after which it does
Document = dict[str, Any]


class ServiceError(Exception):
    """The service refused a request or could not be reached. `status` is the HTTP status, or None."""

    def __init__(self, detail: str, status: int | None = None, problem: Document | None = None) -> None:
        super().__init__(detail)
        self.status, self.problem = status, problem


def _companions(path: Path) -> list[Path]:
    """The files to send for a path: a pattern's matches, or a tilt series with its angles."""
    if not path.exists():
        if matches := sorted(path.parent.glob(path.name)):
            return matches
        raise FileNotFoundError(f"{path} does not exist. Check the path.")
    if path.suffix.lower() not in (".mrc", ".mrcs", ".st", ".ali"):
        return [path]
    return [path, *(other for other in sorted(path.parent.iterdir()) if other.suffix.lower() in (".tlt", ".rawtlt"))]


class Client:
    """`server` and `token` default to FLEXRECON_SERVER (or else this machine's port 8000) and FLEXRECON_TOKEN."""

    def __init__(self, server: str | None = None, token: str | None = None) -> None:
        server = server or os.environ.get("FLEXRECON_SERVER") or DEFAULT_SERVER
        self.server = (server if "://" in server else f"http://{server}").rstrip("/").removesuffix("/v1")
        token = (token or os.environ.get("FLEXRECON_TOKEN", "")).strip()
        try:
            self._http = httpx2.Client(
                base_url=f"{self.server}/v1",
                headers={"Authorization": f"Bearer {token}"} if token else {},
                timeout=httpx2.Timeout(_SILENCE, connect=10, read=_LONGEST_ANSWER),
                trust_env=httpx2.URL(self.server).host not in _LOOPBACK,  # no proxy to ourselves
                verify=httpx2.create_ssl_context(),  # which heeds SSL_CERT_FILE all the same
            )
        except (httpx2.InvalidURL, UnicodeError) as error:
            raise ServiceError(f"The server's address or token is malformed ({error}). Check both.") from error

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _answer(self, request: httpx2.Request) -> httpx2.Response:
        """Wait for the head of the response, for as long as the service shows that it is alive."""
        answer: Future[httpx2.Response] = Future()

        def send() -> None:
            try:
                answer.set_result(self._http.send(request, stream=True))
            except Exception as error:
                answer.set_exception(error)

        threading.Thread(target=send, daemon=True).start()
        unanswered = 0
        while not wait([answer], _SILENCE / 6).done:
            unanswered += 1
            with suppress(httpx2.TransportError):
                self._http.get("health", timeout=_SILENCE / 6)
                unanswered = 0
            if unanswered >= 3:
                raise httpx2.ReadTimeout("it does not answer")
        request.extensions["timeout"]["read"] = _SILENCE  # for the body. A quiet stream of events is pinged sooner.
        return answer.result()

    @contextmanager
    def _stream(self, method: str, *parts: str, **options: Any) -> Iterator[httpx2.Response]:
        options["params"] = {name: value for name, value in options.get("params", {}).items() if value is not None}
        try:
            request = self._http.build_request(method, "/".join(quote(part, safe="") for part in parts), **options)
            with closing(self._answer(request)) as response:
                if not response.is_success:
                    response.read()
                    problem = response.json() if "problem+json" in response.headers.get("content-type", "") else None
                    detail = problem["detail"] if problem else f"{self.server} answered {response.status_code}."
                    if response.status_code == 401:
                        detail = "The token is missing or wrong. Set FLEXRECON_TOKEN to yours."
                    raise ServiceError(detail, response.status_code, problem)
                yield response
        except httpx2.TransportError as error:
            raise ServiceError(
                f"{self.server} cannot be reached ({error}). Check that the service runs there."
            ) from error

    def _call(self, method: str, *parts: str, **options: Any) -> Any:
        with self._stream(method, *parts, **options) as response:
            return json.loads(response.read() or "null")

    def _save(self, path: str | Path, *parts: str, **query: Any) -> Path:
        partial = (path := Path(path)).with_name(f".{path.name}.{secrets.token_hex(4)}")
        try:
            with self._stream("GET", *parts, params=query) as response, partial.open("wb") as file:
                file.writelines(response.iter_bytes())
            if description := response.headers.get("Export-Description"):
                path.with_name(f"{path.name}.json").write_text(description)
            return partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

    def _create(self, *parts: str, description: Document, key: str | None) -> Document:
        body = json.dumps(description, default=lambda value: value.tolist())
        return self._call("POST", *parts, content=body, headers={"Idempotency-Key": key} if key else {})

    def _wait(self, resource: str, id: str, timeout: float | None) -> Document:
        end, lost = time.monotonic() + (float("inf") if timeout is None else timeout), None
        while True:
            began = time.monotonic()
            try:
                seconds = max(min(end - time.monotonic(), _LONG_POLL), 0)
                document, lost = self._call("GET", resource, id, params={"wait": seconds}), None
                if document["status"] not in _UNFINISHED or time.monotonic() >= end:
                    return document
            except ServiceError as error:
                lost = lost or (began if isinstance(error.__cause__, httpx2.ReadTimeout) else time.monotonic())
                if (error.status or 500) < 500 or time.monotonic() > lost + _RECONNECTING:
                    raise
                time.sleep(0.5)

    def _send(self, file: IO[bytes], filename: str) -> Document:
        size, name = file.seek(0, os.SEEK_END), {"filename": filename}
        file.seek(0)
        if size > _PIECE:
            key, lost = hashlib.file_digest(file, "sha256").hexdigest(), None  # pyright: ignore[reportArgumentType]
            while True:
                try:
                    while (offset := self._call("GET", "uploads", key)["received"]) < size:
                        file.seek(offset)
                        self._call("PUT", "uploads", key, params={"offset": offset}, content=file.read(_PIECE))
                        lost = None
                    return self._call("POST", "uploads", key, params=name | {"size": size})
                except ServiceError as error:
                    if error.status == 404:  # an earlier release
                        break
                    lost = lost or time.monotonic()
                    if error.status not in _PASSING or time.monotonic() > lost + _RECONNECTING:
                        raise
                    time.sleep(0.5)
        file.seek(0)
        return self._call("POST", "datasets", params=name, content=file)

    def upload(self, data: str | Path | np.ndarray) -> Document:
        """Send a file, a folder, a pattern such as `tiffs/*.tif`, or an array. Its `id` names it in jobs.

        The same data give the same dataset. A large upload that broke off goes on where it was.
        """
        if isinstance(data, np.ndarray):
            np.save(buffer := io.BytesIO(), data, allow_pickle=False)
            return self._send(buffer, "array.npy")
        files = _companions(path := Path(data).expanduser())
        if len(files) == 1 and files[0].is_file():
            with files[0].open("rb") as file:
                return self._send(file, files[0].name)
        with tempfile.TemporaryFile() as file:
            with tarfile.open(fileobj=file, mode="w", dereference=True) as archive:
                for member in files:
                    archive.add(member, member.absolute().name)
            return self._send(file, f"{path.absolute().name}.tar")

    def datasets(self, *, search: str | None = None, limit: int = 100, offset: int = 0) -> list[Document]:
        """The newest first."""
        return self._call("GET", "datasets", params={"search": search, "limit": limit, "offset": offset})["datasets"]

    def share(self, kind: str, id: str, user: str, *, stop: bool = False) -> list[str]:
        """Let a user read one of your "datasets", "jobs", "campaigns" or "series". Returns all who may."""
        return self._call("DELETE" if stop else "PUT", kind, id, "shares", user)["users"]

    def delete_dataset(self, id: str) -> None:
        self._call("DELETE", "datasets", id)

    def submit(self, job: Document, *, key: str | None = None) -> Document:
        """A repeat with the same idempotency `key` returns the first job."""
        return self._create("jobs", description=job, key=key)

    def jobs(
        self, *, status: str | None = None, limit: int = 100, offset: int = 0, search: str | None = None
    ) -> list[Document]:
        """The newest first."""
        query = {"status": status, "limit": limit, "offset": offset, "search": search}
        return self._call("GET", "jobs", params=query)["jobs"]

    def job(self, id: str) -> Document:
        return self._call("GET", "jobs", id)

    def wait(self, id: str, *, timeout: float | None = None) -> Document:
        """The job's status once it has ended, or after `timeout` seconds. A service that is away is given a minute."""
        return self._wait("jobs", id, timeout)

    def events(self, id: str) -> Iterator[Document]:
        """The job's status whenever it changes, with the new `rows` of its history."""
        with self._stream("GET", "jobs", id, "events") as response:
            yield from (json.loads(line[5:]) for line in response.iter_lines() if line.startswith("data:"))

    def history(self, id: str) -> dict[str, np.ndarray]:
        return {name: np.array(column) for name, column in self._call("GET", "jobs", id, "history").items()}

    def result(self, id: str, *, rows: str | None = None) -> np.ndarray:
        """The image, or its rows "A:B"."""
        with self._stream("GET", "jobs", id, "result", params={"format": "npy", "rows": rows}) as response:
            return np.load(io.BytesIO(response.read()))

    def download(
        self,
        id: str,
        path: str | Path,
        *,
        format: str | None = None,
        rows: str | None = None,
        bits: int | None = None,
        window: str | None = None,
        unit: str | None = None,
        beam: float | None = None,
        array: str | None = None,
    ) -> Path:
        """Save the result. The format follows the extension, and "zarr" and "slices" give zip archives.

        With `bits`, the scale is written beside it, as PATH.json. `array` names another, such as "psf" or "deviation".
        """
        export = {"bits": bits, "window": window, "unit": unit, "beam": beam, "array": array}
        return self._save(path, "jobs", id, "result", format=format or _format_of(path), rows=rows, **export)

    def report(self, id: str, path: str | Path) -> Path:
        """Save the job's report, as one HTML file."""
        return self._save(path, "jobs", id, "report.html")

    def cancel(self, id: str) -> Document:
        return self._call("POST", "jobs", id, "cancel")

    def retry(self, id: str) -> Document:
        """Queue a failed job again, to go on from its last checkpoint."""
        return self._call("POST", "jobs", id, "retry")

    def continue_job(self, id: str, *, iterations: int | None = None, tol: float | None = None) -> Document:
        return self._create("jobs", id, "continue", description={"iterations": iterations, "tol": tol}, key=None)

    def delete(self, id: str) -> None:
        self._call("DELETE", "jobs", id)

    def submit_campaign(self, campaign: Document, *, key: str | None = None) -> Document:
        return self._create("campaigns", description=campaign, key=key)

    def campaign(self, id: str) -> Document:
        return self._call("GET", "campaigns", id)

    def wait_campaign(self, id: str, *, timeout: float | None = None) -> Document:
        return self._wait("campaigns", id, timeout)

    def cancel_campaign(self, id: str) -> Document:
        return self._call("POST", "campaigns", id, "cancel")

    def retry_campaign(self, id: str) -> Document:
        return self._call("POST", "campaigns", id, "retry")

    def extend_campaign(self, id: str, more: Document) -> Document:
        """`more` holds a `grid` or `cases`."""
        return self._create("campaigns", id, "extend", description=more, key=None)

    def export_campaign(self, id: str, path: str | Path, *, format: str | None = None) -> Path:
        """Save the table ("csv"), a zipped Zarr group ("zarr") or a contact sheet ("png")."""
        return self._save(path, "campaigns", id, "export", format=format or _format_of(path))

    def delete_campaign(self, id: str) -> None:
        self._call("DELETE", "campaigns", id)

    def submit_series(self, series: Document, *, key: str | None = None) -> Document:
        """`series` holds a `job` and its `inputs`."""
        return self._create("series", description=series, key=key)

    def wait_series(self, id: str, *, timeout: float | None = None) -> Document:
        return self._wait("series", id, timeout)

    def extend_series(self, id: str, inputs: list[Document]) -> Document:
        return self._create("series", id, "extend", description={"inputs": inputs}, key=None)

    def cancel_series(self, id: str) -> Document:
        return self._call("POST", "series", id, "cancel")

    def retry_series(self, id: str) -> Document:
        return self._call("POST", "series", id, "retry")

    def report_series(self, id: str, path: str | Path) -> Path:
        return self._save(path, "series", id, "report.html")

    def delete_series(self, id: str) -> None:
        self._call("DELETE", "series", id)


def _format_of(path: str | Path) -> str:
    suffix = Path(path).suffix.lower().lstrip(".")
    return {"zip": "zarr", "tiff": "tif", "hdf5": "h5", "gz": "nii.gz"}.get(suffix, suffix)
