"""Calls that give the same blocks and days whether they come before or after those are made."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pypsa_coopt.assemble import own_network
from pypsa_coopt.assemble.series import generator_series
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


def add_candidate_generators(
    n: Network,
    rows: own_network.Rows,
    profiles: pd.DataFrame | None,
    fuels: Mapping[str, float],
    columns: Mapping[str, Any],
) -> None:
    """Profiles that cover the hours behind a network's own blocks become part of those hours."""
    hourly = _in_every_hour(n, profiles)
    if hourly is None:
        own_network.add_candidate_generators(n, rows, profiles, fuels, columns)
        return
    with days_chosen_anew(n):
        years, before = years_of(n), n.c["Generator"].static.index
        if profiles is None:
            own_network.add_candidate_generators(n, rows, None, fuels, columns)
            return
        blocks = pd.concat([_in_blocks(year, hourly[year.year]) for year in years]).set_axis(n.snapshots)
        own_network.add_candidate_generators(n, rows, blocks, fuels, columns)
        added = n.c["Generator"].static.drop(before)
        keep(n, own_hours=pack_years([_followed(n, year, added, hourly[year.year]) for year in years]))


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


def _followed(n: Network, year: Year, added: pd.DataFrame, hourly: pd.DataFrame) -> StoredYear:
    """The year with a profile for each series of the added generators that varies."""
    hours, blocks, followers = (
        year.hours.profiles.copy(),
        year.blocks.profiles.copy(),
        dict(year.followers or {}),
    )
    in_hours, in_blocks = (
        generator_series(added, PlanningData(n).fuels, pd.concat({year.year: table}))
        for table in (hourly, _in_blocks(year, hourly))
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
