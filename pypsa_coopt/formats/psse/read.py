"""PSS/E RAW and RAWX files as plain PyPSA networks."""

from collections.abc import Iterable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_coopt.case.findings import Findings
from pypsa_coopt.case.notes import KEPT_UNITS, Notes, unique_names
from pypsa_coopt.formats.powerflow.curves import Polynomial
from pypsa_coopt.formats.powerflow.network import to_plain_network
from pypsa_coopt.formats.powerflow.system import PowerSystem
from pypsa_coopt.formats.psse import transformers
from pypsa_coopt.formats.psse.branches import ac_branches, branch_name, with_limits
from pypsa_coopt.formats.psse.case import PsseCase
from pypsa_coopt.formats.psse.dc_lines import Link, line_commutated, voltage_source
from pypsa_coopt.formats.psse.fields import ISOLATED, NO_LIMIT_MW, SWING
from pypsa_coopt.formats.psse.record import Record
from pypsa_coopt.formats.psse.transformers import Branch
from pypsa_coopt.formats.psse.whole_case import read_whole_case

_CONTROLS_MW = (3, 5)
_NO_COSTS = (
    "A PSS/E file has no costs, so generation costs nothing. `pypsa-coopt init DIR --from FILE` writes "
    "it as a case: there, fill in vom, or heat_rate and fuel, in generators.csv. In Python, set the "
    "generators' marginal_cost."
)


def read_psse(path: str | Path, all_units: bool = False) -> Network:
    """A network of one snapshot with the file's DC power flow, its ratings, and no costs.

    What cannot be carried over is issued as `InputWarning`s, and listed in `n.meta["import_notes"]`.
    """
    notes = Notes([_NO_COSTS])
    with np.errstate(all="ignore"):
        return to_plain_network(read_system(Path(path), notes, all_units), notes)


def read_system(path: Path, notes: Notes, all_units: bool = False) -> PowerSystem:
    findings, branches, links = Findings(), [], []
    case = read_whole_case(path, findings, notes)
    if not findings.errors:
        branches, links = ac_branches(case, findings, notes), _links(case, findings)
    findings.report()

    buses = _buses(case, branches, notes)
    ac = _in_service(pd.DataFrame(map(vars, branches), columns=_columns(Branch)), buses, notes, "branches")
    dc = _in_service(pd.DataFrame(map(vars, links), columns=_columns(Link)), buses, notes, "DC lines")
    notes.about(
        dc.index[~dc["is_rated"].astype(bool)],
        "The file gives no rating for these DC lines, so each may carry up to its scheduled power",
    )
    _note_unread(case, notes)
    return PowerSystem(
        name=path.stem,
        base_mva=case.base_mva,
        buses=buses,
        branches=with_limits(ac, notes),
        loads=_loads(case, buses, ac, notes),
        units=_units(case, buses, notes, all_units),
        dc_lines=dc.assign(cost=Polynomial()),
    )


def _columns(kind: type[Branch | Link]) -> list[str]:
    return [field.name for field in fields(kind)]


def _links(case: PsseCase, findings: Findings) -> list[Link]:
    links = []
    for line in case.dc_lines:
        with findings.collecting():
            links.append(line_commutated(line))
    return links + [voltage_source(line) for line in case.vsc_lines]


def _buses(case: PsseCase, branches: Sequence[Branch], notes: Notes) -> pd.DataFrame:
    """Those in service, and a star bus like the highest bus of each transformer of three windings."""
    notes.about(
        (bus.bus() for bus in case.buses if bus["IDE"] == ISOLATED), "Isolated buses (IDE 4) are left out"
    )
    places = {
        node.bus(): {"x": station.general["LONG"], "y": station.general["LATI"]}
        for station in case.substations
        for node in station.nodes
    }
    rows: dict[str, dict[str, Any]] = {
        bus.bus(): {
            "label": bus.texts["NAME"],
            "kv": bus["BASKV"],
            "area": bus["AREA"],
            "zone": f"{bus['ZONE']:g}",
        }
        | places.get(bus.bus(), {"x": 0.0, "y": 0.0})
        for bus in case.buses
        if bus["IDE"] != ISOLATED
    }
    fed = {branch.bus1 for branch in branches if branch.in_service and branch.bus0 in rows}
    for transformer in case.transformers:
        if (star := transformers.star_bus(transformer)) in fed:
            ends = [rows[bus] for bus in transformers.buses_of(transformer) if bus in rows]
            rows[star] = max(ends, key=lambda end: end["kv"]) | {"label": transformer.general.texts["NAME"]}
    # A swing bus only takes up the slack of a power flow, so its angle is not held.
    return pd.DataFrame.from_dict(rows, orient="index").assign(reference_angle=np.nan)


