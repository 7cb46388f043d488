"""Adding checked tables to a network: the one path for a case and for the user's calls."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

from pypsa_coopt.assemble import plants
from pypsa_coopt.assemble.branches import candidate_line_assets
from pypsa_coopt.assemble.extra_columns import extra_columns
from pypsa_coopt.assemble.series import assign_series, generator_series, storage_series, uprate_series
from pypsa_coopt.assemble.shifters import offer_phase_shifters
from pypsa_coopt.assemble.storage import add_candidate_storage, add_existing_storage
from pypsa_coopt.assemble.vintages import add_assets, as_vintages
from pypsa_coopt.core.assets import given_names
from pypsa_coopt.core.horizon import horizon_of
from pypsa_coopt.core.planning_data import PlanningData, TableName, keep_table
from pypsa_coopt.core.storage import power_parts
from pypsa_coopt.model.expressions import FLOW

if TYPE_CHECKING:
    from pypsa import Network


@dataclass(frozen=True, eq=False)
class Additions:
    """Tables as a `Case` holds them. A row replaces a stored one of its name, but never an asset."""

    technologies: pd.DataFrame | None = None
    fuels: pd.DataFrame | None = None
    generators: pd.DataFrame | None = None
    candidate_generators: pd.DataFrame | None = None
    storage: pd.DataFrame | None = None
    candidate_storage: pd.DataFrame | None = None
    candidate_lines: pd.DataFrame | None = None
    paths: pd.DataFrame | None = None
    path_lines: pd.DataFrame | None = None
    policies: pd.DataFrame | None = None
    profiles: pd.DataFrame = field(default_factory=pd.DataFrame)
    """A row for each of the network's snapshots, and a column per profile."""


def add_tables(n: Network, tables: Additions) -> None:
    """Add plants, candidates, paths and policies to a network that has its buses and existing lines."""
    update_table(n, "technologies", tables.technologies)
    update_table(n, "fuels", tables.fuels)
    update_table(n, "policies", tables.policies)
    update_table(n, "paths", tables.paths)
    if tables.candidate_lines is not None and len(tables.candidate_lines):
        _add_candidate_lines(n, tables.candidate_lines, tables.profiles)
    if tables.path_lines is not None:
        owners = line_components(n)
        components = owners.loc[tables.path_lines["line"]].to_numpy()
        update_table(n, "path_lines", tables.path_lines.assign(component=components), key="path")
    _add_generators(n, tables)
    _add_storage(n, tables)


def _add_candidate_lines(n: Network, candidates: pd.DataFrame, profiles: pd.DataFrame) -> None:
    settings = PlanningData(n).settings
    assets = candidate_line_assets(candidates, settings.whole_circuits)
    assets = assets.join(extra_columns(n, "candidate_lines", candidates))
    add_assets(n, "Link", vintages := as_vintages(assets, horizon_of(n), settings.transmission_cost_factor))
    assign_series(n, uprate_series(vintages, profiles))
    offer_phase_shifters(n)
    add_carriers(n, assets["carrier"])


def _add_generators(n: Network, tables: Additions) -> None:
    data, parts = PlanningData(n), []
    if (existing := tables.generators) is not None and len(existing):
        assets = plants.existing_generator_assets(existing, data.technologies)
        parts.append(assets.join(extra_columns(n, "generators", existing)))
    if (candidates := tables.candidate_generators) is not None and len(candidates):
        assets = plants.candidate_generator_assets(candidates, data.technologies)
        assets = assets.join(extra_columns(n, "candidate_generators", candidates))
        parts.append(as_vintages(assets, horizon_of(n)))
    for assets in parts:
        add_assets(n, "Generator", assets)
        add_carriers(n, assets["carrier"])
    if parts:
        added = n.c["Generator"].static.loc[[name for assets in parts for name in assets.index]]
        assign_series(n, generator_series(added, data.fuels, tables.profiles))


def _add_storage(n: Network, tables: Additions) -> None:
    before = {component: n.c[component].static.index for component in ("StorageUnit", "Link")}
    for table, add in (
        (tables.storage, add_existing_storage),
        (tables.candidate_storage, add_candidate_storage),
    ):
        if table is not None and len(table):
            add(n, table)
            add_carriers(n, table["technology"])
    for component, static in power_parts(n):
        added = static.drop(before[component], errors="ignore")
        assign_series(n, storage_series(component, added, tables.profiles))


def add_carriers(n: Network, names: Iterable[str]) -> None:
    missing = pd.Index(list(names)).unique().difference(n.c["Carrier"].static.index, sort=False)
    if not missing.empty:
        n.add("Carrier", missing)


def update_table(n: Network, name: TableName, rows: pd.DataFrame | None, key: str | None = None) -> None:
    """Add rows to a stored table, in place of those with the same name (or the same `key` column)."""
    if rows is None:
        return
    table = PlanningData(n).table(name)
    if len(table):
        replaced = table[key].isin(rows[key]) if key else table.index.isin(rows.index)
        rows = pd.concat([table[~replaced], rows], ignore_index=key is not None)
    text_columns = rows.columns.difference(rows.select_dtypes("number").columns)
    keep_table(n, name, rows.fillna(dict.fromkeys(text_columns, "")))


def asset_names(n: Network, component: str) -> pd.Index:
    """The names of a component's assets, a candidate's vintages counting as the candidate."""
    return pd.Index(given_names(n.c[component].static).unique())


def line_components(n: Network) -> pd.Series:
    """For each name that a path may hold, the component that has it."""
    return pd.concat(
        [pd.Series(component, index=asset_names(n, component), dtype=object) for component in FLOW]
    )
