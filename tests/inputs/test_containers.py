"""Every format that is read, whole and damaged."""

import gzip
import io
import json
import shutil
import tracemalloc
from pathlib import Path

import h5py
import mrcfile
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import tifffile
import zarr
from astropy.io import fits
from flexrecon.storage.access import Access
from flexrecon.storage.datasets import open_dataset, write_dataset
from flexrecon.storage.readers.table import open_source
from PIL import Image

from support.commands import ANGLES, RANGE, flexrecon, refused, saved, sinogram, solved
from support.truths import distance

ARRAY = np.arange(12 * 3 * 5, dtype=np.uint16).reshape(12, 3, 5) * 300
SPARSE = scipy.sparse.random_array((9, 7), density=0.3, rng=0, format="csr")


def hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update({name.replace("__", "/"): values for name, values in arrays.items()})


def tiff_folder(path, frames=ARRAY):
    path.mkdir()
    for number, frame in enumerate(frames, 1):
        tifffile.imwrite(path / f"proj_{number}.TIF", frame)


def gzipped_market(path):
    scipy.io.mmwrite(buffer := io.BytesIO(), SPARSE)
    path.write_bytes(gzip.compress(buffer.getvalue()))


WRITERS = {
    "a.npy": (lambda path: np.save(path, ARRAY), ARRAY),
    "a.npz": (lambda path: np.savez_compressed(path, scan=ARRAY), ARRAY),
    "a.h5": (lambda path: hdf5(path, any__where=ARRAY.astype(">u2")), ARRAY),
    "a.tif": (lambda path: tifffile.imwrite(path, ARRAY, photometric="minisblack"), ARRAY),
    "tiffs": (tiff_folder, ARRAY),
    "a.mrc": (lambda path: mrcfile.write(path, ARRAY), ARRAY),
    "a.fits": (lambda path: fits.writeto(path, ARRAY), ARRAY),
    "a.mat": (lambda path: scipy.io.savemat(path, {"outer": {"inner": ARRAY}}), ARRAY),
    "v2.zarr": (lambda path: zarr.save_array(path, ARRAY, zarr_format=2), ARRAY),
    "v3.zarr": (lambda path: zarr.save_array(path, ARRAY), ARRAY),
    "a.png": (lambda path: Image.fromarray(ARRAY[:, 0]).save(path), ARRAY[:, 0]),
    "a.csv": (lambda path: np.savetxt(path, ARRAY[:, 0], delimiter=","), ARRAY[:, 0]),
    "a.mtx.gz": (gzipped_market, SPARSE.toarray()),
    "sparse.npz": (lambda path: scipy.sparse.save_npz(path, SPARSE), SPARSE.toarray()),
    "sparse.mat": (lambda path: scipy.io.savemat(path, {"A": SPARSE}), SPARSE.toarray()),
}
FILES = [name for name in WRITERS if name not in ("tiffs", "v2.zarr", "v3.zarr", "a.csv")]


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_is_read_by_its_content_and_stored_whole(name):
    write, wanted = WRITERS[name]
    write(Path(name))
    with open_source(str(Path(name).rename("misleading.txt")), Access()) as contents:
        np.testing.assert_array_equal(contents.get().dense(), wanted)
        write_dataset(contents, "stored")
    np.testing.assert_array_equal(open_dataset("stored").get().dense(), wanted)


