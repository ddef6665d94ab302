"""What an upload may become, and for how long its import goes on."""

import io
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from PIL import Image

from support.processes import Service, eventually

LIMIT = 200_000


@pytest.fixture(scope="module")
def strict(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("strict"), "--max-upload", LIMIT) as running:
        yield running


def hdf5(file, count=1, size=4_000_000):
    with h5py.File(file, "w") as root:
        for name in "abcdefgh"[:count]:
            root.create_dataset(name, data=np.zeros((size // 1000, 1000), np.uint8), compression="gzip")


def archive(file):
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as members:
        members.writestr("scan/a.txt", "0\n" * 2_000_000)


@pytest.mark.slow
@pytest.mark.parametrize(
    "write",
    [
        hdf5,
        lambda file: hdf5(file, 8, 1_000_000),
        archive,
        lambda file: np.savez_compressed(file, x=np.zeros(10**6)),
        lambda file: scipy.io.savemat(file, {"scan": {"x": np.zeros(10**6)}}, do_compression=True),
        lambda file: Image.new("L", (2000, 2000)).save(file, "PNG"),
        lambda file: file.write(b"%%MatrixMarket matrix coordinate real general\n1000000 3 1\n1 1 1\n"),
    ],
)
def test_an_upload_cannot_become_many_times_the_limit(strict, write):
    write(file := io.BytesIO())
    answer = strict.http.post("datasets", content=file.getvalue())
    assert len(file.getvalue()) < LIMIT and answer.status_code == 413 and "10 times" in answer.json()["detail"]
    assert not [path for folder in ("datasets", "scratch") for path in (strict.store / folder).glob("*")]


@pytest.mark.slow
def test_a_matrix_of_empty_rows_is_refused_under_any_limit(service):
    answer = service.http.post(
        "datasets", content=b"%%MatrixMarket matrix coordinate real general\n268435456 3 1\n1 1 1"
    )
    assert answer.status_code == 422 and "only 1 entries" in answer.json()["detail"]


def test_an_import_ends_with_its_client(service):
    with h5py.File("large.h5", "w") as file:
        data = file.create_dataset("data", (2000, 1000, 1000), "u1", chunks=(1, 1000, 1000), compression="gzip")
        data[0] = 1
        chunk = data.id.read_direct_chunk((0, 0, 0))[1]
        [data.id.write_direct_chunk((view, 0, 0), chunk) for view in range(2000)]
    body = Path("large.h5").read_bytes()
    with service.head_only("/v1/datasets", len(body)) as link:
        link.sendall(body)
        eventually(lambda: service.stored("datasets/*/0/c"))
    eventually(lambda: not service.stored("datasets/*"), 30)
    assert service.http.get("datasets").json()["total"] == 0
