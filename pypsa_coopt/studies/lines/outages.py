"""What each outage would do to a plan that may not have been made to withstand it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from pypsa_coopt.core.copies import detached_copy
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.errors import InputError
from pypsa_coopt.model.build import Callback
from pypsa_coopt.model.kvl.corridors import Corridors, ac_vintages
from pypsa_coopt.model.kvl.disjunction import obeys_kvl
from pypsa_coopt.model.outages.grid import PLANT, Grid, solved_sizes
from pypsa_coopt.model.outages.screening import is_over
from pypsa_coopt.model.outages.unfailed import SPLITS, Unfailed
from pypsa_coopt.planning.options import SolveOptions, check_callback
from pypsa_coopt.planning.plan import Plan
from pypsa_coopt.planning.progress import Progress
from pypsa_coopt.planning.study import Study
from pypsa_coopt.studies.hourly.dispatch import Dispatcher
from pypsa_coopt.studies.hourly.evaluate import plans_of, scenario_of
from pypsa_coopt.temporal.network_hours import years_of

OVERLOADS, WITHSTOOD = "overloads", "withstood"
_COLUMNS = ["outage", "year", "status", "overload_hours", "worst_loading", "worst_line"]
_TOLERANCE = 1e-6


def screen_outages(
    result: Plan | Study,
    extra_functionality: Callback | None = None,
    *,
    plans: Iterable[str] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Try every single outage on a plan's dispatch, over every hour where it has hours.

    The outages and the emergency ratings are those that `security = "n-1"` would use.

    Parameters
    ----------
    result
        A plan, or a study.
    extra_functionality
        The callback that the plan was made with.
    plans
        For a study, some of `cooptimized`, `generation_only` and `sequential`; by default the first and last.
    **options
        As for `n.coopt.optimize`: `workers`, `client`, `progress` and so on.

    Returns
    -------
    pandas.DataFrame
        A row for each `scenario`, `plan`, `outage` and `year`, each plan's worst first. Its `status` is
        `withstood`, `overloads`, or skipped. Some line would exceed its emergency rating in `overload_hours`
        of the year, and at worst the `worst_line` would carry `worst_loading` times that rating.
        `attrs["not_failed"]` says in words, for each plan, what was not tried.
    """
    check_callback(extra_functionality)
    return screened(result, SolveOptions.of(**options), plans, extra_functionality)


def screened(
    result: Plan | Study, options: SolveOptions, names: Iterable[str] | None, callback: Callback | None = None
) -> pd.DataFrame:
    scenario, tables, unfailed = scenario_of(result), {}, {}
    progress = Progress(options.progress, scenario)
    for name, plan in plans_of(result, names).items():
        with progress.doing(f"{name}: screening outages"):
            rows = [row for hours in _timelines(plan, options, callback, progress) for row in _rows(hours)]
        table = pd.DataFrame(rows, columns=_COLUMNS).sort_values(
            "worst_loading", ascending=False, kind="stable"
        )
        hours = table.groupby(["outage", "year"])["overload_hours"].transform("sum")
        table = table.assign(overload_hours=hours.where(table["status"] != SPLITS)).drop_duplicates(
            ["outage", "year"]
        )
        tables[scenario, name] = table.astype({"overload_hours": float, "worst_loading": float})
        unfailed[name] = Unfailed(plan.network, table).text
        progress.say(f"{name}: {unfailed[name]}")
    table = pd.concat(tables, names=["scenario", "plan", None]).reset_index([0, 1]).reset_index(drop=True)
    table.attrs["not_failed"] = unfailed
    return table


def _timelines(
    plan: Plan, options: SolveOptions, callback: Callback | None, progress: Progress
) -> Iterator[Timeline]:
    """Each is of one year."""
    if plan.network.has_scenarios:
        raise InputError("Outages cannot be screened on a network with stochastic scenarios.")
    if PlanningData(plan.network).has_hours:
        dispatcher = Dispatcher(plan, years_of(plan.network), options, callback, progress)
        yield from (stretch.timeline for stretch in dispatcher.hours())
        return
    (n := detached_copy(plan.network)).calculate_dependent_values()
    whole = Timeline(n)
    yield from (Timeline(n, n.snapshots[whole.year_of == year]) for year in whole.years)


def _rows(hours: Timeline) -> Iterator[tuple[Any, ...]]:
    n, whole = hours.n, Timeline(hours.n)
    grid = Grid(whole, Corridors(whole, ac_vintages(n)) if obeys_kvl(n) else None)
    year = hours.years[0] if n.has_periods else whole.years[0]
    sizes, names = solved_sizes(n), grid.branches["name"].to_numpy(dtype=object)
    circuits, flows = grid.circuits(sizes)[year].to_numpy(), np.zeros((len(names), len(hours.snapshots)))
    for component, members in grid.members.groupby("component"):
        carried = hours.dispatch(component) if component == PLANT else hours.flows(component)
        np.add.at(flows, members["group"].to_numpy(), carried[members["name"]].to_numpy().T)
    flows *= grid.at_stake(year, sizes)[:, None]
    forward, reverse = (
        np.minimum(*pair).T for pair in zip(*grid.ratings(hours, year, sizes, circuits), strict=True)
    )
    factors = grid.factors(year, circuits)
    for outage in factors.outages.tolist():
        _, columns = factors.columns(np.array([outage]))
        moved = factors.moved[:, columns]
        touched = np.flatnonzero((np.abs(moved) > _TOLERANCE).any(axis=1))
        after = flows[touched] + moved[touched] @ flows[factors.lost[columns]]
        rating, after = np.where(after > 0, forward[touched], reverse[touched]), np.abs(after)
        loading = (after / np.maximum(rating, _TOLERANCE)).max(axis=1, initial=0.0)
        over = hours.hours @ is_over(after, rating * (1 + _TOLERANCE)).any(axis=0)
        worst = names[touched[loading.argmax()]] if len(touched) else ""
        status = OVERLOADS if over else WITHSTOOD
        yield grid.outage_names[outage], year, status, over, loading.max(initial=0.0), worst
    yield from ((name, year, SPLITS, np.nan, np.nan, "") for name in grid.outage_names[factors.splitting])
