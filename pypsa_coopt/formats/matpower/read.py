"""MATPOWER cases (`.m`, `.mat`) as plain PyPSA networks."""

from pathlib import Path

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_coopt.case.findings import Findings
from pypsa_coopt.case.notes import KEPT_UNITS, Notes, unique_names
from pypsa_coopt.errors import InputError, Problem
from pypsa_coopt.formats.matpower.matlab import read_fields
from pypsa_coopt.formats.matpower.matrices import COLUMNS, FURTHER_RATINGS, Matrices
from pypsa_coopt.formats.powerflow.network import to_plain_network
from pypsa_coopt.formats.powerflow.ratings import NO_RATING, emergency_ratings
from pypsa_coopt.formats.powerflow.system import LARGEST, PowerSystem

_SLACK, _ISOLATED = 3, 4
_ENDS = {"gen": ["GEN_BUS"]} | {name: ["F_BUS", "T_BUS"] for name in ("branch", "dcline", "ne_branch")}
_READ = {*COLUMNS, "version", "baseMVA", "gencost", "dclinecost"}
_USER_TERMS = ("A", "l", "u", "N", "Cw", "H", "fparm", "z0", "zl", "zu", "userfcn")
_BRANCH_WIDTH_OF_VERSION_1 = 11
_LABELS = {"bus_name": "bus", "gen_name": "gen", "genfuel": "gen", "gentype": "gen", "branch_name": "branch"}

Tables = dict[str, pd.DataFrame]


def read_matpower(path: str | Path, all_units: bool = False) -> Network:
    """A network of one snapshot whose optimum is the case's DC optimal power flow, with its DC lines on.

    What cannot be carried over is issued as `InputWarning`s, and listed in `n.meta["import_notes"]`.
    PowerModels' `ne_branch` gives candidate lines, which stay inactive until there are years to plan for.
    """
    path, findings, notes = Path(path), Findings(), Notes()
    case = Matrices(read_fields(path, findings), path.name, findings)
    base_mva = _base_mva(case)
    tables = {name: case.table(name) for name in COLUMNS}
    is_off = ~_is_on("gen", tables["gen"]) & all_units
    tables["gen"].loc[is_off, "GEN_STATUS"] = 1.0
    if not findings.errors:
        _check(case, tables)
    for name in ("gen", "dcline"):
        tables[name]["cost"] = pd.Series(
            case.curves(f"{name}cost", len(tables[name])), tables[name].index, object
        )
    findings.report()

    _note_unread(case, tables, notes)
    _label(case, tables)
    notes.about(tables["gen"].loc[is_off, "name"], KEPT_UNITS)
    tables = _in_service(tables, notes)
    buses, dc_lines = _buses(tables["bus"]), _dc_lines(tables["dcline"])
    branches = _branches(tables["branch"], buses["kv"], notes)
    offered = tables["ne_branch"]
    candidates = _branches(offered, buses["kv"], notes).assign(cost=offered["CONSTRUCTION_COST"])
    system = PowerSystem(
        path.stem, base_mva, buses, branches, _loads(tables), _units(tables), dc_lines, candidates
    )
    with np.errstate(all="ignore"):
        return to_plain_network(system, notes)


def _base_mva(case: Matrices) -> float:
    missing = [name for name in ("baseMVA", "bus", "gen", "branch") if name not in case.fields]
    if missing:
        raise InputError(Problem(f"is not a MATPOWER case: it has no {', '.join(missing)}", case.file))
    match case.rows("baseMVA"):
        case [[float(base)]] if 1 / LARGEST < base < LARGEST:
            return base
    raise InputError(Problem("baseMVA must be one number above 0", case.file))


