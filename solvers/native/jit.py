"""How kernels are compiled, and which vector instructions this CPU has."""

import logging
import os
import stat
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import numba
from numba.core import config
from numba.core.registry import cpu_target

# Full fast-math would assume that NaN never occurs.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
_INLINED: dict[str, Any] = {"forceinline": True, "_nrt": False, "no_cpython_wrapper": True}


@cache
def _cache_in_temporary_folder() -> bool:
    """Numba runs what it finds in its cache, so the folder must be one that only this user can write to."""
    user = os.getuid() if hasattr(os, "getuid") else 0  # on Windows each user has a temporary folder of their own
    with suppress(OSError):
        folder = os.path.join(tempfile.gettempdir(), f"flexrecon_kernels_{user}")  # noqa: PTH118
        os.makedirs(folder, 0o700, exist_ok=True)  # noqa: PTH103
        found = os.lstat(folder)
        if stat.S_ISDIR(found.st_mode) and found.st_uid == user and (os.name == "nt" or not found.st_mode & 0o022):
            os.environ["NUMBA_CACHE_DIR"] = folder
            config.reload_config()
            return True
    logging.getLogger("flexrecon").warning(
        "No folder can keep the compiled kernels, so every run compiles them again, which takes some 20 s. "
        "Set NUMBA_CACHE_DIR to a folder that you may write to."
    )
    return False


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use without the GIL, cached on disk where any cache folder is writable."""
    with suppress(RuntimeError):  # neither the installation nor the user's home may be written to
        return numba.njit(cache=True, **_OPTIONS)(function)
    if _cache_in_temporary_folder():
        with suppress(RuntimeError):
            return numba.njit(cache=True, **_OPTIONS)(function)
    return numba.njit(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A helper that is compiled into each kernel that calls it. It cannot allocate."""
    return numba.njit(**_OPTIONS, **_INLINED)(function)


@cache
def instruction_sets() -> dict[str, int]:
    """The usable instruction sets, best first, with their float32 lanes.

    The features are those that Numba compiles for, so `NUMBA_CPU_NAME` and `NUMBA_CPU_FEATURES` are honoured.
    """
    context: Any = cpu_target.target_context
    features = set(context.codegen().magic_tuple()[2].split(","))
    needs = {"avx512": (16, {"+avx512f", "+avx512dq"}), "avx2": (8, {"+avx2", "+fma"}), "portable": (4, set())}
    return {name: lanes for name, (lanes, wanted) in needs.items() if wanted <= features}
