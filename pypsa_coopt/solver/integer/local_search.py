"""Improving a plan in whole numbers by changing a few of them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from scipy import sparse

from pypsa_coopt.solver.arrays import column_components
from pypsa_coopt.solver.benders.descent import Descent
from pypsa_coopt.solver.benders.engine import Benders
from pypsa_coopt.solver.benders.parts import Trial
from pypsa_coopt.solver.contract import SMALLEST_GAP
from pypsa_coopt.solver.integer.rounding import WHOLE, IntegerColumns, dive
from pypsa_coopt.solver.program import Program

_SWEEPS = 3
# A longer row, such as a limit on all spending, does not make its variables alternatives to each other.
_SHORT_ROW = 16
_FREED_SHARE, _ROUNDS_WHILE_FREE = 0.25, 10
_MOST_DIVES, _MOST_FAILURES = 12, 4

Move = tuple[tuple[int, int], ...]
"""Integer columns, each with what it gains."""


def sweep_neighbourhoods(
    master: Program,
    start: Trial,
    neighbourhoods: Iterable[Iterable[Move]],
    trial_at: Callable[[np.ndarray, Trial], Trial | None],
) -> Trial:
    """One sweep of variable neighbourhood descent (Mladenovic and Hansen 1997). Returns the best trial.

    It takes each move of the first neighbourhood that pays, or else the first such move of a later one.
    `trial_at` gets a point and the trial to beat, and may decline to try it.
    """
    integers, best = IntegerColumns(master), start
    for number, moves in enumerate(neighbourhoods):
        for move in moves:
            point = best.point
            for column, change in move:
                point = integers.to(point, column, round(point[column]) + change)
            if not ((point >= master.lower - WHOLE) & (point <= master.upper + WHOLE)).all():
                continue
            trial = trial_at(np.clip(point, master.lower, master.upper), best)
            if trial and trial.feasible and trial.cost < best.cost - trial.tolerance(SMALLEST_GAP):
                best = trial
                if number:
                    return best
        if best is not start:
            break
    return best


def improve(benders: Benders, master: Program, gap: float) -> None:
    """Try small changes wherever the cuts say that they might pay; keep what the subproblems confirm."""

    def trial_at(point: np.ndarray, best: Trial) -> Trial | None:
        benders.deadline.check()
        to_beat = best.cost - best.tolerance(gap) / 100
        may_pay = master.meets_rows(point) and benders.estimate(point) < to_beat
        return benders.evaluate(point, enforce=True) if may_pay else None

    for _ in range(_SWEEPS):
        if (start := benders.best) is None or benders.closed(gap):
            return
        best = sweep_neighbourhoods(master, start, [_small_moves(master, start.point)], trial_at)
        if best is start:
            return
        Descent(benders, best, master.with_integers_held(best.point)).run(gap / 5)


def _small_moves(master: Program, point: np.ndarray) -> Iterator[Move]:
    """Of what is built, the dearest first: one fewer, one more, or one built sooner or later."""
    integers = IntegerColumns(master)
    group = groups_of(master, integers)
    built = np.flatnonzero(master.integer & (point > master.lower + WHOLE))
    for column in built[np.argsort(-integers.price[built], kind="stable")].tolist():
        yield from (((column, -1),), ((column, 1),))
        if len(others := np.flatnonzero(group == group[column])) <= _SHORT_ROW:
            yield from (((column, -1), (other, 1)) for other in others.tolist() if other != column)


def dive_again(benders: Benders, master: Program, relaxed: np.ndarray, gap: float) -> None:
    """Free a part of the integers that the best plan or the `relaxed` one uses, and round them afresh."""
    group, draws, failures = groups_of(master, IntegerColumns(master)), np.random.default_rng(0), 0
    for _ in range(_MOST_DIVES):
        if (best := benders.best) is None or benders.closed(gap) or failures == _MOST_FAILURES:
            return
        used = np.unique(group[master.integer & (np.maximum(best.point, relaxed) > master.lower + WHOLE)])
        freed = draws.permutation(used)[: int(np.ceil(_FREED_SHARE * len(used)))]
        held = np.flatnonzero(master.integer & ~np.isin(group, freed))
        descent = Descent(benders, best, master.held(held, best.point[held].round()))
        if descent.run(gap / 10, rounds=_ROUNDS_WHILE_FREE):
            dive(descent, gap / 10)
        gain = best.cost - (benders.best or best).cost
        failures = 0 if gain > best.tolerance(gap) / 20 else failures + 1


def groups_of(master: Program, integers: IntegerColumns) -> np.ndarray:
    """A number shared by the integers that short rows join, as a line's vintages are; -1 for the rest."""
    counted = master.integer | master.integer[integers.partner]
    rows = master.matrix[np.diff(master.matrix.indptr) <= _SHORT_ROW]
    return np.where(master.integer, column_components(rows @ sparse.diags_array(counted * 1.0)), -1)
