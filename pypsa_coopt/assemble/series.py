"""PyPSA's time series, derived from profiles and the `source_` columns that a case leaves on its assets.

The series are what is solved. The `source_` columns only record how to derive them again, for other
hours or another year.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_coopt.core import uprates
from pypsa_coopt.core.assets import number, text
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.core.storage import power_parts
from pypsa_coopt.core.technologies import MOTOR_LOAD, PUMPED_STORAGE
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.core.years import by_year

if TYPE_CHECKING:
    from pypsa import Network

Series = Mapping[tuple[str, str], pd.DataFrame]
"""By component and attribute: a row per snapshot, a column per asset."""

BLOCK_KEYS = ["year", "block"]


def block_profiles(blocks: pd.DataFrame) -> pd.DataFrame:
    """The profiles of a `blocks` table, indexed by PyPSA's (period, timestep)."""
    profiles = blocks.astype({"year": int}).set_index(BLOCK_KEYS).drop(columns="hours")
    return profiles.rename_axis(["period", "timestep"])


def derive_series(n: Network, profiles: pd.DataFrame, only: str | None = None) -> Series:
    """The series of the assets that came from a case, for the rows (period, timestep) of `profiles`.

    `only` names one component, which spares working out the others.
    """
    series: dict[tuple[str, str], pd.DataFrame] = {}
    loads, generators = n.c["Load"].static, n.c["Generator"].static
    if only in (None, "Load"):
        series |= load_series(loads[number(loads, "source_mw").notna()], profiles)
    if only in (None, "Generator"):
        generators = generators[number(generators, "source_vom").notna()]
        series |= generator_series(generators, PlanningData(n).fuels, profiles)
    for component, static in power_parts(n):
        if only in (None, component):
            series |= storage_series(component, static, profiles)
    if only in (None, "Link"):
        series |= uprate_series(n.c["Link"].static, profiles)
    return series


def running_costs(n: Network, years: np.ndarray) -> Series:
    """Of the candidates on a user's own network, as if its snapshots were in these years."""
    rows = pd.DataFrame(index=pd.MultiIndex.from_arrays([years, range(len(years))]))
    generators = n.c["Generator"].static
    generators = generators[number(generators, "source_vom").notna()].assign(source_profile="")
    series = dict(generator_series(generators, PlanningData(n).fuels, rows))
    runs = Timeline(n).series("Generator", "p_max_pu")[generators.index].to_numpy() >= 0
    series = {key: values * runs for key, values in series.items() if key[1].endswith("_cost")}
    for component, static in power_parts(n):
        key = component, "marginal_cost"
        series[key] = storage_series(component, static.assign(source_profile=""), rows)[key]
    return series


def load_series(loads: pd.DataFrame, profiles: pd.DataFrame) -> Series:
    demand = _yearly(loads, "source_mw", profiles) * _shapes(text(loads, "source_profile"), profiles)
    return {("Load", "p_set"): demand}


def generator_series(generators: pd.DataFrame, fuels: pd.DataFrame, profiles: pd.DataFrame) -> Series:
    """Output limits and running costs, by each generator's kind [16-24]."""
    kind = text(generators, "kind")
    shape = _shapes(text(generators, "source_profile"), profiles) * np.where(kind == MOTOR_LOAD, -1.0, 1.0)
    highest = shape * _yearly(generators, "in_service", profiles, default=1.0)
    lowest = highest.clip(upper=0.0) * kind.isin([MOTOR_LOAD, PUMPED_STORAGE])

    prices = _yearly(fuels, "price", profiles) * _shapes(text(fuels, "profile"), profiles)
    price = prices.reindex(columns=text(generators, "source_fuel"), fill_value=0.0).to_numpy()
    fuel = _yearly(generators, "source_heat_rate", profiles) * price * (highest >= 0)
    running = _yearly(generators, "source_vom", profiles) * (highest >= 0) + fuel
    series = {"p_max_pu": highest, "p_min_pu": lowest, "marginal_cost": running, "fuel_cost": fuel}
    return {("Generator", attr): values + 0.0 for attr, values in series.items()}


def uprate_series(links: pd.DataFrame, profiles: pd.DataFrame) -> Series:
    """Of those links that are uprates."""
    if (own := links[uprates.is_uprate(links)]).empty:
        return {}
    shapes = _shapes(text(own, "source_profile"), profiles)
    return {("Link", uprates.PROFILE): pd.DataFrame(shapes, profiles.index, own.index)}


def storage_series(component: str, static: pd.DataFrame, profiles: pd.DataFrame) -> Series:
    """A link's flow is negative while it discharges, and so is its cost."""
    running = _yearly(static, "source_vom", profiles)
    if component == "Link":
        return {(component, "marginal_cost"): 0.0 - running}
    inflow = _yearly(static, "source_inflow", profiles) * _shapes(text(static, "source_profile"), profiles)
    return {(component, "marginal_cost"): running, (component, "inflow"): inflow}


def assign_series(n: Network, series: Series) -> None:
    """Put series on the network. Except for loads, one that never varies becomes a static value."""
    for (component, attr), values in series.items():
        if values.columns.empty:
            continue
        c = n.c[component]
        array = values.to_numpy()
        steady = (array == array[0]).all(axis=0) & (component != "Load")
        c.static.loc[values.columns[steady], attr] = array[0, steady]
        varying = pd.DataFrame(array[:, ~steady], index=n.snapshots, columns=values.columns[~steady])
        others = c.dynamic.get(attr, varying).drop(columns=values.columns, errors="ignore")
        joined = pd.concat([others, varying], axis=1) if not others.empty else varying
        c.dynamic[attr] = joined.set_axis(n.snapshots).rename_axis(columns="name")


def _yearly(table: pd.DataFrame, name: str, profiles: pd.DataFrame, default: float = 0.0) -> pd.DataFrame:
    """Snapshots without periods take the values that name no year."""
    rows = profiles.index
    positions, years = pd.factorize(
        rows.get_level_values(0) if rows.nlevels > 1 else np.zeros(len(rows), int)
    )
    values = by_year(table, name, years, default).to_numpy().T[positions]
    return pd.DataFrame(values, index=profiles.index, columns=table.index)


def _shapes(names: pd.Series, profiles: pd.DataFrame) -> np.ndarray:
    """Each named profile as a column; a blank name gives 1."""
    shapes = np.ones((len(profiles), len(names)))
    named = (names != "").to_numpy()
    shapes[:, named] = profiles[names[named].tolist()].to_numpy(dtype=float)
    return shapes
