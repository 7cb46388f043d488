"""Solving all subproblems at one plan. Results depend on the chains alone, never on who solves them."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Protocol

import numpy as np

from pypsa_coopt.solver import highs
from pypsa_coopt.solver.benders.subproblem_solver import Reply, Request, SubproblemSolver
from pypsa_coopt.solver.deadline import Deadline, OutOfTimeError
from pypsa_coopt.solver.resources import cores
from pypsa_coopt.solver.split.hourly import Cluster
from pypsa_coopt.solver.split.subproblem import Subproblem

Bases = list[np.ndarray | None]

_FEWEST_CHAINS, _LONGEST_CHAIN = 16, 32
_MOST_DEFAULT_WORKERS = 8


class Workers(Protocol):
    def restart(self, bases: Bases) -> None:
        """Forget everything but these bases, so that what follows depends on nothing else."""

    def solve(self, request: Request, deadline: Deadline) -> list[Reply]: ...

    def bases(self) -> Bases: ...

    def close(self) -> None: ...


def chains_of(count: int) -> list[slice]:
    length = min(max(count // _FEWEST_CHAINS, 1), _LONGEST_CHAIN)
    return [slice(start, start + length) for start in range(0, count, length)]


class PartSolver(Protocol):
    def solve(self, request: Request, deadline: Deadline, neighbour: object) -> Reply: ...

    def basis(self) -> np.ndarray | None: ...

    def release(self) -> None: ...


def uses_kernel(subproblem: Subproblem) -> bool:
    return isinstance(subproblem, Cluster) or subproblem.by_kernel


def solver_of(subproblem: Subproblem, basis: np.ndarray | None, stop: threading.Event) -> PartSolver:
    """Numba takes a second to import, so only a model that uses the kernel does."""
    if isinstance(subproblem, Cluster):
        from pypsa_coopt.solver.benders.cluster_solver import ClusterSolver

        return ClusterSolver(subproblem, basis, stop)
    if subproblem.by_kernel:
        from pypsa_coopt.solver.benders.snapshot_solver import SnapshotSolver

        return SnapshotSolver(subproblem, basis, stop)
    return SubproblemSolver(subproblem, basis, stop)


class Chain:
    """Neighbouring subproblems, solved in order, so that each can start from the one before."""

    def __init__(self, subproblems: Sequence[Subproblem], bases: Bases) -> None:
        self.stop = threading.Event()
        self._solvers = [solver_of(*pair, self.stop) for pair in zip(subproblems, bases, strict=True)]

    def solve(self, request: Request, seconds: float) -> list[Reply]:
        highs.claim_one_thread()
        deadline, replies = Deadline.after(seconds), []
        for solver, neighbour in zip(self._solvers, [None, *self._solvers], strict=False):
            if self.stop.is_set() or deadline.left == 0:
                raise OutOfTimeError
            replies.append(solver.solve(request, deadline, neighbour))
        return replies

    def bases(self) -> Bases:
        return [solver.basis() for solver in self._solvers]

    def release(self) -> None:
        for solver in self._solvers:
            solver.release()


class Threads:
    """HiGHS and the kernel let go of the interpreter, so threads suffice, and none can outlive us."""

    def __init__(self, subproblems: Sequence[Subproblem], count: int | None) -> None:
        self._subproblems = subproblems
        self._pool = ThreadPoolExecutor(count or default_threads(), "pypsa-coopt")
        self._chains: list[Chain] = []

    def restart(self, bases: Bases) -> None:
        self._release()
        self._chains = [Chain(self._subproblems[part], bases[part]) for part in chains_of(len(bases))]

    def solve(self, request: Request, deadline: Deadline) -> list[Reply]:
        tasks = []
        try:
            for chain in self._chains:
                tasks.append(self._pool.submit(lambda chain: chain.solve(request, deadline.left), chain))
            while wait(tasks, 0.2).not_done:
                pass
        except BaseException:
            # Running solves still use their chains, so these are abandoned and not released.
            chains, self._chains = self._chains, []
            for chain in chains:
                chain.stop.set()
            raise
        return [reply for task in tasks for reply in task.result()]

    def bases(self) -> Bases:
        return [basis for chain in self._chains for basis in chain.bases()]

    def close(self) -> None:
        self._release()
        self._pool.shutdown(cancel_futures=True)

    def _release(self) -> None:
        for chain in self._chains:
            chain.release()
        self._chains = []


def default_threads() -> int:
    return min(cores(), _MOST_DEFAULT_WORKERS)
