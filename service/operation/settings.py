"""The service's settings: flags of `flexrecon serve`, or else FLEXRECON_* variables."""

import os
import secrets
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, ByteSize, Field, PositiveFloat, PositiveInt, ValidationError
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from ...solvers.common.errors import InputError
from ...storage import zarr_layout
from ...storage.access import Access, is_url
from ...storage.store import Store

DAY = 86_400
_DEFAULT_FOLDER = "flexrecon-store"
_List = Annotated[
    list[str], NoDecode, BeforeValidator(lambda value: value.split(",") if isinstance(value, str) else value)
]


class ServiceSettings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="FLEXRECON_", env_ignore_empty=True)

    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535)] = 8000
    token: Annotated[str, Field(pattern=r"^[!-~]+$")] | None = None
    store: str = _DEFAULT_FOLDER
    database: str | None = None
    data_root: _List = []
    scheduler: str | None = None
    workers: PositiveInt = 1
    threads: PositiveInt | None = None
    memory_limit: ByteSize | None = None
    dashboard_address: str = "127.0.0.1:8787"
    dashboard_url: str | None = None
    max_upload: ByteSize = ByteSize(200 * 10**9)
    max_body: ByteSize = ByteSize(4 * 10**6)
    max_queue: PositiveInt = 20_000
    max_job_seconds: PositiveFloat = 7 * DAY
    retry_seconds: Annotated[float, Field(ge=0)] = 600
    quota: ByteSize | None = None
    unused_days: PositiveFloat = 7
    keep_days: PositiveFloat | None = None
    lease_seconds: Annotated[float, Field(ge=1)] = 15

    @classmethod
    def from_flags(cls, flags: dict[str, Any]) -> "ServiceSettings":
        try:
            return cls(**{name: value for name, value in flags.items() if value not in (None, [])})
        except ValidationError as error:
            name, cause = str(error.errors()[0]["loc"][0]), error.errors()[0]["msg"]
            raise InputError(f"--{name.replace('_', '-')} (FLEXRECON_{name.upper()}): {cause}.") from None

    @property
    def folder(self) -> Path:
        """On this machine: the store itself, unless that is a URL."""
        return Path(_DEFAULT_FOLDER if is_url(self.store) else self.store).expanduser().absolute()

    @property
    def database_url(self) -> str:
        return self.database or f"sqlite:///{self.folder / 'catalogue.sqlite'}"

    def roots(self) -> tuple[str, ...]:
        roots = tuple(root if is_url(root) else str(Path(root).expanduser().absolute()) for root in self.data_root)
        for root in roots:
            if not is_url(root) and not Path(root).is_dir():
                raise InputError(f"The data root {root} is not a folder. Check --data-root.")
        return roots

    def open_store(self) -> Store:
        roots = self.roots()
        try:
            if not (is_url(self.store) and self.database):
                (self.folder / "scratch").mkdir(parents=True, exist_ok=True)
            if not is_url(self.store):
                return Store(str(self.folder), Access(roots), str(self.folder / "scratch"))
            if not zarr_layout.exists(Store(self.store).root):
                raise FileNotFoundError("there is no such bucket")
        except ImportError as error:
            raise InputError(
                f"The store {self.store} needs a driver. Install flexrecon with the extra [s3]."
            ) from error
        except Exception as error:  # each kind of store has its own errors
            raise InputError(f"The store {self.store} cannot be opened ({error}). Check --store.") from error
        return Store(self.store.rstrip("/"), Access(roots))


def stored_token(store: Store) -> str:
    """Generated on first use, and readable only by its owner where the store is a folder."""
    location = zarr_layout.join(store.location, "token")
    if not zarr_layout.exists(location):
        if not is_url(location):
            os.close(os.open(location, os.O_CREAT | os.O_WRONLY, 0o600))
        with zarr_layout.open_file(location, "wb") as file:
            file.write(secrets.token_hex(24).encode())
    with zarr_layout.open_file(location) as file:
        if token := file.read().decode().strip():
            return token
    raise InputError(f"{location} is empty. Remove it, or set FLEXRECON_TOKEN.")
