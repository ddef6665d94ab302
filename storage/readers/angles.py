"""Angles in a file of their own, beside a scan that is one file."""

import re
from contextlib import suppress
from pathlib import Path

from ...solvers.common.errors import InputError
from ...solvers.data.lazy import LazyArray
from ..access import Access
from ..contents import ANGLE_WORDS
from .table import open_source

_LISTS = (".txt", ".csv", ".tsv", ".dat", ".npy", ".tlt", ".rawtlt")
_LARGEST = 1 << 24  # bytes of a list of angles, with any other columns
_MOST_TRIED = 8


def angles_beside(path: Path, scan: LazyArray, access: Access) -> tuple[Path, str] | None:
    """The file and its array, if just one fits. A file that has the scan's own name goes before any other."""
    if not path.is_file():
        return None
    try:
        lists = [other for other in path.parent.iterdir() if other.suffix.lower() in _LISTS and other != path]
    except OSError:
        return None
    own = [other for other in lists if other.stem.lower().startswith(path.stem.lower())]
    named = [other for other in lists if re.search("|".join(ANGLE_WORDS), other.name, re.I)]
    for files in (own, named):
        found = []
        for file in files if len(files) <= _MOST_TRIED else ():
            with suppress(InputError, OSError):
                if file.stat().st_size <= _LARGEST:
                    with open_source(str(file), access) as contents:
                        found += [(file, key)] if (key := contents.angles_for(scan)) else []
        if found:
            return found[0] if len(found) == 1 else None
    return None
