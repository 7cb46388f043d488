"""The buses and AC branches of a pandapower network, as its switches join them."""

import json
from typing import Any

import numpy as np
import pandas as pd

from pypsa_coopt.case.notes import Notes
from pypsa_coopt.case.values import tidy
from pypsa_coopt.core.assets import number
from pypsa_coopt.errors import InputError, Problem
from pypsa_coopt.formats.pandapower.tables import BUS_COLUMNS, EMERGENCY_LOADING, WINDINGS, Tables
from pypsa_coopt.formats.powerflow.ratings import emergency_ratings
from pypsa_coopt.formats.powerflow.system import LARGEST, NEVER, islands

_SWITCH_R_OVER_X = 0.5
"""The default of `rundcopp`. That of pandapower's power flows is 2."""
_SWITCH_CODES = {"line": "l", "trafo": "t", "trafo3w": "t3"}
_PLACEHOLDER_MVA = 99.999
_SKETCH_REACH = 30.0
_OPEN_SEA = 3.0
"""Degrees around 0 N 0 E."""


def labelled(table: pd.DataFrame, kind: str) -> pd.DataFrame:
    """`origin` is the table and index. So is `name`, unless the table's own names tell all rows apart."""
    origin = pd.Series([f"{kind} {index}" for index in table.index], index=table.index, dtype=object)
    own = _texts(table, "name")
    plain = table.index.astype(str) if kind == "bus" else origin
    return pd.DataFrame({"name": own if own.is_unique and own.ne("").all() else plain, "origin": origin})


def _texts(table: pd.DataFrame, column: str) -> pd.Series:
    cells = table[column] if column in table else pd.Series("", index=table.index)
    texts = [
        f"{c:.15g}" if isinstance(c, float) else str(c) for c in cells.astype(object).where(cells.notna(), "")
    ]
    printable = ["".join(filter(str.isprintable, tidy(text))) for text in texts]
    return pd.Series(printable, index=table.index, dtype=object)


def bus_table(tables: Tables, notes: Notes) -> tuple[pd.DataFrame, pd.Series]:
    """The buses by name, and for each index of a bus in service, the name of the bus that stands for it."""
    bus, switch = tables["bus"], tables["switch"]
    buses = labelled(bus, "bus").assign(kv=bus["vn_kv"]).join(_coordinates(bus, notes))
    for column, kept_as in (("zone", "zone"), ("name", "label")):
        if (texts := _texts(bus, column)).ne("").any() and not texts.equals(buses["name"]):
            buses[kept_as] = texts
    notes.about(buses.loc[~bus["in_service"], "name"], "Buses out of service are left out, with all at them")
    buses = buses[bus["in_service"]]

    couplers = _couplers(switch, buses.index)
    island = islands(buses.index, couplers[~(couplers["z_ohm"] > 0)])
    node = buses["name"].groupby(island).transform("first")
    merged = node != buses["name"]
    notes.about(
        (f"{name} into {into}" for name, into in zip(buses.loc[merged, "name"], node[merged], strict=True)),
        "Closed switches merge buses",
    )
    return buses[~merged].set_index("name"), node


def _couplers(switch: pd.DataFrame, live: pd.Index) -> pd.DataFrame:
    """Closed switches between two buses in service."""
    switch = switch.reindex(columns=switch.columns.union(["z_ohm"]))
    closed = switch[
        (switch["et"] == "b") & switch["closed"] & switch[["bus", "element"]].isin(set(live)).all(axis=1)
    ]
    return closed.assign(bus0=closed["bus"], bus1=closed["element"].astype("int64"))


