"""Which hours a planner's model covers: the network's own snapshots, or every hour behind them."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np
import pandas as pd

from pypsa_coopt.core.copies import detached_copy
from pypsa_coopt.core.settings import Resolution
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.errors import InputError, InputWarning
from pypsa_coopt.model.build import Callback, build_model
from pypsa_coopt.model.grid_rows import GridRows, has_grid_rows
from pypsa_coopt.model.outages.limits import Limit
from pypsa_coopt.model.outages.steering import with_steering
from pypsa_coopt.model.pins import Pins
from pypsa_coopt.model.results import clear_results, record_shadow_prices
from pypsa_coopt.planning.hours import results, whole
from pypsa_coopt.planning.hours.accounts import Accounts
from pypsa_coopt.planning.hours.streamed import StreamedHours, remove_idle
from pypsa_coopt.planning.hours.stretches import Stretch
from pypsa_coopt.planning.options import SolveOptions
from pypsa_coopt.planning.physics.flows import Flows, solved_flows, streamed_flows
from pypsa_coopt.planning.physics.held import HeldRows, HeldSolver
from pypsa_coopt.planning.physics.kvl_rows import GridLabels
from pypsa_coopt.planning.physics.proof import is_branched
from pypsa_coopt.planning.physics.real_lines import RealLinesSolver, open_vintages
from pypsa_coopt.solver.choose import Choice, open_solver
from pypsa_coopt.solver.contract import Solver
from pypsa_coopt.solver.decomposition.cyclic import approximate_decomposition
from pypsa_coopt.solver.decomposition.problem import Decomposition
from pypsa_coopt.solver.features import Features
from pypsa_coopt.solver.precompile import KERNEL
from pypsa_coopt.solver.program import read_model
from pypsa_coopt.solver.routes import choose_route
from pypsa_coopt.solver.stream.solver import StreamedSolver
from pypsa_coopt.temporal.network_hours import Year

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


class Scope:
    """The network's own snapshots."""

    resolution: Resolution = "blocks"
    is_tied = False
    """Whether storage ties hours that are streamed, so that a close gap is dear."""
    has_sample = False

    def __init__(self, features: Features, options: SolveOptions, first: Modelled, *others: Modelled) -> None:
        """The first model is the one that is solved. The others must change with it."""
        self._options, self._first, self.modelled, self.pins = options, first, first.n, first.pins
        self.networks = [one.n for one in (first, *others)]
        self.models: tuple[Model, ...] = tuple(n.model for n in self.networks)
        self._rows = [one.rows for one in (first, *others) if one.rows is not None]
        self.features, self.written = features, object()
        self.held: dict[Solver, HeldRows] = {}
        """The rows that each of its solvers has found, if it writes any."""
        if (rows := first.rows) is not None:
            self.features = replace(
                features,
                is_secured=rows.is_secured,
                has_circuits=rows.grid.corridors is not None,
                chooses_circuits=not open_vintages(rows).empty,
            )

    def open_solver(self) -> Choice:
        """Of the whole planning model, which with real lines or outages is more than one linear model."""
        tuning = self._options.tuning
        if (grid := choose_route(self.features, tuning).grid) == "one solve":
            return self._linear()
        self.write_rows(self.rows.no_circuits(), [])
        if grid == "row generation":
            choice = self._linear()
            solver: Solver = HeldSolver([held := HeldRows(self, choice.solver)])
        else:
            # Among many whole numbers, the bound of fractions is nearly as good, and far sooner had.
            with _relaxed(self.models if count_integers(self.models[0]) > tuning.many_integers else ()):
                choice = self._linear()
            solver = RealLinesSolver(
                choice.solver, HeldSolver([held := HeldRows(self)]), self._options.resources
            )
        self.held[solver] = held
        return choice._replace(solver=solver)

    def reopen(self, solver: Solver) -> Choice:
        """In place of a solver whose model has since got other rows on its investments alone."""
        held, state = self.held.pop(solver, None), solver.state()
        solver.close()
        with warnings.catch_warnings(action="ignore", category=InputWarning):  # The first solver gave them.
            choice = self.open_solver()
        choice.solver.restore(state, "other")
        if held is not None:
            self.held[choice.solver].expect(held.separator.limits)
        return choice

    def outages(self, solver: Solver) -> pd.DataFrame | None:
        """The table of its last solve, if that was secure against them."""
        costs = self.held[solver].outage_costs if solver in self.held else None
        return None if costs is None else costs.table()

    @property
    def rows(self) -> GridRows:
        return self._rows[0]

    def write_rows(self, circuits: pd.DataFrame, limits: Sequence[Limit]) -> None:
        for rows in self._rows:
            rows.write(circuits, limits)
        self.written = object()

    def write_exact_rows(self) -> np.ndarray:
        self.written = object()
        return self.rows.write_exact()

    def steering_solver(self, limits: Sequence[Limit]) -> Solver:
        steering, self.written = with_steering(self.rows.grid, limits), object()
        for rows in self._rows:
            rows.write_steering(steering)
        with _relaxed(self.models):
            return self.linear_solver()

    @property
    def is_provable(self) -> bool:
        fits = is_branched(self.modelled, self.features.size, self._options.tuning)
        return fits and len(self.models) == 1 and self.rows.is_secured

    def linear_solver(self, coarse: bool = False) -> Solver:
        with warnings.catch_warnings(action="ignore", category=InputWarning):  # The first solver gave them.
            return self._linear(coarse).solver

    def _linear(self, coarse: bool = False) -> Choice:
        return open_solver(
            self.models[0], self.features, self._options.resources, self._options.solver_options
        )

    def coarse_problem(self) -> tuple[Decomposition, GridLabels]:
        program, labels = read_model(self.models[0], "snapshot")
        if labels.is_scaled:
            raise InputError("A model that is scaled cannot be searched.")
        return approximate_decomposition(program, labels, self._options.tuning), GridLabels(self.rows, False)

    def flows(self, solver: Solver, limits: Sequence[Limit], built: np.ndarray) -> Iterator[Flows]:
        solver.write_solution()
        return solved_flows(self.rows, limits)

    def timelines(self, solver: Solver, rows: Mapping[int, np.ndarray] | None = None) -> Iterator[Timeline]:
        """The last solve's dispatch in all its hours. After that, `rows` asks for some again, by year."""
        if rows is None:
            assign_results(self.modelled, solver)
        yield Timeline(self.modelled)

    def write_results(self, solver: Solver) -> Accounts | None:
        """Put the last solve on the user's network. Returns the accounts of all hours, if it covers them."""
        assign_results(self.modelled, solver)
        return None


