"""Lines, switches and transformers as one table of branches, with their ratings and what fails together."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from pypsa_coopt.case.findings import Findings
from pypsa_coopt.case.notes import Notes
from pypsa_coopt.formats.powerflow.ratings import emergency_ratings
from pypsa_coopt.formats.powerflow.system import NEVER
from pypsa_coopt.formats.psse.case import PsseCase
from pypsa_coopt.formats.psse.fields import DUMMY_BUSES, FURTHER_RATINGS
from pypsa_coopt.formats.psse.record import Record
from pypsa_coopt.formats.psse.transformers import Branch, as_branches


def branch_name(record: Record, circuit: str = "CKT") -> str:
    return f"{record.bus('I')}-{record.bus('J')}-{record.texts[circuit]}"


def ac_branches(case: PsseCase, findings: Findings, notes: Notes) -> list[Branch]:
    branches = [
        _line(line, line, is_switch=not line["R"] and abs(line["X"]) <= case.zero_impedance)
        for line in case.branches
    ]
    branches += _switches(case, notes)
    kv = case.base_kv()
    for transformer in case.transformers:
        with findings.collecting():
            branches += as_branches(transformer, case, kv)
    groups = _sections(case)
    return [
        replace(branch, outage_group=group)
        if (group := groups.get(frozenset((branch.bus0, branch.bus1))))
        else branch
        for branch in branches
    ]


def _line(record: Record, rated_by: Record, is_switch: bool) -> Branch:
    return Branch(
        name=branch_name(record),
        origin=record.place.origin,
        bus0=record.bus("I"),
        bus1=record.bus("J"),
        impedance=complex(record["R"], record["X"]),
        rated_by=rated_by,
        in_service=bool(record["STATUS"]),
        outage_group=NEVER if is_switch else "",
    )


def _switches(case: PsseCase, notes: Notes) -> list[Branch]:
    """From version 36 on, a switch names a set of ratings."""
    in_mva = all("MVA" in map(str.upper, unit) for unit in case.rating_set_units[: 1 + len(FURTHER_RATINGS)])
    sets = {ratings.texts["NAME"]: ratings for ratings in case.rating_sets if in_mva}
    named = [(switch, switch.texts.get("RSETNAM")) for switch in case.switches]
    notes.about(
        (branch_name(switch) for switch, name in named if name and name not in sets),
        "The rating sets of these switches are missing or not in MVA, so they have no limit",
    )
    return [_line(switch, sets.get(name, switch) if name else switch, True) for switch, name in named]


def _sections(case: PsseCase) -> dict[frozenset[str], str]:
    """The multi-section line that each pair of buses belongs to. It switches as one."""
    groups = {}
    for line in case.multi_section_lines:
        dummies = [line.bus(name) for name in DUMMY_BUSES if line[name]]
        if dummies:
            for pair in pairwise([line.bus("I"), *dummies, line.bus("J")]):
                groups[frozenset(pair)] = branch_name(line, "ID")
    return groups


def with_limits(branches: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """The columns of `PowerSystem.branches`, from those of `Branch`."""
    impedance = branches["impedance"].to_numpy(dtype=complex)
    columns = ["RATE", *FURTHER_RATINGS]
    given = [[record[name] for name in columns] for record in branches["rated_by"]]
    ratings = pd.DataFrame(given, index=branches.index, columns=columns, dtype=float)
    normal = ratings.pop("RATE").replace(0.0, np.inf)
    numbers = branches.drop(columns=["impedance", "rated_by"]).astype({"tap": float, "shift": float})
    return numbers.assign(
        r=impedance.real,
        x=impedance.imag,
        rating=normal,
        emergency=emergency_ratings(
            normal, ratings.set_axis(["RATEB or RATE2", "RATEC or RATE3"], axis=1), notes
        ),
        angle_min=-np.inf,
        angle_max=np.inf,
    )
