"""Improving a plan in whole numbers by changing a few of them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from pypsa_coopt.solver.arrays import column_components
from pypsa_coopt.solver.benders.descent import Descent
from pypsa_coopt.solver.benders.search import Search
from pypsa_coopt.solver.benders.start import meets_rows
from pypsa_coopt.solver.integer.rounding import WHOLE, Moves, dive, with_integers_held
from pypsa_coopt.solver.program import Program

_SWEEPS = 3
# A longer row, such as a limit on all spending, does not make its variables alternatives to each other.
_SHORT_ROW = 16
_FREED_SHARE, _ROUNDS_WHILE_FREE = 0.25, 10
_MOST_DIVES, _MOST_FAILURES = 12, 4


def improve(search: Search, master: Program, gap: float) -> None:
    """Try small changes wherever the cuts say that they might pay; keep what the subproblems confirm."""
    moves = Moves(master)
    kin = kin_of(master, moves)
    for _ in range(_SWEEPS):
        if (start := search.best) is None or search.closed(gap):
            return
        built = np.flatnonzero(master.integer & (start.point > master.lower + WHOLE))
        for column in built[np.argsort(-moves.price[built], kind="stable")]:
            search.deadline.check()
            for changes in _changes(column, kin):
                best = search.best or start
                point = best.point
                for changed, change in changes.items():
                    point = moves.to(point, changed, round(point[changed]) + change)
                if _allowed(master, point) and search.estimate(point) < best.cost - best.tolerance(gap) / 100:
                    search.evaluate(np.clip(point, master.lower, master.upper))
        if (best := search.best or start) is start:
            return
        Descent(search, with_integers_held(master, best.point), best, proves=False).run(gap / 5)


def dive_again(search: Search, master: Program, relaxed: np.ndarray, gap: float) -> None:
    """Free a part of the integers that the best plan or the `relaxed` one uses, and round them afresh."""
    kin, draws, failures = kin_of(master, Moves(master)), np.random.default_rng(0), 0
    for _ in range(_MOST_DIVES):
        if (best := search.best) is None or search.closed(gap) or failures == _MOST_FAILURES:
            return
        used = np.unique(kin[master.integer & (np.maximum(best.point, relaxed) > master.lower + WHOLE)])
        freed = draws.permutation(used)[: int(np.ceil(_FREED_SHARE * len(used)))]
        held = np.flatnonzero(master.integer & ~np.isin(kin, freed))
        descent = Descent(search, master.held(held, best.point[held].round()), best, proves=False)
        if descent.run(gap / 10, rounds=_ROUNDS_WHILE_FREE):
            dive(descent, gap / 10)
        gain = best.cost - (search.best or best).cost
        failures = 0 if gain > best.tolerance(gap) / 20 else failures + 1


def kin_of(master: Program, moves: Moves) -> np.ndarray:
    """A number shared by the integers that short rows join, as a line's vintages are; -1 for the rest."""
    counted = master.integer | master.integer[moves.partner]
    rows = master.matrix[np.diff(master.matrix.indptr) <= _SHORT_ROW]
    return np.where(master.integer, column_components(rows @ sparse.diags_array(counted * 1.0)), -1)


def _changes(column: int, kin: np.ndarray) -> Iterator[dict[int, int]]:
    """One fewer, one more, or one moved to a relative, which builds a circuit sooner or later."""
    yield from ({column: -1}, {column: 1})
    if len(relatives := np.flatnonzero(kin == kin[column])) <= _SHORT_ROW:
        yield from ({column: -1, other: 1} for other in relatives.tolist() if other != column)


def _allowed(master: Program, point: np.ndarray) -> bool:
    inside = (point >= master.lower - WHOLE) & (point <= master.upper + WHOLE)
    return bool(inside.all()) and meets_rows(master, point)
