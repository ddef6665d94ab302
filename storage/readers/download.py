"""Fetching a URL into a temporary folder."""

from contextlib import ExitStack
from pathlib import Path

from ...solvers.common.errors import InputError, UnreadableError, is_full_disk, naming_full_disk
from .file import temporary_folder

_SILENCE = 60  # seconds


def _from_web(url: str, target: Path) -> None:
    """A redirect is not followed, since it could lead outside the allowed prefix."""
    import httpx2

    is_local = httpx2.URL(url).host in ("127.0.0.1", "localhost", "::1")  # which needs no proxy
    with httpx2.stream("GET", url, timeout=_SILENCE, trust_env=not is_local) as response, target.open("wb") as file:
        if response.is_redirect:
            raise InputError(f"{url} leads on to {response.headers.get('location')}. Give that address.")
        if not response.is_success:
            raise OSError(f"the server answered {response.status_code}")
        file.writelines(response.iter_bytes())


def _from_store(url: str, target: Path) -> None:
    import fsspec

    system, path = fsspec.core.url_to_fs(url)
    if system.isdir(path):
        system.get(path, str(target), recursive=True)
    else:
        system.get_file(path, str(target))


def download(url: str, handles: ExitStack, scratch: Path | None) -> Path:
    folder = temporary_folder(handles, scratch)
    name = url.partition("?")[0].rstrip("/").rsplit("/", 1)[-1]
    target = folder / (name if name.strip(".") else "download")
    try:
        with naming_full_disk(folder.parent):
            (_from_web if url.startswith(("http://", "https://")) else _from_store)(url, target)
    except InputError:
        raise
    except Exception as error:  # each kind of store has its own errors
        if is_full_disk(error):
            raise
        cure = "Check the address, or copy the file here."
        raise UnreadableError(f"{url} could not be fetched ({error}). {cure}") from error
    return target
