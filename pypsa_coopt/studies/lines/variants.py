"""A finished plan's model, solved again with only some of its lines."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from pypsa_coopt.core import assets
from pypsa_coopt.core.copies import detached_copy
from pypsa_coopt.core.derived import capital_cost
from pypsa_coopt.core.fixing import hold, release
from pypsa_coopt.core.money import Currency
from pypsa_coopt.core.planning_data import PlanningData, keep
from pypsa_coopt.core.plants import reported_area
from pypsa_coopt.core.projects import HELD_BUILD, project_names
from pypsa_coopt.core.storage import reported_bus
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.errors import InputError, InputWarning, SolveError
from pypsa_coopt.model.build import Callback
from pypsa_coopt.model.reserves import REGION_COLUMN
from pypsa_coopt.model.results import clear_results
from pypsa_coopt.planning.conflict import no_plan
from pypsa_coopt.planning.hours.reading import NOISE_MW
from pypsa_coopt.planning.hours.streamed import remove_idle
from pypsa_coopt.planning.options import SolveOptions
from pypsa_coopt.planning.plan import Plan
from pypsa_coopt.planning.routing import open_scope
from pypsa_coopt.planning.scope import Scope, count_integers
from pypsa_coopt.solver.contract import Outcome
from pypsa_coopt.studies.hourly.dispatch import TIED_GAP
from pypsa_coopt.studies.hourly.fixed import obey_kvl
from pypsa_coopt.studies.lines import relaxed
from pypsa_coopt.temporal.network_hours import years_of

if TYPE_CHECKING:
    from pypsa import Network

ENDS = ["from_bus", "to_bus"]
_GAP = 1e-7
# A benefit is some percent of the cost, and on every hour a closer gap takes twice the rounds.
_STREAMED_REPLANNING_GAP = 1e-4


class NoDispatchError(Exception):
    """A variant has none, and may have one if it is relaxed."""

    def __init__(self, cause: SolveError) -> None:
        self.cause = cause


def built_lines(solved: Network) -> pd.DataFrame:
    """By component and asset: its `line`, `project`, ends and `year`, the `mw` added and their `cost`."""
    if solved.has_scenarios:
        raise InputError("The benefits of lines cannot be told for a network with stochastic scenarios.")
    timeline, parts = Timeline(solved), {}
    for component, _, static in assets.sized_components(solved):
        before = assets.existing_size(solved, component)
        mw = assets.solved_size(solved, component) - before
        chosen = assets.is_investment(solved, component) & assets.is_transmission(solved, component)
        if (chosen := chosen & (mw > NOISE_MW)).any():
            ends = pd.DataFrame(np.sort(static[["bus0", "bus1"]].to_numpy(dtype=str)), static.index, ENDS)
            active = timeline.active(component)
            parts[component] = ends.assign(
                line=assets.given_names(static),
                project=project_names(static),
                year=active.idxmax(axis=1),
                mw=mw,
                cost=mw * capital_cost(solved, component) * (active @ timeline.year_weights),
            )[chosen]
    return (
        pd.concat(parts) if parts else pd.DataFrame(columns=[*ENDS, "line", "project", "year", "mw", "cost"])
    )


def regions_of(n: Network) -> pd.Series:
    """Each bus's reserve region, or else its state or country, or else the bus itself."""
    for column in (REGION_COLUMN, "region", "state", "country"):
        if (names := reported_area(n, column)).nunique() > 1:
            return names.replace("", "(no region)")
    return reported_bus(n)


