"""Segments that live on the workers of a Dask cluster, each of which keeps a run of them."""

from __future__ import annotations

import uuid
from collections.abc import Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from pypsa_coopt.solver.cluster import compile_on, threads_of
from pypsa_coopt.solver.deadline import Deadline, OutOfTimeError
from pypsa_coopt.solver.interior.layout import Piece, SegmentLayout
from pypsa_coopt.solver.interior.segment import warm_up
from pypsa_coopt.solver.interior.workers import LocalSegments, require_memory
from pypsa_coopt.solver.resources import available_memory

_SECONDS_BETWEEN_ROLL_CALLS = 1.0

_resident: dict[tuple[str, str], LocalSegments] = {}
"""On a worker: its segments, by their solve's token and its address. Workers may share a process."""


class WorkerLostError(Exception):
    """Its segments are gone, so the solve must start again."""


def _call(key: tuple[str, str], method: str, arguments: tuple[Any, ...]) -> list[Any]:
    if key not in _resident:
        raise WorkerLostError
    return _resident[key].each(method, *arguments)


def _forget(token: str) -> None:
    for key in [key for key in list(_resident) if key[0] == token]:
        if (segments := _resident.pop(key, None)) is not None:
            segments.close()


def _room(dask_worker: Any) -> float:
    return available_memory(dask_worker.memory_manager.memory_limit)


class DaskSegments:
    def __init__(self, layout: SegmentLayout, needs: np.ndarray, client: Any, deadline: Deadline) -> None:
        """`needs` has the bytes of each segment. They are shared out by the workers' threads."""
        self._client, self._deadline, self._token = client, deadline, uuid.uuid4().hex
        threads = dict(sorted(threads_of(client, deadline).items()))
        ends = np.round(len(needs) * np.cumsum([0, *threads.values()]) / sum(threads.values())).astype(int)
        self._parts = {
            home: slice(start, end)
            for home, start, end in zip(threads, ends, ends[1:], strict=False)
            if start < end
        }
        for home, room in client.run(_room, workers=list(self._parts), on_error="ignore").items():
            require_memory(needs[self._parts[home]].sum(), room, f"the Dask worker {home}")
        compile_on(client, list(self._parts), warm_up)
        pieces = layout.pieces()
        try:
            # One at a time, so that the scheduler never holds the whole model.
            for home, part in self._parts.items():
                (sent,) = client.scatter([_Parcel(pieces[part])], workers=[home], hash=False)
                settle = partial(_Parcel.settle, key=(self._token, home), threads=threads[home])
                self._gather({home: self._submit(home, settle, sent)})
        except BaseException:
            self.close()
            raise

    def each(self, method: str, *arguments: Any) -> list[Any]:
        # As one callable, so that Dask does not search the arguments for tasks.
        calls = {home: partial(_call, (self._token, home), method, arguments) for home in self._parts}
        return self._gather({home: self._submit(home, call) for home, call in calls.items()})

    def close(self) -> None:
        if self._client.status == "running":
            with suppress(OSError):
                self._client.run(_forget, self._token, on_error="ignore")

    def _submit(self, home: str, *call: Any) -> Any:
        key = f"pypsa-coopt-segments-{uuid.uuid4().hex}"
        return self._client.submit(*call, key=key, workers=[home], allow_other_workers=False)

    def _gather(self, tasks: dict[str, Any]) -> list[Any]:
        """Past the deadline it waits no longer than the overtime, as other people's tasks may be ahead."""
        from distributed import KilledWorker

        results, patience = [], self._deadline.overtime()
        try:
            for home, task in tasks.items():
                while True:
                    with suppress(TimeoutError):
                        results += task.result(timeout=_SECONDS_BETWEEN_ROLL_CALLS)
                        break
                    if home not in self._client.nthreads():
                        raise WorkerLostError
                    patience.check()
        except (KilledWorker, CancelledError) as error:
            raise WorkerLostError from error
        except (WorkerLostError, OutOfTimeError):
            self._client.cancel(list(tasks.values()))
            raise
        return results


class _Parcel:
    """Dask would scatter the items of a list one by one."""

    def __init__(self, pieces: Sequence[Piece]) -> None:
        self._pieces = pieces

    def settle(self, key: tuple[str, str], threads: int) -> list[Any]:
        _resident[key] = LocalSegments(self._pieces, threads)
        return []
