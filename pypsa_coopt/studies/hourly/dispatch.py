"""A finished plan, dispatched over hours that it was not made on."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.errors import InputError, InputWarning, SolveError
from pypsa_coopt.model import policies
from pypsa_coopt.model.build import Callback
from pypsa_coopt.model.expressions import without_semantics_notices
from pypsa_coopt.model.results import yearly_shadow_prices
from pypsa_coopt.planning.conflict import no_plan
from pypsa_coopt.planning.hours import whole
from pypsa_coopt.planning.hours.stretches import Stretch
from pypsa_coopt.planning.options import SolveOptions
from pypsa_coopt.planning.plan import Plan
from pypsa_coopt.planning.progress import Progress, gap_text, relative_gap
from pypsa_coopt.planning.routing import compile_for, features_of, open_streamed
from pypsa_coopt.planning.scope import Modelled, Scope, Streamed, assign_results, streamed
from pypsa_coopt.solver.choose import Choice
from pypsa_coopt.solver.contract import Outcome, Solver
from pypsa_coopt.solver.features import Features
from pypsa_coopt.solver.routes import choose_route
from pypsa_coopt.solver.stream.layout import InfeasibleHourError
from pypsa_coopt.studies.hourly.fixed import with_builds_fixed
from pypsa_coopt.studies.hourly.ties import cause_of_one_model
from pypsa_coopt.temporal.network_hours import Year, with_samples

if TYPE_CHECKING:
    from pypsa import Network

_GAP = 1e-7
TIED_GAP = 5e-5
"""Of a dispatch of streamed hours with storage, as a share of the plan's whole cost."""


def policy_prices(solved: Network) -> dict[str, float]:
    """By a policy's constraint, the present value of one more unit on its left-hand side.

    A plan need not be able to meet a cap in hours that it was not made on, so its shadow price stands in.
    """
    timeline, prices = Timeline(solved), {}
    for policy in policies.policy_rows(timeline):
        price = yearly_shadow_prices(solved, policy.kind).get(policy.year, {}).get(policy.name, np.nan)
        if np.isnan(price):
            raise InputError(f"The plan has no shadow price for the {policy.kind} {policy.name!r}.")
        sign = 1.0 if policy.kind == policies.EMISSION_CAP else -1.0
        prices[policy.constraint] = float(sign * price * timeline.year_weights[policy.year])
    return prices


