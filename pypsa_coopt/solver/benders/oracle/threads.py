"""The oracle on this machine. Its results depend on the batches alone, never on who solves them."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np

from pypsa_coopt.solver import highs
from pypsa_coopt.solver.benders.oracle.subproblem_solver import solvers_for
from pypsa_coopt.solver.benders.parts import Bases, Reply, Request
from pypsa_coopt.solver.deadline import Deadline
from pypsa_coopt.solver.decomposition.subproblem import Subproblem
from pypsa_coopt.solver.resources import default_threads

_FEWEST_BATCHES, _LONGEST_BATCH = 16, 32


def no_bases(count: int) -> Bases:
    return [np.zeros(0, dtype=np.int32)] * count


def thread_pool(threads: int | None) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads or default_threads(), "pypsa-coopt", highs.claim_one_thread)


def batches_of(count: int) -> list[slice]:
    length = min(max(count // _FEWEST_BATCHES, 1), _LONGEST_BATCH)
    return [slice(start, start + length) for start in range(0, count, length)]


class Batch:
    """Neighbouring subproblems, solved in order, so that each can start from the one before."""

    def __init__(self, subproblems: Sequence[Subproblem], bases: Bases) -> None:
        self.stop = threading.Event()
        self.solvers = solvers_for(subproblems, bases, self.stop)

    def solve(self, request: Request, seconds: float) -> list[Reply]:
        highs.claim_one_thread()
        deadline = Deadline.after(seconds)
        return [solver.solve(request, deadline) for solver in self.solvers]

    def bases(self) -> Bases:
        return [solver.basis() for solver in self.solvers]

    def release(self) -> None:
        for solver in self.solvers:
            solver.release()


class ThreadOracle:
    """HiGHS and the kernel let go of the interpreter, so threads suffice, and none can outlive us."""

    def __init__(self, subproblems: Sequence[Subproblem], bases: Bases, threads: int | None) -> None:
        self._pool = thread_pool(threads)
        self._batches = [Batch(subproblems[part], bases[part]) for part in batches_of(len(bases))]

    def solve(self, request: Request, deadline: Deadline) -> list[Reply]:
        tasks = []
        try:
            for batch in self._batches:
                tasks.append(self._pool.submit(lambda batch: batch.solve(request, deadline.left), batch))
            while wait(tasks, 0.2).not_done:
                pass
        except BaseException:
            # Running solves still use their batches, so these are abandoned and not released.
            batches, self._batches = self._batches, []
            for batch in batches:
                batch.stop.set()
            raise
        return [reply for task in tasks for reply in task.result()]

    def bases(self) -> Bases:
        return [basis for batch in self._batches for basis in batch.bases()]

    def close(self) -> None:
        for batch in self._batches:
            batch.release()
        self._pool.shutdown(wait=False, cancel_futures=True)
