"""A local search for circuits that are cheap as real lines, from the hybrid optimum."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_coopt.model.grid_rows import GridRows
from pypsa_coopt.model.kvl.corridors import SHIFTER, WITH_SHIFTER
from pypsa_coopt.planning.physics.kvl_rows import GridLabels, Relaxation
from pypsa_coopt.planning.physics.oracle import CircuitOracle, StackedOracle
from pypsa_coopt.solver.benders.coupling.box_step import BoxStep
from pypsa_coopt.solver.benders.cuts import LocalCutPool
from pypsa_coopt.solver.benders.descent import Descent
from pypsa_coopt.solver.benders.engine import Benders, Monitor
from pypsa_coopt.solver.benders.parts import Trial
from pypsa_coopt.solver.benders.plans import nearest_plan
from pypsa_coopt.solver.deadline import Deadline
from pypsa_coopt.solver.decomposition.problem import Decomposition
from pypsa_coopt.solver.futures.problems import ProblemStack
from pypsa_coopt.solver.futures.stacking import Stacking
from pypsa_coopt.solver.highs import BreakdownError
from pypsa_coopt.solver.integer.rounding import IntegerColumns
from pypsa_coopt.solver.program import Program

# A circuit limits the angle across it however thin it is. Thinner ones than one of these are left out.
_THINNEST = (0.03, 0.01, 0.001)
_GAP = 1e-7
_WIDENING = 25
_LAST_RESORT = 1e3
_GROWTHS = (1e-5, 1e-3, 1e-2, 0.1, 1.0)


@dataclass(frozen=True)
class Stage:
    overload: float
    """In typical circuits."""
    rounds: int


STAGES = (Stage(0.12, 32), Stage(0.04, 16), Stage(0.012, 16), Stage(0.003, 16))
LAST_STAGE = Stage(0.0, 14)


class CircuitSearch:
    """Points are plans of the problem's master. `best` is the cheapest that has broken no rule."""

    def __init__(
        self,
        futures: Sequence[tuple[Decomposition, GridLabels, GridRows]],
        stacking: Stacking,
        pinned: pd.Series,
        monitor: Monitor,
        threads: int | None,
    ) -> None:
        stack = ProblemStack([problem for problem, *_ in futures], stacking)
        self.problem, self.monitor, self.deadline = (problem := stack.problem), monitor, monitor.deadline
        columns = pd.Index(problem.variables).get_indexer(pinned.index)
        self.master = problem.master.held(columns, pinned.to_numpy(dtype=float))
        self.integers, self._coupling = IntegerColumns(problem.master), BoxStep(problem)
        oracles, tables = [], []
        for at, ((own, places, rows), share) in enumerate(zip(futures, stack.shares, strict=True)):
            table = _open_vintages(own, rows)
            oracles.append(_oracle(own, places, rows, table, threads))
            table = table.assign(column=share.columns[table["column"]], corridor=f"{at} " + table["corridor"])
            tables.append(table.set_axis(f"{at} " + table.index))
        self.oracle = StackedOracle(oracles, stack.shares)
        self.vintages = vintages = pd.concat(tables)
        """Those that are extendable, each with its `column` in the master. Each future has all of its own."""
        self.is_whole = bool((vintages["module"] > 0).any())
        self._typical_mw = float(vintages["circuit_mw"].median())
        self.is_small = problem.size <= monitor.tuning.small_search_variables * len(futures)
        self.best: Trial | None = None
        self.latest: np.ndarray | None = None
        """The furthest plan in fractions that it has got to, for a time limit to fall back on."""

    def point(self, decisions: pd.Series) -> np.ndarray | None:
        """The nearest that the master allows."""
        point = self.problem.plan_of(decisions.reindex(self.problem.variables, fill_value=0.0).to_numpy())
        return nearest_plan(self.master, self.resized(point, self.sizes(point)), self.deadline)

    def decisions(self, point: np.ndarray) -> pd.Series:
        return pd.Series(point[: len(self.problem.variables)], self.problem.variables)

    def sizes(self, point: np.ndarray) -> pd.Series:
        return pd.Series(point[self.vintages["column"]], self.vintages.index)

    def resized(self, point: np.ndarray, sizes: pd.Series) -> np.ndarray:
        """With these sizes of the vintages, and the numbers of circuits that are tied to them."""
        columns, point = self.vintages["column"].to_numpy(), point.copy()
        point[self.integers.partner[columns]] = self.integers.ratio[columns] * sizes.to_numpy()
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
        shifted = nearest_plan(self.master, self.resized(hybrid, sizes), self.deadline)
        starts = [hybrid] if shifted is None else [hybrid, shifted]
        relaxed = self.engine(self.master, STAGES[0])
        return starts if self.is_small else [min(starts, key=lambda start: relaxed.evaluate(start).cost)]

    def tighten(self, point: np.ndarray, stages: tuple[Stage, ...] = STAGES) -> np.ndarray:
        """Descend with less and less overload allowed, to a plan in fractions with few thin circuits."""
        for stage in stages:
            self.note(point := self.descend(self.master, point, stage).point)
        return point

    def note(self, point: np.ndarray) -> None:
        if not self.is_whole and (found := self._without_thin(point, _THINNEST[0])):
            self.latest = found[1]

    def settle(self, point: np.ndarray) -> None:
        """From `tighten` to a plan in fractions that obeys KVL."""
        trimmed = [found for least in _THINNEST if (found := self._without_thin(point, least))]
        master, start = min(
            trimmed, key=lambda found: self.trial(found[1]).cost, default=(self.master, point)
        )
        point = self.descend(master, start, LAST_STAGE).point
        # Where no load can be shed, the descent may end a shade short of a plan that has a dispatch.
        for grown in self._grown(master, point, (0.0, *_GROWTHS), self.deadline):
            if self.consider(grown)[1]:
                return

    def proposals(self) -> Iterator[pd.Series]:
        """The plan found, then larger ones: the coarse problem may miss hours, or overrate storage."""
        if (point := self.latest if self.best is None else self.best.point) is None:
            return
        yield self.decisions(point)
        if not self.is_whole:
            yield from map(self.decisions, self._grown(self.master, point, _GROWTHS[-2:], Deadline()))

    def _grown(
        self, master: Program, point: np.ndarray, growths: tuple[float, ...], deadline: Deadline
    ) -> Iterator[np.ndarray]:
        for growth in growths:
            larger = self.resized(point, self.sizes(point) * (1 + growth))
            if (grown := nearest_plan(master, larger, deadline)) is not None:
                yield grown

    def _without_thin(self, point: np.ndarray, least: float) -> tuple[Program, np.ndarray] | None:
        """Put off a corridor's builds until they add up to `least` circuits, and keep them off."""
        vintages = self.vintages
        so_far = self.sizes(point).groupby(vintages["corridor"]).cumsum()
        so_far = so_far.mask(is_thin := so_far < least * vintages["circuit_mw"], 0.0)
        sizes = so_far - so_far.groupby(vintages["corridor"]).shift(fill_value=0.0)
        unbuilt = vintages.loc[is_thin, "column"].to_numpy()
        master = self.master.held(unbuilt, self.master.lower[unbuilt])
        start = nearest_plan(master, self.resized(point, sizes), self.deadline)
        return None if start is None else (master, start)

    def consider(self, point: np.ndarray) -> tuple[Trial, bool]:
        """Try a plan as it is, and keep it if it is the best so far. Also says whether it breaks no rule."""
        trial = self.trial(point)
        is_sound = bool(np.isfinite(trial.cost)) and not self.oracle.deviates
        if is_sound and (self.best is None or trial.cost < self.best.cost):
            self.best = trial
        return trial, is_sound

    def trial(self, point: np.ndarray) -> Trial:
        """A plan that cannot be brought to meet a yearly limit costs infinity."""
        trial = self.engine(self.master, LAST_STAGE).evaluate(point, enforce=True)
        return trial if trial.feasible else replace(trial, cost=np.inf)

    def descend(self, master: Program, point: np.ndarray, stage: Stage) -> Trial:
        benders = self.engine(master, stage)
        descent = Descent(benders, benders.evaluate(point))
        if not self.is_small:
            descent.trust.narrow()
        with suppress(BreakdownError):
            for number in range(stage.rounds):
                # An earlier bound came from cuts that have been lowered since.
                descent.proof, before = None, self.monitor.rounds
                if self.is_small and number >= stage.rounds // 2:
                    descent.trust.step_length = 1.0
                if not descent.run(_GAP, rounds=1) or self.monitor.rounds == before:
                    break
            if self.is_small:
                return min(descent.centre, benders.evaluate(descent.proposal), key=descent.merit)
        return descent.centre

    def engine(self, master: Program, stage: Stage) -> Benders:
        """Cuts hold for one stage, but the prices of yearly limits hardly change from one to the next."""
        self.oracle.relax(Relaxation(stage.overload * self._typical_mw, 1 + _WIDENING * stage.overload))
        problem = self.problem.with_master(master)
        pool = LocalCutPool(self.problem)
        return Benders.of(
            problem, self.oracle, self.monitor, pool=pool, coupling=self._coupling, separator=self.oracle
        )


