"""From the tables of a PyPSA file to the network, by way of the dataset that PyPSA keeps in netCDF."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import filterfalse
from typing import Any

import pandas as pd
import xarray as xr
from pypsa import Network

from pypsa_coopt.case.notes import Notes
from pypsa_coopt.errors import InputError, Problem
from pypsa_coopt.formats.netcdf import opened

SNAPSHOT_LEVELS = ("period", "timestep", "snapshot")
_FITS = re.compile(r"(?!i$|t_|pw_).+")
"""In the dataset, a column of another name would be lost, or pass for the names, a series or a curve."""


@dataclass
class Tables:
    """Components go by their list names, such as `storage_units`."""

    attributes: dict[str, Any] = field(default_factory=dict)
    meta: Mapping[str, Any] = field(default_factory=dict)
    crs: Mapping[str, Any] = field(default_factory=dict)
    snapshots: pd.DataFrame | None = None
    """They are its columns of `SNAPSHOT_LEVELS`, or else its index."""
    periods: pd.DataFrame | None = None
    """Indexed by year."""
    static: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Indexed by name."""
    series: dict[tuple[str, str], pd.DataFrame] = field(default_factory=dict)
    """By list name and attribute: a row for each snapshot, and a column for each name."""
    curves: dict[tuple[str, str], pd.Series] = field(default_factory=dict)
    """By list name and attribute: values by `breakpoint`, `name` and `attribute`."""


def attribute_tables() -> dict[str, pd.DataFrame]:
    """PyPSA's table of attributes for each list name."""
    n = Network()
    return {n.c[component].list_name: n.c[component].defaults for component in n.all_components}


def to_network(tables: Tables, unread: list[str], file: str) -> Network:
    if "buses" not in tables.static:
        raise InputError(Problem("cannot be read as a PyPSA network: it has no buses", file))
    notes = Notes()
    notes.about(unread, f"{file}: these tables are no part of a PyPSA network, and are left out")
    notes.warn()
    n = opened(_dataset(tables, file), file)
    for list_name, static in tables.static.items():
        for column in filterfalse(_fits, static.columns):
            n.c[list_name].static[column] = static[column].set_axis(static.index.astype(str))
    return n


def _fits(column: object) -> bool:
    return isinstance(column, str) and _FITS.fullmatch(column) is not None


def _dataset(tables: Tables, file: str) -> xr.Dataset:
    variables: dict[str, Any] = {}

    def add(prefix: str, axis: str, table: pd.DataFrame) -> None:
        variables[axis] = (axis, table.index.to_numpy())
        for column, values in table.items():
            if _fits(column):
                variables[f"{prefix}_{column}"] = (axis, values.to_numpy())

    if tables.snapshots is not None:
        is_named = tables.snapshots.columns.isin(SNAPSHOT_LEVELS).any()
        table = tables.snapshots if is_named else tables.snapshots.assign(snapshot=tables.snapshots.index)
        add("snapshots", "snapshots", table.reset_index(drop=True))
    if tables.periods is not None:
        add("investment_periods", "investment_periods", tables.periods)
    for list_name, static in tables.static.items():
        add(list_name, f"{list_name}_i", static)
    snapshots = 1 if tables.snapshots is None else len(tables.snapshots)
    for (list_name, attr), series in tables.series.items():
        if len(series) != snapshots:
            cause = f"the {attr} of the {list_name} has {len(series):,} rows, for {snapshots:,} snapshots"
            raise InputError(Problem(cause, file))
        key = f"{list_name}_t_{attr}"
        variables[f"{key}_i"] = (f"{key}_i", series.columns.to_numpy())
        variables[key] = (("snapshots", f"{key}_i"), series.to_numpy())
    for (list_name, attr), curves in tables.curves.items():
        key = f"{list_name}_pw_{attr}"
        variables[key] = curves.rename_axis(["breakpoint", f"{key}_i", f"{key}_attr_i"]).to_xarray()
    attributes = {f"network_{name}": value for name, value in tables.attributes.items()}
    texts = {"meta": json.dumps(tables.meta, default=str), "crs": json.dumps(tables.crs)}
    return xr.Dataset(variables, attrs=attributes | texts)
