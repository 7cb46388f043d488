"""A working copy of a network, with only the components that a case has a table for."""

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_coopt.case.notes import Notes
from pypsa_coopt.core import assets, derived, fixing
from pypsa_coopt.core.assets import text
from pypsa_coopt.core.copies import detached_copy
from pypsa_coopt.core.retirement import HELD, SOLVED, drop_sizes, retirable
from pypsa_coopt.core.storage import parts as storage_parts
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.core.years import year_keys
from pypsa_coopt.formats.powerflow.system import CONSTANT_COST, HELPER, PART_OF
from pypsa_coopt.formats.to_case.piecewise import straighten
from pypsa_coopt.model.outages.equipment import CIRCUITS, EMERGENCY, circuits
from pypsa_coopt.model.split_plants import join_plants
from pypsa_coopt.temporal.resolution import leave_days

CONSTANT_COLUMN = "source_constant_cost"
"""Dollars an hour that a generator costs whatever its output."""


def simplified(original: Network, notes: Notes, whole_units: bool) -> Network:
    n = detached_copy(original)
    if n.has_scenarios:
        notes.about(n.scenarios[1:], f"A case has one future, here {n.scenarios[0]}. These are left out")
        n = n.get_scenario(n.scenarios[0])
    leave_days(n)
    join_plants(n)
    drop_sizes(n, SOLVED, HELD)
    _count_fom_cost(n)
    _keep_real_lines(n, notes)
    held = [
        name for c, _, static in assets.sized_components(n) for name in static.index[assets.is_held(n, c)]
    ]
    notes.about(held, "Investments that were fixed at a plan are candidates again")
    fixing.release(n, "generation")
    fixing.release(n, "transmission")
    _apply_types(n)
    _remove_other_sectors(n, notes)
    _join_sections(n, notes)
    _join_segments(n, notes, whole_units)
    for component in ("Generator", "Line", "Transformer", "Link"):
        straighten(n, component, notes, whole_units)
    return n


def _count_fom_cost(n: Network) -> None:
    """PyPSA's `fom_cost` is fixed O&M on an asset that may retire to save it."""
    for component, names in list(retirable(Timeline(n))):
        static = n.c[component].static
        static["fixed_om"] = assets.number(static, "fixed_om", 0.0)
        for key in year_keys(static.columns, "fixed_om"):
            static[key] = assets.number(static, key) + static["fom_cost"].where(static.index.isin(names), 0.0)


def _keep_real_lines(n: Network, notes: Notes) -> None:
    """The physics check has made lines of a plan's circuits, and their candidates are gone."""
    for component in derived.PASSIVE:
        static = n.c[component].static
        built = assets.is_held(n, component) & (text(static, "candidate") != "")
        notes.about(static.index[built], "A plan's real lines become existing lines, with no capital cost")
        if built.any():
            static.loc[built, assets.HELD_COLUMN] = np.nan


def _apply_types(n: Network) -> None:
    """Write what standard types stand for into the tables, as PyPSA does before it optimizes."""
    for component, table in derived.branch_tables(n).items():
        if (count := circuits(n, component).mask(table["type"] == "", 1.0)).gt(1).any():
            table[CIRCUITS] = assets.number(table, CIRCUITS).fillna(count.where(count > 1))
        n.c[component].static = table.drop(columns="impedance").assign(type="")


def _remove(n: Network, component: str, names: pd.Index) -> None:
    if len(names):
        n.remove(component, names)


def _remove_other_sectors(n: Network, notes: Notes) -> None:
    electric = {*assets.electricity_buses(n), *storage_parts(n, "energy")["bus"], ""}
    others = n.c["Bus"].static.index.difference(list(electric), sort=False)
    notes.about(
        others,
        "A case holds no buses of a carrier other than electricity. These are left out, with all at them",
    )
    for component in ("Load", "Generator", "Line", "Transformer", "Link", "StorageUnit"):
        ports = n.c[component].static.filter(regex=r"^bus\d*$").fillna("")
        unfit = ports.index[~ports.isin(electric).all(axis=1) | (ports.ne("").sum(axis=1) > 2)]
        notes.about(unfit, f"{component}s at other buses, or with more than two, are left out")
        _remove(n, component, unfit)
    _remove(n, "Bus", others)


