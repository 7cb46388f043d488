"""pandapower networks, live or saved as JSON, as plain PyPSA networks."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_coopt.case.notes import KEPT_UNITS, Notes, unique_names
from pypsa_coopt.errors import InputError, Problem
from pypsa_coopt.formats.pandapower import grid, injections
from pypsa_coopt.formats.pandapower.costs import read_costs
from pypsa_coopt.formats.pandapower.json_file import read_entries
from pypsa_coopt.formats.pandapower.tables import (
    READ,
    Tables,
    checked_tables,
    import_pandapower,
    in_current_format,
    per_unit,
)
from pypsa_coopt.formats.powerflow.network import to_plain_network
from pypsa_coopt.formats.powerflow.system import PowerSystem, islands


def read_pandapower(path_or_net: str | Path | Mapping[str, Any], all_units: bool = False) -> Network:
    """A network of one snapshot whose optimum is that of `rundcopp`. A live network is left as it was.

    What cannot be carried over is issued as `InputWarning`s, and listed in `n.meta["import_notes"]`.
    """
    if isinstance(path_or_net, Mapping):
        entries = net = path_or_net
        name = source = str(net.get("name") or "pandapower network")
        if not isinstance(net, import_pandapower().pandapowerNet):
            raise InputError("Expected a pandapowerNet, or the path of a JSON file that holds one.")
    else:
        path = Path(path_or_net)
        entries, name, source = read_entries(path), path.stem, path.name
        net = in_current_format(entries, source)
    notes = Notes()
    notes.about(_unread(entries), "These tables are not carried over")
    tables = checked_tables(net, source)
    for kind in ("gen", "sgen", "storage") if all_units else ():
        notes.about((f"{kind} {at}" for at in tables[kind].index[~tables[kind]["in_service"]]), KEPT_UNITS)
        tables[kind] = tables[kind].assign(in_service=True)
    if not tables["bus"]["in_service"].any():
        raise InputError(Problem("has no bus in service", source))
    with np.errstate(all="ignore"):
        return to_plain_network(_system(name, net, tables, source, notes), notes)


def _unread(entries: Mapping[str, Any]) -> list[str]:
    tables = [name for name, table in entries.items() if isinstance(table, pd.DataFrame) and len(table)]
    ignored = (*READ, "bus_geodata", "line_geodata")
    return [name for name in tables if name not in ignored and not name.startswith(("res_", "_"))]


def _system(name: str, net: Any, tables: Tables, source: str, notes: Notes) -> PowerSystem:
    figures, shunts = per_unit(net, tables, source)
    if not np.isfinite(shunts).all():
        raise InputError(Problem("a shunt's figures give no power; check its vn_kv and step", source))
    buses, node = grid.bus_table(tables, notes)
    branches = grid.branch_table(tables, figures, node, net["sn_mva"], notes)
    buses = _with_stars(buses, branches, tables)

    live, costs = injections.in_service(tables, node, notes), read_costs(tables, notes)
    dc_lines = injections.dc_line_table(live["dcline"], costs, net["sn_mva"], notes)
    units = injections.unit_table(live, costs, notes)
    notes.about(
        sorted(set(costs or ()) - injections.dispatched(live)),
        "The costs of elements that are not dispatched are left out, though rundcopp may charge them to "
        "another generator",
    )
    loads = injections.load_table(live, shunts[shunts != 0].groupby(node).sum())
    # rundcopp keeps one slack in each island, so it holds no angle between two buses.
    buses["reference_angle"] = np.nan

    dead = _unsupplied(buses.index, branches, dc_lines, units, notes)
    lost = loads.loc[loads["bus"].isin(dead), "mw"].sum()
    notes.about(
        dead,
        f"As in rundcopp, islands with no ext_grid or slack gen are left out, with {lost:,.6g} MW of load",
    )
    cut = dc_lines["bus0"].isin(dead) | dc_lines["bus1"].isin(dead)
    notes.about(dc_lines.loc[cut, "origin"], "DC lines to those islands are left out")
    dc_lines = dc_lines[~cut]
    loads = injections.with_fixed_losses(loads, dc_lines)

    def named(table: pd.DataFrame, bus: str) -> pd.DataFrame:
        table = table[~table[bus].isin(dead)]
        return table.drop(columns="name").set_axis(pd.Index(unique_names(table["name"]), dtype=object))

    parts = named(branches, "bus0"), named(loads, "bus"), named(units, "bus"), named(dc_lines, "bus0")
    return PowerSystem(name, net["sn_mva"], buses.drop(dead), *parts)


def _with_stars(buses: pd.DataFrame, branches: pd.DataFrame, tables: Tables) -> pd.DataFrame:
    """Add the inner bus of each three-winding transformer in use, at the place of one of its terminals."""
    stars = grid.star_buses(tables)
    if len(clashes := buses.index.intersection(pd.Index(stars["name"]))):
        raise InputError(
            Problem("this bus name is needed for a transformer's inner bus", value=n) for n in clashes
        )
    ends = pd.concat([branches.set_index(a)[b] for a, b in (("bus0", "bus1"), ("bus1", "bus0"))])
    stars = stars[stars["name"].isin(ends.index)]
    if stars.empty:
        return buses
    beside = ends[~ends.index.duplicated(keep="last")][stars["name"]]
    kv = stars["at"].map(tables["bus"]["vn_kv"]).to_numpy()
    return pd.concat([buses, buses.loc[beside].set_axis(beside.index).assign(kv=kv, origin=beside.index)])


def _unsupplied(
    buses: pd.Index, branches: pd.DataFrame, dc_lines: pd.DataFrame, units: pd.DataFrame, notes: Notes
) -> pd.Index:
    """The buses that no AC branch joins to a slack, which pandapower switches off."""
    slacks = units.loc[units["slack"].astype(bool), "bus"].drop_duplicates()
    if slacks.empty:
        notes.append("rundcopp needs an ext_grid or a slack gen. With neither, every gen counts as a slack.")
        island = islands(buses, branches, dc_lines)
        return buses[~island.isin(island[units.loc[units["origin"].str.startswith("gen "), "bus"]])]
    island = islands(buses, branches)
    notes.about(
        slacks[slacks.map(island).duplicated(keep=False)],
        "As in rundcopp, slack buses that share an island do not hold their angles",
    )
    return buses[~island.isin(island[slacks])]
