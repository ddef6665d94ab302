"""Which of a picture's axes are space, and which hold channels or frames that are solved apart."""

import re
from dataclasses import dataclass, replace

from ..common.errors import InputError
from ..data.grid import SPACE
from ..data.lazy import LazyArray

_LETTERS = {"time": "T", "frame": "T", "channel": "C", "colour": "S", "color": "S", "row": "Y", "column": "X"}


@dataclass(frozen=True)
class Named:
    """An array with no axes of length one."""

    entry: LazyArray
    letters: str  # as in `Metadata.image_axes`
    stated: bool  # by the user or the file

    @property
    def apart(self) -> tuple[int, ...]:
        return tuple(axis for axis, letter in enumerate(self.letters) if letter not in SPACE)

    @property
    def space(self) -> str:
        return "".join(letter for letter in self.letters if letter in SPACE)

    def as_space(self) -> "Named":
        return replace(self, letters=SPACE[-len(self.letters) :], stated=False)


def _words(text: str) -> list[str]:
    words = re.findall(r"[a-z]+", text.lower())
    return list(words[0]) if len(words) == 1 and words[0] not in _LETTERS else words


def _given_letters(text: str, entry: LazyArray) -> str:
    words = _words(text)
    letters = "".join(_LETTERS.get(word, word.upper() if len(word) == 1 else "?") for word in words)
    if not set(letters) <= set("TCSZYX") or len(set(letters)) < len(letters) or not set(letters) & set(SPACE):
        raise InputError(f"--axes {text} is not understood. Name each axis once, as time, channel, z, y or x.")
    if len(letters) not in (len(entry.shape), entry.rank):
        raise InputError(f"--axes names {len(letters)} axes, but {entry.label} has shape {entry.shape}. Name each.")
    return letters


def named(stored: LazyArray, given: str | None, *, heed_file: bool = True) -> Named:
    metadata = stored.metadata
    entry = stored if stored.nonzeros is None else replace(LazyArray.of(stored.dense()), label=stored.label)
    letters = metadata.image_axes if heed_file or (metadata.image_axes or "").startswith("P") else None
    if metadata.image_shape and (letters or given) and not (given and len(_words(given)) == len(entry.shape)):
        entry = entry.unfolded(tuple(metadata.image_shape))
    if given:
        letters = _given_letters(given, entry)
    if letters and len(letters) == len(entry.shape):
        letters = "".join(letter for letter, length in zip(letters, entry.shape, strict=True) if length > 1)
    entry = entry.squeezed()
    if letters and set(letters) & set(SPACE) and len(letters) == len(entry.shape):
        return Named(entry, letters, stated=True)
    return Named(entry, ("?" * entry.rank + SPACE)[-len(entry.shape) :], stated=False)
