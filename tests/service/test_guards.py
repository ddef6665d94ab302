"""What the service must refuse. The secret here is a file that the test makes outside the data root."""

import io
import os
import pickle
import tarfile
import zipfile
from pathlib import Path

import h5py
import httpx2
import numpy as np
import pytest
import zarr

from support.commands import saved, sinogram
from support.jobs import ct_job
from support.processes import TOKEN, eventually


@pytest.mark.parametrize(
    ("path", "length", "token", "status"),
    [
        ("/v1/datasets", 999, "wrong", 401),
        ("/v1/jobs", 999, "", 401),
        ("/v1/datasets", 10**13, TOKEN, 413),
        ("/v1/jobs", 10**7, TOKEN, 413),
    ],
)
def test_tokens_and_sizes_are_checked_before_the_body(service, path, length, token, status):
    with service.head_only(path, length, token) as link:
        assert link.recv(12) == f"HTTP/1.1 {status}".encode()


def test_only_health_and_readiness_are_open_and_the_cookie_only_reads(service):
    with httpx2.Client(base_url=service.url, trust_env=False, verify=service.trusted or True) as stranger:
        routes = [
            (method, path)
            for path, methods in stranger.get("openapi.json").json()["paths"].items()
            for method in methods
        ]
        assert [path for method, path in routes if stranger.request(method, path).status_code != 401] == [
            "/v1/health",
            "/v1/ready",
        ]
        stranger.post("v1/session", headers={"Authorization": f"Bearer {TOKEN}"})
        assert (stranger.get("v1/jobs").status_code, stranger.post("v1/jobs").status_code) == (200, 401)


@pytest.mark.parametrize(
    "body", [b"[" * 10**5, b'{"a":' * 50 + b"1" + b"}" * 50, b"\xff\xfe\x00", b"[]", b'{"\\ud800": 1}'], ids=range(5)
)
@pytest.mark.parametrize("route", ["jobs", "campaigns"])
def test_malformed_json(service, route, body):
    assert service.http.post(route, content=body).json()["status"] in (400, 422)


def test_a_broken_upload_leaves_nothing(service):
    with service.head_only("/v1/datasets", 10**7, TOKEN) as link:
        link.sendall(bytes(5 * 10**6))
        eventually(lambda: list(service.store.glob("scratch/*/upload")))
    eventually(lambda: not list(service.store.glob("scratch/*")))
    before = service.stored("datasets/*")
    assert service.http.post("datasets", content=Path(saved("cut", sinogram())).read_bytes()[:999]).status_code == 422
    assert service.stored("datasets/*") == before and not list(service.store.glob("scratch/*"))


def test_a_filename_is_only_text(service):
    name, body = "../../<b>x</b>\r\nSet-Cookie: a=b.npy", Path(saved("scan", sinogram())).read_bytes()
    response = service.http.post("datasets", params={"filename": name}, content=body)
    assert response.json()["filename"] == name.replace("\r\n", "") and "set-cookie" not in response.headers


def pointer(kind, path, secret):
    """Write a file whose data lie in the folder `secret`."""
    if kind == "symbolic link":
        return path.symlink_to(secret / "scan.npy")
    if kind == "zarr chunk":
        zarr.create_array(path, data=sinogram(), compressors=None)
        (path / "c/0/0").unlink()
        return (path / "c/0/0").symlink_to(secret / "scan.raw")
    with h5py.File(path, "w") as file:
        if kind == "external link":
            file["exchange/data"] = h5py.ExternalLink(secret / "scan.h5", "data")
        elif kind == "external storage":
            file.create_dataset("exchange/data", (60, 64), "f8", external=[(secret / "scan.raw", 0, 60 * 64 * 8)])
        else:
            layout = h5py.VirtualLayout((60, 64), "f8")
            layout[:] = h5py.VirtualSource(secret / "scan.h5", "data", (60, 64))
            file.create_virtual_dataset("exchange/data", layout)


def write_scans(folder):
    folder.mkdir(exist_ok=True)
    np.save(folder / "scan.npy", sinogram()), sinogram().tofile(folder / "scan.raw")
    with h5py.File(folder / "scan.h5", "w") as file:
        file["data"] = sinogram()
    return folder


@pytest.mark.parametrize(
    "kind", ["symbolic link", "zarr chunk", "external link", "external storage", "virtual dataset"]
)
def test_files_may_point_only_within_the_data_root(service, tmp_path, kind):
    root = service.folder / "root"
    pointer(kind, good := root / f"good {kind}", write_scans(root / kind))
    pointer(kind, bad := root / f"bad {kind}", write_scans(tmp_path))
    assert service.finish(ct_job({"source": str(good)}))["summary"]["residual_norm"] < 5
    assert service.http.post("jobs", json=ct_job({"source": str(bad)})).status_code == 403
    if kind.startswith(("external", "virtual")):  # an upload may not point anywhere
        assert service.http.post("datasets", content=good.read_bytes()).status_code == 403


def test_sources_outside_the_data_root(service, tmp_path):
    secret = write_scans(tmp_path) / "scan.npy"
    relative = os.path.relpath(secret, service.folder / "root")
    for source in (
        secret,
        relative,
        f"file://{secret}",
        tmp_path / "*.npy",
        tmp_path / "absent",
        f"{service.url}/v1/health",
    ):
        assert service.http.post("jobs", json=ct_job({"source": str(source)})).status_code == 403


def test_archives_cannot_escape(service, tmp_path):
    with zipfile.ZipFile(zipped := io.BytesIO(), "w") as archive:
        archive.writestr("../../../escaped.txt", "1\n2\n")
    with tarfile.open(fileobj=(tarred := io.BytesIO()), mode="w") as archive:
        Path("link.npy").symlink_to(write_scans(tmp_path) / "scan.npy")
        archive.add("link.npy")
    for body in (zipped, tarred):
        assert "leads outside" in service.http.post("datasets", content=body.getvalue()).json()["detail"]
    assert not list(service.folder.rglob("escaped.txt"))


def test_nothing_is_unpickled(service, tmp_path):
    class Marker:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "unpickled"),)

    np.savez("a.npz", data=np.array([Marker()] * 2))
    for body in (
        pickle.dumps(Marker()),
        Path(saved("a", np.array([Marker()] * 2))).read_bytes(),
        Path("a.npz").read_bytes(),
    ):
        assert service.http.post("datasets", content=body).status_code == 422
    assert not (tmp_path / "unpickled").exists()


def test_the_form_lists_nothing_outside_the_data_roots(service):
    (folder := service.folder / "root" / "listed").mkdir()
    (folder / "inside.npy").touch(), (folder / "out").symlink_to(service.folder)
    listed = service.http.get("form/files", params={"folder": str(folder)}).json()
    assert [item["name"] for item in listed["items"]] == ["inside.npy"]
    for place in (service.folder, folder / "out", folder / ".." / ".."):
        assert service.http.get("form/files", params={"folder": str(place)}).status_code == 403
        assert service.http.get("form/recognised", params={"source": str(place)}).status_code == 403
