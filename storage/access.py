"""Which files may be read: the one named, and everything that it points to."""

import os
import re
from dataclasses import dataclass
from pathlib import Path, PurePath, PureWindowsPath
from urllib.parse import unquote

from ..solvers.common.errors import InputError
from ..solvers.common.serialising import printable


class ForbiddenError(InputError):
    """The path or URL lies outside what the service is configured to read."""


def is_url(location: str) -> bool:
    return "://" in location


def as_location(path: Path) -> str:
    """A path as text that JSON can carry. One with bytes that are not UTF-8 becomes a file URL."""
    return str(path) if printable(str(path)) == str(path) else path.as_uri()


def local_path(location: str, kind: type[PurePath] = Path) -> str:
    """The path of a file URL, and any other location as it is. `kind` says whose rules hold."""
    if not location.startswith("file://"):
        return location
    literal = location.removeprefix("file://")
    if os.path.lexists(literal):  # a path that was only given the prefix may hold a % of its own
        return literal
    path = unquote(literal.removeprefix("localhost"), errors="surrogateescape")
    if issubclass(kind, PureWindowsPath) or (kind is Path and os.name == "nt"):
        has_drive = re.match(r"/?[A-Za-z]:", path)
        return path.removeprefix("/") if has_drive or path.startswith("//") else "//" * (path[:1] != "/") + path
    return path


@dataclass(frozen=True)
class Access:
    """`roots` are folders and URL prefixes. None allows everything, for a user's own command line."""

    roots: tuple[str, ...] | None = None

    def allows(self, path: Path) -> bool:
        if self.roots is None:
            return True
        real = Path(os.path.realpath(path))
        return any(real.is_relative_to(os.path.realpath(root)) for root in self.roots if not is_url(root))

    def require(self, path: Path, shown: str | None = None) -> Path:
        if not self.allows(path):
            raise self._refusal(shown or path.name)
        return path

    def require_url(self, url: str) -> str:
        if self.roots is None:
            return url
        # A chain of protocols, a pattern or a parent folder could each lead out of the prefix.
        plain = not any(mark in unquote(url) for mark in ("::", "..", "\\", "*", "?", "["))
        if not (plain and any(url.startswith(root.rstrip("/") + "/") for root in self.roots if is_url(root))):
            raise self._refusal(url)
        return url

    def anchor(self, source: str) -> Path:
        """A relative source lies under the first folder among the roots."""
        folders = [root for root in self.roots or () if not is_url(root)]
        return Path(*folders[:1], source) if self.roots is not None else Path(source).expanduser()

    def _refusal(self, shown: str) -> ForbiddenError:
        return ForbiddenError(
            f"{shown} leads outside the folders that this service may read. Upload the data (several files as one "
            ".zip or .tar), or start the service with a --data-root that holds them."
        )
