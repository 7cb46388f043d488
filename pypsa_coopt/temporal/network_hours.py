"""The hours behind a network's blocks.

A network from a case keeps the case's `hourly` table or weather model, and derives its series from those
profiles. One that `cluster_blocks` made from the user's own snapshots keeps their series as `own_hours`.
One that has no blocks is its own hours.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_coopt.assemble.series import Series, block_profiles, derive_series
from pypsa_coopt.assemble.snapshots import Key, dense, input_series, replace_snapshots
from pypsa_coopt.case.case import weather_years_in
from pypsa_coopt.core.assets import text
from pypsa_coopt.core.copies import detached_copy
from pypsa_coopt.core.planning_data import PlanningData, keep
from pypsa_coopt.core.settings import HORIZON_KEYS
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.errors import InputError, Problem
from pypsa_coopt.model.results import clear_results
from pypsa_coopt.temporal.edits import Edits, find_edits
from pypsa_coopt.temporal.own_hours import Followers, unpack_years
from pypsa_coopt.temporal.samples import Hours, Rows, Sample, hours_from

if TYPE_CHECKING:
    from pypsa import Network

_MOST_PROBLEMS = 20


@dataclass(frozen=True, eq=False)
class Year:
    """One planning year of a network: its hours, its blocks, and how its series follow their profiles."""

    year: int
    hours: Hours
    blocks: Sample
    weightings: pd.Series
    """The snapshot weightings of a row that weighs 1."""
    followers: Followers | None = None
    """For the user's own hours, the profile of each asset. A case's assets name theirs."""
    edits: Mapping[Key, Edits] = field(default_factory=dict)
    uneven: pd.DataFrame | None = None
    """The snapshot weightings by timestep, where they are no positive multiples of `weightings`."""

    @property
    def has_no_blocks(self) -> bool:
        """Whether the network's snapshots are all the hours."""
        hours, blocks = self.hours, self.blocks
        is_same = hours.has_timesteps and blocks.profiles.equals(hours.profiles)
        return is_same and np.allclose(blocks.weights, hours.weights, rtol=1e-12, atol=0)

    def series(self, n: Network, rows: Rows, only: str | None = None) -> Series:
        """The inputs of the assets that `n` has, in some of the hours. Any other input is static.

        If `only` names a component, the series of the others may be missing.
        """
        return self.series_for(n, self.hours.profiles.iloc[rows], only)

    def series_for(self, n: Network, profiles: pd.DataFrame, only: str | None = None) -> Series:
        """As `series`, for any values of the profiles. Rows are numbered from 0."""
        if self.followers is None:
            rows = pd.MultiIndex.from_product([[self.year], range(len(profiles))])
            derived = derive_series(n, profiles.set_axis(rows), only)
        else:
            followers = {key: of for key, of in self.followers.items() if only in (None, key[0])}
            present = {key: of[of.index.isin(n.c[key[0]].static.index)] for key, of in followers.items()}
            derived = {key: profiles[of.tolist()].set_axis(of.index, axis=1) for key, of in present.items()}
        series = {key: values.reset_index(drop=True) for key, values in derived.items()}
        for key in (key for key in self.edits if only in (None, key[0])):
            original = series.get(key, pd.DataFrame(index=range(len(profiles))))
            series[key] = self.edits[key].applied_to(original, n.c[key[0]].static.index)
        return series

    def of_its_blocks(self) -> Year:
        """The year as if its blocks were all its hours."""
        blocks = self.blocks
        return replace(
            self, hours=Hours(blocks.profiles, blocks.weights, np.ones(len(blocks), dtype=int), True)
        )

    def narrowed(self, n: Network) -> Year:
        """The year with only the profiles that the assets of `n` follow."""
        if self.followers is not None:
            return self
        used = self.hours.profiles.columns.intersection(list(_case_profiles(n)), sort=False)
        hours = replace(self.hours, profiles=self.hours.profiles[used])
        return replace(self, hours=hours, blocks=replace(self.blocks, profiles=self.blocks.profiles[used]))


def years_of(n: Network, weather_years: Sequence[int] | None = None) -> list[Year]:
    """Each year's hours, with the edits that the user has since made to the series of its blocks.

    They are those of the weather years that the network plans on, unless `weather_years` names others.
    """
    data = PlanningData(n)
    if not data.has_hours and not data.snapshots_are_hours:
        raise InputError(
            "The network keeps no hours behind its blocks. Give the case an `hourly` table, or make the "
            "blocks from hourly snapshots with n.coopt.cluster_blocks."
        )
    timeline = Timeline(n)
    if data.has_hours and not data.own_hours:
        stored = _case_years(timeline, weather_years)
    elif timeline.data.settings.weather_years > 1 or set(weather_years or ()) - {1}:
        raise InputError("A network's own snapshots are one weather year. Several need a case's hourly data.")
    elif data.own_hours:
        stored = _own_years(timeline)
    else:
        return list(years_of_snapshots(timeline))
    years = [with_edits(timeline, year) for year in stored]
    if problems := list(dict.fromkeys(problem for year in years for problem in _unexplained(n, year))):
        if len(problems) > _MOST_PROBLEMS:
            problems[_MOST_PROBLEMS:] = [Problem(f"and {len(problems) - _MOST_PROBLEMS} more")]
        raise InputError(problems)
    return years


