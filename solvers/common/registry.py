"""Tables of readers, corrections and penalties, to which other packages add through entry points."""

from collections.abc import Iterator, Mapping
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import TypeVar

from .errors import InputError
from .validation import standard_word

T = TypeVar("T")


@cache
def _installed(group: str) -> dict[str, EntryPoint]:
    return {standard_word(point.name): point for point in sorted(entry_points(group=group), key=lambda it: it.name)}


class Registry(Mapping[str, type[T]]):
    """Subclasses of `base` by name: our own, and then the plug-ins, which load on first use."""

    def __init__(self, group: str, base: type[T], own: dict[str, type[T]]) -> None:
        self.group, self.base, self.own = group, base, own

    @property
    def plug_ins(self) -> list[str]:
        """None can take a name of ours, or a stored recipe would change its meaning."""
        return [name for name in _installed(self.group) if name not in map(standard_word, self.own)]

    def __iter__(self) -> Iterator[str]:
        return iter([*self.own, *self.plug_ins])

    def __len__(self) -> int:
        return len(self.own) + len(self.plug_ins)

    def __getitem__(self, name: str) -> type[T]:
        if name in self.own:
            return self.own[name]
        point = _installed(self.group)[standard_word(name)]
        try:
            loaded = point.load()
            if not (isinstance(loaded, type) and issubclass(loaded, self.base)):
                raise TypeError(f"it is no subclass of flexrecon.plugins.{self.base.__name__}")
        except Exception as error:
            package = point.dist.name if point.dist else point.module
            raise InputError(f"The plug-in {name} cannot be loaded: {error}. Mend or uninstall {package}.") from error
        return loaded
