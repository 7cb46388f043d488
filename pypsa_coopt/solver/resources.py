"""The cores and the memory that a solve can use."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import loky
import pandas as pd
import psutil
from threadpoolctl import ThreadpoolController

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_MOST_DEFAULT_THREADS = 8
_lock, _limiters = threading.Lock(), list[Any]()


def cores() -> int:
    """The cores that this process may use, within its affinity and its container's quota."""
    return loky.cpu_count()


def default_threads() -> int:
    """For Benders' subproblems. With more, the threads would mostly wait for the interpreter."""
    return min(cores(), _MOST_DEFAULT_THREADS)


def available_memory(limit: float | None = None) -> float:
    """The bytes that this process can still take, within its container's limit and this one."""
    limits = [limit] if limit else []
    for file in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(file).read_text(encoding="ascii")))
    held = psutil.Process().memory_info().rss
    return float(max(min([psutil.virtual_memory().available, *(one - held for one in limits)]), 0))


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The sums of BLAS depend on its number of threads. That is set back when the last such block ends."""
    with _lock:
        _limiters.append(None if _limiters else _libraries().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            if (limiter := _limiters.pop()) is not None:
                limiter.restore_original_limits()


@contextmanager
def on_one_thread() -> Iterator[None]:
    """For work on tables. The threads of BLAS and numexpr gain nothing there, and spin while they wait."""
    with one_blas_thread(), pd.option_context("compute.use_numexpr", False):
        yield


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  The controller finds only the libraries that are loaded.

    return ThreadpoolController()
