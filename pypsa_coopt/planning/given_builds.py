"""Holding the builds of a user's own table, so that only the rest is planned.

A candidate that the table names is built as it says, and in no other year. That takes the place of the
rules of its project: the other parts follow it, and the projects that it excludes are not built.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from pypsa_coopt.case.files.builds import read_builds
from pypsa_coopt.case.findings import Findings, suggestion
from pypsa_coopt.case.table import Table
from pypsa_coopt.core import assets
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.core.projects import (
    EXCLUSIVE,
    HELD_BUILD,
    PROJECT,
    project_names,
    required_units,
    ruled_vintages,
)
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.errors import InputError, InputWarning
from pypsa_coopt.model.kvl.corridors import SHIFTER, has_shifter
from pypsa_coopt.planning.options import COOPTIMIZED
from pypsa_coopt.spreadsheet import unescape

if TYPE_CHECKING:
    from pypsa import Network

Builds: TypeAlias = str | Path | pd.DataFrame | Sequence[str | Path | pd.DataFrame]
# A spreadsheet may have rounded the figures.
_ROUNDING = 1e-4


class _Fault(Exception):
    def __init__(self, column: str, cause: str) -> None:
        self.column, self.cause = column, cause


@contextmanager
def holding(n: Network, builds: Builds | None, mode: str) -> Iterator[None]:
    """Meanwhile those sizes are set on the network. A plan's own copy keeps them."""
    sizes, before = {} if builds is None else _held_sizes(n, builds, mode), {}
    for component, own in sizes.items():
        static, column = n.c[component].static, f"{assets.SIZE[component]}_set"
        before[component] = static.filter([column, HELD_BUILD]).copy()
        static[HELD_BUILD] = assets.number(static, HELD_BUILD).mask(static.index.isin(own.index), 1.0)
        static.loc[own.index, column] = own
    try:
        yield
    finally:
        for component, table in before.items():
            static = n.c[component].static
            del static[HELD_BUILD]
            static[table.columns] = table


def _held_sizes(n: Network, builds: Builds, mode: str) -> dict[str, pd.Series]:
    if n.has_scenarios:
        raise InputError("Builds cannot be held on a network with stochastic scenarios.")
    findings, offer = Findings(), _Offer(n)
    for source in builds if isinstance(builds, list | tuple) else [builds]:
        table = read_builds(source, findings)
        for at, row in _chosen_rows(table, PlanningData(n).scenario, mode).iterrows():
            try:
                offer.hold(row)
            except _Fault as fault:
                table.error(np.arange(len(table)) == at, fault.column, fault.cause)
    findings.report()
    held = {component: sizes.droplevel(0) for component, sizes in offer.with_projects().groupby(level=0)}
    for component, sizes in held.items():
        _warn_of_broken_promises(n, component, sizes)
    return held


def _warn_of_broken_promises(n: Network, component: str, sizes: pd.Series) -> None:
    vintages = ruled_vintages(n, component)
    vintages = vintages[vintages.index.isin(sizes.index)]
    units = (
        Timeline(n)
        .active(component)
        .loc[vintages.index]
        .mul(sizes[vintages.index] / vintages["unit"], axis=0)
    )
    required = required_units(n, vintages)
    is_short = units.groupby(vintages["candidate"]).sum().loc[required.index] < required - _ROUNDING
    for name, year in is_short[is_short.any(axis=1)].idxmax(axis=1).items():
        message = f"The builds give {name!r} less than is required of it in {year}. They take precedence."
        warnings.warn(message, InputWarning, stacklevel=2)


def _chosen_rows(table: Table, scenario: str, mode: str) -> pd.DataFrame:
    """Of a table with several scenarios or plans, those of the one that is being planned."""
    rows = table.frame[~np.any([np.zeros(len(table), bool), *table.faulty.values()], axis=0)]
    rows = rows.assign(name=rows["name"].map(unescape), scenario=rows["scenario"].map(unescape))
    for column, wanted in (("scenario", [scenario]), ("plan", [mode.replace("-", "_"), COOPTIMIZED])):
        if len(values := [value for value in rows[column].unique() if value]) > 1:
            chosen = next((value for value in wanted if value in values), None)
            if chosen is None:
                cause = f"holds the builds of several: {', '.join(values)}; keep the rows of one"
                table.findings.error(cause, table.file, column=column)
            rows = rows[rows[column].isin([chosen, ""])]
    return rows