class Variants:
    """A variant is given by the share of each of the `built` lines that it keeps."""

    def __init__(
        self,
        plan: Plan,
        options: SolveOptions,
        callback: Callback | None,
        *,
        is_relaxed: bool = False,
        replans: bool = False,
        with_outages: bool = True,
    ) -> None:
        """Unless it `replans`, its model has no generation but the plan's."""
        self._plan, self._options, self.is_relaxed = plan, options, is_relaxed
        n = _with_removable_lines(plan.network, callback is not None, replans)
        self.built = built_lines(plan.network)
        if not with_outages:
            keep(n, settings=PlanningData(n).settings.changed(security="none"))
        self.imbalances = relaxed.allow_imbalance(n) if is_relaxed else pd.Index([])
        years = [year.narrowed(n) for year in years_of(plan.network)] if plan.resolution == "hours" else None
        self.scope, choice = open_scope(n, options, callback, years)
        self.solver, pins = choice.solver, self.scope.pins
        if is_relaxed:
            self.solver.close()
            for model in self.scope.models:
                relaxed.allow_misses(model, relaxed.limit_prices(plan.network))
            self.solver = self.scope.open_solver().solver
        planned = pins.decisions_in(plan.network)
        self.generation, self._lines = pins.sizes("generation", planned), pins.sizes("transmission", planned)
        """The plan's, by label."""
        labels = {
            component: pins.labels(component)
            for component in {component for component, _ in self.built.index}
        }
        self.labels = np.array(
            [labels[component][name] for component, name in self.built.index], dtype=np.int64
        )
        self._widest = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.solver.close()

    def solve(self, shares: np.ndarray, generation: pd.Series | None, what: str) -> Outcome:
        """Generation is planned again unless it is given. The cost includes the lines that are kept."""
        sizes = self._lines.copy()
        sizes[self.labels] -= (1 - shares) * self.built["mw"].to_numpy()
        pinned = self.scope.pins.completed(sizes if generation is None else pd.concat([generation, sizes]))
        gap = _gap(self.scope, self._options, generation is None)
        outcome = self.solver.solve(pinned, gap=gap, time_limit=self._options.time_limit)
        if not np.isfinite(outcome.objective):
            error = no_plan(self.scope.modelled, f"dispatch {what}", outcome)
            # Streamed storage cannot always prove that it has no dispatch, and then fails.
            if outcome.status == "infeasible" or (outcome.status == "failed" and not self.is_relaxed):
                raise NoDispatchError(error)
            raise error
        self._warn_unless_proven(what, outcome)
        return outcome

    def cost(self, shares: np.ndarray, generation: pd.Series | None, what: str) -> float:
        """Of all but the lines."""
        return self.solve(shares, generation, what).objective - float(self.built["cost"] @ shares)

    def timelines(self, rows: Mapping[int, np.ndarray] | None = None) -> Iterator[Timeline]:
        return self.scope.timelines(self.solver, rows)

    def _warn_unless_proven(self, what: str, outcome: Outcome) -> None:
        if outcome.status == "optimal":
            return
        self._widest = max(self._widest, outcome.objective - outcome.lower_bound)
        amount = Currency(self._plan.currency).labelled(f"{self._widest:,.0f}")
        message = (
            f"A dispatch stopped {'at the time limit' if outcome.is_cut_short else 'short of its gap'}, "
            f"so the cost {what} may be off by "
            f"{f'up to {amount}' if np.isfinite(self._widest) else 'any amount'}."
        )
        warnings.warn(message, InputWarning, stacklevel=2)


def _gap(scope: Scope, options: SolveOptions, replans: bool) -> float:
    """Close, since a benefit is a small difference of two costs, but within the reach of the route."""
    model = scope.models[0]
    hourly = [model[name] for name in [*model.integers, *model.binaries] if "snapshot" in model[name].dims]
    if options.gap is not None or hourly:
        return options.gap_for(sum(int((variable.labels >= 0).sum()) for variable in hourly))
    if not replans:
        return TIED_GAP if scope.is_tied else _GAP
    gap = options.gap_for(count_integers(model), scope.resolution, scope.is_tied)
    return max(gap, _STREAMED_REPLANNING_GAP) if scope.has_sample else gap


def _with_removable_lines(solved: Network, keeps_idle: bool, replans: bool) -> Network:
    """Transmission may take any size up to the plan's. A callback may name any asset, and its size."""
    n = detached_copy(solved)
    if Timeline(n).data.settings.candidate_kvl:
        obey_kvl(n)
    if not keeps_idle:
        remove_idle(n, "transmission" if replans else None)
    if replans:
        release(n, "generation")
    elif not keeps_idle:
        hold(n, "generation")
    release(n, "transmission")
    for component, size, static in assets.sized_components(n):
        is_open = assets.is_extendable(n, component) & assets.is_transmission(n, component)
        static.loc[is_open, [f"{size}_min", f"{size}_mod", f"{size}_set"]] = 0.0, 0.0, np.nan
        static[HELD_BUILD] = assets.number(static, HELD_BUILD).mask(is_open, 1.0)
    clear_results(n)
    return n