def years_of_snapshots(timeline: Timeline) -> Iterator[Year]:
    """The network's own snapshots as hours. Series with the same values share one profile."""
    n, given = timeline.n, input_series(timeline.n)
    for year in timeline.years:
        rows = timeline.year_of == year
        profiles: dict[bytes, tuple[str, np.ndarray]] = {}
        followers: dict[Key, pd.Series] = {}
        for key, frame in given.items():
            values, profile_of = frame.to_numpy(dtype=float)[rows], {}
            for name, column in zip(frame.columns, values.T, strict=True):
                if (column != column[0]).any():
                    label = f"{key[0]} {name}: {key[1]}"
                    profile_of[name] = profiles.setdefault(column.tobytes(), (label, column))[0]
            followers[key] = pd.Series(profile_of, dtype=object)
        table = pd.DataFrame(dict(profiles.values()), index=timesteps(timeline, year))
        hours, weightings = Hours.of(table, has_timesteps=True), n.snapshot_weightings[rows]
        unit, uneven = weightings.iloc[0], weightings.set_axis(table.index)
        if (weightings[["objective", "generators"]] > 0).all(axis=None):
            weights = (weightings["generators"] / unit["generators"]).to_numpy()
            if np.allclose(np.outer(weights, unit), weightings, rtol=1e-12, atol=0):
                hours, uneven = replace(hours, weights=weights), None
        yield with_edits(timeline, Year(year, hours, hours, unit, followers, uneven=uneven))


def unplanned_weather_years(n: Network, most: int) -> list[int]:
    """Up to `most` weather years that the network has hours for, but does not plan on."""
    data = PlanningData(n)
    if data.own_hours or not data.has_hours:
        return []
    if len(data.hourly):
        held = weather_years_in(data.hourly)
        return held[data.settings.get("weather_years", len(held)) :][:most]
    return [data.settings.weather_years + number for number in range(1, most + 1)]


def timesteps(timeline: Timeline, year: int) -> pd.Index:
    return timeline.snapshots.get_level_values(-1)[timeline.year_of == year]


def with_edits(timeline: Timeline, year: Year) -> Year:
    """The year with whatever sets the network's series apart from those of its stored blocks."""
    n, rows = timeline.n, np.flatnonzero(timeline.year_of == year.year)
    original, given = year.series_for(n, year.blocks.profiles), input_series(n)
    edits = {}
    for key in dict.fromkeys([*original, *given]):
        before = original.get(key, pd.DataFrame(index=range(len(rows))))
        names = before.columns.union(given.get(key, before).columns, sort=False)
        edits[key] = find_edits(before, dense(n, key, names, rows))
    return replace(year, edits=edits)


def lean_copy(n: Network) -> Network:
    """A copy without the hours that it keeps, nor a horizon, so that it can hold any of its periods."""
    n = detached_copy(n)
    if PlanningData(n):
        keep(n, own_hours=None, hourly=None, weather=None, blocks=None, block_error=None)
        keep(n, settings=PlanningData(n).settings.without(*HORIZON_KEYS))
    return n


def with_samples(n: Network, years: Sequence[Year], samples: Sequence[Sample]) -> Network:
    """An unsolved copy of the network, whose snapshots are a sample of each of `years`."""
    n = detached_copy(n)
    clear_results(n)
    put_samples(n, years, samples)
    return n


def put_samples(n: Network, years: Sequence[Year], samples: Sequence[Sample]) -> None:
    """Make a sample of each of `years` the network's snapshots."""
    pairs = list(zip(years, samples, strict=True))
    series = [year.series_for(n, sample.profiles) for year, sample in pairs]
    weightings = pd.concat(
        pd.DataFrame(np.outer(sample.weights, year.weightings), columns=year.weightings.index)
        if year.uneven is None
        else year.uneven.loc[sample.profiles.index]
        for year, sample in pairs
    )
    snapshots = samples[0].profiles.index.append([sample.profiles.index for sample in samples[1:]])
    if n.has_periods:
        periods = np.repeat([year.year for year in years], [len(sample) for sample in samples])
        snapshots = pd.MultiIndex.from_arrays([periods, snapshots])
    replace_snapshots(n, snapshots, weightings, series)
    if PlanningData(n):
        keep(n, days=None, in_order=True, weather_year_hours=None)


