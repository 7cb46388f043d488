"""Adding the hours that the blocks misjudge most, and planning again, until the estimate is true."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pypsa_coopt.core.copies import detached_copy
from pypsa_coopt.core.money import Currency
from pypsa_coopt.errors import InputError
from pypsa_coopt.model.build import Callback
from pypsa_coopt.planning import display
from pypsa_coopt.planning.options import SolveOptions
from pypsa_coopt.planning.plan import COOPTIMIZED, Plan
from pypsa_coopt.planning.planner import Planner
from pypsa_coopt.planning.progress import Progress
from pypsa_coopt.planning.study import Study
from pypsa_coopt.solver.checkpoint import State
from pypsa_coopt.studies.hourly.earnings import earnings
from pypsa_coopt.studies.hourly.evaluate import Evaluation, evaluation_of, plans_of, scenario_of
from pypsa_coopt.studies.hourly.operation import Dispatched, dispatch_plans
from pypsa_coopt.studies.hourly.ties import ties_of
from pypsa_coopt.temporal.misjudged import add_misjudged
from pypsa_coopt.temporal.network_blocks import set_blocks
from pypsa_coopt.temporal.network_hours import Year
from pypsa_coopt.temporal.samples import Sample

if TYPE_CHECKING:
    from pypsa import Network

REFINED = "refined"
_CLOSE_ENOUGH = 0.02
"""A year needs no more hours once what its blocks miss is this share of the tolerance."""


@dataclass(frozen=True)
class Goal:
    """When a refinement stops, and how fast it grows."""

    tolerance: float = 0.005
    rounds: int = 4
    hours: int = 40

    def __post_init__(self) -> None:
        if not 0 < self.tolerance < 1:
            raise InputError(f"tolerance must lie between 0 and 1, as 0.005 for 0.5%, not {self.tolerance}")
        if self.rounds < 1 or self.hours < 1:
            raise InputError("a refinement needs at least 1 round, and at least 1 hour in each")


@dataclass(frozen=True, repr=False, eq=False)
class Refinement:
    """The last plan of a refinement, and the rounds that led to it."""

    plan: Plan
    evaluation: Evaluation
    """Of that plan."""
    rounds: pd.DataFrame
    """`scenario`, `round` (0 is the original), `blocks` (the most in a year), `estimated_cost`, `true_cost`,
    `error` and `seconds`."""
    tolerance: float

    @property
    def converged(self) -> bool:
        """Whether the last estimate is within the tolerance of the true cost."""
        return bool(abs(self.rounds["error"].iloc[-1]) <= self.tolerance)

    def __repr__(self) -> str:
        return display.as_text(*_parts(self))

    def _repr_html_(self) -> str:
        return display.as_html(*_parts(self))


def refine(
    result: Plan | Study,
    extra_functionality: Callback | None = None,
    *,
    tolerance: float = Goal.tolerance,
    rounds: int = Goal.rounds,
    hours: int = Goal.hours,
    **options: Any,
) -> Refinement:
    """Add the hours that the blocks of a co-optimized plan misjudge most, and plan again.

    Each round adds up to `hours` blocks to each year. It stops when the estimate is within `tolerance` of
    the true cost, or after `rounds` rounds; see `converged`. Takes the options of `n.coopt.optimize`.
    """
    goal, solving, name = Goal(tolerance, rounds, hours), SolveOptions.of(**options), scenario_of(result)
    plan = refinable_plan(result, extra_functionality)
    solving = solving.for_plan(plan)
    start = time.perf_counter()
    first = dispatch_plans({COOPTIMIZED: plan}, solving, extra_functionality, True, name)[COOPTIMIZED]
    *_, last = refinements(first, time.perf_counter() - start, goal, solving, extra_functionality, name)
    return last


def refinable_plan(result: Plan | Study, callback: Callback | None = None) -> Plan:
    plan = next(iter(plans_of(result).values()))
    if plan.mode != COOPTIMIZED:
        raise InputError(f"Only a co-optimized plan can be refined, and this one is {plan.mode}.")
    if plan.resolution == "hours":
        raise InputError("This plan was made on every hour, so it has no estimate to refine.")
    if plan.resolution == "days":
        raise InputError("This plan was made on days, and only blocks can be refined. Plan on more `days`.")
    if ties := ties_of(plan.network, callback):
        raise InputError(f"Single hours cannot be added as blocks, since they are tied by {', '.join(ties)}.")
    return plan


def refinements(
    dispatched: Dispatched,
    seconds: float,
    goal: Goal,
    options: SolveOptions,
    callback: Callback | None,
    name: str,
) -> Iterator[Refinement]:
    """The state after each round, starting from a plan that took `seconds` to dispatch in detail."""
    progress, replan = Progress(options.progress, name), _replanner(dispatched.plan, options, callback, name)
    years = dispatched.years
    pools = [_Pool(year) for year in years]
    rows: list[dict[str, Any]] = []
    for number in range(goal.rounds + 1):
        if number:
            start = time.perf_counter()
            n = detached_copy(dispatched.plan.network)
            set_blocks(n, years, [pool.grow(dispatched, goal) for pool in pools])
            dispatched = dispatch_plans({REFINED: replan(n)}, options, callback, True, name)[REFINED]
            seconds = time.perf_counter() - start
        evaluation = evaluation_of({REFINED if number else COOPTIMIZED: dispatched}, name)
        blocks, totals = max(len(year.blocks) for year in dispatched.years), evaluation.totals.iloc[0]
        rows.append({"scenario": name, "round": number, "blocks": blocks, **totals, "seconds": seconds})
        progress.say(
            f"refinement round {number}: {blocks} blocks, the estimate is off by {totals['error']:+.2%}"
        )
        yield (state := Refinement(dispatched.plan, evaluation, pd.DataFrame(rows), goal.tolerance))
        if state.converged:
            return


def _replanner(
    first: Plan, options: SolveOptions, callback: Callback | None, name: str
) -> Callable[[Network], Plan]:
    """Blocks keep their values from round to round, so the cuts on them stay valid under new weights."""
    state: State = {}

    def replan(n: Network) -> Plan:
        nonlocal state
        with Planner(n, options.for_plan(first), callback, name=name) as planner:
            planner.solver.restore(state, "other")
            plan, state = planner.plan(COOPTIMIZED)[1], planner.solver.state()
            return plan

    return replan


class _Pool:
    """A year's original blocks followed by all of its hours, and which of them are blocks now."""

    def __init__(self, year: Year) -> None:
        self._year, self._first_hour = year, len(year.blocks)
        self._profiles = pd.concat([year.blocks.profiles, year.hours.sample(slice(None)).profiles])
        self._chosen = np.arange(self._first_hour)
        self._costs: list[np.ndarray] = []

    def grow(self, dispatched: Dispatched, goal: Goal) -> Sample:
        """New blocks that match the true cost of each plan so far, and the slopes of the last."""
        year, solved = self._year, dispatched.plan.network
        blocks, hours = dispatched.details
        cost = np.concatenate([blocks.costs[year.year][: self._first_hour], hours.costs[year.year]])
        prices = np.concatenate([blocks.prices[year.year][: self._first_hour], hours.prices[year.year]])
        self._costs.insert(0, cost)
        measures = np.column_stack([*self._costs, earnings(solved, year, self._profiles, prices)])
        target = np.average(measures[self._first_hour :], axis=0, weights=year.hours.weights)
        # An hour that is one of the original blocks already would repeat its timestep.
        rows = np.flatnonzero(~self._profiles.index.duplicated())
        close = _CLOSE_ENOUGH * goal.tolerance * max(np.abs(cost).mean(), 1.0)
        chosen, sizes = add_misjudged(
            measures[rows],
            target,
            rows.searchsorted(self._chosen),
            hours=len(year.hours),
            most=goal.hours,
            close=close,
        )
        self._chosen = rows[chosen]
        return Sample(self._profiles.iloc[self._chosen], sizes / len(year.hours.weather_years))


def _parts(refinement: Refinement) -> display.Parts:
    rounds = refinement.rounds
    unit, money = Currency(refinement.plan.currency).column(rounds["true_cost"].iloc[0])
    verdict = "agree within" if refinement.converged else "DO NOT AGREE within"
    title = f"Refinement of {rounds['scenario'].iloc[0]}: estimate and true cost {verdict}"
    table = pd.DataFrame(
        {
            "round": rounds["round"],
            "blocks": rounds["blocks"],
            f"estimated ({unit})": rounds["estimated_cost"].map(money),
            f"true ({unit})": rounds["true_cost"].map(money),
            "error": rounds["error"].map(lambda share: f"{round(share, 4) + 0.0:+.2%}"),
            "seconds": rounds["seconds"].round(1),
        }
    )
    return [f"{title} {100 * refinement.tolerance:g}%"], table, [refinement.plan.note]
