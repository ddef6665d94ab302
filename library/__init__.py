"""Images from noisy, incomplete measurements: `read` a file, and `reconstruct`, `deblur` or `solve`.

Names load on first use, so that importing a light part of the package does not import NumPy.
"""
# pyright: reportMissingImports=false

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .service.library import deblur, read, reconstruct, solve

    __version__: str

__all__ = ["__version__", "deblur", "read", "reconstruct", "solve"]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name in __all__:
        return getattr(import_module(".service.library", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
