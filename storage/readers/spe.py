"""Gamma spectra in ORTEC's .Spe text form: sections that each begin with a line like `$DATA:`."""

import re

import numpy as np

from ...solvers.common.errors import InputError
from ...solvers.data.lazy import LazyArray
from ...solvers.data.metadata import Metadata
from .. import limits
from ..contents import Contents
from .file import File
from .text import decode


def is_spe(head: str) -> bool:
    return re.match(r"\s*\$[A-Z_]+:\s*[\r\n]", head) is not None


def _energies(sections: dict[str, list[str]], channels: np.ndarray) -> tuple[np.ndarray, str]:
    """The channels' own numbers, where there is no calibration."""
    for words in (sections.get("MCA_CAL", [])[1:], sections.get("ENER_FIT", [])):
        terms = [float(word.replace(",", ".")) for word in words if re.fullmatch(r"[-+.,0-9]+([eE][-+]?[0-9]+)?", word)]
        if any(terms[1:]):
            return np.polyval(terms[::-1], channels), f"energy ({words[-1] if words[-1].isalpha() else 'keV'})"
    return channels.astype(float), "channel"


def read(source: File) -> Contents:
    limits.require_text(source.bytes, source.name)
    text = "\n".join(decode(source.path.read_bytes()).replace("\x1a", "").splitlines())
    _, *pieces = re.split(r"(?m)^\s*\$([A-Z_]+):", text)
    sections = {name: body.split() for name, body in zip(pieces[::2], pieces[1::2], strict=True)}
    words = sections.get("DATA", [])
    if spoilt := next((word for word in words if not re.fullmatch(r"[0-9]{1,15}", word)), None):
        raise InputError(f"{source.name} has {spoilt[:40]!r} under $DATA, which is not a count. Export it again.")
    if len(words) < 3 or len(words) - 2 != int(words[1]) - int(words[0]) + 1:
        raise InputError(f"{source.name} does not hold as many counts under $DATA as it declares. Copy it again.")
    axis, title = _energies(sections, np.arange(int(words[0]), int(words[1]) + 1))
    counts = LazyArray.of(np.array(words[2:], np.int64), Metadata(axis="axis", title="counts"))
    return Contents("ORTEC spectrum", {"counts": counts, "axis": LazyArray.of(axis, Metadata(title=title))}, "counts")
