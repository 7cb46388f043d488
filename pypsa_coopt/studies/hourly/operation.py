"""A plan's accounts over its blocks and over all hours, side by side."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from pypsa_coopt.core.fleet import Fleet
from pypsa_coopt.model.build import Callback
from pypsa_coopt.planning.hours.accounts import Accounts, hourly_costs
from pypsa_coopt.planning.hours.stretches import Stretch
from pypsa_coopt.planning.hours.whole import solved_stretches
from pypsa_coopt.planning.options import SolveOptions
from pypsa_coopt.planning.plan import Plan
from pypsa_coopt.planning.progress import Progress
from pypsa_coopt.planning.record import PlanRecord
from pypsa_coopt.studies.hourly.dispatch import Dispatcher
from pypsa_coopt.temporal.network_hours import Year, years_of


@dataclass(eq=False)
class Detail:
    """By year, what each hour costs, and its price at each bus."""

    costs: dict[int, np.ndarray] = field(default_factory=dict)
    prices: dict[int, np.ndarray] = field(default_factory=dict)

    def noting(self, stretches: Iterable[Stretch]) -> Iterator[Stretch]:
        for stretch in stretches:
            timeline, year, count = stretch.timeline, stretch.year.year, len(stretch.year.hours)
            prices = timeline.series("Bus", "marginal_price").to_numpy()
            if year not in self.costs:
                self.costs[year] = np.zeros(count)
                self.prices[year] = np.zeros((count, prices.shape[1]), dtype=np.float32)
            self.costs[year][stretch.rows] = hourly_costs(stretch, Fleet(timeline)) / timeline.cost_weights
            self.prices[year][stretch.rows] = prices
            yield stretch


@dataclass(frozen=True, eq=False)
class Dispatched:
    plan: Plan
    years: Sequence[Year]
    planned: Accounts
    """Of the hours that the plan was made on. Those of blocks are from dispatching them again."""
    hours: Accounts
    details: tuple[Detail, Detail]
    """Of the blocks and of the hours; empty unless they were asked for."""
    hours_by_highs: int = 0
    on_other_years: bool = False
    """Whether `years` hold other weather years than those that the plan was made for."""


def planned_accounts(plan: Plan, years: Sequence[Year]) -> Accounts:
    """From the plan's own results. For blocks, these do not say what else the objective charged."""
    if (accounts := PlanRecord.read(plan.network).hours) is not None:
        return accounts
    blocks = [year.of_its_blocks() for year in years]
    rows = [np.arange(len(year.blocks)) for year in years]
    return Accounts.of(solved_stretches(plan.network, blocks, rows), with_sums=False, with_views=False)


def dispatch_plans(
    plans: Mapping[str, Plan],
    options: SolveOptions,
    callback: Callback | None = None,
    detailed: bool = False,
    name: str = "",
    weather_years: Sequence[int] | None = None,
    with_views: bool = False,
) -> dict[str, Dispatched]:
    progress, dispatched = Progress(options.progress, name), {}
    with progress.doing("reading the hours"):
        n = next(iter(plans.values())).network
        years = years_of(n)
        is_other = weather_years is not None and list(weather_years) != years[0].hours.weather_years
        if is_other:
            years = years_of(n, weather_years)
    count = sum(len(year.hours) for year in years)
    for label, plan in plans.items():
        start, details, planned = (
            time.perf_counter(),
            (Detail(), Detail()),
            PlanRecord.read(plan.network).hours,
        )
        if planned is not None and not is_other:
            dispatched[label] = Dispatched(plan, years, planned, planned, details)
            continue
        with progress.doing(f"{label}: dispatching {count:,} hours"):
            dispatcher = Dispatcher(plan, years, options, callback, progress)
            stretches = details[1].noting(dispatcher.hours()) if detailed else dispatcher.hours()
            hours = Accounts.of(stretches, with_sums=False, with_views=with_views and not is_other)
            if planned is None:
                stretches = details[0].noting(dispatcher.blocks()) if detailed else dispatcher.blocks()
                planned = Accounts.of(stretches, with_sums=False, with_views=False)
        progress.done(f"{label}: dispatched over {count:,} hours ({time.perf_counter() - start:.1f} s)")
        dispatched[label] = Dispatched(
            plan, years, planned, hours, details, dispatcher.hours_by_highs, is_other
        )
    return dispatched
