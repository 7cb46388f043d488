"""The exhibits on a plan's lines: why each is built, which have phase shifters, and what outages do."""

from __future__ import annotations

import pandas as pd

from pypsa_coopt.model.outages.unfailed import SPLITS, Unfailed
from pypsa_coopt.report.page import reshape
from pypsa_coopt.report.page.exhibits import Exhibit, MoneyUnit, exhibit
from pypsa_coopt.report.results import Scenario, Tables, rows_of
from pypsa_coopt.report.text.titles import title_of
from pypsa_coopt.studies.lines.benefits import NOT_ADDITIVE, RELAXED
from pypsa_coopt.studies.lines.variants import ENDS

_MOST_ROWS, _MOST_REGIONS = 12, 6


def benefits(scenario: Scenario, tables: Tables, money: MoneyUnit) -> list[Exhibit]:
    corridors, gains = (rows_of(tables, name, scenario) for name in ("line_benefits", "line_gains"))
    if corridors.empty:
        return []
    table = corridors.set_index(["plan", *ENDS])
    if len(gains):
        wide = gains.pivot(index=["plan", *ENDS], columns="region", values="gain_usd")
        for region in wide.abs().sum().nlargest(_MOST_REGIONS).index:
            table[str(region), "gain_usd"] = wide[region]
    caption = (
        f"The benefit is the rise in operating cost without the corridor. {RELAXED} Hours full are those of "
        f"the last planning year. {NOT_ADDITIVE}"
    )
    return [
        exhibit(
            rows.drop(columns="plan"),
            f"Why each line is built: {title_of(str(plan)).lower()} plan",
            caption,
            money,
            2 * _MOST_ROWS,
        )
        for plan, rows in table.reset_index().groupby("plan", sort=False)
    ]


def shifters(scenario: Scenario, tables: Tables, money: MoneyUnit) -> list[Exhibit]:
    builds = rows_of(tables, "transmission_builds", scenario)
    if "phase_shifter" not in builds or builds["phase_shifter"].isna().all():
        return []
    steered = builds[builds["phase_shifter"].astype(bool)]
    table = steered[["plan", "name", *ENDS, "in_service_year", "built_mw"]]
    table = table.sort_values("built_mw", ascending=False, kind="stable")
    caption = "The circuits that are built with one." if len(table) else "None is built."
    return [exhibit(table, "Phase shifters", caption, money, _MOST_ROWS)]


def outages(scenario: Scenario, tables: Tables, money: MoneyUnit) -> list[Exhibit]:
    found = []
    if len(secured := rows_of(tables, "outages", scenario)):
        caption = (
            "The cost is the value, at the plan's shadow prices, of the room that other lines keep free for "
            f"the outage. These costs do not add up to that of security. {_not_failed(scenario, secured)}"
        )
        found.append(_ranked(secured, "cost_usd", "The outages that cost most", caption, money))
    if len(screened := rows_of(tables, "outage_screening", scenario)):
        caption = "With the plan's own dispatch. Loading is a share of the emergency rating. "
        caption += _not_failed(scenario, screened)
        found.append(
            _ranked(screened, "worst_loading_share", "The outages that load lines most", caption, money)
        )
    return found


def _not_failed(scenario: Scenario, rows: pd.DataFrame) -> str:
    """Said once, unless the plans differ in it."""
    texts = {
        title_of(key): Unfailed(plan.network, own).text
        for key, plan in scenario.plans.items()
        if len(own := rows[rows["plan"] == key])
    }
    if len(set(texts.values())) == 1:
        return next(iter(texts.values()))
    return " ".join(f"{title} plan: {text}" for title, text in texts.items())


def _ranked(rows: pd.DataFrame, by: str, title: str, caption: str, money: MoneyUnit) -> Exhibit:
    table = rows[rows["status"] != SPLITS].drop(columns="status")
    table = table.sort_values(by, ascending=False, kind="stable")
    return exhibit(reshape.without_unknown_years(table), title, caption, money, _MOST_ROWS)
