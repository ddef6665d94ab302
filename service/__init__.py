"""The front doors of flexrecon. `Client` talks to a running service, and loads on first use."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .client import Client, ServiceError

__all__ = ["Client", "ServiceError"]


def __getattr__(name: str) -> Any:
    if name in __all__:
        from . import client

        return getattr(client, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
