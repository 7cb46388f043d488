"""The decomposed method: a master that chooses the investments, and subproblems that price them."""

from __future__ import annotations

import time
from contextlib import closing, suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pypsa_coopt.errors import SolveError
from pypsa_coopt.solver.benders.dask_workers import DaskWorkers
from pypsa_coopt.solver.benders.recovery import dispatch_proof, whole_duals, whole_values
from pypsa_coopt.solver.benders.search import Search
from pypsa_coopt.solver.benders.subproblem_solver import Reply, Request
from pypsa_coopt.solver.benders.workers import Threads
from pypsa_coopt.solver.conflict import Conflict, find_conflict
from pypsa_coopt.solver.deadline import Deadline, OutOfTimeError
from pypsa_coopt.solver.direct import solve_with_highs
from pypsa_coopt.solver.highs import BreakdownError
from pypsa_coopt.solver.program import Answer, Labels, Program, write_answer
from pypsa_coopt.solver.rounds import Ending, RoundSolver
from pypsa_coopt.solver.split.partition import Partition
from pypsa_coopt.solver.split.parts import WholeSplit, split_program

if TYPE_CHECKING:
    from linopy import Model


class DecomposedSolver(RoundSolver):
    _split: WholeSplit

    def __init__(
        self,
        model: Model,
        program: Program,
        labels: Labels,
        parts: Partition,
        workers: int | None = None,
        client: Any = None,
    ) -> None:
        start = time.perf_counter()
        self._model, self._program, split = model, program, split_program(program, parts)
        super().__init__(split, labels, split.master_origin.columns, len(program.cost), workers, client)
        self.timings.split = time.perf_counter() - start

    def _finish_otherwise(
        self, search: Search, columns: np.ndarray, values: np.ndarray, gap: float, cause: str
    ) -> Ending:
        """The last resort, which also tells an unbounded model from an infeasible one."""
        search.report(f"Solving the model whole, which can take long, as the decomposition stopped: {cause}.")
        answer = solve_with_highs(self._program.held(columns, values), gap, search.deadline)
        note = f"The model was solved whole, since the decomposition stopped: {cause}."
        answer = replace(answer, message=f"{answer.message} {note}".strip())
        best = search.best
        if answer.status in ("time_limit", "failed") and best is not None and best.cost < answer.objective:
            bound = min(max(search.bound, answer.lower_bound), best.cost)
            return Ending(
                replace(answer, objective=best.cost, lower_bound=bound, duals=None), best.point, search
            )
        return Ending(answer, None if answer.values is None else answer.values[~self._labels.operating])

    def _conflict(self, columns: np.ndarray, values: np.ndarray, deadline: Deadline) -> Conflict:
        """Looks in the master alone, then with the last infeasible subproblem, then with all such."""
        program = self._program.held(columns, values)
        row_subproblem = self._split.row_subproblem[: len(program.row_lower)]
        suspects = self._pool.records["subproblem"][~self._pool.bounds_cost]
        parts = (
            np.flatnonzero((row_subproblem < 0) | np.isin(row_subproblem, subproblems))
            for subproblems in (suspects[:0], suspects[-1:], suspects, row_subproblem)
        )
        return find_conflict(
            ((program.rows(rows), self._labels.constraints[rows]) for rows in parts), deadline
        )

    def write_solution(self) -> None:
        write_answer(
            self._model, self._labels, None if self._ending is None else self._complete(self._ending)
        )

    def _complete(self, ending: Ending) -> Answer:
        if ending.search is None or ending.point is None:
            return ending.answer
        request = Request(
            self._split.totals @ ending.point, *ending.search.prices.terms(strictly=True), with_values=True
        )
        try:
            replies = self._dispatched(request, ending.search.deadline)
        except BreakdownError as error:
            raise SolveError("failed", f"The plan could not be dispatched again: {error}") from error
        values = [reply.values for reply in replies if reply.values is not None]
        if len(values) < len(replies):
            raise SolveError(
                "failed", "Rounding errors made the plan infeasible when it was dispatched again"
            )
        proof = ending.search.proof or dispatch_proof(self._split, replies)
        duals = whole_duals(self._split, proof, ending.held)
        return replace(ending.answer, values=whole_values(self._split, ending.point, values), duals=duals)

    def _dispatched(self, request: Request, deadline: Deadline) -> list[Reply]:
        """Here once the time is up, as a cluster may be busy with other people's tasks."""
        if not isinstance(self._workers, DaskWorkers):
            return self._workers.solve(request, Deadline())
        with suppress(OutOfTimeError):
            deadline.check()
            return self._workers.solve(request, deadline)
        with closing(Threads(self._split.subproblems, None)) as here:
            here.restart(self._memory.bases)
            return here.solve(request, Deadline())

    def close(self) -> None:
        if hasattr(self, "_model"):
            del self._model, self._program
        super().close()