def _check(case: Matrices, tables: Tables) -> None:
    bus = tables["bus"]
    number = bus["BUS_I"]
    case.reject("bus", bus, (number < 0) | (number % 1 != 0), "BUS_I", "must be a whole number of 0 or more")
    case.reject("bus", bus, number.duplicated(), "BUS_I", "an earlier bus has the same number")
    case.reject("bus", bus, ~bus["BUS_TYPE"].isin([1, 2, 3, 4]), "BUS_TYPE", "must be 1, 2, 3 or 4")
    case.reject("bus", bus, bus["BASE_KV"] < 0, "BASE_KV", "must be 0 or more")
    for name, ends in _ENDS.items():
        for end in ends:
            case.reject(name, tables[name], ~tables[name][end].isin(number), end, "no bus has this number")
    on = {name: tables[name][_is_on(name, tables[name])] for name in _ENDS}
    for name in ("gen", "dcline"):
        table = on[name]
        crossed = (table["PMIN"] > table["PMAX"]) | (table["PMIN"] > LARGEST) | (table["PMAX"] < -LARGEST)
        case.reject(name, table, crossed, "PMIN", "must be finite and at most PMAX")
    dcline = on["dcline"]
    case.reject("dcline", dcline, dcline["LOSS1"] >= 1, "LOSS1", "must be below 1")
    low, high = _sent_limits(dcline)
    stuck = (low > high) & (dcline["PMIN"] <= dcline["PMAX"]) & (dcline["LOSS1"] < 1)
    case.reject("dcline", dcline, stuck, "LOSS0", "with this loss, no flow meets both PMIN and PMAX")
    for name in ("branch", "ne_branch"):
        table = on[name]
        for column in table.columns.intersection(["RATE_A", "TAP", "CONSTRUCTION_COST"]):
            case.reject(name, table, table[column] < 0, column, "must be 0 or more")
        case.reject(name, table, table["ANGMIN"] > table["ANGMAX"], "ANGMIN", "is above ANGMAX")


def _is_on(name: str, table: pd.DataFrame) -> pd.Series:
    """As in MATPOWER's `ext2int`, a branch is in service at any status but 0."""
    status = table["GEN_STATUS" if name == "gen" else "BR_STATUS"]
    return status != 0 if name == "branch" else status > 0


def _note_unread(case: Matrices, tables: Tables, notes: Notes) -> None:
    labels = {name for name, of in _LABELS.items() if case.texts(name, len(tables[of])) is not None}
    unread = [name for name in case.fields if name not in _READ | labels and case.rows(name)]
    notes.about((name for name in unread if name not in _USER_TERMS), "These fields are not carried over")
    notes.about(
        (name for name in unread if name in _USER_TERMS),
        "The optimum may differ from MATPOWER's, because the case's own constraints and costs are left out",
    )
    if case.is_version_1 and case.width("branch") > _BRANCH_WIDTH_OF_VERSION_1:
        notes.append(
            "MATPOWER takes this case for version 1, in which branch columns 12 and 13 are flows. "
            "If they are angle limits, set its version to '2'."
        )
    status = tables["branch"]["BR_STATUS"]
    notes.about(
        (f"branch {row}" for row in status.index[~status.isin([0, 1])]),
        "A BR_STATUS that is neither 0 nor 1 is read as 1",
    )
    costs, count = case.rows("gencost"), len(tables["gen"])
    if not costs:
        notes.append("The case has no gencost, so generation costs nothing.")
    if len(costs) > count:
        notes.append("The costs of reactive power are not carried over.")
    if (tables["dcline"]["BR_STATUS"] > 0).any():
        notes.append("The DC lines are in use, as in MATPOWER after toggle_dcline(mpc, 'on').")
    if any(row[1] or row[2] for row in costs[:count]):
        notes.append("Start-up and shut-down costs are not carried over; a DC optimal power flow has none.")


def _label(case: Matrices, tables: Tables) -> None:
    """Give each row its `name` and `origin`, and turn bus numbers into names."""
    for name, table in tables.items():
        for column in _ENDS.get(name, ["BUS_I"]):
            table[column] = table[column].astype("int64").astype(str)
        table["origin"] = [f"{name} {row}" for row in table.index]
    bus, gen, branch, dcline, ne_branch = (tables[name] for name in COLUMNS)
    bus["name"] = bus["BUS_I"]
    if labels := case.texts("bus_name", len(bus)):
        bus["label"] = labels
    kinds = case.texts("genfuel", len(gen)) or case.texts("gentype", len(gen))
    gen["carrier"] = kinds or case.texts("gen_name", len(gen), column=1) or ""
    for table, given, plain in (
        (gen, case.texts("gen_name", len(gen)), gen["origin"]),
        (branch, case.texts("branch_name", len(branch)), branch["F_BUS"] + "-" + branch["T_BUS"]),
        (dcline, None, dcline["origin"]),
        (ne_branch, None, ne_branch["F_BUS"] + "-" + ne_branch["T_BUS"] + " new"),
    ):
        table["name"] = unique_names(given if given and all(given) else plain)


