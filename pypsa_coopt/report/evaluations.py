"""The files that later checks of a plan leave in a result folder."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from pathlib import Path

import pandas as pd

from pypsa_coopt.errors import InputError, Problem
from pypsa_coopt.planning.folder.result_folder import EVALUATION, SUMMARY, ResultFolder
from pypsa_coopt.spreadsheet import unescape
from pypsa_coopt.studies.adequacy import result as adequacy
from pypsa_coopt.studies.projects import benefits

EVERY_HOUR, REAL_LINES = "over every hour", "with real lines"
_TEXT = (
    "scenario",
    "plan",
    "term",
    "policy",
    "kind",
    "outage",
    "status",
    "stage",
    "worst_line",
    "from_bus",
    "to_bus",
    "region",
    "project",
    "limiting_line",
    "order_1920",
    "text",
    "standard",
    "verdict",
    "bus",
    "name",
    "time",
)
_FILES = {"hourly_costs": "costs", "hourly_policies": "policies"}
_COLUMNS = {
    "hourly": (
        "scenario plan year estimated_cost true_cost estimated_shed_mwh true_shed_mwh "
        "estimated_curtailed_mwh true_curtailed_mwh"
    ),
    "hourly_costs": "scenario plan term estimated_cost true_cost",
    "hourly_policies": "scenario plan policy kind year limit estimated true",
    "weather_years": "scenario plan weather_year year cost shed_mwh curtailed_mwh",
    "other_weather_years": "scenario plan weather_year year cost shed_mwh curtailed_mwh estimated_cost",
    "refinement": "scenario round blocks estimated_cost true_cost error seconds",
    "physics": (
        "scenario plan hybrid_cost hybrid_bound redispatched_cost repaired_cost gap_to_bound "
        "congested_before congested_after congested_repaired"
    ),
    "real_lines": "scenario plan planned_cost real_cost",
    "real_lines_outcomes": "scenario plan kind policy year limit value planned_cost",
    "physics_outcomes": "scenario plan stage kind policy year limit value planned_cost",
    "outage_screening": (
        "scenario plan outage year status overload_hours worst_loading worst_line planned_cost"
    ),
    "line_benefits": "scenario plan from_bus to_bus mw cost benefit ratio full_hours planned_cost",
    "line_gains": "scenario plan from_bus to_bus region gain planned_cost",
    **{
        files[name]: " ".join([*columns, "planned_cost"])
        for files, tables in ((benefits.FILES, benefits.COLUMNS), (adequacy.FILES, adequacy.COLUMNS))
        for name, columns in tables.items()
    },
    "alternatives": (
        "scenario plan project built_mw least_mw most_mw least_cost most_cost floor_mw ceiling_mw within "
        "planned_cost"
    ),
}
_PLANNED_COST = {
    "hourly": "estimated_cost_usd",
    "other_weather_years": "estimated_cost_usd",
    "physics": "hybrid_cost_usd",
}
_OF_WHOLE_PLANS = [name for name, columns in _COLUMNS.items() if "planned_cost" in columns]
"""Each row of these has its plan's total as `planned_cost`."""
_UNITS = {
    "error": "_share",
    "gap_to_bound": "_share",
    "worst_loading": "_share",
    "benefit": "_usd",
    "gain": "_usd",
    "within": "_share",
    **dict.fromkeys(
        ("benefit_error", "out_held", "out_replanned", "pays_by_benefit", "pays_by_load"), "_usd"
    ),
}
_ROUNDING = 1e-6


def read_evaluations(
    folder: ResultFolder, costs: Mapping[tuple[str, str], float], on_hours: Collection[str] = ()
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """The tables that the folder holds, with units in their column names, and the scenarios left out.

    `costs` is each plan's total by scenario and plan. A scenario is left out if its evaluation started
    from other totals, since it was then made for other plans. The scenarios `on_hours` have no estimate
    to set beside the hours.
    """
    paths = {name: folder.path / EVALUATION / f"{_FILES.get(name, name)}.csv" for name in _COLUMNS}
    found = {name: _read(path, _COLUMNS[name].split()) for name, path in paths.items() if path.is_file()}
    foreign = {
        scenario: None
        for name in sorted(found.keys() & _PLANNED_COST.keys())
        for (scenario, plan), cost in found[name]
        .drop_duplicates(found[name].columns.intersection(["scenario", "plan", "year"]))
        .groupby(["scenario", "plan"])[_PLANNED_COST[name]]
        .sum()
        .items()
        if not math.isclose(cost, costs.get((scenario, plan), cost), rel_tol=_ROUNDING, abs_tol=_ROUNDING)
    }
    for name in found.keys() & _OF_WHOLE_PLANS:
        table = found[name]
        rows = zip(table["scenario"], table["plan"], table.pop("planned_cost_usd"), strict=True)
        is_ours = [
            math.isclose(cost, costs.get((one, plan), cost), rel_tol=_ROUNDING) for one, plan, cost in rows
        ]
        found[name] = table.loc[is_ours]
    wanted = {scenario for scenario, _ in costs} - foreign.keys()
    kept = {
        name: table[table["scenario"].isin(wanted)].reset_index(drop=True) for name, table in found.items()
    }
    for name in kept.keys() & {"hourly", "hourly_costs", "hourly_policies", "weather_years"}:
        kept[name] = kept[name][~kept[name]["scenario"].isin(on_hours)].reset_index(drop=True)
    if (years := kept.get("weather_years")) is not None:
        kept["weather_years"] = years[years.groupby("scenario")["weather_year"].transform("nunique") > 1]
    return {name: table for name, table in kept.items() if len(table)}, list(foreign)


def failed_checks(folder: ResultFolder, scenario: str) -> dict[str, str]:
    """Why a study's checks could not be made."""
    stored = folder.summary().get("scenarios", {}).get(scenario, {}) if folder.has(SUMMARY) else {}
    keys = {EVERY_HOUR: "check_message", REAL_LINES: "real_lines_message"}
    return {check: stored[key] for check, key in keys.items() if key in stored}


def _read(path: Path, columns: list[str]) -> pd.DataFrame:
    try:
        cells = pd.read_csv(path, dtype=str, keep_default_na=False, encoding="utf-8-sig")
    except (OSError, ValueError) as error:
        raise InputError(Problem(f"cannot be read: {error}", str(path))) from error
    if missing := [column for column in columns if column not in cells]:
        raise InputError(Problem("this column is missing", str(path), column=column) for column in missing)
    table, problems = {}, []
    for column in columns:
        if column in _TEXT:
            table[column] = cells[column].map(unescape)
            continue
        table[column] = pd.to_numeric(cells[column], errors="coerce")
        wrong = cells[column][table[column].isna() & ~cells[column].str.lower().isin(["", "nan"])]
        problems += [
            Problem("is not a number", str(path), row + 2, column, cell) for row, cell in wrong.items()
        ]
    if problems:
        raise InputError(problems)
    return pd.DataFrame(table).rename(columns=_with_unit)


def _with_unit(column: str) -> str:
    if column in _UNITS:
        return column + _UNITS[column]
    if column == "mw":
        return "built_mw"
    return f"{column}_usd" if column.endswith(("cost", "_bound")) else column