def put_all_hours(n: Network, years: Sequence[Year]) -> None:
    """Make every hour of `years` the network's snapshots, one weather year after the other."""
    put_samples(n, years, [year.hours.sample(slice(None)) for year in years])
    if len(lengths := weather_year_hours(years[0].hours)) > 1:
        # An hour weighs less among several weather years, but fills a store for just as long.
        n.snapshot_weightings["stores"] = np.repeat(
            [year.weightings["stores"] for year in years], sum(lengths)
        )
        keep(n, weather_year_hours=lengths)


def weather_year_hours(hours: Hours) -> list[int]:
    return [int(np.count_nonzero(hours.weather_year == one)) for one in hours.weather_years]


def _year(
    timeline: Timeline, year: int, hours: Hours, blocks: pd.DataFrame, followers: Followers | None = None
) -> Year:
    """Together, the hours weigh what the year's blocks do."""
    of_blocks = timeline.n.snapshot_weightings[timeline.year_of == year]
    weightings = of_blocks.sum() / (len(hours) / len(hours.weather_years))
    if timeline.data.days:
        weightings["stores"] = of_blocks["stores"].iloc[0]
    weights = (of_blocks["generators"] / weightings["generators"]).to_numpy()
    return Year(year, hours, Sample(blocks, weights), weightings, followers)


def _own_years(timeline: Timeline) -> Iterator[Year]:
    """A period that `set_horizon` added has the hours of the period whose blocks it repeats."""
    n, stored = timeline.n, unpack_years(timeline.data.own_hours)
    for year in timeline.years:
        matching = [one for one in stored if one.blocks.index.equals(timesteps(timeline, year))]
        if not matching:
            raise _other_snapshots(year)
        nearest = min(matching, key=lambda one: (one.year > year, abs(one.year - year)))
        followers = {key: _with_new_vintages(n.c[key[0]].static, of) for key, of in nearest.followers.items()}
        yield _year(timeline, year, nearest.hours, nearest.blocks, followers)


def _with_new_vintages(static: pd.DataFrame, profile_of: pd.Series) -> pd.Series:
    """A new horizon renames a candidate's vintages, and they keep its profile."""
    of_candidate = {name.rpartition("@")[0] or name: profile for name, profile in profile_of.items()}
    candidate = text(static, "candidate")
    inherited = candidate[(candidate != "") & ~static.index.isin(profile_of.index)].map(of_candidate)
    return pd.concat([profile_of.astype(object), inherited.dropna().astype(object)])


def _case_years(timeline: Timeline, weather_years: Sequence[int] | None) -> Iterator[Year]:
    data = timeline.data
    hours = hours_from(data.hourly if len(data.hourly) else None, data.weather, data.settings, weather_years)
    if missing := sorted(_case_profiles(timeline.n) - set(hours.profiles.columns)):
        cause = "this profile is known only for the blocks; add it to the case's hourly data"
        raise InputError(Problem(cause, "profiles", value=name) for name in missing)
    blocks = block_profiles(data.blocks).reindex(columns=hours.profiles.columns)
    for year in timeline.years:
        in_year = blocks[blocks.index.get_level_values(0) == year].droplevel(0)
        if not in_year.index.equals(timesteps(timeline, year)):
            raise _other_snapshots(year)
        yield _year(timeline, year, hours, in_year)


def _case_profiles(n: Network) -> set[str]:
    named = [
        text(n.c[component].static, "source_profile")
        for component in ("Load", "Generator", "StorageUnit", "Link")
    ]
    return set(pd.concat([*named, text(PlanningData(n).fuels, "profile")])) - {""}


def _other_snapshots(year: int) -> InputError:
    return InputError(
        f"The snapshots of {year} are no longer the blocks that were made from the network's hours, so "
        "those hours cannot stand in for them."
    )


def _unexplained(n: Network, year: Year) -> Iterator[Problem]:
    cause = (
        "its values in each hour are unknown, since this series was added after the blocks were made, or "
        "changed by more than a scaling and a shift; make the change in the hourly data"
    )
    original = replace(year, edits={}).series_for(n, year.blocks.profiles)
    for key, edits in year.edits.items():
        names = edits.unexplained
        if key in original:
            names = names.union(_ambiguous(n, year, key, original[key]), sort=False)
        yield from (Problem(cause, f"{key[0]} {name!r}", column=key[1]) for name in names)


def _ambiguous(n: Network, year: Year, key: Key, original: pd.DataFrame) -> pd.Index:
    """Edited series that vary by hour but not by block, where a scaling looks the same as a shift."""
    flat = original.columns[(original == original.iloc[0]).all()].intersection(year.edits[key].scale.index)
    if flat.empty:
        return flat
    extremes = pd.DataFrame([year.hours.profiles.min(), year.hours.profiles.max()])
    reach = replace(year, edits={}).series_for(n, extremes)[key][flat]
    return flat[reach.iloc[0] != reach.iloc[1]]
