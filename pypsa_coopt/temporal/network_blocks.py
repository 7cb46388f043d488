"""Making a network's operating blocks, from its own hourly snapshots or from the hours that it keeps."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pypsa_coopt.assemble.snapshots import chronology
from pypsa_coopt.core import assets
from pypsa_coopt.core.checks import check_network
from pypsa_coopt.core.copies import detached_copy
from pypsa_coopt.core.fleet import all_loads, by_bus
from pypsa_coopt.core.planning_data import PlanningData, keep
from pypsa_coopt.core.settings import Settings
from pypsa_coopt.core.technologies import CURTAILABLE, PUMPED_STORAGE
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.core.years import year_keys
from pypsa_coopt.errors import InputError, InputWarning
from pypsa_coopt.model.results import clear_results
from pypsa_coopt.temporal.blocks import BlockMaker, Clusterer, blocks_table
from pypsa_coopt.temporal.hours import with_peaks
from pypsa_coopt.temporal.means import block_error
from pypsa_coopt.temporal.network_hours import Year, put_samples, years_of, years_of_snapshots
from pypsa_coopt.temporal.own_hours import StoredYear, pack_years
from pypsa_coopt.temporal.samples import Hours, Sample

if TYPE_CHECKING:
    from pypsa import Network


def cluster_blocks(n: Network, settings: Mapping[str, Any], clusterer: Clusterer | None) -> pd.DataFrame:
    """Replace the snapshots by blocks, and return their error. Bad input leaves the network as it was."""
    for key in ("blocks", "peak_hours", "seed"):
        if not isinstance(settings[key], Integral) or settings[key] < 0:
            raise InputError(f"`{key}` is {settings[key]!r}, but must be a whole number from 0 up.")
    if PlanningData(n).days:
        raise InputError('The snapshots are representative days. Set resolution = "blocks" first.')
    years = hours_to_cluster(n)
    maker = BlockMaker(Settings.of(settings), clusterer)
    blocks = [
        maker.blocks(
            year.hours,
            netload_of(n, year),
            row_hours=year.weightings["generators"],
            unscaled=paired_limits(year),
        )
        for year in years
    ]
    if ordered := chronology(n):
        message = (
            f"Blocks do not keep the order of the hours, so they misjudge {', '.join(ordered)}: a block "
            "follows the one before for as long as it weighs. Check the plan with pypsa_coopt.evaluate."
        )
        warnings.warn(message, InputWarning, stacklevel=3)

    keep_peaks(n)
    if years[0].followers is None:
        keep(n, settings=PlanningData(n).settings.changed(**settings))
        if weather := PlanningData(n).weather:
            keep(n, weather={**weather, "clustered_with": {**weather["clustered_with"], **settings}})
    return set_blocks(n, years, blocks)


def hours_to_cluster(n: Network) -> list[Year]:
    """Those that the network keeps, or else its own snapshots."""
    check_network(n)
    if PlanningData(n).has_hours:
        return years_of(n)
    timeline = Timeline(n)
    for _, weightings in n.snapshot_weightings.groupby(timeline.year_of):
        if not np.allclose(weightings, weightings.iloc[0]) or not weightings["generators"].iloc[0] > 0:
            raise InputError(
                "The snapshots differ in weight, or have none, so they are not the hours of a year. If they "
                "are a case's blocks, give the case an `hourly` table to cluster it afresh."
            )
    # Weights that differ by rounding alone count as equal.
    equal = [
        (year, Hours.of(year.hours.profiles, has_timesteps=True)) for year in years_of_snapshots(timeline)
    ]
    return [replace(year, hours=hours, blocks=hours, uneven=None) for year, hours in equal]


def set_blocks(n: Network, years: Sequence[Year], samples: Sequence[Sample]) -> pd.DataFrame:
    """Make a sample of each year the network's blocks, and keep the hours. Returns their error."""
    clear_results(n)
    put_samples(n, years, samples)
    tables, errors, own = [], [], []
    for year, sample in zip(years, samples, strict=True):
        tables.append(blocks_table(year.year, sample, year.weightings["generators"]))
        errors.append(block_error(year.hours, tables[-1]))
        if year.followers is not None:
            own.append(StoredYear(year.year, year.hours, sample.profiles, year.followers))
    if own:
        keep(n, own_hours=pack_years(own))
    else:
        keep(n, blocks=pd.concat(tables, ignore_index=True))
    error = pd.concat(errors, ignore_index=True)
    is_whole = bool(own) and all(
        len(sample) == len(year.hours) for year, sample in zip(years, samples, strict=True)
    )
    keep(n, block_error=error, in_order=is_whole or None)
    return error


def paired_limits(year: Year) -> list[str]:
    """The profiles of lower and upper limits that could cross if each were rescaled on its own."""
    followers, paired = year.followers or {}, []
    for (component, attr), lower in followers.items():
        upper = followers.get((component, attr.replace("_min_", "_max_")), lower)
        for name in lower.index.intersection(upper.index):
            if lower[name] != upper[name]:
                paired += [lower[name], upper[name]]
    return paired


def netload_of(n: Network, year: Year) -> pd.DataFrame:
    """Demand less existing output that follows a profile, by hour and bus.

    Where that never varies, the profiles themselves are all there is to tell hours apart.
    """
    static = n.c["Generator"].static
    kind = assets.text(static, "kind")
    varying = static.index.isin((year.followers or {}).get(("Generator", "p_max_pu"), pd.Series()).index)
    size = assets.existing_size(n, "Generator")
    counted = (kind.isin([CURTAILABLE, PUMPED_STORAGE]) | ((kind == "") & varying)) & (size > 0)

    existing = detached_copy(n)
    existing.remove("Generator", static.index[~counted])
    put_samples(existing, [year], [year.hours])
    timeline = Timeline(existing)
    output = timeline.series("Generator", "p_max_pu") * (
        timeline.active("Generator")[year.year] * size[counted]
    )
    load = all_loads(timeline)
    load -= by_bus(output, static.loc[counted, "bus"], load.columns)
    if (load != load.iloc[0]).any(axis=None):
        return load.loc[:, load.any()]
    profiles = year.hours.profiles[year.hours.summary.index]
    return profiles / profiles.abs().max().replace(0.0, 1.0)


def keep_peaks(n: Network) -> None:
    """Reserve margins follow the highest demand of all hours, unless the user gave a `peak_mw`."""
    if PlanningData(n).has_hours:
        return
    peaks = all_loads(Timeline(n)).groupby(Timeline(n).year_of).max().T
    buses = n.c["Bus"].static
    peaked = with_peaks(buses, peaks[peaks.index.isin(n.c["Load"].static["bus"])])
    for column in year_keys(peaked.columns, "peak_mw"):
        buses[column] = peaked[column]
