"""Finding plans that the master's own rows and bounds allow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pypsa_coopt.solver.deadline import Deadline, OutOfTimeError
from pypsa_coopt.solver.decomposition.problem import Decomposition
from pypsa_coopt.solver.direct import solve_with_highs
from pypsa_coopt.solver.highs import BreakdownError
from pypsa_coopt.solver.program import Program


class EarlierPlan(NamedTuple):
    point: np.ndarray
    cost: float = np.inf
    """Infinite where it is not known, as for a plan of another model."""


def starting_plan(
    problem: Decomposition, plans: Sequence[EarlierPlan], deadline: Deadline
) -> EarlierPlan | None:
    """The cheapest earlier plan that this solve allows, so that costs never rise along a sequence.

    Failing that, the plan closest to the latest one, or to building nothing. None if the master allows none.
    """
    master = problem.master
    latest_first = plans[::-1]
    for plan in sorted(latest_first, key=lambda plan: plan.cost):
        point = np.clip(plan.point, master.lower, master.upper)
        is_within = (master.lower <= point).all() and np.allclose(point, plan.point, rtol=1e-9, atol=1e-7)
        if is_within and master.meets_rows(point):
            return EarlierPlan(point, plan.cost)
    nearest = nearest_plan(master, plans[-1].point if plans else problem.plan_of(0.0), deadline)
    return None if nearest is None else EarlierPlan(nearest)


def nearest_plan(master: Program, point: np.ndarray, deadline: Deadline) -> np.ndarray | None:
    """The cheapest change, up or down, that meets the master's bounds and rows. It may be fractional."""
    if (master.lower > master.upper).any():
        return None
    point = np.clip(point, master.lower, master.upper)
    if master.meets_rows(point):
        return point
    if not len(point):
        return None
    activity = master.matrix @ point
    price = np.abs(master.cost) + 1e-6 * (np.abs(master.cost).mean() or 1.0)
    changes = replace(
        master,
        cost=np.r_[price, price],
        lower=np.zeros(2 * len(point)),
        upper=np.r_[master.upper - point, point - master.lower],
        matrix=sparse.hstack([master.matrix, -master.matrix], format="csr"),
        row_lower=master.row_lower - activity,
        row_upper=master.row_upper - activity,
        integer=np.zeros(2 * len(point), dtype=bool),
    )
    answer = solve_with_highs(changes, 0.0, deadline)
    if answer.status == "infeasible":
        return None
    if answer.values is None:
        raise OutOfTimeError if answer.status == "time_limit" else BreakdownError("it found no first plan")
    up, down = np.split(answer.values, 2)
    return np.clip(point + up - down, master.lower, master.upper)


def repaired(master: Program, point: np.ndarray, deadline: Deadline) -> np.ndarray | None:
    """The nearest plan that meets the master's rows, and takes no variable off its bound."""
    if master.meets_rows(point):
        return point
    inside, point = (master.lower < point) & (point < master.upper), point.copy()
    if (moved := nearest_plan(master.around(point, inside), point[inside], deadline)) is None:
        return None
    point[inside] = moved
    return point
