"""Where the segments live: in threads of this process, or on the workers of a Dask cluster."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, Protocol

from pypsa_coopt.errors import SolveError
from pypsa_coopt.solver.interior.layout import Piece
from pypsa_coopt.solver.interior.segment import Segment
from pypsa_coopt.solver.resources import one_blas_thread


class SegmentPool(Protocol):
    def each(self, method: str, *arguments: Any) -> list[Any]:
        """Calls a method of every `Segment`. The results are in the segments' order."""

    def close(self) -> None: ...


def require_memory(needed: float, available: float, place: str) -> None:
    if needed > available:
        raise SolveError(
            "failed",
            f"The interior-point method needs about {needed / 1e9:.3g} GB of memory on {place}, which has "
            f"{available / 1e9:.3g} GB free. Use fewer snapshots or buses, or a larger Dask cluster.",
        )


class LocalSegments:
    """The compiled code lets go of the interpreter, so threads suffice."""

    def __init__(self, pieces: Sequence[Piece], threads: int) -> None:
        self._helpers = min(threads, len(pieces)) - 1
        self._pool = ThreadPoolExecutor(max(self._helpers, 1), "pypsa-coopt")
        self._segments = self._map(Segment, pieces)

    def each(self, method: str, *arguments: Any) -> list[Any]:
        with one_blas_thread():
            return self._map(lambda segment: getattr(segment, method)(*arguments), self._segments)

    def close(self) -> None:
        self._segments = []
        self._pool.shutdown()

    def _map(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        results, waiting = [None] * len(items), iter(range(len(items)))

        def work() -> None:
            for number in waiting:
                results[number] = function(items[number])

        tasks = [self._pool.submit(work) for _ in range(self._helpers)]
        try:
            work()
        finally:
            list(waiting)  # After an error, the other threads start nothing more.
            wait(tasks)
        for task in tasks:
            task.result()
        return results
