"""The checks of a case, applied to the tables of one call. The network stands in for the other tables."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_coopt.assemble.additions import Additions, asset_names, line_components
from pypsa_coopt.case.checks import check_against_settings, check_links, check_table
from pypsa_coopt.case.findings import Findings
from pypsa_coopt.case.keys import KEYS
from pypsa_coopt.case.plausibility import warn_of_horizon, warn_of_late_values, warn_of_slips
from pypsa_coopt.case.profiles import check_profiles
from pypsa_coopt.case.schema import TABLES, Number, Schema, Text
from pypsa_coopt.case.table import Table, blank_column, table_of
from pypsa_coopt.core.assets import text
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.model.expressions import FLOW

if TYPE_CHECKING:
    from pypsa import Network

_LEAST_HOURS_OF_A_YEAR = 8750


def check_additions(n: Network, additions: Additions, findings: Findings) -> None:
    """Report what the tables lack on this network, along with the call's own `findings`."""
    data = PlanningData(n)
    frames = {name: getattr(additions, name, None) for name in TABLES}
    added = {
        name: table_of(TABLES[name], rows, findings) for name, rows in frames.items() if rows is not None
    }
    tables = _network_tables(n, "candidate_lines" in added, findings) | added
    fuels = [*data.fuels.index, *(added["fuels"].names if "fuels" in added else [])]
    check_links(tables | {"fuels": _names("fuels", fuels, findings)})
    check_against_settings(added, data.settings, can_recluster=True)
    if added.keys() & {"candidate_generators", "candidate_lines"}:
        check_profiles(added | {"blocks": _profile_table(additions.profiles, findings)}, None)
    warn_of_horizon(added, data.settings)
    added_here = {name: table for name, table in added.items() if name != "technologies"}
    if data.settings.years:
        warn_of_late_values(added_here, {}, data.settings.years[-1], "", findings)
    # On fewer hours than a year has, costs are on a scale of the user's own.
    if n.snapshot_weightings["objective"].sum() >= _LEAST_HOURS_OF_A_YEAR * max(len(n.periods), 1):
        warn_of_slips(added, {}, "", findings)
    findings.report()


def check_region(
    n: Network, name: str, buses: pd.Index, terms: pd.DataFrame, credits: pd.DataFrame, findings: Findings
) -> None:
    """Report what a case would not accept of a reserve region, along with the call's own `findings`."""
    place = f"region {name!r}"
    members = Schema(place, (Text("bus", refers_to=("buses",)),), unique=("bus",))
    check_links(
        {place: table_of(members, pd.DataFrame({"bus": buses}), findings), "buses": _buses(n, findings)}
    )
    numbers = {**KEYS.by_name, **TABLES["technologies"].by_name}
    for rows in (terms, credits):
        columns = [
            replace(c, required=False, limit=True) for c in map(numbers.get, rows) if isinstance(c, Number)
        ]
        check_table(table_of(Schema(place, (Text(str(rows.index.name)), *columns)), rows, findings))
    findings.report()


def _network_tables(n: Network, adds_lines: bool, findings: Findings) -> dict[str, Table]:
    """The network's names as tables. To a new candidate, the earlier ones are as good as existing."""
    lines = line_components(n).index
    offered = lines.isin(text(n.c["Link"].static, "candidate")) & (not adds_lines)
    return {
        "buses": _buses(n, findings),
        "lines": _lines(n, lines[~offered], findings),
        "candidate_lines": _names("candidate_lines", lines[offered], findings),
        "generators": _names("generators", asset_names(n, "Generator"), findings),
        "storage": _names("storage", _storage_names(n), findings),
    }


def _storage_names(n: Network) -> list[str]:
    """The names that new storage cannot take, since it or one of its parts would repeat another's."""
    parts = [*n.c["Bus"].static.index, *asset_names(n, "Store"), *asset_names(n, "Link")]
    stems = [name.rpartition(" ")[0] for name in parts if name.endswith((" energy", " charger"))]
    return [*asset_names(n, "StorageUnit"), *asset_names(n, "Link"), *stems]


def _lines(n: Network, names: pd.Index, findings: Findings) -> Table:
    """With the ends and the kind of each, unless two components have its name."""
    lines = _names("lines", names, findings)
    own = pd.concat([n.c[c].static[["bus0", "bus1"]].assign(kind=text(n.c[c].static, "kind")) for c in FLOW])
    own = own[~own.index.duplicated(keep=False)].reindex(names).fillna("").astype(object)
    described = {
        name: own[column].to_numpy() for name, column in zip(("from_bus", "to_bus", "kind"), own, strict=True)
    }
    return replace(lines, frame=lines.frame.assign(**described))


def _buses(n: Network, findings: Findings) -> Table:
    static = n.c["Bus"].static
    buses = _names("buses", static.index, findings)
    return replace(buses, frame=buses.frame.assign(state=text(static, "state").to_numpy()))


def _names(table: str, names: Iterable[str], findings: Findings) -> Table:
    """A table that is blank but for its names."""
    schema, names = TABLES[table], list(names)
    blanks = pd.DataFrame({column: blank_column(schema, column, len(names)) for column in schema.by_name})
    return Table(schema, blanks.assign(**{str(schema.key): pd.Series(names, dtype=str)}), table, findings)


def _profile_table(profiles: pd.DataFrame, findings: Findings) -> Table:
    frame = profiles.reset_index(drop=True)
    return Table(TABLES["blocks"], frame, "the given profiles", findings, rows=np.arange(1, len(frame) + 1))
