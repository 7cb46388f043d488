"""The hourly values and duals of a solved plan, worked out again on request, as they are too many to keep."""

from __future__ import annotations

import threading
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pypsa_coopt.solver.arrays import first_of_each
from pypsa_coopt.solver.benders.oracle.subproblem_solver import solvers_for
from pypsa_coopt.solver.benders.parts import Request, Trial
from pypsa_coopt.solver.deadline import Deadline
from pypsa_coopt.solver.decomposition.problem import Decomposition
from pypsa_coopt.solver.stream.clustering import Cluster
from pypsa_coopt.solver.stream.layout import InfeasibleHourError
from pypsa_coopt.solver.stream.model import ReducedPeriod


class Dispatch(NamedTuple):
    """Some hours of a period, a row for each."""

    hours: np.ndarray
    values: np.ndarray
    duals: np.ndarray
    """For an hour of weight 1."""
    costs: np.ndarray
    """Of an hour of weight 1: all that the objective charges on its variables."""


def gathered(pieces: Iterable[Dispatch], count: int) -> Iterator[Dispatch]:
    """Joined into pieces of at least so many hours, but for the last."""
    waiting: list[Dispatch] = []
    for piece in pieces:
        waiting.append(piece)
        if sum(len(one.hours) for one in waiting) >= count:
            yield _joined(waiting)
            waiting = []
    if waiting:
        yield _joined(waiting)


def _joined(pieces: Sequence[Dispatch]) -> Dispatch:
    return Dispatch(*map(np.concatenate, zip(*pieces, strict=True)))


class Order(NamedTuple):
    """Some hours, to be dispatched as those of subproblem `number` were."""

    number: int
    hours: Cluster
    basis: np.ndarray


class PeriodDispatcher:
    """Gives these columns and rows of the period's raw hour. -1 stands for one that is zero throughout."""

    def __init__(
        self,
        problem: Decomposition,
        period: ReducedPeriod,
        plan: Trial,
        columns: np.ndarray,
        rows: np.ndarray,
    ) -> None:
        self._problem, self._period, self._plan, self._columns = problem, period, plan, columns
        self._values = period.presolve.values(columns, plan.point)
        self._duals = period.presolve.stacking.T.tocsr()[rows].multiply(
            (rows[:, None] >= 0) * period.program.unit
        )

    def dispatch(self, orders: Sequence[Order]) -> tuple[Dispatch, int]:
        """Also returns how many hours went to HiGHS.

        The kernel breaks ties the same way each time, so each pass of the plan's dispatch comes out again.
        """
        totals, combination, parts = self._problem.totals @ self._plan.point, self._plan.dispatch, []
        subproblems = [self._problem.subproblems[one.number].with_hours(*one.hours[1:]) for one in orders]
        solvers = solvers_for(subproblems, [order.basis for order in orders], threading.Event())
        for order, solver in zip(orders, solvers, strict=True):
            links, shares = solver.subproblem.links, combination.shares[:, order.number]
            # Other years' prices make no difference, so some passes are the same here. The best comes first.
            prices = np.vstack([combination.best_prices, combination.prices[shares > 0]])
            same, first = first_of_each(np.array([one[links].tobytes() for one in prices], dtype=object))
            replies = [solver.solve(Request(totals, one, by_hour=True), Deadline()) for one in prices[first]]
            if (hour := replies[0].infeasible_hour) >= 0:
                raise InfeasibleHourError(int(order.hours.hours[hour]))
            values = sum(
                share * replies[at].values for at, share in zip(same[1:], shares[shares > 0], strict=True)
            )
            duals = (self._duals @ replies[0].multipliers.T).T
            parts.append((*order.hours[:2], values, duals, [sum(reply.hours_by_highs for reply in replies)]))
        hours, parameters, values, duals, by_highs = map(np.concatenate, zip(*parts, strict=True))
        costs = np.einsum("ij,ij->i", self._period.own_costs.at(parameters, np.zeros(0)), values)
        values = self._values(values, parameters) * (self._columns >= 0)
        return Dispatch(hours, values, duals, costs), int(by_highs.sum())