def _in_service(tables: Tables, notes: Notes) -> Tables:
    bus = tables["bus"]
    isolated = bus[bus["BUS_TYPE"] == _ISOLATED]
    notes.about(
        isolated["name"],
        f"Isolated buses (type 4) are left out, with their {isolated['PD'].sum():,.6g} MW of load",
    )
    kept = {"bus": bus.drop(isolated.index)}
    for name, ends in _ENDS.items():
        table = tables[name]
        off = ~_is_on(name, table) | table[ends].isin(set(isolated["name"])).any(axis=1)
        notes.about(table.loc[off, "origin"], "Out of service or at an isolated bus, and left out")
        kept[name] = table[~off]
    return {name: table.set_index("name") for name, table in kept.items()}


def _buses(bus: pd.DataFrame) -> pd.DataFrame:
    reference = bus["VA"].where(bus["BUS_TYPE"] == _SLACK)
    return bus.filter(["label"]).assign(kv=bus["BASE_KV"], reference_angle=reference, area=bus["BUS_AREA"])


def _branches(branch: pd.DataFrame, kv: pd.Series, notes: Notes) -> pd.DataFrame:
    low, high = branch["ANGMIN"], branch["ANGMAX"]
    # Two zeros mean no limit. One zero is a limit.
    free = (low == 0) & (high == 0)
    stepped = branch["F_BUS"].map(kv) != branch["T_BUS"].map(kv)
    rating = branch["RATE_A"].where(branch["RATE_A"].between(0, NO_RATING, inclusive="neither"), np.inf)
    return _ends(branch).assign(
        r=branch["BR_R"],
        x=branch["BR_X"],
        tap=branch["TAP"].replace(0.0, 1.0),
        shift=branch["SHIFT"],
        angle_min=low.mask(free | (low <= -360), -np.inf),
        angle_max=high.mask(free | (high >= 360), np.inf),
        rating=rating,
        emergency=emergency_ratings(rating, branch[FURTHER_RATINGS], notes),
        transformer=(branch["TAP"] != 0) | (branch["SHIFT"] != 0) | stepped,
    )


def _dc_lines(dcline: pd.DataFrame) -> pd.DataFrame:
    low, high = _sent_limits(dcline)
    return _ends(dcline).assign(
        p_min=low, p_max=high, dispatch=dcline["PF"], efficiency=1 - dcline["LOSS1"], cost=dcline["cost"]
    )


def _sent_limits(dcline: pd.DataFrame) -> list[pd.Series]:
    """The limits on PF. In `toggle_dcline`, a negative one holds for PT = PF - LOSS0 - LOSS1 * PF."""
    return [
        limit.where(limit >= 0, (limit + dcline["LOSS0"]) / (1 - dcline["LOSS1"]))
        for limit in (dcline["PMIN"], dcline["PMAX"])
    ]


def _ends(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame({"bus0": table["F_BUS"], "bus1": table["T_BUS"], "origin": table["origin"]})


def _loads(tables: Tables) -> pd.DataFrame:
    """Demand, shunt conductance at 1 per unit, and the fixed losses of DC lines."""
    bus, dcline = tables["bus"], tables["dcline"]
    rows = [(f"load {name}", name, mw) for name, mw in bus["PD"].items()]
    rows += [(f"shunt {name}", name, mw) for name, mw in bus["GS"].items()]
    rows += [(f"{name} losses", end, mw) for name, end, mw in dcline[["T_BUS", "LOSS0"]].itertuples()]
    loads = pd.DataFrame(rows, columns=["name", "bus", "mw"]).set_index("name")
    return loads[loads["mw"] != 0]


def _units(tables: Tables) -> pd.DataFrame:
    gen = tables["gen"]
    slack = (gen["GEN_BUS"].map(tables["bus"]["BUS_TYPE"]) == _SLACK) & ~gen["GEN_BUS"].duplicated()
    names = {"GEN_BUS": "bus", "PMIN": "p_min", "PMAX": "p_max", "PG": "dispatch"}
    return gen.rename(columns=names).assign(slack=slack)
