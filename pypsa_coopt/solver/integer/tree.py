"""Branch and bound on a whole program, some of whose rows are added only once a solution breaks them.

HiGHS takes no such rows during its own search, and would have to start again for each. So it solves the
linear programs, each from the basis of the last, and the tree is ours.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import count
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from pypsa_coopt.solver import highs
from pypsa_coopt.solver.contract import Report, Round, tolerance
from pypsa_coopt.solver.deadline import Deadline, OutOfTimeError
from pypsa_coopt.solver.decomposition.presolve import without_singleton_rows
from pypsa_coopt.solver.program import Answer, Program

_WHOLE = 1e-6
_LARGEST_COST = 1e4
_ROOT_ROUNDS, _MOST_BASES = 30, 2000
# Of the cost. A dive does not try the other way if the first costs less.
_SMALL_STEP = 1e-4
# Devex pricing, and scaling by the largest entry. On big-M rows, HiGHS's own choices take twice the pivots.
_SIMPLEX = {"solver": "simplex", "simplex_dual_edge_weight_strategy": 1, "simplex_scale_strategy": 4}
_PRUNED = (highs.INFEASIBLE, highspy.HighsModelStatus.kObjectiveBound)


class LazyRows(NamedTuple):
    """matrix @ x <= limit. They hold for every solution in whole numbers."""

    matrix: sparse.csr_array
    limit: np.ndarray


Separate = Callable[[np.ndarray, bool], LazyRows]
"""Takes a solution, and whether it is in whole numbers. Only then must it find a row if any is broken."""


@dataclass(order=True)
class _Node:
    bound: float
    number: int
    lower: np.ndarray = field(compare=False)
    upper: np.ndarray = field(compare=False)
    branch: tuple[int, int, float] | None = field(default=None, compare=False)
    """The integer that made it, 0 for down or 1 for up, and how far that moved it."""
    basis: highspy.HighsBasis | None = field(default=None, compare=False)
    """Its parent's, while it waits."""


class _Solved(NamedTuple):
    cost: float
    counts: np.ndarray
    reduced_costs: np.ndarray


class _OutOfWorkError(Exception):
    pass


