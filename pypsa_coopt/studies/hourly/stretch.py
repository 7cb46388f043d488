"""A plan's dispatch, flows and prices in any stretch of hours, as a plain PyPSA network."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_coopt.core import assets, store
from pypsa_coopt.core.fleet import by_bus
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.core.retirement import remove_retired
from pypsa_coopt.errors import InputError
from pypsa_coopt.model.build import Callback
from pypsa_coopt.planning.hours.stretches import Stretch
from pypsa_coopt.planning.options import SolveOptions, check_callback
from pypsa_coopt.planning.plan import Plan
from pypsa_coopt.planning.progress import Progress
from pypsa_coopt.studies.hourly.dispatch import Dispatcher
from pypsa_coopt.studies.hourly.fixed import with_builds_fixed
from pypsa_coopt.temporal.network_hours import Year, with_samples, years_of

if TYPE_CHECKING:
    from pypsa import Network

_RESULTS = r"p\d*|p_dispatch|p_store|state_of_charge|spill|e|status|marginal_price"


def dispatch(
    plan: Plan,
    year: int | None = None,
    hours: slice | Sequence[int] | None = None,
    extra_functionality: Callback | None = None,
    *,
    weather_year: int | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> Network:
    """Dispatch a plan in some hours of one planning year.

    A cap or a share counts at the plan's shadow price for it.

    Parameters
    ----------
    plan
        Made on blocks or on every hour, of a case or a network that keeps its hours.
    year
        A planning year; by default the last.
    hours
        Positions in the year, from 0, such as `range(168)` for the first week; by default all. For a network
        clustered from its own time stamps, also a slice of these, such as `slice("2030-07", "2030-07")`.
    extra_functionality
        The callback that the plan was made with.
    weather_year
        One of those that the case has, planned on or not; by default the first.
    workers
        Threads; by default one per core.
    progress
        Whether to show progress.

    Returns
    -------
    pypsa.Network
        Those hours as its snapshots, with what is built fixed at its size and what is not left out. It holds
        PyPSA's usual dispatch, flows and `marginal_price`, and no planning data.
    """
    if not isinstance(plan, Plan):
        raise InputError(f"Expected a Plan, not a {type(plan).__name__}.")
    check_callback(extra_functionality)
    options, shown = SolveOptions(workers=workers, progress=progress), Progress(progress)
    if weather_year is None and not PlanningData(plan.network).own_hours:
        weather_year = years_of(plan.network)[0].hours.weather_years[0]
    years = years_of(plan.network, None if weather_year is None else [weather_year])
    numbers = [one.year for one in years]
    if year is not None and year not in numbers:
        raise InputError(f"{year!r} is not a planning year; they are {', '.join(map(str, numbers))}.")
    chosen = years[-1 if year is None else numbers.index(year)]
    rows = _rows(chosen, hours)
    with shown.doing(f"dispatching {len(rows):,} hours"):
        dispatcher = Dispatcher(plan, years, options, extra_functionality, shown)
        found = dispatcher.hours([rows if one is chosen else rows[:0] for one in years])
        stretches = [stretch for stretch in found if stretch.year.year == chosen.year]
    return _network(with_builds_fixed(plan.network), chosen, rows, stretches)


def _rows(year: Year, hours: slice | Sequence[int] | None) -> np.ndarray:
    positions = pd.Series(np.arange(len(year.hours)), index=year.hours.profiles.index)
    if hours is None:
        return positions.to_numpy()
    try:
        is_by_stamp = isinstance(hours, slice) and not all(
            isinstance(end, int | None) for end in (hours.start, hours.stop)
        )
        rows = positions.loc[hours] if is_by_stamp else positions.iloc[hours]
    except (IndexError, KeyError, TypeError, ValueError):
        rows = positions.iloc[:0]
    if not np.size(rows):
        raise InputError(
            f"{hours!r} names no hours of {year.year}, which has positions 0 to {len(positions) - 1:,}."
        )
    return np.unique(rows)


def _network(fixed: Network, year: Year, rows: np.ndarray, stretches: Sequence[Stretch]) -> Network:
    n = with_samples(fixed, [year], [year.hours.sample(rows)])
    remove_retired(n)
    for _, size, static in assets.sized_components(n):
        static[f"{size}_opt"] = static[size]
    positions = np.concatenate([stretch.rows for stretch in stretches])
    order = pd.Index(positions).get_indexer(rows)
    for component in sorted(n.all_components):
        c = n.c[component]
        outputs = c.defaults.index[(c.defaults["status"] == "Output") & c.defaults["varying"]]
        for attr in outputs[outputs.str.fullmatch(_RESULTS)] if len(c.static) else []:
            values = pd.concat(stretch.timeline.series(component, attr) for stretch in stretches)
            c.dynamic[attr] = values.iloc[order][c.static.index].set_axis(n.snapshots)
    n.c["Bus"].dynamic["p"] = _injections(n)
    n.meta = {key: value for key, value in n.meta.items() if key != store.PLANNING_KEY}
    return n


def _injections(n: Network) -> pd.DataFrame:
    """What the passive branches carry away from each bus, as PyPSA has it."""
    buses = n.c["Bus"].static.index
    total = pd.DataFrame(0.0, index=n.snapshots, columns=buses)
    for component in sorted(n.passive_branch_components):
        c = n.c[component]
        for end in "01" if len(c.static) else "":
            total += by_bus(c.dynamic[f"p{end}"], c.static[f"bus{end}"], buses)
    return total
