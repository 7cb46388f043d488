"""Making a network's periods those of a horizon."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_coopt.assemble.series import Series, assign_series, block_profiles, derive_series, running_costs
from pypsa_coopt.core.copies import keep_snapshot_names
from pypsa_coopt.core.horizon import Horizon
from pypsa_coopt.core.planning_data import PlanningData, keep
from pypsa_coopt.core.timeline import Timeline

if TYPE_CHECKING:
    from pypsa import Network


def weigh_periods(n: Network, horizon: Horizon) -> None:
    n.investment_period_weightings["objective"] = horizon.weights.to_numpy()
    n.investment_period_weightings["years"] = horizon.spans.to_numpy(dtype=float)
    keep_snapshot_names(n)


def set_periods(n: Network, years: Sequence[int]) -> None:
    """Keep the periods in `years`. A new one repeats the snapshots of the nearest period before it."""
    if not n.has_periods:
        n.set_investment_periods(list(years))
        _follow_running_costs(n, np.zeros(len(n.snapshots), dtype=int))
    periods = n.periods.to_numpy()
    if periods.tolist() == list(years):
        return
    sources = periods[np.maximum(np.searchsorted(periods, years, side="right") - 1, 0)]
    period_of = n.snapshots.get_level_values("period")
    rows = [np.flatnonzero(period_of == source) for source in sources]
    copied = n.snapshots[np.concatenate(rows)]
    new_years = np.repeat(years, [len(block) for block in rows])
    snapshots = pd.MultiIndex.from_arrays([new_years, copied.get_level_values("timestep")])
    _repeat_snapshots(n, copied, snapshots)
    _follow_yearly_values(n, copied)


def _repeat_snapshots(n: Network, copied: pd.MultiIndex, snapshots: pd.MultiIndex) -> None:
    rows = n.snapshots.get_indexer(copied)
    weightings = n.snapshot_weightings.iloc[rows]
    series = {
        (component, attr): values.iloc[rows]
        for component in n.all_components
        for attr, values in n.c[component].dynamic.items()
        if not values.empty
    }
    n.set_snapshots(snapshots)
    for column, values in weightings.items():
        n.snapshot_weightings[column] = values.to_numpy()
    for (component, attr), values in series.items():
        n.c[component].dynamic[attr] = values.set_axis(n.snapshots)


def _follow_yearly_values(n: Network, copied: pd.MultiIndex) -> None:
    """Move the repeated series by what the case changes between the years, so the user's edits stay."""
    blocks = PlanningData(n).blocks
    if blocks.empty:
        _follow_running_costs(n, copied.get_level_values("period").to_numpy())
        return
    if not copied.isin(block_profiles(blocks).index).all():
        return
    then = block_profiles(blocks).loc[copied]
    now = then.set_axis(n.snapshots)
    _move(n, derive_series(n, then), derive_series(n, now))
    table = now.rename_axis(["year", "block"]).reset_index()
    table.insert(2, "hours", Timeline(n).hours)
    keep(n, blocks=table)


def _follow_running_costs(n: Network, years_before: np.ndarray) -> None:
    _move(n, running_costs(n, years_before), running_costs(n, Timeline(n).year_of))


def _move(n: Network, before: Series, after: Series) -> None:
    timeline = Timeline(n)
    moved = {
        key: timeline.series(*key)[values.columns] + (values.to_numpy() - before[key].to_numpy())
        for key, values in after.items()
    }
    assign_series(n, moved)
