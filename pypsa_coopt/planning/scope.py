"""Which hours a planner's model covers: the network's own snapshots, or every hour behind them."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from pypsa_coopt.core.copies import detached_copy
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.core.settings import Resolution
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.errors import InputWarning
from pypsa_coopt.model.build import Callback, build_model
from pypsa_coopt.model.grid_rows import GridRows, has_grid_rows
from pypsa_coopt.model.outages.limits import Limit
from pypsa_coopt.model.pins import Pins
from pypsa_coopt.model.results import clear_results, record_shadow_prices
from pypsa_coopt.planning.hours import results, storage, whole
from pypsa_coopt.planning.hours.accounts import Accounts
from pypsa_coopt.planning.hours.streamed import StreamedHours, remove_idle
from pypsa_coopt.planning.hours.stretches import Stretch
from pypsa_coopt.planning.options import SolveOptions
from pypsa_coopt.planning.physics.flows import solved_flows, streamed_flows
from pypsa_coopt.planning.physics.held import HeldSolver
from pypsa_coopt.planning.physics.real_lines import RealLinesSolver, open_vintages, relaxes_hybrid
from pypsa_coopt.planning.physics.watch import Flows
from pypsa_coopt.solver.choose import Choice, open_solver
from pypsa_coopt.solver.contract import Solver
from pypsa_coopt.solver.sketch import Sketch, sketch_of
from pypsa_coopt.solver.stream.layout import NotStreamableError
from pypsa_coopt.solver.stream.solver import StreamedSolver
from pypsa_coopt.temporal.network_hours import Year, years_of

if TYPE_CHECKING:
    from linopy import Model
    from pypsa import Network


class Modelled(NamedTuple):
    """A network whose model is built, with what changes that model from solve to solve."""

    n: Network
    pins: Pins
    rows: GridRows | None

    @classmethod
    def of(cls, n: Network) -> Modelled:
        return cls(n, Pins(n), GridRows(n) if has_grid_rows(n) else None)

    @classmethod
    def build(cls, n: Network, options: SolveOptions, callback: Callback | None) -> Modelled:
        build_model(n, callback, options.model)
        return cls.of(n)


class Snapshots:
    """The network's own snapshots."""

    resolution: Resolution = "blocks"
    is_tied = False
    """Whether storage ties hours that are streamed, so that a close gap is dear."""

    def __init__(self, options: SolveOptions, first: Modelled, *others: Modelled) -> None:
        """The first model is the one that is solved. The others must change with it."""
        self._options, self._first, self.modelled, self.pins = options, first, first.n, first.pins
        self.models: tuple[Model, ...] = tuple(one.n.model for one in (first, *others))
        self._rows = [one.rows for one in (first, *others) if one.rows is not None]
        self.written = object()

    def open_solver(self) -> Choice:
        """Of the whole planning model, which with real lines or outages is more than one linear model."""
        if not self._rows:
            return self._linear()
        self.write_rows(self.rows.no_circuits(), [])
        if open_vintages(self).empty:
            choice = self._linear()
            return replace(choice, solver=HeldSolver(self, choice.solver))
        with _relaxed(self.models if relaxes_hybrid(self) else ()):
            choice = self._linear()
        return replace(choice, solver=RealLinesSolver(self, choice.solver, self._options.workers))

    @property
    def rows(self) -> GridRows:
        return self._rows[0]

    def write_rows(self, circuits: pd.DataFrame, limits: Sequence[Limit]) -> object:
        for rows in self._rows:
            rows.write(circuits, limits)
        self.written = object()
        return self.written

    def linear_solver(self, sampled: bool = False) -> Solver:
        with warnings.catch_warnings(action="ignore", category=InputWarning):  # The first solver gave them.
            return self._linear(sampled).solver

    def _linear(self, sampled: bool = False) -> Choice:
        return solver_for(self.models[0], self._options)

    def has_sample(self, solver: Solver) -> bool:
        return isinstance(solver, StreamedSolver) and solver.has_sample

    def sketch(self) -> Sketch:
        return sketch_of(self.models[0])

    def flows(self, solver: Solver, limits: Sequence[Limit], built: np.ndarray) -> Iterator[Flows]:
        solver.write_solution()
        return solved_flows(self.rows, limits)

    def timelines(self, solver: Solver) -> Iterator[Timeline]:
        """The last solve's dispatch in all its hours."""
        assign_results(self.modelled, solver)
        yield Timeline(self.modelled)

    def write_results(self, solver: Solver) -> Accounts | None:
        """Put the last solve on the user's network. Returns the accounts of all hours, if it covers them."""
        assign_results(self.modelled, solver)
        return None