def _join_sections(n: Network, notes: Notes) -> None:
    """Undo the splitting of an imported branch. Its limits by direction stay; its phase shift cannot."""
    lines, links = n.c["Line"].static, n.c["Link"].static
    helpers = lines[lines["carrier"] == HELPER]
    offsets = links.loc[links["carrier"] == HELPER].set_index("bus0")["p_set"]
    owners = text(helpers, PART_OF)
    shifters = []
    for name, sections in helpers[owners != ""].groupby(owners[owners != ""], sort=False):
        static = lines if name in lines.index else n.c["Transformer"].static
        if name not in static.index or name in helpers.index:
            continue
        static.loc[name, "x"] *= len(sections) + 1
        static.loc[name, "bus1"] = sections["bus1"].iloc[-1]
        offset = sections["bus0"].map(offsets).fillna(0.0)
        static.loc[name, "forward_limit_mw"] = max((sections["s_nom"] + offset).min(), 0.0)
        static.loc[name, "reverse_limit_mw"] = max((sections["s_nom"] - offset).min(), 0.0)
        shifters += [name] * bool(abs(offset.sum()) > 1e-6 or (offset.abs() > sections["s_nom"]).any())
    notes.about(shifters, "A case holds no phase shifts or least flows, so these are plain lines")
    notes.about(
        owners[(owners != "") & np.isfinite(assets.number(helpers, EMERGENCY))],
        "After an outage, a case raises a limit in one direction with the emergency rating. That is new for",
    )
    notes.about(helpers.index[owners == ""], "A case does not hold the angle between slack buses")
    _remove(n, "Bus", pd.Index(helpers.loc[owners != "", "bus0"]).intersection(n.c["Bus"].static.index))
    _remove(n, "Line", helpers.index)
    _remove(n, "Link", links.index[links["carrier"] == HELPER])


def _join_segments(n: Network, notes: Notes, whole_units: bool) -> None:
    """Make one asset of an imported unit's cost segments, where asked to or where they mean nothing apart."""
    for component in ("Generator", "Link"):
        static = n.c[component].static
        parts = text(static, PART_OF)
        unit = parts.where(parts.isin(static.index), static.index.to_numpy())
        is_constant = (static["carrier"] == CONSTANT_COST) & (parts != "")
        constant = static["marginal_cost"].where(is_constant, 0.0).groupby(unit).sum()
        static[CONSTANT_COLUMN] = constant
        lost = parts[is_constant & ~parts.isin(static.index)]
        notes.about(lost, "A case cannot hold the constant cost of these")

        has_parts = static.index.isin(parts)
        joined = static.index[has_parts & ((static["p_min_pu"] < 0) | whole_units | (component == "Link"))]
        high = (static["p_nom"] * static["p_max_pu"]).mask(is_constant, 0.0)
        low, top = (static["p_nom"] * static["p_min_pu"])[joined], high.groupby(unit).sum()[joined]
        cost = (high * static["marginal_cost"]).groupby(unit).sum()[joined] + constant[joined]
        size = np.maximum(top.abs(), low.abs())
        per_mw = 1 / size.where(size > 0)
        columns = {
            "p_nom": size,
            "p_min_pu": (low * per_mw).fillna(0.0),
            "p_max_pu": (top * per_mw).fillna(1.0),
        }
        columns |= {"marginal_cost": (cost / top.where(top > 0)).fillna(0.0), CONSTANT_COLUMN: 0.0 * size}
        for column, values in columns.items():
            static.loc[joined, column] = values
        notes.about(joined, "Cost curves become one cost per MWh, the average at full output")
        _remove(n, component, static.index[is_constant | parts.isin(joined)])
