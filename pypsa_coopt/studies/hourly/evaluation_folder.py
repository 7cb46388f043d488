"""The `evaluation` folder of a result folder. Its `summary.json` is the record, and the tables follow it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pypsa_coopt.planning.folder.result_folder import EVALUATION, EVALUATION_SUMMARY, ResultFolder
from pypsa_coopt.planning.hours.accounts import pack_tables, unpack_tables
from pypsa_coopt.planning.hours.views import Views
from pypsa_coopt.planning.plan import Plan, write_plan
from pypsa_coopt.planning.record import json_number
from pypsa_coopt.spreadsheet import write_csv
from pypsa_coopt.studies.hourly.evaluate import COMPARED, Evaluation
from pypsa_coopt.studies.hourly.operation import Dispatched
from pypsa_coopt.studies.hourly.refine import REFINED, Refinement

_FILES = {
    "years": "hourly.csv",
    "costs": "costs.csv",
    "policies": "policies.csv",
    "weather_years": "weather_years.csv",
}
_ROUNDS, _OTHER_YEARS, _HOURS = "refinement.csv", "other_weather_years", f"{EVALUATION}/hours.json"
EVALUATION_FILES = (
    EVALUATION_SUMMARY,
    _HOURS,
    *(f"{EVALUATION}/{file}" for file in (*_FILES.values(), _ROUNDS, f"{_OTHER_YEARS}.csv")),
)


@dataclass(frozen=True)
class EvaluatedHours:
    """What an evaluation keeps of a plan's hours for the report."""

    views: Views
    hours_by_highs: int


def save_evaluation(evaluation: Evaluation, folder: ResultFolder, currency: str) -> None:
    """Add an evaluation to those of other plans and scenarios. One on other weather years is kept apart."""
    scenarios = _stored(folder)
    if evaluation.on_other_years:
        entry = scenarios.setdefault(
            evaluation.years["scenario"].iloc[0], {"plans": {}, "currency": currency}
        )
        planned = evaluation.years[["plan", "year", "estimated_cost"]]
        for plan, rows in evaluation.weather_years.merge(planned).groupby("plan", sort=False):
            entry.setdefault(_OTHER_YEARS, {})[plan] = _records(rows)
    else:
        _add(scenarios, evaluation, currency)
    _write(folder, scenarios)


def packed_hours(dispatched: Mapping[str, Dispatched]) -> dict[str, Any]:
    """The hourly views of plans on blocks, as JSON. A plan on every hour holds its own."""
    return {
        name: {
            "total_cost": one.plan.total_cost,
            "hours_by_highs": one.hours_by_highs,
            "views": pack_tables(vars(one.hours.views)),
        }
        for name, one in dispatched.items()
        if one.hours.views is not None and one.plan.resolution != "hours"
    }


def save_hours(packed: Mapping[str, Any], scenario: str, folder: ResultFolder) -> None:
    if packed:
        scenarios = _stored(folder, _HOURS)
        scenarios.setdefault(scenario, {}).update(packed)
        folder.write_summary({"scenarios": scenarios}, _HOURS)


def load_hours(folder: ResultFolder, scenario: str, plans: Mapping[str, Plan]) -> dict[str, EvaluatedHours]:
    """Of those of these very plans that were evaluated."""
    stored = _stored(folder, _HOURS).get(scenario, {})
    return {
        name: EvaluatedHours(Views(**unpack_tables(stored[name]["views"])), stored[name]["hours_by_highs"])
        for name, plan in plans.items()
        if name in stored and math.isclose(stored[name]["total_cost"], plan.total_cost)
    }


def save_refinement(refinement: Refinement, folder: ResultFolder) -> None:
    """Record a refinement so far, in place of the scenario's last. Its plan goes beside the original."""
    scenarios, name = _stored(folder), refinement.rounds["scenario"].iloc[0]
    file = folder.checked_plan_file(name, REFINED)
    replanned = len(refinement.rounds) > 1
    if replanned:
        write_plan(refinement.plan, folder, file)
    else:
        scenarios.get(name, {}).get("plans", {}).pop(REFINED, None)
        folder.discard([file])
    _add(scenarios, refinement.evaluation, refinement.plan.currency)
    scenarios[name]["refinement"] = {
        "converged": refinement.converged,
        "tolerance": refinement.tolerance,
        "status": refinement.plan.status,
        "network": file if replanned else None,
        "rounds": _records(refinement.rounds),
    }
    _write(folder, scenarios)


def _stored(folder: ResultFolder, file: str = EVALUATION_SUMMARY) -> dict[str, Any]:
    return folder.summary(file)["scenarios"] if folder.has(file) else {}


def _add(scenarios: dict[str, Any], evaluation: Evaluation, currency: str) -> None:
    entry = scenarios.setdefault(evaluation.years["scenario"].iloc[0], {"plans": {}})
    plans = entry["plans"]
    for plan, totals in evaluation.totals.iterrows():
        tables = {name: getattr(evaluation, name) for name in _FILES}
        rows = {name: _records(t[t["plan"] == plan]) if len(t) else [] for name, t in tables.items()}
        plans[plan] = {**totals, **rows}
    if all(plan in plans for plan in COMPARED):
        for kind in ("estimated", "true"):
            together, in_turn = (plans[plan][f"{kind}_cost"] for plan in COMPARED)
            entry[f"{kind}_saving"] = in_turn - together
    entry["currency"] = currency
    entry["note"] = evaluation.note


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    rows = table.drop(columns=["scenario", "plan"], errors="ignore").to_dict("records")
    return [{str(k): json_number(v) if isinstance(v, float) else v for k, v in row.items()} for row in rows]


def _write(folder: ResultFolder, scenarios: Mapping[str, Any]) -> None:
    tables = {file: list(_rows(scenarios, name)) for name, file in _FILES.items()}
    tables[_ROUNDS] = [
        {"scenario": name, **row}
        for name, entry in scenarios.items()
        for row in entry.get("refinement", {}).get("rounds", [])
    ]
    tables[f"{_OTHER_YEARS}.csv"] = [
        {"scenario": name, "plan": plan, **row}
        for name, entry in scenarios.items()
        for plan, rows in entry.get(_OTHER_YEARS, {}).items()
        for row in rows
    ]
    for file, rows in tables.items():
        if rows:
            with folder.writing(f"{EVALUATION}/{file}") as path:
                write_csv(pd.DataFrame(rows), path)
    folder.write_summary({"scenarios": scenarios}, EVALUATION_SUMMARY)


def _rows(scenarios: Mapping[str, Any], table: str) -> Iterator[dict[str, Any]]:
    for name, entry in scenarios.items():
        for plan, stored in entry["plans"].items():
            yield from ({"scenario": name, "plan": plan, **row} for row in stored.get(table, []))
