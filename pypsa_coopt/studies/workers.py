"""Running independent jobs here, in local processes, or on a Dask cluster."""

from __future__ import annotations

import logging
import os
import signal
import threading
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from itertools import islice
from multiprocessing import Pipe
from typing import Any, Self, TypeVar

import loky

from pypsa_coopt.errors import InputWarning
from pypsa_coopt.planning.library_logs import quiet_libraries
from pypsa_coopt.planning.screen import LOGGER, SCREEN

Key = TypeVar("Key")
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_LEAST_PATIENCE_SECONDS = 2.0


class Workers:
    """Building a model holds the interpreter's lock, so jobs need processes, not threads.

    With a `time_limit`, no job waits longer than that for a Dask cluster that works on none of ours: it
    runs here instead.
    """

    def __init__(self, count: int, client: Any = None, time_limit: float | None = None) -> None:
        self._count, self._client = count, client
        self._patience = None
        if client is not None and time_limit is not None:
            self._patience = min(max(time_limit, _LEAST_PATIENCE_SECONDS), threading.TIMEOUT_MAX)
        self._warned: set[str] = set()
        self._pool: Any = None
        self._death: type[Exception] = loky.BrokenProcessPool

    def __enter__(self) -> Self:
        if self._client is not None:
            from distributed import KilledWorker  # Raised once a task has killed several workers.

            self._pool, self._death = self._client.get_executor(pure=False), KilledWorker
        elif self._count > 1:
            lifeline, lines = Pipe(duplex=False), Pipe(duplex=False)
            self._ends = [*lifeline, lines[1]]
            self._pool = loky.ProcessPoolExecutor(
                self._count, initializer=_start_worker, initargs=(lifeline[0], lines[1]), env=_ONE_THREAD
            )
            self._relay = threading.Thread(target=_relay_lines, args=lines[:1], daemon=True)
            self._relay.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._client is not None:
            self._pool.shutdown(wait=False)
        elif self._pool is not None:
            self._pool.shutdown(kill_workers=True)
            for end in self._ends:
                end.close()
            self._relay.join(_LEAST_PATIENCE_SECONDS)

    def run(
        self, function: Callable[[Any], Any], jobs: Iterable[tuple[Key, Any]]
    ) -> Iterator[tuple[Key, Any]]:
        """Each job's key and result, as they finish. Jobs are drawn only when a worker is soon free."""
        jobs = iter(jobs)
        if self._pool is None:
            yield from ((key, function(job)) for key, job in jobs)
            return
        task, patience = _Task(function), self._patience
        running: dict[Future, tuple[Key, Any]] = {}
        try:
            while True:
                for key, job in islice(jobs, max(2 * self._width() - len(running), 0)):
                    running[self._pool.submit(task, job)] = key, job
                if not running:
                    return
                done = wait(running, patience, FIRST_COMPLETED).done
                for future in done:
                    result, notices = future.result()
                    self._warn(notices)
                    yield running.pop(future)[0], result
                if done or self._is_at_work(task):
                    patience = self._patience
                    continue
                future, (key, job) = running.popitem()
                future.cancel()
                self._warn(["The Dask cluster had no free worker within the time limit, so jobs run here."])
                patience = 0.0
                yield key, function(job)
        except self._death as error:
            raise ChildProcessError("A worker process died. If memory ran out, use fewer workers.") from error

    def _is_at_work(self, task: _Task) -> bool:
        executing = self._client.call_stack().values()
        return any(str(key).startswith(task.__name__) for keys in executing for key in keys)

    def _warn(self, notices: Iterable[str]) -> None:
        for notice in notices:
            if notice not in self._warned:
                self._warned.add(notice)
                warnings.warn(notice, InputWarning, stacklevel=1)

    def _width(self) -> int:
        """Asked anew each time, since a cluster can grow."""
        return self._count if self._client is None else max(sum(self._client.nthreads().values()), 1)


class _Task:
    """A function that also returns its warnings about the input, which nobody would see on a worker."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function, self._parent = function, os.getpid()
        self.__name__ = f"coopt_{uuid.uuid4().hex}"  # Dask's keys start with it.

    def __call__(self, job: Any) -> tuple[Any, list[str]]:
        if os.getpid() == self._parent:  # A thread must leave the caller's warning filters alone.
            return self._function(job), []
        recording = warnings.catch_warnings(record=True, action="always", category=InputWarning)
        with recording as caught, quiet_libraries():
            result = self._function(job)
        return result, [str(notice.message) for notice in caught or [] if notice.category is InputWarning]


class _LineSender(logging.Handler):
    """Workers would draw over each other's progress bars, so only the parent writes."""

    def __init__(self, lines: Any) -> None:
        super().__init__()
        self._lines = lines

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):
            self._lines.send((record.getMessage(), record.levelno, getattr(record, "passing", False)))


def _relay_lines(lines: Any) -> None:
    with lines, suppress(EOFError, OSError):
        while True:
            line = lines.recv()
            with suppress(OSError, ValueError):  # Workers would wait for ever on a pipe that nobody reads.
                SCREEN.relay(*line)


def _start_worker(lifeline: Any, lines: Any) -> None:
    LOGGER.setLevel(logging.DEBUG)
    LOGGER.addHandler(_LineSender(lines))
    LOGGER.propagate = False
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    warnings.simplefilter("ignore")
    threading.Thread(target=_end_with_parent, args=(lifeline,), daemon=True).start()


def _end_with_parent(lifeline: Any) -> None:
    """Only the parent holds the other end of the pipe, and the system closes it however the parent ends."""
    with suppress(EOFError, OSError):
        lifeline.recv()
    os._exit(1)