class Streamed(Snapshots):
    """Every hour, or all those of the representative days, through the model of a few."""

    resolution = "hours"

    def __init__(
        self,
        n: Network,
        years: Sequence[Year],
        options: SolveOptions,
        callback: Callback | None,
        prices: Mapping[str, float] | None = None,
        on_days: bool = False,
    ) -> None:
        """The constraints that `prices` names are not imposed. What they hold is charged at those prices."""
        self.hours, self._prices = StreamedHours(n, years, options, callback, on_days), prices
        super().__init__(options, Modelled.of(self.hours.n), Modelled.of(self.hours.probe))
        self._n, self._on_days, self.is_tied = n, on_days, self.hours.is_tied
        self._has_no_blocks = all(year.has_no_blocks for year in years)

    def _linear(self, sampled: bool = False) -> Choice:
        count = sum(len(year.hours) for year in self.hours.years)
        reason = f"The model is streamed over {count:,} hours{' of its days' if self._on_days else ''}."
        return Choice(self.hours.open_solver(self._prices, sampled), "decomposed", reason)

    def on_blocks(self) -> Snapshots:
        """The same model, on its own snapshots alone."""
        return Snapshots(self._options, self._first)

    def sketch(self) -> Sketch:
        with closing(self.hours.open_solver(self._prices, sampled=True)) as solver:
            return solver.sketch()

    def flows(self, solver: Solver, limits: Sequence[Limit], built: np.ndarray) -> Iterator[Flows]:
        return streamed_flows(self.rows, limits, built, self.hours, streamed(solver))

    def timelines(self, solver: Solver) -> Iterator[Timeline]:
        return (stretch.timeline for stretch in self._stretches(solver))

    def write_results(self, solver: Solver) -> Accounts | None:
        if self._on_days:
            results.show_days(self._stretches(solver), self.modelled, self._n)
            return None
        if self._has_no_blocks:
            results.show_days(stretches := list(self._stretches(solver)), self.modelled, self._n)
            return Accounts.of(stretches)
        accounts = Accounts.of(self._stretches(solver))
        if self.modelled is not self._n:
            results.copy_results(self.modelled, self._n, np.arange(len(self._n.snapshots)))
        return accounts

    def _stretches(self, solver: Solver) -> Iterator[Stretch]:
        assign_results(self.modelled, solver)
        remove_idle(solved := detached_copy(self.modelled))
        for number in range(len(self.hours.years)):
            yield from self.hours.stretches(streamed(solver), solved, number)


class Whole(Snapshots):
    """Every hour, as the snapshots of a copy, or of the network itself if it has no blocks."""

    resolution = "hours"

    def __init__(
        self, n: Network, years: list[Year], options: SolveOptions, callback: Callback | None, cause: str
    ) -> None:
        self._n, self._years, self._cause = n, years, cause
        if not all(year.has_no_blocks for year in years):
            n = whole.with_all_hours(n, years, cause)
        super().__init__(options, Modelled.build(n, options, callback))

    def _linear(self, sampled: bool = False) -> Choice:
        choice = super()._linear()
        reason = f"Every hour is a snapshot of the model, since {self._cause}. {choice.reason}"
        return Choice(choice.solver, choice.method, reason)

    def write_results(self, solver: Solver) -> Accounts:
        assign_results(self.modelled, solver)
        if self.modelled is not self._n:
            results.show_on_blocks(self.modelled, self._n, self._years)
        rows, objective = (
            [np.arange(len(year.hours)) for year in self._years],
            self.models[0].objective.expression,
        )
        return Accounts.of(whole.solved_stretches(self.modelled, self._years, rows, objective.data))


def open_scope(
    n: Network, options: SolveOptions, callback: Callback | None, years: list[Year] | None = None
) -> tuple[Snapshots, Choice]:
    """The model that the network's `resolution` asks for, and a solver of it. `years` are its hours."""
    scope: Snapshots
    on_hours, cause = PlanningData(n).settings.resolution == "hours", ""
    if on_hours:
        years, cause = years or years_of(n), f"the {options.method} method was asked for"
    if options.method not in ("direct", "interior") and (on_hours or storage.are_days_streamed(n)):
        try:
            hours = years if on_hours and years else [year.of_its_blocks() for year in years_of(n)]
            scope = Streamed(n, hours, options, callback, on_days=not on_hours)
            return scope, scope.open_solver()
        except NotStreamableError as error:
            cause = str(error)
    if on_hours and years:
        scope = Whole(n, years, options, callback, cause)
        return scope, scope.open_solver()
    scope = Snapshots(options, Modelled.build(n, options, callback))
    choice = scope.open_solver()
    reason = f"The days are not streamed, since {cause}. " if cause else ""
    return scope, replace(choice, reason=reason + choice.reason)


def held_solver(solver: Solver) -> HeldSolver | None:
    solver = solver.held if isinstance(solver, RealLinesSolver) else solver
    return solver if isinstance(solver, HeldSolver) else None


def streamed(solver: Solver) -> StreamedSolver:
    """The one that made the last solve of a `Streamed` scope."""
    inner = solver if (held := held_solver(solver)) is None else held.inner
    assert isinstance(inner, StreamedSolver)
    return inner


@contextmanager
def _relaxed(models: Sequence[Model]) -> Iterator[None]:
    variables = [model[name] for model in models for name in model.integers]
    for variable in variables:
        variable.relax()
    try:
        yield
    finally:
        for variable in variables:
            variable.unrelax()


def solver_for(model: Model, options: SolveOptions) -> Choice:
    return open_solver(
        model,
        method=options.method,
        solver_name=options.solver_name,
        solver_options=options.solver_options,
        workers=options.workers,
        client=options.client,
    )


def assign_results(n: Network, solver: Solver) -> None:
    clear_results(n)
    solver.write_solution()
    n.optimize.assign_solution()
    n.optimize.assign_duals()
    n.optimize.post_processing()
    record_shadow_prices(n)
