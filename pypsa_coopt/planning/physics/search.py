"""A local search for circuits that are cheap as real lines, from the hybrid optimum."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_coopt.model.grid_rows import GridRows
from pypsa_coopt.model.kvl.corridors import SHIFTER, WITH_SHIFTER
from pypsa_coopt.planning.physics.dispatch import RealDispatch
from pypsa_coopt.planning.physics.law import Easing, Places
from pypsa_coopt.solver.benders.cuts import CutPool
from pypsa_coopt.solver.benders.descent import Descent
from pypsa_coopt.solver.benders.local import LocalSearch
from pypsa_coopt.solver.benders.market import Market
from pypsa_coopt.solver.benders.prices import BudgetPrices
from pypsa_coopt.solver.benders.search import Trial
from pypsa_coopt.solver.benders.start import Remembered, adopted_plan, nearest_plan
from pypsa_coopt.solver.benders.units import Units
from pypsa_coopt.solver.contract import Round, Timings
from pypsa_coopt.solver.deadline import Deadline
from pypsa_coopt.solver.highs import BreakdownError
from pypsa_coopt.solver.integer.rounding import Moves
from pypsa_coopt.solver.program import Program
from pypsa_coopt.solver.sketch import Sketch
from pypsa_coopt.solver.split.hourly import Cluster

# A circuit limits the angle across it however thin it is. Thinner ones than one of these are left out.
_SLIVERS = (0.03, 0.01, 0.001)
_GAP = 1e-7
_WIDENING = 25
_LAST_RESORT = 1e3
_SMALL_COLUMNS = 30_000
_GROWTHS = (1e-5, 1e-3, 1e-2, 0.1, 1.0)


@dataclass(frozen=True)
class Stage:
    overload: float
    """In typical circuits."""
    rounds: int


STAGES = (Stage(0.12, 32), Stage(0.04, 16), Stage(0.012, 16), Stage(0.003, 16))
LAST_STAGE = Stage(0.0, 14)


class CircuitSearch:
    """Points are those of the sketch's master. `best` is the cheapest that has broken no rule."""

    def __init__(
        self, sketch: Sketch, rows: GridRows, places: Places, threads: int | None, timings: Timings
    ) -> None:
        corridors, split = rows.grid.corridors, sketch.split
        assert corridors is not None
        self._sketch, self._units, self._timings = sketch, Units.of(split), timings
        self.moves = Moves(split.master)
        labels = rows.size_labels("Link").reindex(corridors.vintages.index).dropna()
        self.vintages = vintages = corridors.vintages.loc[labels.index].assign(
            column=pd.Index(sketch.variables).get_indexer(labels.astype(np.int64)),
            module=rows.n.c["Link"].static["p_nom_mod"],
        )
        """Those that are extendable, each with its `column` in the master."""
        active = corridors.active.loc[vintages.index].to_numpy()
        vintage, year = np.nonzero(active)
        place = corridors.names.get_indexer(vintages["corridor"])[vintage] * active.shape[1] + year
        entries = (
            1 / vintages["circuit_mw"].to_numpy()[vintage],
            (place, vintages["column"].to_numpy()[vintage]),
        )
        fixed = corridors.fixed_circuits().to_numpy().ravel()
        per_column = sparse.csr_array(entries, shape=(len(fixed), len(split.master.cost)))
        self.dispatch = RealDispatch(sketch, places, per_column, fixed, threads)

        costs, hours = split.master.cost[vintages["column"]], places.timeline.cost_weights.sum()
        self._typical_mw = float(vintages["circuit_mw"].median())
        dearest = max(one.unit * np.abs(one.cost).max() for one in split.subproblems) * len(split.subproblems)
        self.dispatch.last_resort = max(_LAST_RESORT * costs.max(initial=1.0), 10 * dearest) / hours
        self.size = sum(
            len(one.cost) * (len(one.weights) if isinstance(one, Cluster) else 1) for one in split.subproblems
        )
        """How many variables a round solves for."""
        self.master, self.deadline, self.rounds = split.master, Deadline(), 0
        self._report: Callable[[int], None] = lambda _: None
        self._terms: tuple[BudgetPrices, Market | None] | None = None
        self.best: Trial | None = None
        self.latest: np.ndarray | None = None
        """The furthest plan in fractions that it has got to, for a time limit to fall back on."""

    @property
    def is_small(self) -> bool:
        return self.size <= _SMALL_COLUMNS

    def begin(self, pinned: pd.Series | None, deadline: Deadline, report: Callable[[int], None]) -> None:
        pinned = pd.Series(dtype=float) if pinned is None else pinned
        columns = pd.Index(self._sketch.variables).get_indexer(pinned.index)
        self.master = self._sketch.split.master.held(columns, pinned.to_numpy(dtype=float))
        self.deadline, self._report, self.rounds, self.best = deadline, report, 0, None

    def point(self, decisions: pd.Series) -> np.ndarray | None:
        """The nearest that the master allows."""
        values = decisions.reindex(self._sketch.variables, fill_value=0.0).to_numpy()
        point = adopted_plan(self._sketch.split, Remembered(values, np.inf)).point
        return nearest_plan(self.master.relaxed(), self.resized(point, self.sizes(point)), self.deadline)

    def decisions(self, point: np.ndarray) -> pd.Series:
        return pd.Series(point[: len(self._sketch.variables)], self._sketch.variables)

    def sizes(self, point: np.ndarray) -> pd.Series:
        return pd.Series(point[self.vintages["column"]], self.vintages.index)

    def resized(self, point: np.ndarray, sizes: pd.Series) -> np.ndarray:
        """With these sizes of the vintages, and the numbers of circuits that are tied to them."""
        columns, point = self.vintages["column"].to_numpy(), point.copy()
        point[self.moves.partner[columns]] = self.moves.ratio[columns] * sizes.to_numpy()
        point[columns] = sizes
        return point

    def starts(self, hybrid: np.ndarray) -> list[np.ndarray]:
        """With phase shifters on all its circuits, a plan costs hardly more than the hybrid model says."""
        sizes, twins = self.sizes(hybrid), self.vintages.index[self.vintages[SHIFTER]]
        plain = twins.str.removesuffix(WITH_SHIFTER)
        twins, plain = twins[plain.isin(sizes.index)], plain[plain.isin(sizes.index)]
        if twins.empty:
            return [hybrid]
        sizes[twins], sizes[plain] = sizes[twins].to_numpy() + sizes[plain].to_numpy(), 0.0
        shifted = nearest_plan(self.master.relaxed(), self.resized(hybrid, sizes), self.deadline)
        starts = [hybrid] if shifted is None else [hybrid, shifted]
        eased = self.search_for(self.master, STAGES[0])
        return starts if self.is_small else [min(starts, key=lambda start: eased.evaluate(start).cost)]

    def ease(self, point: np.ndarray, stages: tuple[Stage, ...] = STAGES) -> np.ndarray:
        """Descend with less and less allowed, and return a plan in fractions that has few slivers left."""
        for stage in stages:
            self.note(point := self.descend(self.master, point, stage).point)
        return point

    def note(self, point: np.ndarray) -> None:
        if not (self.vintages["module"] > 0).any() and (found := self._without_slivers(point, _SLIVERS[0])):
            self.latest = found[1]

    def settle(self, point: np.ndarray) -> None:
        """From `ease` to a plan in fractions that obeys the law."""
        trimmed = [found for least in _SLIVERS if (found := self._without_slivers(point, least))]
        master, start = min(
            trimmed, key=lambda found: self.trial(found[1]).cost, default=(self.master, point)
        )
        point = self.descend(master, start, LAST_STAGE).point
        # Where no load can be shed, the descent may end a shade short of a plan that has a dispatch.
        for grown in self._grown(master, point, (0.0, *_GROWTHS), self.deadline):
            if self.offer(grown)[1]:
                return

    def proposals(self) -> Iterator[pd.Series]:
        """The plan found, and then larger ones. A sketch may miss hours, and overrates streamed storage."""
        if (point := self.latest if self.best is None else self.best.point) is None:
            return
        yield self.decisions(point)
        if not (self.vintages["module"] > 0).any():
            yield from map(self.decisions, self._grown(self.master, point, _GROWTHS[-2:], Deadline()))

    def _grown(
        self, master: Program, point: np.ndarray, growths: tuple[float, ...], deadline: Deadline
    ) -> Iterator[np.ndarray]:
        for growth in growths:
            larger = self.resized(point, self.sizes(point) * (1 + growth))
            if (grown := nearest_plan(master.relaxed(), larger, deadline)) is not None:
                yield grown

    def _without_slivers(self, point: np.ndarray, least: float) -> tuple[Program, np.ndarray] | None:
        """Put off a corridor's builds until they add up to `least` circuits, and keep them off."""
        vintages = self.vintages
        so_far = self.sizes(point).groupby(vintages["corridor"]).cumsum()
        so_far = so_far.mask(is_sliver := so_far < least * vintages["circuit_mw"], 0.0)
        sizes = so_far - so_far.groupby(vintages["corridor"]).shift(fill_value=0.0)
        unbuilt = vintages.loc[is_sliver, "column"].to_numpy()
        master = self.master.held(unbuilt, self.master.lower[unbuilt])
        start = nearest_plan(master.relaxed(), self.resized(point, sizes), self.deadline)
        return None if start is None else (master, start)

    def offer(self, point: np.ndarray) -> tuple[Trial, bool]:
        """Try a plan as it is, and keep it if it is the best so far. Also says whether it breaks no rule."""
        trial = self.trial(point)
        is_sound = bool(np.isfinite(trial.cost)) and not self.dispatch.strays
        if is_sound and (self.best is None or trial.cost < self.best.cost):
            self.best = trial
        return trial, is_sound

    def trial(self, point: np.ndarray) -> Trial:
        """A plan that cannot be brought to meet a yearly limit costs infinity."""
        trial = self.search_for(self.master, LAST_STAGE).mended(point)
        return trial if trial.feasible else replace(trial, cost=np.inf)

    def descend(self, master: Program, point: np.ndarray, stage: Stage) -> Trial:
        search, master = self.search_for(master, stage), master.relaxed()
        descent = Descent(search, master, search.evaluate(point), proves=False)
        if not self.is_small:
            descent.trust.narrow()
        with suppress(BreakdownError):
            for number in range(stage.rounds):
                # An earlier bound came from cuts that have been lowered since.
                descent.proof, before = None, search.rounds
                if self.is_small and number >= stage.rounds // 2:
                    descent.trust.stride = 1.0
                if not descent.run(_GAP, rounds=1) or search.rounds == before:
                    break
            if self.is_small and (last := search.evaluate(descent.proposal)).feasible:
                return min(descent.centre, last, key=lambda trial: (not trial.feasible, trial.cost))
        return descent.centre

    def search_for(self, master: Program, stage: Stage) -> LocalSearch:
        def count(_: Round) -> None:
            self.rounds += 1
            self._report(self.rounds)

        self.dispatch.easing = Easing(stage.overload * self._typical_mw, 1 + _WIDENING * stage.overload)
        split = replace(self._sketch.split, master=master)
        search = LocalSearch(
            split, self._units, CutPool(split), self.dispatch, self.deadline, self._timings, count
        )
        # Cuts hold for one stage, but the prices of yearly limits hardly change from one to the next.
        self._terms = search.prices, search.market = self._terms or (search.prices, search.market)
        return search
