"""What a reader is. A plug-in gives `recognises` and `read`."""

from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import ClassVar

from ...solvers.data.dataset import Dataset
from ..contents import Contents
from .file import File


class Reader:
    format: ClassVar[str] = ""  # as the user is told it. By default it is the name of the class.

    @staticmethod
    def recognises(head: bytes, path: Path) -> bool:
        """Whether the file is of this format. `head` is its first 4,096 bytes."""
        raise NotImplementedError

    def read(self, path: Path) -> Dataset:
        raise NotImplementedError

    def contents(self, file: File) -> Contents:
        """All the arrays of a file. Those of our own formats may hold many datasets."""
        return Contents(self.format or type(self).__name__, self.read(file.path).as_file(), "data")


def own_reader(recognises: Callable[[bytes, Path], bool], function: str) -> type[Reader]:
    """From `module.function` of this package, which loads on first use."""

    def contents(self: Reader, file: File) -> Contents:
        module, name = function.split(".")
        return getattr(import_module(f".{module}", __package__), name)(file)

    return type(function, (Reader,), {"recognises": staticmethod(recognises), "contents": contents})
