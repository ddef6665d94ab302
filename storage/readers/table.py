"""The table of formats. A file is recognised by its first bytes, whatever its name."""

import difflib
import glob
import gzip
import os
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ...solvers.common.errors import Cancelled, DamagedError, InputError, UnreadableError, is_full_disk, read_failure
from ...solvers.common.registry import Registry
from ...solvers.common.serialising import printable
from ..access import Access, is_url, local_path
from ..contents import Contents
from . import archive, dicom, folder, zarr_store
from .download import download
from .file import File
from .reader import Reader, own_reader
from .scanners.vendors import vendor_of
from .spe import is_spe
from .text import decode

_HDF5 = b"\x89HDF\r\n\x1a\n"


def _is_mrc(head: bytes, path: Path) -> bool:
    named = path.suffix.lower() in (".mrc", ".mrcs", ".st", ".ali", ".rec")
    return head[208:211] == b"MAP" or (named and b"\0" in head[:16])


def _is_npz(head: bytes, path: Path) -> bool:
    if not head.startswith(b"PK"):
        return False
    with zipfile.ZipFile(path) as members:
        return all(name.endswith(".npy") and "/" not in name for name in members.namelist())


# In order of testing: how to tell the format, and its reader as module.function.
_FORMATS: tuple[tuple[Callable[[bytes, Path], bool], str], ...] = (
    (lambda head, _: head.startswith(b"\x93NUMPY"), "numpy_files.read_npy"),
    (lambda head, _: head.startswith(b"MATLAB 7.3"), "matlab.read_v73"),
    (lambda head, _: head.startswith(b"MATLAB") or head[124:128] in (b"\0\1IM", b"\1\0MI"), "matlab.read_v5"),
    (lambda head, _: head[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), "images.read_tiff"),
    (lambda head, _: head.startswith(b"\x89PNG"), "images.read_png"),
    (lambda head, _: head.startswith(b"SIMPLE  ="), "fits.read"),
    (lambda head, _: head.startswith(b"\xda\xce\xbe\x0a"), "microscopes.read_nd2"),
    (lambda head, _: head.startswith(b"\x70\0\0\0") and head[8:9] == b"\x2a", "microscopes.read_lif"),
    (lambda head, _: head.startswith(b"ZISRAWFILE"), "microscopes.read_czi"),
    (lambda head, _: dicom.is_marked(head), "dicom.read"),
    (
        lambda head, _: head.lstrip().startswith(b"{") and re.search(rb"(?im)^\s*Dim_1\s*=", head) is not None,
        "edf.read",
    ),
    (_is_npz, "numpy_files.read_npz"),
    (lambda head, _: head.startswith(b"PK") or head[257:262] == b"ustar", "archive"),
    (lambda head, _: any(head[at : at + 8] == _HDF5 for at in (0, 512, 1024, 2048)), "hdf5.read"),
    (lambda head, _: decode(head[:64]).lstrip().lower().startswith("%%matrixmarket"), "matrix_market.read"),
    (lambda head, _: head.startswith(b"\xd0\xcf\x11\xe0"), "txrm.read"),
    (lambda head, path: vendor_of(path, decode(head)) is not None, "scanner"),
    (_is_mrc, "mrc.read"),
    (lambda head, _: is_spe(decode(head[:256])), "spe.read"),
    (lambda head, _: bool(head) and not any(char < "\t" for char in decode(head)), "text.read"),
)
READERS = Registry("flexrecon.readers", Reader, {name: own_reader(test, name) for test, name in _FORMATS})
_MAY_BE_GZIPPED = ("fits.read", "matrix_market.read", "archive")


def _recognise(path: Path) -> str:
    if path.is_dir():
        return "zarr" if any((path / marker).is_file() for marker in zarr_store.MARKERS) else "folder"
    if not path.is_file():
        raise (InputError if path.exists() else UnreadableError)(
            f"{path.name} is not a regular file. Save the data to one."
        )
    with path.open("rb") as file:
        head = file.read(4096)
    if gzipped := head.startswith(b"\x1f\x8b"):
        with gzip.open(path) as file:
            head = file.read(4096)
    # A plug-in is asked first, since its format may be a dialect of one of ours.
    reader = next((name for name in (*READERS.plug_ins, *READERS.own) if READERS[name].recognises(head, path)), None)
    if reader and (not gzipped or reader in (*_MAY_BE_GZIPPED, *READERS.plug_ins)):
        return reader
    if not head:
        raise DamagedError(f"{path.name} is empty. Copy it again.")
    cure = (
        "Unpack it first."
        if gzipped
        else "Save it as HDF5, TIFF, MRC, FITS, EDF, DICOM, ND2, LIF, CZI, MATLAB, NumPy, Zarr, PNG or text."
    )
    raise DamagedError(f"{path.name} is in no format that flexrecon reads. {cure}")


def _read(source: File, scratch: Path | None = None, *, nested: bool = True) -> Contents:
    try:
        reader = _recognise(source.path)
        if reader == "archive" and nested:
            raise InputError(f"{source.name} is an archive inside a folder or another archive. Unpack it first.")
        if reader == "archive":
            contents = _read(archive.unpack(source, scratch))
            contents.fetched = True
        elif reader == "folder":
            contents = folder.read_folder(source, _read)
        elif reader == "zarr":
            contents = zarr_store.read(source)
        elif reader == "scanner":
            contents = folder.read_scanner_settings(source, _read)
        else:
            contents = READERS[reader]().contents(source)
    except (InputError, Cancelled, MemoryError):
        raise
    except PermissionError as error:
        raise InputError(f"{source.name} may not be read. Check its permissions.") from error
    except Exception as error:
        if is_full_disk(error):
            raise
        raise read_failure(source.name, error) from error
    contents.name, contents.opened = printable(source.name), source.opened
    if source.path.is_file():
        source.opened.add(source.path)
    return contents


def matching_files(pattern: Path, access: Access) -> list[Path]:
    """The files that match a path which does not itself exist."""
    matches = [Path(match) for match in glob.glob(str(pattern)) if access.allows(Path(match))]  # noqa: PTH207
    if matches:
        return matches
    listable = access.allows(pattern.parent) and os.access(pattern.parent, os.R_OK) and pattern.parent.is_dir()
    names = [path.name for path in pattern.parent.iterdir()] if listable else []
    nearest = difflib.get_close_matches(pattern.name, names[:10_000], n=1, cutoff=0.75)
    raise UnreadableError(
        f"{pattern} does not exist. {f'Did you mean {nearest[0]}?' if nearest else 'Check the path.'}"
    )


@contextmanager
def open_source(location: str, access: Access, scratch: Path | None = None) -> Iterator[Contents]:
    """Open a file, folder, pattern or URL. Downloads and archives are unpacked under `scratch`."""
    with ExitStack() as handles:
        if is_remote := is_url(location) and not location.startswith("file://"):
            path = download(access.require_url(location), handles, scratch)
            access = Access((str(path.parent),))
        else:
            path = access.require(access.anchor(local_path(location)), location)
        if os.path.exists(path):  # noqa: PTH110 (unlike Path.exists, it survives a name that is too long)
            contents = _read(File(path, access, handles), scratch, nested=False)
            contents.fetched |= is_remote
        else:
            files = matching_files(path, access)
            top = Path(os.path.commonpath([file.parent for file in files]))
            contents = folder.read_files(File(top, access, handles), files, _read)
            contents.name = printable(path.name)
        yield contents
