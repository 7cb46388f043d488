"""The tables of a pandapower network, checked, and the per-unit figures that it derives from them."""

import copy
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from pypsa_coopt.case.findings import Findings, shown
from pypsa_coopt.errors import InputError, Problem
from pypsa_coopt.formats.powerflow.system import LARGEST

Tables = dict[str, pd.DataFrame]

WINDINGS = ("hv", "mv", "lv")
UNITS = ("ext_grid", "gen", "sgen", "load", "storage")
"""The elements that `rundcopp` can dispatch, beside DC lines."""
EMERGENCY_LOADING = "max_loading_percent_nminus1"
CONSUMERS = ("load", "storage", "dcline")
BUS_COLUMNS = {
    **{kind: ["from_bus", "to_bus"] for kind in ("line", "impedance", "dcline")},
    "trafo": ["hv_bus", "lv_bus"],
    "trafo3w": [f"{side}_bus" for side in WINDINGS],
    **{kind: ["bus"] for kind in ("ext_grid", "gen", "sgen", "load", "storage", "motor", "shunt")},
    **{kind: ["bus"] for kind in ("ward", "xward", "switch")},
}
_NUMBERS = {
    "bus": ["vn_kv"],
    "line": ["length_km", "x_ohm_per_km", "parallel"],
    "trafo": ["sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent", "parallel"],
    "trafo3w": [f"{n}_{side}_{u}" for side in WINDINGS for n, u in (("sn", "mva"), ("vk", "percent"))],
    "impedance": ["xft_pu", "sn_mva"],
    "dcline": ["p_mw", "loss_percent", "loss_mw"],
    "ext_grid": [],
    **{kind: ["p_mw", "scaling"] for kind in ("gen", "sgen", "load", "storage")},
    "motor": ["pn_mech_mw", "efficiency_percent", "loading_percent", "scaling"],
    "shunt": ["p_mw", "step"],
    **{kind: ["ps_mw", "pz_mw"] for kind in ("ward", "xward")},
    "switch": ["element"],
    "poly_cost": ["element", "cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"],
    "pwl_cost": ["element"],
}
_OPTIONAL_NUMBERS = ("min_p_mw", "max_p_mw", "max_loading_percent", "max_i_ka", "z_ohm")
_OTHERS = {"switch": ["et", "closed"], "poly_cost": ["et"], "pwl_cost": ["et", "points", "power_type"]}
_FLAGS = ("in_service", "closed", "controllable", "slack")
SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
CHARACTERISTICS = ("trafo_characteristic_table", "shunt_characteristic_table")
READ = (*_NUMBERS, *CHARACTERISTICS)


def import_pandapower() -> ModuleType:
    try:
        import pandapower
    except ImportError:
        raise InputError(
            "pandapower networks need the pandapower package: pip install 'pypsa-coopt[pandapower]'"
        ) from None
    return pandapower


@contextmanager
def blaming(source: str, task: str) -> Iterator[None]:
    """pandapower raises whatever unsound data happens to cause, and warns of things that concern AC only."""
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            yield
    except Exception as error:
        cause = f"pandapower cannot {task}: {type(error).__name__}: {shown(error)}"
        raise InputError(Problem(cause, source)) from error


def in_current_format(entries: Mapping[str, Any], source: str) -> Any:
    """A `pandapowerNet` of the tables that matter here, brought up to the installed release's format."""
    pandapower = import_pandapower()
    net = pandapower.create_empty_network()
    net.update({key: value for key, value in entries.items() if not isinstance(value, pd.DataFrame)})
    net.update({key: entries[key].copy() for key in (*READ, "bus_geodata") if key in entries})
    net["format_version"] = entries.get("format_version", net["version"])
    with blaming(source, "read the file's format"):
        if str(net["format_version"]).startswith(("1.", "2.")):
            net.setdefault("bus_geodata", pd.DataFrame(columns=["x", "y"]))
            net.setdefault("line_geodata", pd.DataFrame(columns=["coords"]))
        pandapower.convert_format(net)
    return net


def checked_tables(net: Any, source: str) -> Tables:
    """Copies of the tables that are read, with sound numbers, flags and references."""
    findings = Findings()
    tables = {kind: net[kind].copy() for kind in _NUMBERS}
    for kind, table in tables.items():
        needed = [*_NUMBERS[kind], *BUS_COLUMNS.get(kind, []), *_OTHERS.get(kind, ["in_service"])]
        missing = [column for column in needed if column not in table]
        if table.empty:
            tables[kind] = table.reindex(columns=[*table.columns, *missing]).set_axis(pd.Index([], dtype=int))
        elif missing:
            findings.error(f"the table {kind} lacks the columns {', '.join(missing)}", source)
        elif table.index.dtype.kind not in "iu" or table.index.has_duplicates or table.index.min() < 0:
            findings.error(f"the index of the table {kind} must be distinct whole numbers from 0 up", source)
    if not isinstance(net["sn_mva"], int | float | np.number) or not 1 / LARGEST < net["sn_mva"] < LARGEST:
        findings.error("sn_mva must be a number above 0", source, value=net["sn_mva"])
    findings.report()
    for kind in tables:
        _check_table(tables, kind, source, findings)
    findings.report()
    return tables


