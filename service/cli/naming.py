"""The inputs of a series, and what {name} stands for in each."""

import glob
import re
from collections import Counter
from pathlib import Path

from ...solvers.common.errors import InputError
from ...storage.readers.file import natural_order
from ...storage.readers.zarr_store import MARKERS

_EXTENSION = r"(?i)(\.(ome|tar|nii|fits?))?\.[a-z][a-z0-9]{0,6}$"
_NO_DATA = r"(?i)^[.~]|\.(partial|part|tmp|temp|crdownload|filepart|lock|json|html?|log|md|pdf)$"


def is_plain_folder(path: Path) -> bool:
    return path.is_dir() and not any((path / marker).exists() for marker in MARKERS)


def may_be_data(path: Path) -> bool:
    return not re.search(_NO_DATA, path.name)


def stem_of(path: Path) -> str:
    return path.name if is_plain_folder(path) else re.sub(_EXTENSION, "", path.name) or path.name


def _expanded(given: str, opens_folders: bool) -> list[str]:
    file, mark, inside = given.partition("::")
    if "://" in file or ((path := Path(file).expanduser()).exists() and not (opens_folders and is_plain_folder(path))):
        return [given]
    found = path.iterdir() if path.exists() else map(Path, glob.glob(str(path)))  # noqa: PTH207
    return [f"{own}{mark}{inside}" for own in sorted(filter(may_be_data, found), key=natural_order)] or [given]


def named_inputs(given: list[str], opens_folders: bool) -> dict[str, str]:
    """A pattern stands for its matches. Where names are alike, those of the folders above tell them apart."""
    inputs = list(dict.fromkeys(own for text in given for own in _expanded(text, opens_folders)))
    words = {}
    for own in inputs:
        file, _, inside = own.partition("::")
        path = Path(file).absolute()
        words[own] = [*path.parent.parts[1:], stem_of(path) + re.sub(r"\W+", "_", f"_{inside}") * bool(inside)]
    for depth in range(1, max(map(len, words.values())) + 1):
        if len(names := {"_".join(own[-depth:]): text for text, own in words.items()}) == len(inputs):
            return names
    name = Counter(own[-1] for own in words.values()).most_common(1)[0][0]
    raise InputError(f"Several inputs are named {name}, and would share an output. Give only one of them.")
