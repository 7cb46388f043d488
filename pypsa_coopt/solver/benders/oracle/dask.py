"""The oracle on a Dask cluster, where each batch stays warm on its worker."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial
from operator import methodcaller
from typing import Any

from pypsa_coopt.errors import SolveError
from pypsa_coopt.solver.benders.oracle.threads import Batch, batches_of
from pypsa_coopt.solver.benders.parts import Bases, Reply, Request
from pypsa_coopt.solver.cluster import compile_on, threads_of
from pypsa_coopt.solver.deadline import Deadline, OutOfTimeError
from pypsa_coopt.solver.decomposition.subproblem import Subproblem
from pypsa_coopt.solver.highs import BreakdownError

_SECONDS_BETWEEN_ROLL_CALLS = 1.0
# A running batch keeps to the deadline by itself. One that waits behind other people's tasks does not.
_SECONDS_OF_GRACE = 2.0
_MOST_ATTEMPTS = 5

_resident: dict[tuple[str, int], Batch] = {}
"""On a worker: its batches, by their solver's token and their number."""


def _call(key: tuple[str, int], parts: tuple[Sequence[Subproblem], Bases] | None, action: Callable) -> Any:
    if parts is not None:
        _resident[key] = Batch(*parts)
    return action(_resident[key]) if key in _resident else None


def _warm_up() -> None:
    from pypsa_coopt.solver.kernel.warm_up import warm_up

    warm_up()


def _forget(token: str) -> None:
    for key in [key for key in list(_resident) if key[0] == token]:
        if (batch := _resident.pop(key, None)) is not None:
            batch.stop.set()


class DaskOracle:
    """A batch whose worker is lost starts again on another, from the bases that the solve began with."""

    def __init__(self, subproblems: Sequence[Subproblem], bases: Bases, client: Any) -> None:
        self._subproblems, self._bases, self._client = subproblems, bases, client
        self._batches = batches_of(len(subproblems))
        self._token = uuid.uuid4().hex
        self._deadline = Deadline()
        self._homes: dict[int, str] = {}
        self._with_kernel: set[str] = set()

    def solve(self, request: Request, deadline: Deadline) -> list[Reply]:
        self._deadline = deadline
        return self._on_all_batches(methodcaller("solve", request, deadline.left), deadline)

    def bases(self) -> Bases:
        """Those that the solve began with, if the cluster is too busy to give any others in time."""
        if not self._homes:
            return self._bases
        try:
            return self._on_all_batches(methodcaller("bases"), self._deadline)
        except OutOfTimeError:
            return self._bases

    def close(self) -> None:
        if self._homes and self._client.status == "running":
            with suppress(OSError):
                self._client.run(_forget, self._token, on_error="ignore")
        self._homes, self._token = {}, uuid.uuid4().hex

    def _abandon(self, tasks: dict[int, Any]) -> None:
        self._client.cancel(list(tasks.values()))
        self.close()

    def _on_all_batches(self, action: Callable[[Batch], list], deadline: Deadline) -> list:
        results: dict[int, list] = {}
        for _ in range(_MOST_ATTEMPTS):
            open_batches = [number for number in range(len(self._batches)) if number not in results]
            moved = self._find_homes(open_batches, deadline)
            tasks = {number: self._submit(number, number in moved, action) for number in open_batches}
            results |= self._gather(tasks, Deadline(deadline.moment + _SECONDS_OF_GRACE))
            if len(results) == len(self._batches):
                return [item for number in sorted(results) for item in results[number]]
            self._homes = {number: home for number, home in self._homes.items() if number in results}
        raise SolveError("failed", "The Dask cluster keeps losing the workers that solve the subproblems")

    def _find_homes(self, numbers: list[int], deadline: Deadline) -> set[int]:
        """Give each batch without a home to the worker with the fewest batches per thread."""
        homeless = [number for number in numbers if number not in self._homes]
        if homeless:
            threads = threads_of(self._client, deadline)
            for number in homeless:
                homes = list(self._homes.values())
                self._homes[number] = min(sorted(threads), key=lambda each: homes.count(each) / threads[each])
            self._compile_on(set(self._homes.values()) - self._with_kernel)
        return set(homeless)

    def _compile_on(self, workers: set[str]) -> None:
        if workers and any(subproblem.by_kernel for subproblem in self._subproblems):
            compile_on(self._client, sorted(workers), _warm_up)
        self._with_kernel |= workers

    def _submit(self, number: int, with_subproblems: bool, action: Callable[[Batch], list]) -> Any:
        part = self._batches[number]
        parts = (self._subproblems[part], self._bases[part]) if with_subproblems else None
        # As one callable, so that Dask does not search the arguments for tasks.
        task = partial(_call, (self._token, number), parts, action)
        key = f"pypsa-coopt-subproblems-{uuid.uuid4().hex}"
        return self._client.submit(task, key=key, workers=[self._homes[number]], allow_other_workers=False)

    def _gather(self, tasks: dict[int, Any], deadline: Deadline) -> dict[int, list]:
        """The results of the tasks whose workers lived to return them."""
        from distributed import KilledWorker

        results, lost, errors = {}, set(), []
        for number, task in tasks.items():
            while number not in results and self._homes[number] not in lost:
                try:
                    results[number] = task.result(timeout=_SECONDS_BETWEEN_ROLL_CALLS)
                except TimeoutError:
                    if deadline.left == 0:
                        self._abandon(tasks)
                        raise OutOfTimeError from None
                    lost |= set(self._homes.values()) - set(self._client.nthreads())
                except (KilledWorker, CancelledError):
                    results[number] = None
                except (OutOfTimeError, BreakdownError) as error:
                    # The other batches must come to rest before anything else is asked of them.
                    results[number] = None
                    errors.append(error)
        if errors:
            raise errors[0]
        return {number: result for number, result in results.items() if result is not None}