class Tree:
    """Best bound first, with a plunge from each node taken. It branches by pseudocosts."""

    def __init__(
        self, program: Program, is_implied: np.ndarray, separate: Separate, deadline: Deadline, report: Report
    ) -> None:
        """Integers that `is_implied` marks mostly follow from the others, so they are branched on last."""
        program = without_singleton_rows(program, np.ones(len(program.row_lower), dtype=bool))[0]
        largest = np.abs(program.cost[program.lower < program.upper]).max(initial=0.0)
        self._unit = highs.power_of_two(largest / np.clip(largest, 1.0, _LARGEST_COST))
        self._highs = highs.load(replace(program.relaxed(), cost=program.cost / self._unit), _SIMPLEX)
        self._integers = columns = np.flatnonzero(program.integer).astype(np.int32)
        self._is_first, self._size = ~is_implied[columns], len(program.cost)
        self._separate, self._deadline, self._report = separate, deadline, report
        self._numbers = count()
        root = _Node(
            -math.inf, -1, np.ceil(program.lower[columns] - _WHOLE), np.floor(program.upper[columns] + _WHOLE)
        )
        self._open, self._current = [root], root
        self._gains, self._tries = np.zeros((2, 2, len(columns)))
        self._best, self._closed = Answer("infeasible"), math.inf
        """`_closed` is the least bound of what has been pruned."""
        self._gap, self._work_left, self._shown, self.nodes = 0.0, math.inf, math.inf, 0

    def run(self, gap: float, work: float = math.inf) -> Answer:
        """Once it has a plan, it stops after `work`: simplex iterations times variables."""
        self._gap, self._work_left, gave_up = gap, work, False
        try:
            self._start()
            while self._open:
                self._plunge(heapq.heappop(self._open))
            self._current = _Node(math.inf, -1, self._current.lower, self._current.upper)
        except (OutOfTimeError, _OutOfWorkError) as stop:
            gave_up = isinstance(stop, _OutOfWorkError)
        best, bound = self._best, self._bound()
        if best.values is None:
            return Answer(
                "infeasible" if bound == math.inf else "time_limit",
                lower_bound=bound,
                gave_up=self._deadline.left > 0,
            )
        is_proven = best.objective - bound <= tolerance(gap, best.objective)
        return replace(
            best,
            status="optimal" if is_proven else "time_limit",
            lower_bound=bound,
            gave_up=not is_proven and (gave_up or self._deadline.left > 0),
        )

    def _bound(self) -> float:
        return min(
            self._closed, self._best.objective, self._current.bound, *(node.bound for node in self._open[:1])
        )

    @property
    def _cutoff(self) -> float:
        """A little inside the gap, which then still holds when the plan is costed again."""
        cost = self._best.objective
        return cost - 0.9 * tolerance(self._gap, cost) if cost < math.inf else cost

    def _start(self) -> None:
        """The root's bound, a plan at once by rounding up, and a better one by a dive."""
        root, closed = self._current, self._closed
        if (solved := self._solve(root, _ROOT_ROUNDS)) is None:
            self._open = []
            return
        root.bound = solved.cost
        self._dive(root, solved)
        self._closed = closed  # The tree comes to these nodes again.

    def _dive(self, root: _Node, first: _Solved) -> None:
        """The largest fraction first, and whichever way is cheaper."""
        lower = np.where(self._is_first, np.ceil(first.counts - _WHOLE), root.lower)
        self._solve(replace(root, lower=lower, upper=np.where(self._is_first, lower, root.upper)))
        node, solved = root, first
        while True:
            part = np.where(self._choices(solved.counts), solved.counts % 1, 0.0)
            chosen, trials = int(part.argmax()), []
            for child in self._children(node, solved, chosen)[:: 1 if part[chosen] < 0.5 else -1]:
                if (found := self._solve(child)) is not None:
                    trials.append((found.cost, child, found))
                    if found.cost - solved.cost <= _SMALL_STEP * abs(solved.cost):
                        break
            if not trials:
                return
            _, node, solved = min(trials, key=lambda trial: trial[0])

    def _plunge(self, node: _Node) -> None:
        while True:
            self._current = node
            if node.bound >= self._cutoff:
                self._closed = min(self._closed, node.bound)
                return
            if node.basis is not None:
                self._return_to(node.basis)
            if (solved := self._solve(node)) is None:
                return
            self._fix(node, solved)
            part = solved.counts % 1
            gains = self._pseudocosts() * np.array([part, 1 - part])
            score = gains.clip(min=1e-6 * gains.max() + 1e-300).prod(axis=0)
            chosen = int(np.where(self._choices(solved.counts), score, -1.0).argmax())
            children = self._children(node, solved, chosen)
            side = int(gains[1, chosen] <= gains[0, chosen])
            basis = self._highs.getBasis() if len(self._open) < _MOST_BASES else None
            heapq.heappush(self._open, replace(children[1 - side], basis=basis))
            node = children[side]

    def _return_to(self, basis: highspy.HighsBasis) -> None:
        """The rows that were added since are slack."""
        rows = basis.row_status
        basis.row_status = rows + [highspy.HighsBasisStatus.kBasic] * (self._highs.getNumRow() - len(rows))
        self._highs.setBasis(basis)

    def _choices(self, counts: np.ndarray) -> np.ndarray:
        is_fraction = np.abs(counts - counts.round()) > _WHOLE
        return np.asarray(
            is_fraction & self._is_first if (is_fraction & self._is_first).any() else is_fraction
        )

    def _pseudocosts(self) -> np.ndarray:
        """Down and up, what a unit has raised the bound by. The mean stands in for one that is untried."""
        mean = (self._gains.sum(axis=1) + 1e-9) / np.maximum(self._tries.sum(axis=1), 1)
        return np.where(self._tries > 0, self._gains / np.maximum(self._tries, 1), mean[:, None])

    def _children(self, node: _Node, solved: _Solved, chosen: int) -> tuple[_Node, _Node]:
        value, lower, upper = solved.counts[chosen], node.lower.copy(), node.upper.copy()
        upper[chosen], lower[chosen] = math.floor(value), math.ceil(value)
        return (
            _Node(solved.cost, next(self._numbers), node.lower, upper, (chosen, 0, value % 1)),
            _Node(solved.cost, next(self._numbers), lower, node.upper, (chosen, 1, 1 - value % 1)),
        )

    def _fix(self, node: _Node, solved: _Solved) -> None:
        """An integer stays at its bound if its reduced cost says that one step off it passes the cutoff."""
        stepped = solved.cost + np.abs(solved.reduced_costs)
        if (
            stays := (stepped >= self._cutoff) & (solved.reduced_costs != 0) & (node.lower < node.upper)
        ).any():
            self._closed = min(self._closed, stepped[stays].min())
            node.lower, node.upper = (
                np.where(stays, solved.counts.round(), side) for side in (node.lower, node.upper)
            )

    def _solve(self, node: _Node, rounds: int = 1) -> _Solved | None:
        """With so many `rounds` of rows, or all if it is whole. None if nothing is left to branch on."""
        instance, cutoff, solved = self._highs, self._cutoff, None
        instance.changeColsBounds(len(self._integers), self._integers, node.lower, node.upper)
        instance.setOptionValue("objective_bound", cutoff / self._unit)
        for number in count():
            if (status := self._run()) != highs.OPTIMAL:
                cost = {_PRUNED[0]: math.inf, _PRUNED[1]: cutoff}.get(status, node.bound)
                self._closed = min(self._closed, cost)
                break
            cost, solution = instance.getObjectiveValue() * self._unit, instance.getSolution()
            if cost >= cutoff:
                self._closed = min(self._closed, cost)
                break
            values = np.array(solution.col_value)
            is_whole = not self._choices(counts := values[self._integers]).any()
            if (is_whole or number < rounds) and self._add(self._separate(values, is_whole)):
                continue
            if is_whole:
                self._best = Answer("optimal", cost, values=values)
            else:
                solved = _Solved(cost, counts, np.array(solution.col_dual)[self._integers] * self._unit)
            break
        self._note(node, min(cost, cutoff))
        return solved

    def _run(self) -> highspy.HighsModelStatus:
        """Perturbed costs waste pivots, so they are kept for a fresh start after a stall or a bad basis."""
        instance = self._highs
        for perturbation, pivots in ((0.0, 1000 + 2 * self._size), (1.0, highspy.kHighsIInf)):
            instance.setOptionValue("dual_simplex_cost_perturbation_multiplier", perturbation)
            instance.setOptionValue("simplex_iteration_limit", pivots)
            self._deadline.check()
            if self._work_left <= 0 and self._best.values is not None:
                raise _OutOfWorkError
            highs.limit_time(instance, self._deadline)
            instance.run()
            self._work_left -= (1 + instance.getInfo().simplex_iteration_count) * self._size
            if (status := instance.getModelStatus()) == highs.TIME_LIMIT:
                raise OutOfTimeError
            if status == highs.OPTIMAL or status in _PRUNED:
                break
            instance.clearSolver()
        return status

    def _add(self, rows: LazyRows) -> bool:
        matrix, height = rows.matrix, len(rows.limit)
        if height:
            self._highs.addRows(
                height,
                np.full(height, -np.inf),
                rows.limit,
                matrix.nnz,
                matrix.indptr[:-1],
                matrix.indices,
                matrix.data,
            )
        return bool(height)

    def _note(self, node: _Node, cost: float) -> None:
        """A line is worth showing for the first plan, and whenever the gap has fallen by a fifth."""
        self.nodes += 1
        if node.branch is not None and math.isfinite(cost):
            chosen, side, step = node.branch
            self._gains[side, chosen] += max(cost - node.bound, 0.0) / step
            self._tries[side, chosen] += 1
        bound, best = self._bound(), self._best.objective
        if is_milestone := best - bound < 0.8 * self._shown:
            self._shown = best - bound
        self._report(Round(self.nodes, bound, best, is_milestone=is_milestone))
