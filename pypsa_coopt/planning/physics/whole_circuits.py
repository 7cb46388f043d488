"""From fractions of real circuits to whole ones: by a penalty on fractions, and then by local search."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import chain, product, takewhile

import numpy as np

from pypsa_coopt.planning.physics.search import LAST_STAGE, STAGES, CircuitSearch
from pypsa_coopt.solver.benders.parts import Trial
from pypsa_coopt.solver.benders.plans import nearest_plan
from pypsa_coopt.solver.highs import BreakdownError
from pypsa_coopt.solver.integer.annealing import NEARLY_WHOLE, SLOW, nearly_whole
from pypsa_coopt.solver.integer.counts import Counts
from pypsa_coopt.solver.integer.local_search import Move, sweep_neighbourhoods
from pypsa_coopt.solver.integer.rounding import WHOLE
from pypsa_coopt.solver.program import Program

# How many variables the local search may solve for in all, and the fewest and most trials that this allows.
_WORK, _FEWEST_TRIALS, _MOST_TRIALS = 2e9, 40, 2500
_ANNEALING = STAGES[1]
_REPLANNING = replace(LAST_STAGE, rounds=6)


def round_circuits(search: CircuitSearch, point: np.ndarray) -> np.ndarray:
    """Anneal the plan that `tighten` gave."""
    counts = Counts(search.problem, search.master, point)
    limits = np.floor(counts.at(point) + WHOLE), np.ceil(counts.at(point) - WHOLE)
    with suppress(BreakdownError):
        found = nearly_whole(search.engine(search.master, _ANNEALING), counts, point, limits, WHOLE, SLOW)
        return point if found is None else found
    return point


class WholeCircuits:
    """Takes any change of a few circuits that pays. Slopes only say which to try first."""

    def __init__(self, search: CircuitSearch) -> None:
        self._search, vintages = search, search.vintages
        self._module = vintages["module"].where(vintages["module"] > 0)
        self._corridor = vintages["corridor"].to_numpy()
        self._sizes = vintages["column"].to_numpy()[self._module.notna()]
        self._counts = search.integers.partner[self._sizes]
        """The columns of the whole vintages' sizes, and of their numbers of circuits."""
        self._most_trials = int(np.clip(_WORK / search.problem.size, _FEWEST_TRIALS, _MOST_TRIALS))
        self._has_others = bool(
            np.delete(search.master.lower < search.master.upper, [self._sizes, self._counts]).any()
        )
        self._tried: set[bytes] = set()

    def improve(self, point: np.ndarray) -> None:
        search, last = self._search, self._search.monitor.rounds + self._most_trials
        roundings = (self._rounded(point, up) for up in (0.5, 1 - NEARLY_WHOLE))
        trials = [self._replanned(start) for start in roundings if start is not None]
        start = min(trials, key=lambda trial: trial.cost, default=None)
        while start is not None and search.monitor.rounds < last:
            moves = [
                takewhile(lambda _: search.monitor.rounds < last, own)
                for own in self._neighbourhoods(start.point)
            ]
            if (best := sweep_neighbourhoods(search.master, start, moves, self._trial_at)) is start:
                return
            start = best if search.is_small else self._replanned(best.point)

    def round_up(self, point: np.ndarray) -> None:
        """A plan for a time limit to fall back on."""
        if (start := self._rounded(point, 1 - NEARLY_WHOLE)) is not None:
            self._search.consider(start)

    def _rounded(self, point: np.ndarray, up: float) -> np.ndarray | None:
        """Rounds the circuits in service, so that fractions of several vintages add up."""
        search, sizes = self._search, self._search.sizes(point)
        so_far = np.floor((sizes / self._module).groupby(self._corridor).cumsum() + up)
        whole = (so_far - so_far.groupby(self._corridor).shift(fill_value=0.0)) * self._module
        return nearest_plan(search.master, search.resized(point, whole.fillna(sizes)), search.deadline)

    def _held(self, point: np.ndarray) -> Program:
        return self._search.master.held(self._sizes, point[self._sizes])

    def _replanned(self, point: np.ndarray) -> Trial:
        """With whatever else is open adapted to these circuits."""
        if self._has_others:
            point = self._search.descend(self._held(point), point, _REPLANNING).point
        return self._search.consider(point)[0]

    def _trial_at(self, point: np.ndarray, _: Trial) -> Trial | None:
        search, mark = self._search, (point[self._sizes].round(3) + 0.0).tobytes()
        search.deadline.check()
        if mark in self._tried:
            return None
        self._tried.add(mark)
        if (adapted := nearest_plan(self._held(point), point, search.deadline)) is None:
            return None
        return self._replanned(adapted) if search.is_small else search.consider(adapted)[0]

    def _neighbourhoods(self, point: np.ndarray) -> list[Iterable[Move]]:
        """The moves that the slopes favour first: single circuits, then one for another, then two for one."""
        search, benders = self._search, self._search.engine(self._search.master, LAST_STAGE)
        benders.evaluate(point)
        cost, pool = search.master.cost, benders.pool
        weights = pool.bounds_cost * search.problem.futures.probabilities[pool.records["subproblem"]]
        slopes = cost + pool.combined_slope(weights) @ search.problem.totals
        loss = dict(zip(self._counts.tolist(), (slopes / np.maximum(cost, 1e-9))[self._sizes], strict=True))
        more = [(column, 1) for column in sorted(loss, key=loss.__getitem__)]
        fewer = [(column, -1) for column, _ in more[::-1] if point[column] > WHOLE]
        singles = sorted([*fewer, *more], key=lambda one: one[1] * loss[one[0]])
        if not search.is_small:
            return [[(one,) for one in singles if one[1] * loss[one[0]] < 0]]
        swaps = ((old, new) for new, old in product(more, fewer) if old[0] != new[0])
        mergers = ((old, other, new) for new, old, other in product(more, fewer, fewer) if old <= other)
        pairs = ((new, other) for new, other in product(more, more) if new <= other)
        return [[(one,) for one in singles], chain(swaps, mergers, pairs)]