def _coordinates(bus: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    cells = bus["geo"] if "geo" in bus else [None] * len(bus)
    points = pd.DataFrame([_point(cell) for cell in cells], index=bus.index, columns=["x", "y"], dtype=float)
    known = points.dropna()
    off_the_globe = (known["x"].abs() > 360).any() or (known["y"].abs() > 90).any()
    # No grid lies around 0 N 0 E, in the Gulf of Guinea, but drawings do.
    sketch = (known.min() <= _OPEN_SEA).all() and (known.max() >= -_OPEN_SEA).all()
    if len(known) and (off_the_globe or (sketch and (known.abs() < _SKETCH_REACH).all(axis=None))):
        notes.append(
            "The coordinates are not longitudes and latitudes, so they are kept as sketch_x, sketch_y."
        )
        return points.add_prefix("sketch_")
    return points.fillna(0.0)


def _point(geo: Any) -> tuple[float, float]:
    try:
        x, y = map(float, (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2])
    except (ValueError, TypeError, KeyError, IndexError, OverflowError, RecursionError):
        return np.nan, np.nan
    return (x, y) if np.isfinite([x, y]).all() else (np.nan, np.nan)


def branch_table(
    tables: Tables, figures: Tables, node: pd.Series, base_mva: float, notes: Notes
) -> pd.DataFrame:
    """The branches that can carry power. A three-winding transformer is three, around a bus in `star`."""
    parts = [_two_ended(tables, figures[kind], kind, node) for kind in ("line", "trafo", "impedance")]
    parts += [_windings(tables, figures["trafo3w"], node), _switch_branches(tables, node, base_mva)]
    branches = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    on = branches["on"].astype(bool) & branches[["bus0", "bus1"]].notna().all(axis=1)
    notes.about(branches.loc[~on, "origin"], "Branches that are out of service or switched off are left out")
    branches = branches[on]
    unsound = ~(branches[["x", "tap", "shift"]].abs() <= LARGEST).all(axis=1) | ~(branches["tap"] > 0)
    if unsound.any():
        cause = "its figures give no reactance; check its voltages, impedances, rating and taps"
        raise InputError(Problem(cause, origin) for origin in branches.loc[unsound, "origin"])
    notes.about(
        branches.loc[branches["rating"].isna() & ~branches["origin"].str.startswith("switch"), "origin"],
        "Branches with no max_loading_percent have no limit, as in rundcopp; set it to 100 to rate them",
    )
    notes.about(
        branches.loc[
            branches["transformer"].astype(bool)
            & np.isclose(branches["rating"], _PLACEHOLDER_MVA, rtol=1e-9),
            "origin",
        ],
        f"Transformers of {_PLACEHOLDER_MVA} MVA keep that limit, as in rundcopp, though pandapower "
        "writes it for unrated ones; blank their max_loading_percent to lift it",
    )
    rating = branches["rating"].where(branches["rating"] > 0, np.inf)
    finite_r = branches["r"].where(np.isfinite(branches["r"]), 0.0)
    branches = branches.assign(r=finite_r, rating=rating, angle_min=-np.inf, angle_max=np.inf)
    return branches.assign(emergency=_emergency(branches.set_index("origin"), notes).to_numpy())


def _emergency(branches: pd.DataFrame, notes: Notes) -> pd.Series:
    """pandapower's contingency analysis has a loading of its own, in place of `max_loading_percent`."""
    rating, loading = branches["rating"], number(branches, EMERGENCY_LOADING)
    notes.about(
        branches.index[np.isinf(rating) & (loading > 0)],
        f"{EMERGENCY_LOADING} is left out of branches that have no limit before an outage",
    )
    emergency = rating * loading / number(branches, "max_loading_percent")
    return emergency_ratings(rating, emergency.to_frame(EMERGENCY_LOADING), notes)


def star_buses(tables: Tables) -> pd.DataFrame:
    """The name of the bus inside each three-winding transformer, and the index of its high-voltage bus."""
    table = tables["trafo3w"]
    return pd.DataFrame({"name": [f"trafo3w {index} star" for index in table.index], "at": table["hv_bus"]})


def _open_switches(tables: Tables, kind: str) -> pd.DataFrame:
    switch = tables["switch"]
    return switch[(switch["et"] == _SWITCH_CODES.get(kind)) & ~switch["closed"]]


def _rated(figures: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    figures = figures.set_axis(table.index)
    for column in table.columns.intersection(["max_loading_percent", EMERGENCY_LOADING]):
        figures[column] = pd.to_numeric(table[column], errors="coerce")
    return figures if "max_loading_percent" in table else figures.assign(rating=np.nan)


def _two_ended(tables: Tables, figures: pd.DataFrame, kind: str, node: pd.Series) -> pd.DataFrame:
    table, (start, end) = tables[kind], BUS_COLUMNS[kind]
    figures = figures.set_axis(table.index) if kind == "impedance" else _rated(figures, table)
    on = table["in_service"] & ~table.index.isin(_open_switches(tables, kind)["element"])
    ends = {"bus0": table[start].map(node), "bus1": table[end].map(node)}
    figures = figures.assign(circuits=number(table, "parallel").clip(lower=1.0))
    return labelled(table, kind).join(figures).assign(**ends, on=on, transformer=kind == "trafo")


def _windings(tables: Tables, figures: pd.DataFrame, node: pd.Series) -> pd.DataFrame:
    table, star = tables["trafo3w"], star_buses(tables)["name"]
    opened = {*_open_switches(tables, "trafo3w")[["element", "bus"]].itertuples(index=False, name=None)}
    windings = []
    banks = labelled(table, "trafo3w")
    for at, side in enumerate(WINDINGS):
        outer = table[f"{side}_bus"]
        ends = (outer.map(node), star) if side == "hv" else (star, outer.map(node))
        on = table["in_service"] & np.array([pair not in opened for pair in outer.items()], dtype=bool)
        own = _rated(figures.iloc[at * len(table) : (at + 1) * len(table)], table)
        labels = (banks + f" {side}").assign(
            outage_group=banks["name"].mask(banks["name"] == NEVER, banks["origin"])
        )
        windings.append(labels.join(own).assign(bus0=ends[0], bus1=ends[1], on=on, transformer=True))
    return pd.concat(windings)


def _switch_branches(tables: Tables, node: pd.Series, base_mva: float) -> pd.DataFrame:
    couplers = _couplers(tables["switch"], node.index)
    couplers = couplers[couplers["z_ohm"] > 0]
    z = couplers["z_ohm"] * base_mva / couplers["bus0"].map(tables["bus"]["vn_kv"]) ** 2
    x = z / np.hypot(1, _SWITCH_R_OVER_X)
    ends = {end: couplers[end].map(node) for end in ("bus0", "bus1")}
    plain = {"tap": 1.0, "shift": 0.0, "rating": np.nan, "on": True, "transformer": False}
    return labelled(couplers, "switch").assign(
        **ends, r=x * _SWITCH_R_OVER_X, x=x, outage_group=NEVER, **plain
    )