def _in_service(table: pd.DataFrame, buses: pd.DataFrame, notes: Notes, what: str) -> pd.DataFrame:
    """The rows in service at buses in service, by name."""
    table = table.set_axis(unique_names(table["name"]))
    ends = table.filter(["bus", "bus0", "bus1"])
    live = table["in_service"].astype(bool) & ends.isin(set(buses.index)).all(axis=1)
    size = f" ({table.loc[~live, 'mw'].sum():,.6g} MW)" if "mw" in table else ""
    notes.about(table.index[~live], f"These {what}{size} are out of service or isolated, and left out")
    return table[live].drop(columns=["name", "in_service"])


def _at_buses(kind: str, records: Sequence[Record], mw: Iterable[float]) -> pd.DataFrame:
    rows = [(f"{kind} {r.bus()}-{r.texts['ID']}", r.place.origin, r.bus(), r["STATUS"]) for r in records]
    table = pd.DataFrame(rows, columns=["name", "origin", "bus", "in_service"])
    return table.assign(mw=np.array(list(mw), dtype=float))


def _loads(case: PsseCase, buses: pd.DataFrame, branches: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """At 1 per unit: demand less the generation behind it, and what all that is in shunt draws."""
    demand = (load["PL"] + load["IP"] + load["YP"] - load["DGENP"] * load["DGENM"] for load in case.loads)
    loads = _in_service(_at_buses("load", case.loads, demand), buses, notes, "loads")

    drawn = [(shunt.bus(), shunt["GL"]) for shunt in case.shunts if shunt["STATUS"]]
    drawn += [(bus.bus(), bus["GL"]) for bus in case.buses if bus["GL"]]
    live, kv = set(branches["origin"]), case.base_kv()
    for branch in case.branches:
        if branch.place.origin in live:
            drawn += [(branch.bus(end), branch[f"G{end}"] * case.base_mva) for end in "IJ"]
    for transformer in case.transformers:
        if transformer.general.place.origin in live and transformer.general["STAT"] != 4:
            drawn.append((transformer.general.bus(), transformers.no_load_mw(transformer, case.base_mva, kv)))
    shunts = pd.DataFrame(drawn, columns=["bus", "mw"]).groupby("bus", as_index=False, sort=False).sum()
    shunts = shunts[shunts["bus"].isin(buses.index)]
    both = pd.concat([loads[["bus", "mw"]], shunts.set_axis([f"shunt {bus}" for bus in shunts["bus"]])])
    return both[both["mw"] != 0].astype({"mw": float})


def _units(case: PsseCase, buses: pd.DataFrame, notes: Notes, all_units: bool) -> pd.DataFrame:
    table = _at_buses("gen", case.generators, (unit["PT"] for unit in case.generators))
    for column, name in {"p_min": "PB", "p_max": "PT", "dispatch": "PG"}.items():
        table[column] = np.array([unit[name] for unit in case.generators], dtype=float)
    if all_units:
        notes.about(table.loc[~table["in_service"].astype(bool), "name"], KEPT_UNITS)
        table["in_service"] = 1
    units = _in_service(table, buses, notes, "generators")
    unstated = units["p_min"] == -NO_LIMIT_MW
    notes.about(
        units.index[unstated],
        "These generators state no least output (PB is -9999), so it is the lesser of 0 and PG",
    )
    notes.about(
        units.index[units["p_max"] == NO_LIMIT_MW],
        "These generators have PSS/E's default size PT of 9,999 MW",
    )
    swing = [bus.bus() for bus in case.buses if bus["IDE"] == SWING]
    return units.assign(
        p_min=units["p_min"].mask(unstated, units[["dispatch", "p_max"]].min(axis=1).clip(upper=0.0)),
        slack=units["bus"].isin(swing) & ~units["bus"].duplicated(),
        carrier="",
        cost=Polynomial(),
    )


def _note_unread(case: PsseCase, notes: Notes) -> None:
    """What bears on active power. Switched shunts and voltage controls do not."""
    unread = {
        "Multi-terminal DC lines": [r.texts["NAME"] for r in case.multi_terminal_lines if r["MDC"]],
        "FACTS devices in series": [r.texts["NAME"] for r in case.facts_devices if r["J"] and r["MODE"]],
        "GNE devices": [r.texts["NAME"] for r in case.gne_devices],
        "Induction machines": [f"{r.bus()}-{r.texts['ID']}" for r in case.induction_machines if r["STATUS"]],
        "The limits of interfaces": [r.texts["NAME"] for r in case.interfaces],
        "The lengths of lines, whose unit the file does not state,": [
            branch_name(r) for r in case.branches if r["LEN"]
        ],
    }
    for what, names in unread.items():
        notes.about(names, f"{what} are left out")
    notes.about(
        (branch_name(r) for r in case.branches if r["STATUS"] and r["BP"] == 1),
        "These lines are marked as bypassed (BP 1), and keep their impedance",
    )
    notes.about(
        (
            transformers.name_of(t)
            for t in case.transformers
            if t.general["STAT"] and any(winding["COD"] in _CONTROLS_MW for winding in t.windings)
        ),
        "These phase shifters control their flow in PSS/E, and here keep the angle that the file gives",
    )
    notes.about(
        (station.general.texts["NAME"] for station in case.substations),
        "The switches within substations are left out, so each bus is whole",
    )
