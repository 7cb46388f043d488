"""Calls that give the same blocks and days whether they come before or after those are made."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_coopt.assemble.series import Series, generator_series, uprate_series
from pypsa_coopt.core.planning_data import PlanningData, keep
from pypsa_coopt.errors import InputError
from pypsa_coopt.temporal.means import rescaled
from pypsa_coopt.temporal.network_hours import Year, years_of
from pypsa_coopt.temporal.own_hours import StoredYear, pack_years
from pypsa_coopt.temporal.resolution import follow_resolution, leave_days
from pypsa_coopt.temporal.samples import Hours

if TYPE_CHECKING:
    from pypsa import Network


@contextmanager
def days_chosen_anew(n: Network) -> Iterator[None]:
    """Meanwhile, a network on representative days has the snapshots that those replaced."""
    had_days = bool(PlanningData(n).days)
    leave_days(n)
    try:
        yield
    finally:
        if had_days:
            follow_resolution(n)


def add_candidates(
    n: Network,
    component: str,
    add: Callable[[Network, pd.DataFrame | None], None],
    profiles: pd.DataFrame | None,
) -> None:
    """Generators, or lines. Profiles that cover the hours behind a network's own blocks join those hours."""
    hourly = _in_every_hour(n, profiles)
    if hourly is None:
        add(n, profiles)
        return
    with days_chosen_anew(n):
        years, before = years_of(n), n.c[component].static.index
        if profiles is None:
            add(n, None)
            return
        add(n, pd.concat([_in_blocks(year, hourly[year.year]) for year in years]).set_axis(n.snapshots))
        added, fuels = n.c[component].static.drop(before), PlanningData(n).fuels
        derive = (
            partial(uprate_series, added) if component == "Link" else partial(generator_series, added, fuels)
        )
        keep(n, own_hours=pack_years([_followed(year, derive, hourly[year.year]) for year in years]))


def _in_every_hour(n: Network, profiles: pd.DataFrame | None) -> dict[int, pd.DataFrame] | None:
    """The profiles by year; None if the call cannot bear on the hours, nor on the choice of days."""
    data = PlanningData(n)
    if not (data.own_hours if profiles is not None else data.days and not data.own_hours):
        return None
    try:
        years = years_of(n)
    except InputError:  # Then the hours are of no use in any order, and a solve on them says why.
        return None
    hourly = {}
    for year in years if profiles is not None else ():
        assert profiles is not None
        rows = year.hours.profiles.index
        if isinstance(profiles.index, pd.MultiIndex):
            rows = pd.MultiIndex.from_product([[year.year], rows])
        hourly[year.year] = profiles.reindex(rows).set_axis(year.hours.profiles.index).astype(float)
    return None if any(table.isna().any(axis=None) for table in hourly.values()) else hourly


def _in_blocks(year: Year, hourly: pd.DataFrame) -> pd.DataFrame:
    """Scaled to their means if the other profiles were, which spares the peak block alone."""
    blocks, weights = year.blocks.profiles, year.blocks.weights
    values = hourly.loc[blocks.index]
    is_spared = (blocks == year.hours.profiles.loc[blocks.index, blocks.columns]).all(axis=1).to_numpy()
    if is_spared.all():
        return values
    order = np.argsort(~is_spared, kind="stable")
    scaled = rescaled(values.iloc[order], weights[order], Hours.of(hourly), spared=int(is_spared.any()))
    return pd.DataFrame(scaled[order.argsort()], values.index, values.columns)


def _followed(year: Year, derive: Callable[[pd.DataFrame], Series], hourly: pd.DataFrame) -> StoredYear:
    """The year with a profile for each series of the added assets that varies."""
    hours, blocks, followers = (
        year.hours.profiles.copy(),
        year.blocks.profiles.copy(),
        dict(year.followers or {}),
    )
    in_hours, in_blocks = (
        derive(pd.concat({year.year: table})) for table in (hourly, _in_blocks(year, hourly))
    )
    for key, series in in_hours.items():
        profile_of = {}
        for name in series.columns[(series != series.iloc[0]).any()]:
            same = hours.columns[(hours.to_numpy() == series[[name]].to_numpy()).all(axis=0)]
            profile_of[name] = same[0] if len(same) else f"{key[0]} {name}: {key[1]}"
            if same.empty:
                hours[profile_of[name]] = series[name].to_numpy()
                blocks[profile_of[name]] = in_blocks[key][name].to_numpy()
        if profile_of:
            followers[key] = pd.Series({**dict(followers.get(key, {})), **profile_of}, dtype=object)
    return StoredYear(year.year, Hours.of(hours, has_timesteps=True), blocks, followers)
