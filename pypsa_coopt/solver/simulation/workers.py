"""Running the tasks of a simulation in threads, or on a Dask cluster. Results come in the tasks' order."""

from __future__ import annotations

import pickle
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from itertools import islice
from typing import Any, TypeVar

from pypsa_coopt.solver import highs
from pypsa_coopt.solver.benders.oracle.threads import thread_pool
from pypsa_coopt.solver.cluster import threads_of
from pypsa_coopt.solver.contract import Resources
from pypsa_coopt.solver.deadline import Deadline
from pypsa_coopt.solver.resources import default_threads, one_blas_thread

Item = TypeVar("Item")
Result = TypeVar("Result")


def run_each(
    work: Callable[[Item], Result], items: Iterable[Item], resources: Resources
) -> Generator[Result, None, None]:
    """`work` is sent to each worker once, so it may carry much data."""
    if (client := resources.client) is None:
        threads = resources.workers or default_threads()
        with thread_pool(threads) as pool:
            yield from _in_order(lambda item: pool.submit(_run, work, item), items, threads)
        return
    threads = sum(threads_of(client, Deadline()).values())
    # Dask's own way would leave arrays read-only, for which Numba compiles again.
    sent = client.submit(bytes, pickle.dumps(work, protocol=4), pure=False)
    yield from _in_order(lambda item: client.submit(_run_sent, sent, item, pure=False), items, threads)


def _in_order(submit: Callable[[Item], Any], items: Iterable[Item], threads: int) -> Iterator[Any]:
    """Only a few tasks wait, so that a run which stops early stops soon."""
    items = iter(items)
    running = deque(map(submit, islice(items, 2 * threads)))
    try:
        while running:
            result = running.popleft().result()
            running.extend(map(submit, islice(items, 1)))
            yield result
    finally:
        for task in running:
            task.cancel()


def _run(work: Callable[[Item], Result], item: Item) -> Result:
    highs.claim_one_thread()
    with one_blas_thread():
        return work(item)


def _run_sent(work: bytes, item: Any) -> Any:
    return _run(pickle.loads(work), item)
