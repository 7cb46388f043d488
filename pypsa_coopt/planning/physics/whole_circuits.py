"""From fractions of real circuits to whole ones: drawn there together, then mended one at a time."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from pypsa_coopt.planning.physics.search import LAST_STAGE, STAGES, CircuitSearch
from pypsa_coopt.solver.benders.search import Trial
from pypsa_coopt.solver.benders.start import meets_rows, nearest_plan
from pypsa_coopt.solver.highs import BreakdownError
from pypsa_coopt.solver.integer.annealing import SLOW, nearly_whole
from pypsa_coopt.solver.integer.counts import Counts
from pypsa_coopt.solver.program import Program

_WHOLE, _NEARLY_WHOLE = 1e-6, 0.02
# How many variables the mending may solve for in all, and the fewest and most trials that this may allow.
_WORK, _FEWEST_TRIALS, _MOST_TRIALS = 2e9, 40, 2500
_ANNEALING = STAGES[1]
_REPLANNING = replace(LAST_STAGE, rounds=6)

Move = tuple[tuple[int, int], ...]
"""Vintages by position, each with the circuits that it gains."""


def round_circuits(search: CircuitSearch, point: np.ndarray) -> np.ndarray:
    """Anneal the plan that `ease` gave."""
    counts = Counts(search.search_for(search.master, _ANNEALING).split, search.master, point)
    limits = np.floor(counts.at(point) + _WHOLE), np.ceil(counts.at(point) - _WHOLE)
    with suppress(BreakdownError):
        local = search.search_for(search.master, _ANNEALING)
        found = nearly_whole(local, counts, point, limits, _WHOLE, SLOW)
        return point if found is None else found
    return point


class Mending:
    """Takes any change of one or two circuits that pays. Slopes only say which to try first."""

    def __init__(self, search: CircuitSearch) -> None:
        self._search, vintages = search, search.vintages
        self._module = vintages["module"].where(vintages["module"] > 0)
        self._columns, self._corridor = vintages["column"].to_numpy(), vintages["corridor"].to_numpy()
        self._most_trials = int(np.clip(_WORK / search.size, _FEWEST_TRIALS, _MOST_TRIALS))
        others = np.setdiff1d(np.arange(len(search.master.cost)), search.moves.partner[self._columns])
        others = np.setdiff1d(others, self._columns[self._module.notna()])
        self._has_others = bool((search.master.lower < search.master.upper)[others].any())
        self._tried: set[bytes] = set()

    def run(self, point: np.ndarray) -> None:
        search, last = self._search, self._search.rounds + self._most_trials
        roundings = (self._rounded(point, up) for up in (0.5, 1 - _NEARLY_WHOLE))
        trials = [self._replanned(start) for start in roundings if start is not None]
        if not trials:
            return
        best, improved = min(trials, key=lambda trial: trial.cost), True
        while improved and search.rounds < last:
            improved, origin = False, best
            for move in self._moves(origin.point):
                if search.rounds >= last or (improved and len(move) > 1 and search.is_small):
                    break
                if (
                    trial := self._try(best.point, move)
                ) is not None and trial.cost < best.cost - best.tolerance(1e-9):
                    best, improved = trial, True
            if improved and not search.is_small:
                best = self._replanned(best.point)

    def _rounded(self, point: np.ndarray, up: float) -> np.ndarray | None:
        """Rounds the circuits in service, so that fractions of several vintages add up."""
        search, sizes = self._search, self._search.sizes(point)
        so_far = np.floor((sizes / self._module).groupby(self._corridor).cumsum() + up)
        whole = (so_far - so_far.groupby(self._corridor).shift(fill_value=0.0)) * self._module
        return nearest_plan(search.master, search.resized(point, whole.fillna(sizes)), search.deadline)

    def _held(self, point: np.ndarray) -> Program:
        columns = self._columns[self._module.notna()]
        return self._search.master.held(columns, point[columns])

    def _replanned(self, point: np.ndarray) -> Trial:
        """With whatever else is open adapted to these circuits."""
        if self._has_others:
            point = self._search.descend(self._held(point), point, _REPLANNING).point
        return self._search.offer(point)[0]

    def _try(self, point: np.ndarray, move: Move) -> Trial | None:
        search, sizes = self._search, self._search.sizes(point)
        search.deadline.check()
        for vintage, circuits in move:
            sizes.iloc[vintage] += circuits * self._module.iloc[vintage]
        moved, master, columns = search.resized(point, sizes), search.master, self._columns
        fits = (master.lower[columns] - _WHOLE <= sizes) & (sizes <= master.upper[columns] + _WHOLE)
        if (mark := sizes.to_numpy().round(3).tobytes()) in self._tried or not fits.all():
            return None
        self._tried.add(mark)
        if not meets_rows(master, moved):
            if (adapted := nearest_plan(self._held(moved).relaxed(), moved, search.deadline)) is None:
                return None
            moved = adapted
        return self._replanned(moved) if search.is_small else search.offer(moved)[0]

    def _moves(self, point: np.ndarray) -> Iterator[Move]:
        """Those that the slopes favour first: single circuits, then one for another, then two for one."""
        local = self._search.search_for(self._search.master, LAST_STAGE)
        local.evaluate(point)
        slopes = (
            local.split.master.cost
            + local.pool.combined_slope(local.pool.bounds_cost * 1.0) @ local.split.totals
        )
        capital = np.maximum(local.split.master.cost[self._columns], 1e-9)
        loss = pd.Series(slopes[self._columns] / capital).where(self._module.notna().to_numpy()).dropna()
        more = [(vintage, 1) for vintage in loss.sort_values(kind="stable").index]
        fewer = [(vintage, -1) for vintage, _ in more[::-1] if point[self._columns[vintage]] > _WHOLE]
        singles = sorted([*fewer, *more], key=lambda one: one[1] * loss[one[0]])
        yield from ((one,) for one in singles if self._search.is_small or one[1] * loss[one[0]] < 0)
        if self._search.is_small:
            yield from ((old, new) for new, old in product(more, fewer) if old[0] != new[0])
            yield from ((old, other, new) for new, old, other in product(more, fewer, fewer) if old <= other)
            yield from ((new, other) for new, other in product(more, more) if new <= other)
