"""Getting a Dask cluster's workers ready."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from pypsa_coopt.errors import SolveError
from pypsa_coopt.solver.deadline import Deadline, clock_stopped

_SECONDS_TO_WAIT_FOR_A_WORKER = 120.0


def threads_of(client: Any, deadline: Deadline) -> dict[str, int]:
    """By the address of each worker, once there is one."""
    try:
        client.wait_for_workers(1, timeout=min(_SECONDS_TO_WAIT_FOR_A_WORKER, deadline.left + 0.1))
    except TimeoutError:
        deadline.check()
    if not (threads := client.nthreads()):
        raise SolveError("failed", "The Dask cluster has no workers")
    return dict(threads)


def compile_on(client: Any, workers: Sequence[str], warm_up: Callable[[], None]) -> None:
    """Not as a task, which could wait behind other people's while the clock stands still."""
    with clock_stopped(), suppress(OSError):
        client.run(_in_a_thread, warm_up, workers=workers, on_error="ignore")


async def _in_a_thread(work: Callable[[], None]) -> None:
    """A worker that stays silent for long is given up as dead."""
    await asyncio.to_thread(work)
