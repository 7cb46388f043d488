"""The plan that a solve starts from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pypsa_coopt.solver.deadline import Deadline, OutOfTimeError
from pypsa_coopt.solver.direct import solve_with_highs
from pypsa_coopt.solver.highs import BreakdownError
from pypsa_coopt.solver.program import Program
from pypsa_coopt.solver.split.parts import Split


@dataclass(frozen=True)
class Remembered:
    """An earlier solve's plan. One taken over from another model has no known cost: infinity."""

    point: np.ndarray
    cost: float


def starting_plan(
    split: Split, master: Program, plans: Sequence[Remembered], deadline: Deadline
) -> Remembered | None:
    """The cheapest earlier plan that this solve allows, so that costs never rise along a sequence.

    Failing that, the plan closest to the latest one, or to building nothing. None if the master allows none.
    """
    if (master.lower > master.upper).any():
        return None
    latest_first = plans[::-1]
    for plan in sorted(latest_first, key=lambda plan: plan.cost):
        point = np.clip(plan.point, master.lower, master.upper)
        if np.allclose(point, plan.point, rtol=1e-9, atol=1e-7) and meets_rows(master, point):
            return Remembered(point, plan.cost)
    nearest = nearest_plan(master, plans[-1].point if plans else _nothing_built(split), deadline)
    return None if nearest is None else Remembered(nearest, np.inf)


def meets_rows(master: Program, point: np.ndarray) -> bool:
    activity = master.matrix @ point
    broken = np.maximum(master.row_lower - activity, activity - master.row_upper)
    return bool((broken <= 1e-7 + 1e-9 * (abs(master.matrix) @ np.abs(point))).all())


def nearest_plan(master: Program, point: np.ndarray, deadline: Deadline) -> np.ndarray | None:
    """The cheapest change, up or down, that meets the master's bounds and rows."""
    point = np.clip(point, master.lower, master.upper)
    if meets_rows(master, point):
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


def _nothing_built(split: Split) -> np.ndarray:
    """With each linking row's limit shared evenly among its budgets."""
    budgets = split.budgets
    shares = split.master.limit[split.links] / np.bincount(budgets.link, budgets.weight)
    return np.r_[np.zeros(len(split.master.cost) - len(budgets)), shares[budgets.link]]


def adopted_plan(split: Split, plan: Remembered) -> Remembered:
    """Another model's plan, whose budgets may be for other subproblems or rows."""
    point = _nothing_built(split)
    shared = len(point) if len(plan.point) == len(point) else len(point) - len(split.budgets)
    point[:shared] = plan.point[:shared]
    return Remembered(point, np.inf)
