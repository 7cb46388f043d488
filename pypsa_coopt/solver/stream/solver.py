"""Benders' method over every hour, with the hours streamed through the model of a few."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pypsa_coopt.errors import SolveError
from pypsa_coopt.solver.benders.attainment import rows_in_cuts
from pypsa_coopt.solver.benders.prices import BandedPrices
from pypsa_coopt.solver.benders.recovery import add_master_duals
from pypsa_coopt.solver.benders.search import Search, Trial
from pypsa_coopt.solver.benders.start import Remembered, adopted_plan, meets_rows
from pypsa_coopt.solver.benders.workers import Threads, default_threads
from pypsa_coopt.solver.conflict import Conflict, find_conflict
from pypsa_coopt.solver.contract import Timings
from pypsa_coopt.solver.deadline import Deadline, OutOfTimeError
from pypsa_coopt.solver.highs import BreakdownError
from pypsa_coopt.solver.optimize import Effort, optimize, rough_plan
from pypsa_coopt.solver.program import Answer, Program, write_answer
from pypsa_coopt.solver.rounds import Ending, RoundSolver
from pypsa_coopt.solver.sketch import Sheet, Sketch
from pypsa_coopt.solver.split.parts import Split
from pypsa_coopt.solver.stream.clustering import Part
from pypsa_coopt.solver.stream.dispatch import Dispatch, Order, dispatch
from pypsa_coopt.solver.stream.layout import (
    InfeasibleHourError,
    Layout,
    Period,
    RawHour,
)
from pypsa_coopt.solver.stream.parts import split_hours, streamed_parts, with_hours

if TYPE_CHECKING:
    from linopy import Model

_SAMPLE_GAP, _SAMPLE_ERROR = 2e-4, 5e-4
# A sample misjudges a year's emissions by more than its cost, so there is less to gain on it.
_BANDED_SAMPLE_GAIN = 8e-4
# A sample pays only if it is much shorter than the hours, and if these take a while.
_SAMPLE_SHARE, _DEAR_COLUMNS = 0.25, 5_000_000


class StreamedSolver(RoundSolver):
    """Solves `model` as if the hours of each period were its snapshots, or raises `NotStreamableError`.

    Both models must hold the yearly sums of all hours wherever these stand apart from any snapshot.
    """

    def __init__(
        self,
        model: Model,
        probe: Model,
        periods: Sequence[Period],
        workers: int | None = None,
        client: Any = None,
        priced: Mapping[int, float] | None = None,
        sampled: bool = False,
    ) -> None:
        """`priced` gives, by label, yearly rows that are not imposed, and the cost of a unit of each.

        If `sampled`, a sample of the hours stands for them all, where that is much shorter.
        """
        start = time.perf_counter()
        self._shown, self._threads, self._periods = Layout.of(model), workers or default_threads(), periods
        yearly, self._shown_signals, levels = streamed_parts(
            self._shown, Layout.of(probe), periods, priced or {}, self._widened
        )
        self._levels = levels
        hours = [sum(len(part.hours) for one in level for part in one.parts) for level in levels]
        *samples, self._parts = [
            level for level, count in zip(levels, hours, strict=True) if count <= _SAMPLE_SHARE * hours[-1]
        ] + [levels[-1]]
        size = sum(
            len(part.hours) * one.reduction.program.matrix.shape[1]
            for one in self._parts
            for part in one.parts
        )
        self.has_sample = bool(samples) and size >= _DEAR_COLUMNS
        """Whether a pass over all hours is dear enough for it to pay to solve a sample first."""
        if sampled and samples:
            self._parts = samples.pop()
        split = split_hours(yearly, self._parts)
        super().__init__(split, self._shown.labels, self._shown.master_columns, size, workers, client)
        self._samples = [split_hours(yearly, sample) for sample in samples if self.has_sample]
        self._held: Trial | None = None
        self.timings.split = time.perf_counter() - start

    def _widened(
        self, number: int, raw: RawHour, signals: np.ndarray, shown: np.ndarray
    ) -> tuple[RawHour, np.ndarray]:
        return raw, np.zeros((2, 0))

    def sketch(self) -> Sketch:
        labels, sheets = self._labels, []
        for number, period in enumerate(self._parts):
            first, (rows, columns) = self._first_cluster(number), period.reduction.origins
            # Budgets can part a period's clusters into several families, whose totals are numbered apart.
            for own in (family.subproblems for family in self._split.families):
                if clusters := range(max(first, own.start), min(first + len(period.parts), own.stop)):
                    sheets.append(Sheet(clusters, labels.constraints[rows], labels.variables[columns]))
        return Sketch(self._split, labels.variables[self._columns], sheets)

    def settle(self, gap: float, time_limit: float | None = None) -> bool:
        """Make ready to `dispatch` a model with its investments fixed. Returns whether that may be feasible.

        Unless something is left to choose, or Dask is to do the work, no hour need be solved before that.
        Raises `SolveError` if the time runs out.
        """
        master = self._split.master
        is_held = bool((master.lower == master.upper).all()) and meets_rows(master, master.lower)
        if is_held and isinstance(self._workers, Threads):
            self._held = Trial(master.lower, np.nan, np.zeros(0), np.nan, 0)
            return True
        outcome = self.solve(gap=gap, time_limit=time_limit)
        if outcome.is_cut_short:
            raise SolveError("time_limit", "The dispatch of every hour reached the time limit.")
        return outcome.status == "optimal"

    def _effort_for(self, search: Search, master: Program, gap: float) -> Effort:
        if not (self._samples and self._has_choices(master)):
            return self._effort
        # The prices of yearly limits are found anew in each solve, and most cheaply on a sample.
        hint = (
            None
            if search.market is None and self._is_near(master)
            else self._plan_on_samples(search, master, gap)
        )
        return Effort(is_small=False, hint=hint, is_dear=True)

    def _optimize(self, search: Search, master: Program, gap: float) -> bool:
        self._choose_prices(search, master)
        found = super()._optimize(search, master, gap)
        if found and search.market is not None and (best := search.best) is not None:
            # Earlier rounds met the linking rows at a cost that was only near enough to steer by.
            search.deadline = search.deadline.overtime()
            search.evaluate(best.point, strictly=True)
        return found

    def _choose_prices(self, search: Search, master: Program) -> None:
        """A band needs plans that can be blended, and so fractions."""
        if search.market is not None and self._has_choices(master) and not master.integer.any():
            search.prices = BandedPrices(search.split)

    def _is_near(self, master: Program) -> bool:
        """Whether the last solves of a sequence gained less than a sample would miss."""
        costs = [plan.cost for plan in self._memory.plans[-3:]]
        if len(costs) < 3 or not abs(costs[0] - costs[-1]) <= _SAMPLE_ERROR * abs(costs[-1]):
            return False
        return not master.integer.any() and bool(
            (master.lower == master.upper).sum()
            > (self._split.master.lower == self._split.master.upper).sum()
        )

    def _has_choices(self, master: Program) -> bool:
        return bool((self._split.totals @ (master.lower < master.upper))[self._investment_totals].any())

    @property
    def _investment_totals(self) -> np.ndarray:
        return np.asarray(self._split.totals[:, self._memory.columns :].sum(axis=1) == 0)

    def _plan_on_samples(self, search: Search, master: Program, gap: float) -> np.ndarray | None:
        """Each starts from the plan of the one before. Their cuts and bounds do not hold for all hours."""
        deadline, last, point = search.deadline.share(0.5), None, None
        # An earlier plan on all hours is a better start than the shortest sample would give.
        for split in (
            self._samples[-1:] if len(self._memory.plans) > 1 and not master.integer.any() else self._samples
        ):
            with closing(Threads(split.subproblems, self._threads)) as workers:
                sampled = search.ahead(split, workers, deadline, Timings())
                self._choose_prices(sampled, master)
                _take_prices(last, sampled)
                found = self._plan_on_sample(sampled, master, _adopted(split, point), max(gap, _SAMPLE_GAP))
            if found is not None:
                last, point = sampled, found
        _take_prices(last, search)
        return _adopted(self._split, point)

    def _plan_on_sample(
        self, sampled: Search, master: Program, hint: np.ndarray | None, gap: float
    ) -> np.ndarray | None:
        master = self._pinned_alike(sampled.split, master)
        plans = [adopted_plan(sampled.split, plan) for plan in self._memory.plans[-1:]]
        if isinstance(sampled.prices, BandedPrices):
            near = plans[0].point if hint is None and plans else hint
            return rough_plan(sampled, master, near, max(gap, _BANDED_SAMPLE_GAIN))
        effort = Effort(is_small=False, hint=hint, is_rough=True, is_dear=hint is not None)
        with suppress(OutOfTimeError, BreakdownError):
            optimize(sampled, master, plans, gap, effort)
        return None if sampled.best is None else sampled.best.point

    def _pinned_alike(self, split: Split, master: Program) -> Program:
        """A sample's master, which has other budgets, with these bounds on its investments."""
        lower, upper, columns = split.master.lower.copy(), split.master.upper.copy(), self._memory.columns
        lower[:columns], upper[:columns] = master.lower[:columns], master.upper[:columns]
        return replace(split.master, lower=lower, upper=upper)

    def _finish_otherwise(
        self, search: Search, columns: np.ndarray, values: np.ndarray, gap: float, cause: str
    ) -> Ending | None:
        """The model of all hours is never built, so there is nothing else to try."""
        if search.best is None:
            unbounded = "no floor" in cause or "kept falling" in cause
            return Ending(
                Answer("unbounded" if unbounded else "failed", message=f"The decomposition stopped: {cause}.")
            )
        return Ending(Answer("unbounded")) if "kept falling" in cause else None

    def _conflict(self, columns: np.ndarray, values: np.ndarray, deadline: Deadline) -> Conflict:
        """The yearly rows that proved out of reach, or else a conflict among the model's own snapshots."""
        unmet = rows_in_cuts(self._split, self._pool.combined_slope(1.0 * ~self._pool.bounds_cost))
        rows = self._shown.yearly_rows[self._split.master_origin.rows[unmet]]
        if len(rows):
            return Conflict(tuple(self._labels.constraints[rows].tolist()))
        return find_conflict(
            [(self._shown.program.held(columns, values), self._labels.constraints)], deadline
        )

    def dispatch(
        self, period: int, variables: np.ndarray, constraints: np.ndarray, hours: np.ndarray | None = None
    ) -> Iterator[Dispatch]:
        """The last plan in some or all hours of a period, piece by piece and in no particular order.

        Variables and constraints are named by their labels in the period's first snapshot. -1 gives zeros.
        """
        reduction, labels = self._parts[period].reduction, self._labels
        columns = pd.Index(labels.variables[reduction.raw.own_columns[0]]).get_indexer(variables)
        rows = pd.Index(labels.constraints[reduction.raw.rows[0]]).get_indexer(constraints)
        first, orders = self._first_cluster(period), []
        for number, part in enumerate(self._parts[period].parts, first):
            cluster, basis = self._split.subproblems[number], self._memory.bases[number]
            if hours is not None:
                chosen, basis = np.isin(part.hours, hours), None
                part = Part(part.hours[chosen], part.signals[chosen], part.weights[chosen])
            if len(part.hours):
                orders.append(
                    Order(number, with_hours(cluster, part), part.hours, basis, reduction, columns, rows)
                )
        with ThreadPoolExecutor(self._threads, "pypsa-coopt") as pool:
            for piece in pool.map(partial(dispatch, self._split, self._plan), orders):
                self.timings.hours_by_highs += piece.by_highs
                yield replace(piece, values=piece.values * (columns >= 0), duals=piece.duals * (rows >= 0))

    def write_solution(self) -> None:
        """The model's own snapshots get the plan's dispatch in them, and NaN where they allow none."""
        shown, plan, split, ending = self._shown, self._plan, self._split, self._ending
        assert ending is not None and ending.search is not None
        values, duals = np.full(len(shown.program.cost), np.nan), np.zeros(len(shown.program.row_lower))
        values[shown.master_columns] = plan.point[: len(shown.master_columns)]
        for number, (period, signals) in enumerate(zip(self._periods, self._shown_signals, strict=True)):
            reduction, first = self._parts[number].reduction, self._first_cluster(number)
            raw = reduction.raw
            everything = np.arange(raw.own_columns.shape[1]), np.arange(raw.rows.shape[1])
            left = np.arange(len(signals))
            while len(left):
                cluster = with_hours(split.subproblems[first], Part(left, signals[left], np.ones(len(left))))
                try:
                    found = dispatch(split, plan, Order(first, cluster, left, None, reduction, *everything))
                except InfeasibleHourError as error:
                    left = left[left != error.hour]
                    continue
                values[raw.own_columns[left]] = found.values
                duals[raw.rows[left]] = found.duals * period.shown.weights[left, None]
                break
        yearly = np.zeros(len(shown.yearly_rows))
        if ending.search.proof is not None:
            add_master_duals(split, ending.search.proof, ending.held, yearly)
        elif plan.blend is not None:
            yearly[split.master_origin.rows[split.links]] = -plan.blend.best
        duals[shown.yearly_rows] = yearly
        write_answer(shown.model, shown.labels, replace(ending.answer, values=values, duals=duals))

    def _first_cluster(self, period: int) -> int:
        return sum(len(earlier.parts) for earlier in self._parts[:period])

    @property
    def _plan(self) -> Trial:
        if self._ending is None and self._held is not None:
            return self._held
        search = None if self._ending is None else self._ending.search
        if search is None or search.best is None:
            raise SolveError("failed", "There is no solution to write")
        return search.best

    def close(self) -> None:
        if hasattr(self, "_shown"):
            del self._shown, self._levels, self._parts, self._periods, self._samples
        super().close()


def _adopted(split: Split, point: np.ndarray | None) -> np.ndarray | None:
    return None if point is None else adopted_plan(split, Remembered(point, np.inf)).point


def _take_prices(earlier: Search | None, search: Search) -> None:
    if earlier is not None and earlier.market is not None and search.market is not None:
        search.market.prices = earlier.market.prices
        search.prices.take_over(earlier.prices)