@pytest.mark.parametrize("name", FILES)
def test_a_truncated_file_is_named(name):
    WRITERS[name][0](Path(name))
    whole = Path(name).read_bytes()
    Path(name).write_bytes(
        whole[: 3000 if name == "a.fits" else len(whole) * 9 // 10 if name == "a.mrc" else len(whole) * 2 // 3]
    )
    assert name in refused("deblur", name, "--psf", saved("psf", np.ones((1, 1))), "--lambda", 1)


def test_a_folder_a_pattern_and_an_archive_with_flats_and_angles():
    frames = np.rint(40_000 * np.exp(-np.stack([sinogram()] * 2, 1))).astype(np.uint16)
    tiff_folder(Path("scan"), frames)
    tifffile.imwrite("scan/flat_1.tif", np.full((2, 64), 40_000, np.uint16))
    np.savetxt("scan/angles.txt", np.rad2deg(ANGLES))
    shutil.make_archive("scan", "zip", ".", "scan")
    wanted = solved("ct", saved("plain", frames), *RANGE, "--flat", "scan/flat_1.tif", "--method", "fbp")[0]
    for arguments in (["scan"], ["scan.zip"], ["scan/proj_*.TIF", *RANGE, "--flat", "scan/flat_1.tif"]):
        assert distance(solved("ct", *arguments, "--method", "fbp")[0], wanted) < 1e-6


def nxtomo(frames):
    with h5py.File("scan.nxs", "w") as file:
        detector = file.create_group("entry/instrument/detector")
        detector.update({"data": frames, "image_key": np.r_[2.0, 1.0, np.zeros(60)], "x_pixel_size": [0.5]})
        detector["x_pixel_size"].attrs["units"] = np.array([b"mm"])
        file["entry/sample/rotation_angle"] = np.r_[0, 0, ANGLES]
        file["entry/sample/rotation_angle"].attrs["units"] = np.bytes_("rad")
        file["entry/log"], file["entry/loop"] = h5py.ExternalLink("gone.h5", "/log"), h5py.SoftLink("/nowhere")


def test_nexus_with_dangling_links_float_keys_and_odd_attributes():
    nxtomo(np.vstack([np.zeros((1, 64)), np.ones((1, 64)), np.exp(-sinogram())])[:, None] * 1000 + 7)
    wanted = solved("ct", saved("plain", sinogram()), *RANGE, "--method", "fbp")[0]
    assert distance(solved("ct", "scan.nxs", "--method", "fbp", "--no-remove-stripes")[0] / 2, wanted) < 1e-4
    assert "flexrecon ct scan.nxs" in flexrecon("inspect", "scan.nxs").out
    nxtomo(h5py.ExternalLink("/data/frames_24888.h5", "/data"))
    assert "frames_24888.h5" in refused("ct", "scan.nxs")


def test_several_candidates_are_listed():
    np.savez("two.npz", first=sinogram(), second=2 * sinogram())
    message = refused("ct", "two.npz", *RANGE)
    assert all(part in message for part in ("first (60, 64)", "second (60, 64)", "two.npz::first"))
    first, second = (solved("ct", f"two.npz::{name}", *RANGE, "--method", "fbp")[0] for name in ("first", "second"))
    assert distance(second, 2 * first) < 1e-6


def test_absent_chunks_and_mistyped_paths():
    zarr.create_array("scan.zarr", data=sinogram() + 1, chunks=(10, 64))
    shutil.rmtree("scan.zarr/c/3")
    assert "chunks" in refused("ct", "scan.zarr", *RANGE)
    assert "Did you mean scan.zarr" in refused("ct", "scna.zarr", *RANGE)


def test_huge_shapes_and_pickles_are_refused_at_once():
    with Path("huge.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f4", "fortran_order": False, "shape": (60, 10**5, 10**5)}
        )
    with h5py.File("huge.h5", "w") as file:
        file.create_dataset("data", (60, 10**5, 10**5), "f4", chunks=(1, 100, 100))
    Path("huge.mtx").write_text("%%MatrixMarket matrix array real general\n900000 900000\n1\n")
    zarr.create_array("huge.zarr", shape=(60, 10**5, 10**5), chunks=(1, 100, 100), dtype="f4")
    np.save("pickled.npy", np.array([{}, 1], object))
    zarr.save_array("pickled.zarr", sinogram(), zarr_format=2)
    metadata = Path("pickled.zarr/.zarray")
    metadata.write_text(json.dumps(json.loads(metadata.read_text()) | {"filters": [{"id": "pickle"}]}))
    for name in ("huge.npy", "huge.h5", "huge.mtx", "huge.zarr", "pickled.npy", "pickled.zarr"):
        assert name in refused("ct", name, *RANGE)


def test_rows_and_views_read_only_what_they_select():
    stack = np.stack([sinogram() * k for k in range(1, 5)], 1)
    zarr.create_array("scan.zarr", data=stack, chunks=(1, 1, 64))
    for damaged in ("scan.zarr/c/1/2/0", "scan.zarr/c/0/0/0"):
        Path(damaged).write_bytes(b"damaged")
    image = solved("ct", "scan.zarr", *RANGE, "--rows", "2:3", "--views", "0:60:2", "--method", "fbp")[0]
    wanted = solved("ct", saved("part", stack[::2, 2]), "--angles", "0:174:30", "--method", "fbp")[0]
    assert image.shape == (64, 64) and distance(image, wanted) < 1e-6
    assert "damaged" in refused("ct", "scan.zarr", *RANGE)


@pytest.mark.slow
def test_importing_takes_the_same_memory_at_any_size():
    peaks = []
    for views in (200, 800):
        hdf5("scan.h5", exchange__data=np.ones((views, 512, 512), np.uint16))
        tracemalloc.start()
        with open_source("scan.h5", Access()) as contents:
            write_dataset(contents, "stored")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    shutil.rmtree("stored"), Path("scan.h5").unlink()
    assert peaks[1] < min(1.15 * peaks[0], 200e6)


def test_a_file_is_fetched_over_http_by_what_a_plain_install_has(monkeypatch):
    import sys
    import threading
    from http.server import HTTPServer, SimpleHTTPRequestHandler

    from flexrecon.solvers import InputError
    from flexrecon.storage.access import Access
    from flexrecon.storage.readers.table import open_source

    for name in ("aiohttp", "requests", "fsspec.implementations.http"):
        monkeypatch.setitem(sys.modules, name, None)
    np.save("scan.npy", values := np.arange(12.0).reshape(3, 4)), Path("folder").mkdir()
    with HTTPServer(("127.0.0.1", 0), SimpleHTTPRequestHandler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}"
        with open_source(f"{address}/scan.npy?version=2", Access()) as contents:
            np.testing.assert_array_equal(contents.get().read(), values)
        for name, cause in (("absent.npy", "answered 404"), ("folder", "leads on to")):
            with pytest.raises(InputError, match=cause), open_source(f"{address}/{name}", Access()):
                pass
        server.shutdown()
