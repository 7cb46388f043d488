"""The section that names what each plan builds and retires."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from pypsa_coopt.core.money import Currency
from pypsa_coopt.report import wording
from pypsa_coopt.report.capital import ANNUAL_CAPITAL, CAPITAL, GENERATION, OTHER, STORAGE, TRANSMISSION
from pypsa_coopt.report.page import reshape
from pypsa_coopt.report.page.exhibits import Exhibit, MoneyUnit, exhibit, money_unit
from pypsa_coopt.report.results import PLAN_TITLES, Scenario, Tables, rows_of

_TITLES = {TRANSMISSION: "Lines", GENERATION: "Generation", STORAGE: "Storage", OTHER: "Other builds"}
_SHOWN = [
    "name",
    "in_service_year",
    CAPITAL,
    ANNUAL_CAPITAL,
    "built_mw",
    "built_mwh",
    "circuits",
    "decision_year",
    "technology",
    "bus",
    "from_bus",
    "to_bus",
]
_MOST_ROWS = 2000
_ONLY_ANNUAL = (
    "Where the network gives only an annualised capital_cost, the capital is not known. Annual capital is "
    "that charge on the size added, for the time that the snapshots of one period stand for."
)


@dataclass(frozen=True)
class Projects:
    """Of one plan."""

    title: str
    summary: str
    exhibits: list[Exhibit]


def projects(scenario: Scenario, tables: Tables) -> list[Projects]:
    builds, retired = (rows_of(tables, name, scenario) for name in ("projects", "retirements"))
    currency = scenario.lead.currency
    money = money_unit(
        builds[[CAPITAL, ANNUAL_CAPITAL]].abs().fillna(0.0).to_numpy().max(initial=0.0), currency
    )
    found = []
    for key in scenario.all_ledgers:
        own = builds[builds["plan"] == key]
        exhibits = [
            _builds(rows, title, money)
            for kind, title in _TITLES.items()
            if len(rows := own[own["kind"] == kind])
        ]
        summary = _summary(own, currency)
        if "plan" in retired:
            rows = retired[retired["plan"] == key]
            exhibits.append(_retirements(rows, currency))
            summary += f", and {wording.count(len(rows), 'early retirement')}" * bool(len(rows))
        found.append(Projects(f"{PLAN_TITLES[key]} plan", summary, exhibits))
    return found


def _summary(builds: pd.DataFrame, currency: Currency) -> str:
    if builds.empty:
        return "no builds"
    sums = [
        f"{wording.money(builds[column].sum(), currency)} of {words}"
        for column, words in ((CAPITAL, "undiscounted capital"), (ANNUAL_CAPITAL, "annual capital"))
        if builds[column].notna().any()
    ]
    return f"{wording.count(len(builds), 'build')}, with {wording.listing(sums)}"


def _builds(rows: pd.DataFrame, title: str, money: MoneyUnit) -> Exhibit:
    caption = f"{_summary(rows, money.currency)}. {_ONLY_ANNUAL * bool(rows[ANNUAL_CAPITAL].notna().any())}"
    names = rows["name"].mask(rows["phase_shifter"], rows["name"] + " (with a phase shifter)")
    table = rows.assign(name=names)[_SHOWN].rename(columns={"circuits": "built_circuits"})
    if table["decision_year"].equals(table["in_service_year"]):
        table = table.drop(columns="decision_year")
    return exhibit(_filled(table), title, caption, money, _MOST_ROWS, in_mw=True)


def _retirements(rows: pd.DataFrame, currency: Currency) -> Exhibit:
    rows = rows.sort_values("retired_mw", ascending=False, kind="stable")
    size, is_store = rows["retired_mw"], rows["component"] == "Store"
    table = rows[["name", "year"]].assign(retired_mw=size.mask(is_store), retired_mwh=size.where(is_store))
    table = table.join(rows[["undiscounted_cost_usd", "technology", "bus"]])
    caption = (
        "The largest come first. The year is the first out of service." if len(rows) else "There are none."
    )
    money = money_unit(rows["undiscounted_cost_usd"].to_numpy().max(initial=0.0), currency)
    return exhibit(_filled(table), "Early retirements", caption, money, _MOST_ROWS, in_mw=True)


def _filled(table: pd.DataFrame) -> pd.DataFrame:
    return reshape.without_unknown_years(table.dropna(axis=1, how="all"))
