"""The rules of projects: forced in by a date, built together, or excluding each other."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr
from linopy import LinearExpression

from pypsa_coopt.core import assets
from pypsa_coopt.core.projects import EXCLUSIVE, NEEDED_BY, PROJECT, required_units, ruled_vintages
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.errors import InputError, Problem
from pypsa_coopt.model.expressions import sum_by

CHOSEN = "project_chosen"


def define_projects(timeline: Timeline) -> None:
    for component in ("Generator", "Link", "StorageUnit"):
        vintages = ruled_vintages(timeline.n, component)
        define_required_builds(timeline, component, vintages)
        if component == "Link":
            offered = vintages[timeline.active(component).loc[vintages.index].any(axis=1)]
            define_bundles(timeline, vintages)
            define_exclusions(timeline, offered)


def define_required_builds(timeline: Timeline, component: str, vintages: pd.DataFrame) -> None:
    """circuits(c, y) >= min_circuits(c), or capacity(c, y) >= min_mw(c), for each year y >= needed_by(c)"""
    if (required := required_units(timeline.n, vintages)).empty:
        return
    static = timeline.n.c[component].static.loc[vintages.index]
    is_fixed = (static["active"] & ~assets.is_extendable(timeline.n, component)[static.index]).groupby(
        vintages["candidate"]
    )
    least = required.drop(is_fixed.all().loc[lambda fixed: fixed].index, errors="ignore")
    least = least[least.columns.intersection(timeline.years)].stack().loc[lambda units: units > 0]
    serving = _in_service(timeline, component, vintages)
    for name, year in least.index.difference(pd.MultiIndex.from_frame(serving[["candidate", "year"]]))[:1]:
        cause = (
            f"is required in {year}, but its lead_time, first_year or lifetime keep it out of service then"
        )
        raise InputError(Problem(cause, f"candidate {name!r}", column=NEEDED_BY))
    rows = pd.Index([f"{name} in {year}" for name, year in least.index], name="required")
    members = serving.assign(group=serving["candidate"] + " in " + serving["year"].astype(str))
    _add(timeline, component, members, rows, ">=", least.to_numpy(), f"{component}-required_build")


def define_bundles(timeline: Timeline, vintages: pd.DataFrame) -> None:
    """added circuits(c, y) = added circuits(first(p), y), for the candidates c of a project p

    y is the year in which the circuits enter service or, where the lead times agree, are decided.
    """
    vintages = vintages[vintages.groupby(PROJECT)["candidate"].transform("nunique") > 1]
    active, links = timeline.active("Link").loc[vintages.index], timeline.n.c["Link"].static
    if not (serves := active.any(axis=1)).any():
        return
    lead = (links["build_year"] - assets.number(links, "decision_year"))[vintages.index]
    is_alike = lead.groupby(vintages[PROJECT]).transform("nunique") == 1
    year = assets.number(links, "decision_year")[vintages.index].where(is_alike, active.idxmax(axis=1))
    terms = vintages.assign(name=vintages.index, year=year, weight=1 / vintages["unit"])[serves]
    terms["year"] = terms["year"].astype(int).astype(str)
    first = vintages.groupby(PROJECT)["candidate"].first()
    is_first = terms["candidate"] == terms[PROJECT].map(first)
    others = vintages.loc[vintages["candidate"] != vintages[PROJECT].map(first), [PROJECT, "candidate"]]
    against = terms[is_first].drop(columns="candidate").merge(others.drop_duplicates(), on=PROJECT)
    members = pd.concat([terms[~is_first], against.assign(weight=-against["weight"])], ignore_index=True)
    members["group"] = members["candidate"] + " in " + members["year"]
    rows = pd.Index(members["group"].unique(), name="bundled")
    _add(timeline, "Link", members, rows, "=", np.zeros(len(rows)), "Link-built_together")


def define_exclusions(timeline: Timeline, vintages: pd.DataFrame) -> None:
    """circuits(c, y) <= max_circuits(c) * chosen(p), for the candidates c of each project p in a group e

    sum(chosen(p) for p in e) <= 1, with each chosen(p) 0 or 1, even where circuits are fractions.
    """
    n = timeline.n
    groups = vintages.loc[vintages[EXCLUSIVE] != "", [EXCLUSIVE, PROJECT]].drop_duplicates()
    groups = groups[groups.groupby(EXCLUSIVE)[PROJECT].transform("size") > 1]
    vintages = vintages[vintages[PROJECT].isin(groups[PROJECT])]
    if not assets.is_extendable(n, "Link")[vintages.index].any():
        return
    largest = np.maximum(n.c["Link"].static["p_nom_max"], assets.fixed_size(n, "Link"))[vintages.index]
    most = (largest / vintages["unit"]).groupby(vintages["candidate"]).max()
    for name in most.index[np.isinf(most)][:1]:
        cause = "a candidate that excludes others needs a finite number"
        raise InputError(Problem(cause, f"candidate line {name!r}", column="max_circuits"))
    options = pd.Index(groups[PROJECT].unique(), name="name")
    chosen = n.model.add_variables(coords=[options], binary=True, name=CHOSEN)
    serving = _in_service(timeline, "Link", vintages)
    serving["group"] = serving["candidate"] + " in " + serving["year"].astype(str)
    limits = serving.drop_duplicates("group")
    limits = limits.assign(name=limits[PROJECT], weight=-limits["candidate"].map(most))
    rows = pd.Index(limits["group"], name="excluded")
    built, fixed = _sum(timeline, "Link", serving, rows)
    n.model.add_constraints(built + sum_by(chosen, limits, rows), "<=", -fixed, name="Link-exclusive_limit")
    members = groups.set_axis(["group", "name"], axis=1).assign(weight=1.0)
    total = sum_by(chosen, members, pd.Index(members["group"].unique(), name=EXCLUSIVE))
    n.model.add_constraints(total, "<=", 1.0, name="Link-exclusive")


def _in_service(timeline: Timeline, component: str, vintages: pd.DataFrame) -> pd.DataFrame:
    """A row for each vintage and `year` of its service, with the units in a MW as its `weight`."""
    row, column = np.nonzero(timeline.active(component).loc[vintages.index].to_numpy())
    own = vintages.iloc[row]
    year = np.array(timeline.years)[column]
    return own.assign(name=own.index, year=year, weight=1 / own["unit"]).reset_index(drop=True)


def _sum(
    timeline: Timeline, component: str, members: pd.DataFrame, rows: pd.Index
) -> tuple[LinearExpression, xr.DataArray]:
    """sum(weight * size) for each row: of the extendable members, and of the others."""
    fixed = members["weight"] * members["name"].map(assets.fixed_size(timeline.n, component))
    constant = xr.DataArray(fixed.groupby(members["group"]).sum().reindex(rows, fill_value=0.0))
    return sum_by(timeline.n.model[f"{component}-p_nom"], members, rows), constant


def _add(
    timeline: Timeline,
    component: str,
    members: pd.DataFrame,
    rows: pd.Index,
    sign: str,
    limit: np.ndarray,
    name: str,
) -> None:
    """What is fixed at a plan is not held to a rule, so a row needs an extendable member."""
    is_open = members["name"].map(assets.is_extendable(timeline.n, component)).astype(bool)
    if (needed := rows.isin(members.loc[is_open, "group"])).any():
        built, fixed = _sum(timeline, component, members, rows[needed])
        timeline.n.model.add_constraints(built, sign, limit[needed] - fixed, name=name)
