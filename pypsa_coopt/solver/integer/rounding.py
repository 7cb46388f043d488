"""From the continuous optimum to a good plan in whole numbers."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pypsa_coopt.solver.benders.descent import Descent
from pypsa_coopt.solver.benders.engine import Benders
from pypsa_coopt.solver.benders.plans import nearest_plan
from pypsa_coopt.solver.program import Program

WHOLE = 1e-6
_BATCH_SHARE, _ROUNDS_PER_BATCH = 0.25, 5
_OPEN_BATCHES, _MOST_BATCHES = 6, 40
# Moving one variable alone overstates the loss from building less, as other investments would step in.
_DOWNWARD_LOSS = 0.5


class IntegerColumns:
    """An integer variable moves together with the size that an equation ties it to."""

    def __init__(self, master: Program) -> None:
        self.partner, self.ratio = np.arange(len(master.cost)), np.ones(len(master.cost))
        columns, coefficients = master.tied_pairs()
        for own, other in ((0, 1), (1, 0)):
            self.partner[columns[:, own]] = columns[:, other]
            self.ratio[columns[:, own]] = -coefficients[:, own] / coefficients[:, other]
        self.price = np.abs(master.cost) + np.abs(self.ratio * master.cost[self.partner])

    def to(self, point: np.ndarray, column: int, value: float) -> np.ndarray:
        moved = point.copy()
        moved[self.partner[column]] += self.ratio[column] * (value - point[column])
        moved[column] = value
        return moved


def descent_near(benders: Benders, master: Program, point: np.ndarray) -> Descent | None:
    """A descent within narrower bounds, or None if the master's rows allow no plan there."""
    if (start := nearest_plan(master, point, benders.deadline)) is None:
        return None
    return Descent(benders, benders.evaluate(start), master)


def round_up(relaxed: Descent) -> None:
    """A first plan in whole numbers, for a time limit to fall back on. More capacity is seldom infeasible."""
    master, point = relaxed.master, relaxed.proposal
    whole = np.minimum(np.ceil(point - WHOLE), np.floor(master.upper))
    start = nearest_plan(master.with_integers_held(whole), point, relaxed.benders.deadline)
    if start is not None:
        relaxed.benders.evaluate(start, enforce=True)


def dive(relaxed: Descent, gap: float) -> None:
    """Fractional diving: round the dearest few variables and let the others adjust, until all are whole.

    At first the master may answer with fractions of further candidates; later, what is whole stays.
    """
    benders, descent, integers = relaxed.benders, relaxed, IntegerColumns(relaxed.master)
    for batch in range(_MOST_BATCHES):
        master, point = descent.master, descent.proposal
        is_whole = np.abs(point - point.round()) <= WHOLE
        fractional = np.flatnonzero(master.integer & ~is_whole)
        if batch >= _OPEN_BATCHES or not len(fractional):
            whole = np.flatnonzero(master.integer & is_whole)
            master = master.held(whole, point[whole].round())
        chosen = _batch(master, integers, point, fractional)
        master, point = _rounded(benders, integers, master, point, chosen)
        if (narrower := descent_near(benders, master, point)) is None:
            return
        narrower.trust, descent = descent.trust, narrower
        if not descent.run(gap, rounds=_ROUNDS_PER_BATCH if len(fractional) else None) or not len(fractional):
            return


def _batch(master: Program, integers: IntegerColumns, point: np.ndarray, fractional: np.ndarray) -> list[int]:
    """No two that share a row, as a line's vintages do: rounding one may settle the other."""
    rows_of, taken, batch = master.matrix.T.tocsr(), set[int](), list[int]()
    for column in fractional[np.argsort(-integers.price[fractional], kind="stable")]:
        rows = set(rows_of[[column, integers.partner[column]]].indices.tolist())
        if not rows & taken and len(batch) <= max(_BATCH_SHARE * len(fractional), min(len(point) // 1000, 8)):
            taken |= rows
            batch.append(int(column))
    return batch


def _rounded(
    benders: Benders, integers: IntegerColumns, master: Program, point: np.ndarray, batch: list[int]
) -> tuple[Program, np.ndarray]:
    """Bound each variable on the side where the cuts see the smaller loss."""
    lower, upper, here = master.lower.copy(), master.upper.copy(), benders.estimate(point)
    rounded = point
    for column in batch:
        below, above = np.floor(point[column]), np.ceil(point[column])
        down, up = (benders.estimate(integers.to(point, column, value)) - here for value in (below, above))
        size = integers.to(point, column, above)[integers.partner[column]]
        fits = above <= upper[column] and size <= upper[integers.partner[column]] + WHOLE
        if fits and (below < lower[column] or up <= _DOWNWARD_LOSS * down):
            lower[column], rounded = above, integers.to(rounded, column, above)
        else:
            upper[column], rounded = below, integers.to(rounded, column, below)
    return replace(master, lower=lower, upper=upper), rounded