class Streamed(Scope):
    """Every hour, or all those of the representative days, through the model of a few."""

    resolution = "hours"

    def __init__(
        self,
        n: Network,
        years: Sequence[Year],
        features: Features,
        options: SolveOptions,
        callback: Callback | None,
        prices: Mapping[str, float] | None,
    ) -> None:
        self._n, self._prices, on_days = n, prices, features.resolution == "days"
        self.is_tied = choose_route(features, options.tuning).hours == "streamed with storage"
        self._has_all_hours = on_days or all(year.has_no_blocks for year in years)
        self.hours = StreamedHours(n, years, options, callback, on_days, self.is_tied)
        super().__init__(features, options, Modelled.of(self.hours.n), Modelled.of(self.hours.probe))

    def _linear(self, coarse: bool = False) -> Choice:
        solver = self.hours.open_solver(self._prices, coarse)
        self.has_sample = solver.model.starts_on_samples
        return Choice(solver, choose_route(self.features, self._options.tuning), KERNEL)

    def on_blocks(self) -> Scope:
        """The same model, on its own snapshots alone."""
        return Scope(replace(self.features, resolution="blocks"), self._options, self._first)

    def coarse_problem(self) -> tuple[Decomposition, GridLabels]:
        return self.hours.open_solver(self._prices, coarse=True).problem, GridLabels(self.rows, True)

    def flows(self, solver: Solver, limits: Sequence[Limit], built: np.ndarray) -> Iterator[Flows]:
        return streamed_flows(self.rows, limits, built, self.hours, streamed(solver))

    def timelines(self, solver: Solver, rows: Mapping[int, np.ndarray] | None = None) -> Iterator[Timeline]:
        return (stretch.timeline for stretch in self._stretches(solver, rows))

    def write_results(self, solver: Solver) -> Accounts | None:
        if self._has_all_hours:
            results.show_days(stretches := list(self._stretches(solver)), self.modelled, self._n)
            return Accounts.of(stretches) if self.features.resolution == "hours" else None
        accounts = Accounts.of(self._stretches(solver))
        if self.modelled is not self._n:
            results.copy_results(self.modelled, self._n, np.arange(len(self._n.snapshots)))
        return accounts

    def _stretches(self, solver: Solver, rows: Mapping[int, np.ndarray] | None = None) -> Iterator[Stretch]:
        if rows is None:
            assign_results(self.modelled, solver)
        remove_idle(solved := detached_copy(self.modelled))
        for number, year in enumerate(self.hours.years):
            yield from self.hours.stretches(
                streamed(solver), solved, number, None if rows is None else rows[year.year]
            )


class Whole(Scope):
    """Every hour, as the snapshots of `hourly`. That is a copy of the network, unless this has no blocks."""

    resolution = "hours"

    def __init__(
        self, n: Network, hourly: Modelled, years: Sequence[Year], features: Features, options: SolveOptions
    ) -> None:
        self._n, self._years = n, years
        super().__init__(features, options, hourly)

    def write_results(self, solver: Solver) -> Accounts:
        assign_results(self.modelled, solver)
        if self.modelled is not self._n:
            results.show_on_blocks(self.modelled, self._n, self._years)
        rows = [np.arange(len(year.hours)) for year in self._years]
        objective = self.models[0].objective.expression
        return Accounts.of(whole.solved_stretches(self.modelled, self._years, rows, objective.data))


def streamed(solver: Solver) -> StreamedSolver:
    """The one that made the last solve of a `Streamed` scope."""
    return cast(StreamedSolver, solver.linear)


def count_integers(model: Model) -> int:
    return sum(int((model[name].labels >= 0).sum()) for name in model.integers)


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


def assign_results(n: Network, solver: Solver) -> None:
    clear_results(n)
    solver.write_solution()
    n.optimize.assign_solution()
    n.optimize.assign_duals()
    n.optimize.post_processing()
    record_shadow_prices(n)