def _open_vintages(problem: Decomposition, rows: GridRows) -> pd.DataFrame:
    corridors = rows.grid.corridors
    assert corridors is not None
    labels = rows.size_labels("Link").reindex(corridors.vintages.index).dropna().astype(np.int64)
    columns, modules = pd.Index(problem.variables).get_indexer(labels), rows.n.c["Link"].static["p_nom_mod"]
    return corridors.vintages.loc[labels.index].assign(column=columns, module=modules)


def _oracle(
    problem: Decomposition, places: GridLabels, rows: GridRows, vintages: pd.DataFrame, threads: int | None
) -> CircuitOracle:
    corridors, columns = rows.grid.corridors, vintages["column"].to_numpy()
    assert corridors is not None
    active, fixed = (
        corridors.active.loc[vintages.index].to_numpy(),
        corridors.fixed_circuits().to_numpy().ravel(),
    )
    vintage, year = np.nonzero(active)
    place = corridors.names.get_indexer(vintages["corridor"])[vintage] * active.shape[1] + year
    entries = (1 / vintages["circuit_mw"].to_numpy()[vintage], (place, columns[vintage]))
    per_column = sparse.csr_array(entries, shape=(len(fixed), len(problem.master.cost)))
    capital = _LAST_RESORT * problem.master.cost[columns].max(initial=1.0)
    running = 10 * max(one.dearest for one in problem.subproblems) * len(problem.subproblems)
    last_resort = max(capital, running) / places.timeline.cost_weights.sum()
    return CircuitOracle(problem, places, per_column, fixed, last_resort, threads)
