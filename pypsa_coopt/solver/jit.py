"""Compiling with Numba, which takes a second to import."""

from collections.abc import Callable
from functools import partial
from importlib.resources import files
from typing import Any

from numba import njit
from numba.extending import register_jitable

from pypsa_coopt.solver.jit_cache import keep_compiled, source_digest

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
# Sums may be reordered, but infinities and NaNs keep their meaning, as the checks rely on them.
_FAST_MATH = ("reassoc", "contract", "nsz")
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": set(_FAST_MATH)}
compiled: Decorator = register_jitable(**_OPTIONS, _nrt=False)
"""For what only compiled code calls. Without Numba's runtime, it cannot allocate. But nor does it count the
references to each array in a tuple, which can take longer than the work of a short loop."""
inlined: Decorator = register_jitable(**_OPTIONS, _nrt=False, forceinline=True)


def entry_point(function: Callable[..., Any], **options: Any) -> Any:
    """It must take functions and constants from its own folder alone, where any change renews the cache."""
    source = source_digest(files(function.__module__.rpartition(".")[0]))
    return keep_compiled(
        njit(nogil=True, **_OPTIONS, **options)(function), source and f"{source} {_FAST_MATH} {options}"
    )


bare_entry_point: Decorator = partial(entry_point, _nrt=False)
