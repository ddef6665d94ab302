"""How kernels are compiled, and which vector instructions this CPU has."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from numba.core.registry import cpu_target

# Full fast-math would assume that NaN never occurs.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
_INLINED: dict[str, Any] = {"forceinline": True, "_nrt": False, "no_cpython_wrapper": True}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use without the GIL, cached on disk where any cache folder is writable."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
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