class _Offer:
    """All that can be built, by component and asset. `added` is NaN for what is left to the planner."""

    def __init__(self, n: Network) -> None:
        timeline, parts = Timeline(n), {}
        for component, size, static in assets.sized_components(n):
            start = timeline.active(component).idxmax(axis=1)
            is_line = assets.number(static, "circuit_mw").notna()
            names, existing = assets.given_names(static), assets.existing_size(n, component)
            parts[component] = pd.DataFrame(
                {
                    "name": names,
                    PROJECT: project_names(static).where(is_line, names),
                    EXCLUSIVE: assets.text(static, EXCLUSIVE).where(is_line, ""),
                    "in_service": start,
                    "decision_year": assets.number(static, "decision_year").fillna(start),
                    SHIFTER: has_shifter(static),
                    "circuit_mw": assets.number(static, "circuit_mw"),
                    "existing": existing,
                    "least": static[f"{size}_min"] - existing,
                    "room": static[f"{size}_max"] - existing,
                    "module": static[f"{size}_mod"],
                    "is_renewed": np.isfinite(static["lifetime"]),
                    "added": np.nan,
                }
            )[assets.is_extendable(n, component)]
        self._table, self._years = pd.concat(parts).rename_axis([None, None]), timeline.years

    def hold(self, row: pd.Series) -> None:
        table, name = self._table, row["name"]
        named = table[(table["name"] == name) | ((table[PROJECT] == name) & (name not in set(table["name"])))]
        if row["component"]:
            named = named[named.index.get_level_values(0) == row["component"]]
        if named.empty:
            raise _Fault("name", f"is no candidate or project on offer{suggestion(name, set(table['name']))}")
        if named.index.get_level_values(0).nunique() > 1:
            raise _Fault(
                "name",
                f"names several kinds of asset; say which in a column component, such as {named.index[0][0]}",
            )
        has_store = named.index[0][0] == "Store"
        for _, own in named.groupby("name"):
            self._set(own, row, row["built_mwh"] if has_store and row["built_mwh"] >= 0 else _mw(own, row))
        if row["built_mwh"] >= 0 and len(store := table[table["name"] == f"{name} energy"]) and not has_store:
            self._set(store, row, row["built_mwh"])
        built = table[table["added"] > 0]
        for group in set(named[EXCLUSIVE]) - {""}:
            rivals = set(built[PROJECT]) & set(table.loc[table[EXCLUSIVE] == group, PROJECT])
            if len(rivals) > 1:
                raise _Fault("name", f"only one of {' and '.join(map(repr, sorted(rivals)))} may be built")

    def _set(self, own: pd.DataFrame, row: pd.Series, mw: float) -> None:
        added = self._table.loc[own.index, "added"].fillna(0.0)
        first, column = own.iloc[0], next((c for c in ("circuits", "built_mw", "mw") if row[c] >= 0), "name")
        if first["module"] > 0 and mw:
            modules = (first["existing"] + mw) / first["module"]
            if abs(modules - round(modules)) > _ROUNDING * max(modules, 1):
                raise _Fault(
                    column, f"must be a whole number of circuits or modules, of {first['module']:g} MW"
                )
            mw = round(modules) * first["module"] - first["existing"]
        if mw and (vintage := self._vintage(own, row)) is not None:
            added[vintage] += mw
        total = added.max() if first["is_renewed"] else added.sum()
        if total > first["room"] + _ROUNDING * max(abs(first["room"]), 1.0):
            raise _Fault(column, f"comes to {total:g} MW, but at most {first['room']:g} may be built")
        if (short := added < own["least"] - _ROUNDING * own["least"].abs().clip(lower=1.0)).any():
            raise _Fault(column, f"the network asks for at least {own.loc[short, 'least'].max():g} MW more")
        self._table.loc[own.index, "added"] = (
            added * min(first["room"] / total, 1.0) if total > 0 else added
        ).clip(lower=own["least"])

    def _vintage(self, own: pd.DataFrame, row: pd.Series) -> tuple[str, str] | None:
        """None if it comes into service after the last planning year."""
        column = "in_service" if np.isnan(row["in_service_year"]) else "in_service_year"
        own, serves, decided = own[own[SHIFTER] == (row[SHIFTER] == 1)], row[column], row["decision_year"]
        if own.empty:
            raise _Fault(SHIFTER, "none is on offer; that needs candidate_kvl and a phase_shifter_cost")
        if np.isnan(serves) and np.isnan(decided) and len(own) > 1:
            raise _Fault("in_service_year", "is blank, but a build needs it, or a decision_year")
        if serves > self._years[-1] and self._years[-1] and np.isnan(decided):
            return None
        if not np.isnan(decided):
            offered, own = own["decision_year"], own[own["decision_year"] == decided]
            if own.empty:
                raise _Fault("decision_year", f"it can be decided only in {_listed(offered)}")
        if not np.isnan(serves) and self._years[-1]:
            offered = own["in_service"]
            first = min((year for year in self._years if year >= serves), default=0)
            if (own := own[own["in_service"] == first]).empty and np.isnan(decided):
                raise _Fault(column, f"it can come into service only in {_listed(offered)}")
            if own.empty:
                cause = (
                    f"decided in {decided:g}, it serves from {_listed(offered)}; "
                    "change both years, or leave one blank"
                )
                raise _Fault(column, cause)
        return tuple(own["decision_year"].idxmax())

    def with_projects(self) -> pd.Series:
        """The sizes to set, once the other parts of each project have followed."""
        table = self._table
        for project, parts in table[table["circuit_mw"].notna()].groupby(PROJECT):
            held, free = parts[parts["added"].notna()], parts[parts["added"].isna()]
            if len(held) and len(free):
                lead = held[held["name"] == held["name"].iloc[0]]
                table.loc[free.index, "added"] = 0.0
                for year, circuits in (
                    (lead["added"] / lead["circuit_mw"]).groupby(lead["in_service"]).sum().items()
                ):
                    fits = free[(free["in_service"] == year) & ~free[SHIFTER]]
                    fits = fits.sort_values("decision_year").drop_duplicates("name", keep="last")
                    if circuits and (
                        len(fits) < free["name"].nunique()
                        or (circuits * fits["circuit_mw"] > fits["room"]).any()
                    ):
                        raise InputError(
                            f"The other parts of the project {project!r} cannot follow its builds in {year}."
                        )
                    table.loc[fits.index, "added"] = circuits * fits["circuit_mw"]
        built = table[PROJECT].isin(table.loc[table["added"] > 0, PROJECT])
        rivals = table.loc[table[EXCLUSIVE].isin(set(table.loc[built, EXCLUSIVE]) - {""}), PROJECT]
        added = table["added"].mask(table["added"].isna() & table[PROJECT].isin(rivals), 0.0)
        return (table["existing"] + added).dropna()


def _mw(own: pd.DataFrame, row: pd.Series) -> float:
    """A candidate of one circuit needs no size."""
    first, column = own.iloc[0], "mw" if np.isnan(row["built_mw"]) else "built_mw"
    mw, of_circuits = row[column], row["circuits"] * first["circuit_mw"]
    if np.isnan(mw) and np.isnan(of_circuits):
        if not np.isclose(first["room"], first["circuit_mw"]):
            raise _Fault(
                "built_mw", "is blank, but a build needs it" + ", or circuits" * bool(first["circuit_mw"] > 0)
            )
        return float(first["circuit_mw"])
    if abs(mw - of_circuits) > max(_ROUNDING * abs(mw), 0.005 * first["circuit_mw"]):
        raise _Fault(
            "circuits", f"is {of_circuits:g} MW, but {column} is {mw:g}; change both, or leave one blank"
        )
    return float(of_circuits if np.isnan(mw) else mw)


def _listed(years: pd.Series) -> str:
    return " or ".join(f"{year:g}" for year in sorted(set(years)))
