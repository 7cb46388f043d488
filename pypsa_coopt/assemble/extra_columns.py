"""The user's own columns, kept on the network without changing what it means."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import pandas as pd

from pypsa_coopt.case.schema import SCHEMAS, Column
from pypsa_coopt.core.assets import SIZE
from pypsa_coopt.core.planning_data import PlanningData, keep
from pypsa_coopt.core.years import split_year

if TYPE_CHECKING:
    from pypsa import Network

_BRANCH = {"from_bus", "to_bus", "kind", "x_pu", "r_pu", "max_mw", "reverse_max_mw"}
_PLANT = {"bus", "technology", "heat_rate", "fuel", "vom", "fom", "profile"}
_TIMING = {"lead_time", "first_year", "lifetime"}
_STORAGE = {"bus", "technology", "charge_efficiency", "discharge_efficiency", "standing_loss", "vom", "fom"}
_TABLES = {
    "buses": (["Bus"], {"kv", "lat", "lon", "region", "state", "peak_mw"}),
    "lines": (["Line", "Link"], _BRANCH),
    "candidate_lines": (["Link"], _BRANCH | _TIMING | {"cost", "max_circuits", "profile"}),
    "generators": (["Generator"], _PLANT | {"capacity_mw"}),
    "candidate_generators": (["Generator"], _PLANT | _TIMING | {"capex", "max_mw", "site", "site_max_mw"}),
    "storage": (
        ["StorageUnit"],
        _STORAGE | {"capacity_mw", "energy_mwh", "charge_mw", "inflow_mw", "profile"},
    ),
    "candidate_storage": (
        ["StorageUnit", "Link"],
        _STORAGE | _TIMING | {"capex", "energy_capex", "duration", "min_duration", "max_mw", "max_mwh"},
    ),
    "loads": (["Load"], {"bus", "mw", "profile"}),
}
# Names that PyPSA, its netCDF export or this package would read a meaning into.
_MEANINGFUL = re.compile(
    r"i|name|kind|candidate|site|site_max_mw|renewable|in_service|fixed_om|fuel_cost|capacity_credit"
    r"|emission_intensity|circuit_mw|x_pu|lead_time|first_year|decision_year|reserve_region|planning_role"
    r"|held_build|uprate_\w*pu|outage_area"
    r"|per_year|retiring_.*|[pe]_nom_\d+_(opt|set)|phase_shifter|.*_before_fixing|planning_sector|(forward|reverse)_limit_mw|(t|source|nom_min|nom_max)_.*"
    r"|(bus|efficiency|p|delay|cyclic_delay)\d+"
)


def passed_through(table: str) -> list[Column]:
    """The columns of a case table that the planner reads on the network, under the same names."""
    return [column for column in SCHEMAS[table].columns[1:] if column.name not in _TABLES[table][1]]


def extra_columns(n: Network, table: str, frame: pd.DataFrame) -> pd.DataFrame:
    """The columns of a case table that go on the network as they are, under names that are safe on a network.

    An unsafe name gets the prefix `case_`. The network records each column's name in the case.
    """
    components, read = _TABLES[table]
    reserved = {*SIZE.values(), *(attr for component in components for attr in n.c[component].defaults.index)}
    names = dict(PlanningData(n).extra_columns.get(table, {}))
    kept = {}
    for column in frame.columns:
        base = split_year(column)[0]
        if base in read or frame[column].isna().all() or (frame[column].astype(str) == "").all():
            continue
        name = re.sub(r"[/\x00-\x1f\x7f]", "_", column).strip()
        if name != column or column in reserved or _MEANINGFUL.fullmatch(base):
            name = f"case_{name}"
        while name != column and (name in frame.columns or names.get(name, column) != column):
            name += "_"
        names[name] = column
        kept[name] = frame[column]
    if kept:
        keep(n, extra_columns={**PlanningData(n).extra_columns, table: names})
    return pd.DataFrame(kept, index=frame.index)
