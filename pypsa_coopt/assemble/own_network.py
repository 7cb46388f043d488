"""The `n.coopt.add_*` calls: each writes its arguments as tables of a case, checks them, and adds them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from pypsa_coopt.assemble import technologies
from pypsa_coopt.assemble.additions import Additions, add_tables, line_components
from pypsa_coopt.assemble.call_checks import check_additions
from pypsa_coopt.assemble.regions import add_reserve_region
from pypsa_coopt.assemble.series import block_profiles
from pypsa_coopt.case.findings import Findings
from pypsa_coopt.case.make import typed_table
from pypsa_coopt.core.planning_data import PlanningData, keep
from pypsa_coopt.core.storage import STORAGE
from pypsa_coopt.core.uprates import UPRATE
from pypsa_coopt.core.years import split_year

if TYPE_CHECKING:
    from pypsa import Network

__all__ = [
    "Rows",
    "add_candidate_generators",
    "add_candidate_lines",
    "add_candidate_storage",
    "add_path",
    "add_policy",
    "add_reserve_region",
]

Rows: TypeAlias = pd.DataFrame | str | Sequence[str]


def add_candidate_lines(
    n: Network, rows: Rows, columns: Mapping[str, Any], profiles: pd.DataFrame | None
) -> None:
    table, findings = typed_table("candidate_lines", _frame(rows, columns)), Findings()
    _name_profiles(table, profiles, table["kind"] == UPRATE)
    _add(n, Additions(candidate_lines=table, profiles=(shapes := _profiles(n, profiles, findings))), findings)
    _remember_profiles(n, shapes)


def add_candidate_generators(
    n: Network,
    rows: Rows,
    fuels: Mapping[str, float],
    columns: Mapping[str, Any],
    profiles: pd.DataFrame | None,
) -> None:
    data, findings, frame = PlanningData(n), Findings(), _frame(rows, columns)
    properties = [name for name in frame if split_year(name)[0] in technologies.PROPERTIES]
    table = typed_table("candidate_generators", frame.drop(columns=properties))
    _name_profiles(table, profiles)
    described = technologies.technologies_of(n, table, frame[properties].set_axis(table.index), findings)
    priced = typed_table("fuels", pd.DataFrame({"price": pd.Series(fuels, dtype=float)})) if fuels else None
    for fuel in data.fuels.index.intersection(list(fuels)):
        findings.error("this fuel has a price already", "fuels", value=fuel)
    shapes = _profiles(n, profiles, findings)
    tables = Additions(technologies=described, fuels=priced, candidate_generators=table, profiles=shapes)
    check_additions(n, tables, findings)

    technologies.update_earlier_plants(n, described)
    if "kind" not in properties:
        technologies.keep_own_plants_dispatchable(n, described.drop(data.technologies.index, errors="ignore"))
    add_tables(n, tables)
    _remember_profiles(n, shapes)


def add_candidate_storage(n: Network, rows: Rows, columns: Mapping[str, Any]) -> None:
    findings, frame = Findings(), _frame(rows, columns)
    credits = [name for name in frame if split_year(name)[0] == "capacity_credit"]
    table = typed_table("candidate_storage", frame.drop(columns=credits))
    given = frame[credits].set_axis(table.index).assign(kind=STORAGE)
    described = technologies.technologies_of(n, table, given, findings, "candidate_storage")
    profiles = _profiles(n, None, findings)
    _add(n, Additions(technologies=described, candidate_storage=table, profiles=profiles), findings)


def _name_profiles(
    table: pd.DataFrame, profiles: pd.DataFrame | None, among: pd.Series | bool = True
) -> None:
    """A candidate that names no profile takes the one of its own name."""
    if profiles is not None:
        named_after = (table["profile"] == "") & table.index.isin(profiles.columns) & among
        table.loc[named_after, "profile"] = table.index[named_after]


def _profiles(n: Network, given: pd.DataFrame | None, findings: Findings) -> pd.DataFrame:
    """The case's profiles and the given ones, for each snapshot. Rows by timestep repeat in each period."""
    blocks = PlanningData(n).blocks
    stored = pd.DataFrame(index=n.snapshots) if blocks.empty else block_profiles(blocks).reindex(n.snapshots)
    if given is None:
        return stored
    by_timestep = not isinstance(given.index, pd.MultiIndex)
    aligned = given.reindex(n.snapshots.get_level_values(-1) if by_timestep else n.snapshots)
    aligned = aligned.set_axis(n.snapshots).astype(float)
    for name, values in aligned.items():
        if values.isna().any():
            findings.error(f"has no value at snapshot {values.isna().idxmax()}", "profiles", column=str(name))
        elif name in stored and not values.equals(stored[name]):
            findings.error("the case has a profile of this name already", "profiles", column=str(name))
    return pd.concat([stored.drop(columns=aligned.columns, errors="ignore"), aligned], axis=1)


def _remember_profiles(n: Network, shapes: pd.DataFrame) -> None:
    blocks = PlanningData(n).blocks
    if not blocks.empty:
        rows = block_profiles(blocks).index
        new = shapes.drop(columns=blocks.columns, errors="ignore").reindex(rows).set_axis(blocks.index)
        keep(n, blocks=pd.concat([blocks, new], axis=1))


def add_path(
    n: Network,
    name: str,
    lines: Mapping[str, int] | Sequence[str],
    added_mw: Mapping[str, float],
    limits: Mapping[str, Any],
) -> None:
    findings, place = Findings(), f"path {name!r}"
    path = typed_table("paths", _frame(name, limits))
    directions = dict(lines) if isinstance(lines, Mapping) else dict.fromkeys(_listed(lines), 1)
    frame = pd.DataFrame({"path": name, "line": list(directions), "direction": list(directions.values())})
    members = typed_table("path_lines", frame.assign(added_mw=frame["line"].map(dict(added_mw))))
    names = line_components(n).index
    for line in names[names.duplicated()].intersection(members["line"]):
        findings.error("names both a line and a link", place, value=line)
    for line in added_mw:
        if line not in directions:
            findings.error("only a candidate line of the path can add to it", place, value=line)
    if members.empty:
        findings.error("a path needs at least one line", place)
    _add(n, Additions(paths=path, path_lines=members), findings)


def add_policy(
    n: Network, name: str, states: Iterable[str], eligible: Iterable[str], columns: Mapping[str, Any]
) -> None:
    areas = {"states": "+".join(_listed(states)), "eligible_states": "+".join(_listed(eligible))}
    policy = typed_table("policies", _frame(name, {**columns, **areas}))
    _add(n, Additions(policies=policy), Findings())


def _add(n: Network, tables: Additions, findings: Findings) -> None:
    check_additions(n, tables, findings)
    add_tables(n, tables)


def _frame(rows: Rows, columns: Mapping[str, Any]) -> pd.DataFrame:
    if not isinstance(rows, pd.DataFrame):
        rows = pd.DataFrame(index=_listed(rows))
    return rows.assign(**{name: value for name, value in columns.items() if value is not None})


def _listed(names: str | Iterable[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)