class Dispatcher:
    """Holds a plan's network with its builds fixed."""

    def __init__(
        self,
        plan: Plan,
        years: Sequence[Year],
        options: SolveOptions,
        callback: Callback | None,
        progress: Progress,
        real_lines: bool = False,
    ) -> None:
        """With `real_lines`, new AC circuits obey KVL even if they were not planned to."""
        self.n = with_builds_fixed(plan.network, callback is not None, real_lines)
        self._years = [year.narrowed(self.n) for year in years]
        self._options = replace(options.for_plan(plan), method="auto", solver_options=None)
        self._callback, self._progress, self._prices = callback, progress, policy_prices(plan.network)
        self._built: Streamed | None = None
        self.hours_by_highs = 0

    def hours(self, rows: Sequence[np.ndarray] | None = None) -> Iterator[Stretch]:
        """In all hours, or in these of each year. Hours that are tied to these are dispatched too."""
        wanted = rows or [np.arange(len(year.hours)) for year in self._years]
        features, opened = self._open(self._years, features_of(self.n, self._options, self._years))
        if opened is None:
            return self._built_hours(wanted, choose_route(features, self._options.tuning).unstreamed)
        self._built = opened[0] if opened[0].modelled is self.n else None
        return self._streamed(*opened, rows)

    def blocks(self) -> Iterator[Stretch]:
        """In the plan's own blocks or days. After `hours`, whose model it spoils."""
        years = [year.of_its_blocks() for year in self._years]
        if (opened := self._open(years, features_of(self.n, self._options))[1]) is not None:
            return self._streamed(*opened, None)
        return self._solved(self.n, years, [np.arange(len(year.blocks)) for year in years], self._built)

    def _open(
        self, years: Sequence[Year], features: Features
    ) -> tuple[Features, tuple[Streamed, Solver] | None]:
        """As `open_streamed`, with the solver ready to dispatch."""
        features, opened = open_streamed(self.n, features, self._options, self._callback, years, self._prices)
        if opened is None:
            return features, None
        with ExitStack() as stack:
            stack.callback(opened[1].solver.close)
            if not self._settle(*opened):
                return replace(features, obstacle="no dispatch was found for them one by one"), None
            stack.pop_all()
        return features, (opened[0], opened[1].solver)

    def _settle(self, scope: Streamed, choice: Choice) -> bool:
        compile_for(choice.compiled, self._progress)
        if choice.route.grid == "one solve" and streamed(choice.solver).hold():
            return True
        gap = TIED_GAP if scope.is_tied else _GAP
        outcome = choice.solver.solve(scope.pins.as_bounded(), gap=gap, time_limit=self._options.time_limit)
        if outcome.status != "optimal" and scope.is_tied and np.isfinite(outcome.objective):
            _warn_of_open_gap(outcome)
            return True
        if outcome.is_cut_short:
            raise no_plan(scope.modelled, "hourly", outcome)
        return outcome.status == "optimal"

    def _streamed(
        self, scope: Streamed, solver: Solver, rows: Sequence[np.ndarray] | None
    ) -> Iterator[Stretch]:
        with closing(solver):
            for number in range(len(self._years)):
                try:
                    yield from scope.hours.stretches(
                        streamed(solver), self.n, number, None if rows is None else rows[number]
                    )
                except InfeasibleHourError as error:
                    # A model of that hour can say which constraints conflict.
                    hour = [np.array([min(error.hour, len(year.hours) - 1)]) for year in self._years]
                    list(self._solved(self._with_rows(hour), self._years, hour))
                    raise
            self.hours_by_highs += solver.timings.hours_by_highs

    def _built_hours(self, rows: Sequence[np.ndarray], cause: str) -> Iterator[Stretch]:
        tuning = self._options.tuning
        # A callback may name any period, so each run has some hours of each.
        rows = [own if len(own) else np.zeros(1, dtype=int) for own in rows]
        count = min(
            math.ceil(whole.model_size(self.n, sum(map(len, rows))) / tuning.run_size), *map(len, rows)
        )
        runs = list(zip(*(np.array_split(own, count) for own in rows), strict=True))
        if tie := cause_of_one_model(self.n, self._years, self._callback, runs, cause, tuning):
            self._progress.say(f"dispatching all hours in one model, since {tie}")
            n = whole.with_all_hours(self.n, self._years, tie, tuning)
            yield from self._solved(n, self._years, [np.arange(len(year.hours)) for year in self._years])
            return
        self._progress.say(f"building the model of every hour, which is slow, since {cause}")
        for parts in runs:
            yield from self._solved(self._with_rows(parts), self._years, parts)

    def _with_rows(self, rows: Sequence[np.ndarray]) -> Network:
        samples = [year.hours.sample(own) for year, own in zip(self._years, rows, strict=True)]
        return with_samples(self.n, self._years, samples)

    def _solved(
        self, n: Network, years: Sequence[Year], rows: Sequence[np.ndarray], built: Streamed | None = None
    ) -> Iterator[Stretch]:
        options = self._options
        plain = Features(options.method, options.solver_name)
        scope = (
            built.on_blocks() if built else Scope(plain, options, Modelled.build(n, options, self._callback))
        )
        with without_semantics_notices():
            model = n.model
            objective = model.objective.expression.data.copy(deep=True)
            for name in sorted(self._prices.keys() & set(model.constraints)):
                if self._prices[name]:
                    model.objective = (
                        model.objective.expression + self._prices[name] * model.constraints[name].lhs
                    )
                model.remove_constraints(name)
            integers = sum(
                int((model[name].labels >= 0).sum()) for name in [*model.integers, *model.binaries]
            )
            with closing(scope.open_solver().solver) as solver:
                gap = SolveOptions().gap_for(integers)
                outcome = solver.solve(scope.pins.as_bounded(), gap=gap, time_limit=self._options.time_limit)
                if outcome.status != "optimal":
                    raise _with_advice(no_plan(n, "hourly", outcome), n)
                assign_results(n, solver)
        return whole.solved_stretches(n, years, rows, objective)


def _warn_of_open_gap(outcome: Outcome) -> None:
    reached = gap_text(relative_gap(outcome.objective, outcome.lower_bound))
    message = (
        f"The dispatch with storage is feasible, but stopped short of the gap {TIED_GAP:.0e} ({reached}). "
        "So the plan may be cheaper to run than is reported, by up to that share of its cost."
    )
    warnings.warn(message, InputWarning, stacklevel=2)


def _with_advice(error: SolveError, n: Network) -> SolveError:
    may_shed = PlanningData(n).settings.value_of_lost_load is not None
    if error.status != "infeasible" or may_shed or "value_of_lost_load" in str(error):
        return error
    return SolveError(
        error.status, f"{error}\nTo let the plan shed load in such hours, set a value_of_lost_load."
    )