def _check_table(tables: Tables, kind: str, source: str, findings: Findings) -> None:
    table = tables[kind]

    def reject(where: Any, column: str, cause: str) -> None:
        for index, value in table.loc[np.asarray(where, dtype=bool), column].items():
            findings.error(f"{kind} {index}: {cause}", source, column=column, value=value)

    for column in (*_NUMBERS[kind], *table.columns.intersection(_OPTIONAL_NUMBERS)):
        values = table[column].map(_as_number).astype(float)
        sound = values.abs() <= LARGEST if column in _NUMBERS[kind] else values.notna() | table[column].isna()
        reject(~sound, column, "must be a finite number")
        table[column] = values
    for column in table.columns.intersection(_FLAGS):
        is_flag = table[column].map(_as_number).isin([0, 1])
        may_be_blank = table[column].isna() & (column in ("controllable", "slack"))
        reject(~is_flag & ~may_be_blank, column, "must be true or false")
        blank_means = kind == "gen" and column == "controllable"
        table[column] = table[column].map(_as_number).astype(float).fillna(float(blank_means)).astype(bool)
    for column in BUS_COLUMNS.get(kind, []):
        values = table[column].map(_as_number).astype(float)
        known = values.isin(tables["bus"].index)
        reject(~known, column, "no bus has this index")
        table[column] = values.where(known, 0).astype("int64")
    for column in table.columns.intersection(["et", "power_type"]):
        table[column] = table[column].map(str)
    if kind == "switch":
        reject(~table["et"].isin(list(SWITCHED)), "et", f"must be one of {', '.join(SWITCHED)}")
        for code, target in SWITCHED.items():
            unknown = (table["et"] == code) & ~table["element"].isin(tables[target].index)
            reject(unknown, "element", f"no {target} has this index")
    if "min_p_mw" in table and "max_p_mw" in table:
        reject(table["in_service"] & (table["min_p_mw"] > table["max_p_mw"]), "min_p_mw", "is above max_p_mw")
    for column in table.columns.intersection(["vn_kv", "max_loading_percent", "max_i_ka", "length_km"]):
        reject(table[column].map(_as_number).astype(float) < 0, column, "must be 0 or more")
    if kind == "motor":
        reject(table["efficiency_percent"] <= 0, "efficiency_percent", "must be above 0")
    if kind == "dcline":
        reject(table["loss_percent"] < 0, "loss_percent", "must be 0 or more")


def _as_number(cell: Any) -> float:
    is_number = isinstance(cell, float | np.floating | np.integer | np.bool_)
    return float(cell) if is_number or (isinstance(cell, int) and abs(cell) < 2**63) else np.nan


def per_unit(net: Any, tables: Tables, source: str) -> tuple[Tables, pd.Series]:
    """pandapower's own figures: `r`, `x`, `tap`, `shift` and `rating` by kind of branch, and shunt MW by bus.

    They come from a copy with every bus and branch in service and no switches, so each row has its figures.
    The rows of `trafo3w` are all high-voltage windings, then the medium, then the low.
    """
    pandapower = import_pandapower()
    from pandapower.converter.pypower import to_ppc
    from pandapower.pypower import idx_brch, idx_bus

    # pandapower sizes its look-up tables by the highest index, so the copy is numbered from 0.
    position = pd.Series(range(len(tables["bus"])), index=tables["bus"].index)
    bare = pandapower.create_empty_network(sn_mva=net["sn_mva"])
    bare.update({key: copy.deepcopy(net[key]) for key in CHARACTERISTICS if key in net})
    for kind in ("bus", "line", "trafo", "trafo3w", "impedance", "shunt"):
        if len(table := tables[kind]):
            ends = {end: table[end].map(position) for end in BUS_COLUMNS.get(kind, [])}
            on = table["in_service"] if kind == "shunt" else True
            bare[kind] = table.assign(**ends, in_service=on).reset_index(drop=True)
    with blaming(source, "work out the impedances"):
        # pandapower needs a slack, and drops a bus without branches unless it is one.
        with_shunts = position[tables["shunt"]["bus"].unique()]
        for bus in {0, *with_shunts}:
            pandapower.create_ext_grid(bare, bus)
        to_ppc(bare, init="flat", mode="pf", check_connectivity=False, calculate_voltage_angles=True)
        ppc, lookups = bare["_ppc"], bare["_pd2ppc_lookups"]
        shunts = ppc["bus"][lookups["bus"][with_shunts.to_numpy()], idx_bus.GS].real
    columns = {"r": "BR_R", "x": "BR_X", "tap": "TAP", "shift": "SHIFT", "rating": "RATE_A"}
    figures = pd.DataFrame({name: ppc["branch"][:, getattr(idx_brch, c)].real for name, c in columns.items()})
    spans = {kind: lookups["branch"].get(kind, (0, 0)) for kind in ("line", "trafo", "trafo3w", "impedance")}
    branches = {
        kind: figures.iloc[start:stop].reset_index(drop=True) for kind, (start, stop) in spans.items()
    }
    return branches, pd.Series(shunts, index=with_shunts.index)
