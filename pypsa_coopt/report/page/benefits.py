"""The exhibits on what a plan's projects are worth, who would pay, and the plans that are nearly as cheap."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_coopt.planning.futures.hedge import Hedge
from pypsa_coopt.planning.hours.reading import NOISE_MW
from pypsa_coopt.report.page import reshape
from pypsa_coopt.report.page.exhibits import Exhibit, MoneyUnit, exhibit, money_unit
from pypsa_coopt.report.results import Scenario, Tables, rows_of
from pypsa_coopt.report.text.titles import title_of
from pypsa_coopt.studies.projects.accounts import KINDS, OTHER
from pypsa_coopt.studies.projects.benefits import NO_COMPLIANCE, PORTFOLIO

MOST_PROJECTS, _MOST_REGIONS = 60, 20
ALL = "All together"
_TAKEN_OUT = (
    "The shares add up. The last two columns do not: each is the rise in cost if that project alone is taken "
    "out, with generation as planned, or planned again."
)
_CHARGES = "Benefits are net of trade at nodal prices. A region that loses pays nothing by benefit."


def fitting_money(amounts: pd.DataFrame, scenario: Scenario) -> MoneyUnit:
    """Millions, with a digit or two, from a million on."""
    largest = np.nan_to_num(amounts.abs().to_numpy(dtype=float)).max(initial=0.0)
    currency = scenario.lead.currency
    return money_unit(100 * max(largest, 1e7) if largest >= 1e6 else largest, currency)


def of_project(tables: Tables, name: str, scenario: Scenario, plan: str, project: str) -> pd.DataFrame:
    rows = rows_of(tables, name, scenario)
    return (
        rows[(rows["plan"] == plan) & (rows["project"] == project)].drop(columns=["plan", "project"])
        if len(rows)
        else rows
    )


def by_kind(rows: pd.DataFrame, title: str, money: MoneyUnit, with_order: bool) -> Exhibit:
    rows = rows[
        (rows["kind"] != OTHER) | (rows["benefit_usd"].abs() > 1e-6 * rows["benefit_usd"].abs().sum())
    ]
    table = pd.DataFrame(
        {"kind": rows["kind"].map(title_of), "benefit_usd": rows["benefit_usd"], "is_total": False}
    )
    table.loc[-1] = ["Total", rows["benefit_usd"].sum(), True]
    if with_order:
        table["order_1920"] = rows["kind"].map(KINDS)
    caption = "Nothing counts twice: the hardest week and the outages are left out of the other lines."
    return exhibit(table, title, f"{caption} {NO_COMPLIANCE}" if with_order else "", money)


def by_region(rows: pd.DataFrame, title: str, money: MoneyUnit, caption: str = _CHARGES) -> Exhibit:
    rows = rows.sort_values("benefit_usd", key=abs, ascending=False, kind="stable").assign(is_total=False)
    total = rows.filter(like="_usd").sum(min_count=1).to_frame().T.assign(region="Total", is_total=True)
    rows = pd.concat([rows, total], ignore_index=True)
    table = rows[["region", "benefit_usd", "is_total"]].copy()
    for rule in ("benefit", "load"):
        pays = rows[f"pays_by_{rule}_usd"]
        table[f"By {rule}", "pays_usd"] = pays
        table[f"By {rule}", "ratio"] = rows["benefit_usd"] / pays.where(pays > 0)
    return exhibit(table, title, caption, money, _MOST_REGIONS)


def _by_project(rows: pd.DataFrame, title: str, caption: str, money: MoneyUnit) -> Exhibit:
    is_total = rows["project"] == PORTFOLIO
    table = rows.assign(is_total=is_total, project=rows["project"].mask(is_total, ALL)).sort_values(
        "is_total", kind="stable"
    )
    if "benefit_error_usd" in table and not (table["benefit_error_usd"] > 0).any():
        table = table.drop(columns="benefit_error_usd")
    return exhibit(
        reshape.without_unknown_years(table.dropna(axis=1, how="all")),
        title,
        caption,
        money,
        MOST_PROJECTS,
        in_mw=True,
    )


def portfolio(scenario: Scenario, tables: Tables) -> list[list[Exhibit]]:
    rows, found = rows_of(tables, "project_benefits", scenario), []
    for plan, own in rows.groupby("plan", sort=False) if len(rows) else ():
        money = fitting_money(own[["cost_usd", "benefit_usd"]], scenario)
        basis = rows_of(tables, "project_basis", scenario)
        texts = basis.loc[basis["plan"] == plan, "text"].tolist() if len(basis) else []
        caption = " ".join([*texts, _TAKEN_OUT * bool(own["out_held_usd"].notna().any())])
        found.append(
            [
                _by_project(
                    own.drop(columns="plan"), f"{title_of(plan)} plan: each project's share", caption, money
                )
            ]
        )
        if len(kinds := of_project(tables, "project_kinds", scenario, plan, PORTFOLIO)):
            found.append([by_kind(kinds, "The portfolio's benefit by kind", money, with_order=True)])
        if len(regions := of_project(tables, "project_regions", scenario, plan, PORTFOLIO)):
            found.append([by_region(regions, "Who gains from the portfolio, and who would pay", money)])
    return found


def expected(hedge: Hedge, scenario: Scenario, tables: Tables) -> Exhibit | None:
    """Once every future that builds a line is weighed."""
    rows = tables.get("project_benefits")
    building = {name for name, plan in hedge.plans.items() if len(plan.transmission)}
    if rows is None or not building <= set(rows["scenario"]):
        return None
    weighted = rows[["cost_usd", "benefit_usd"]].mul(rows["scenario"].map(hedge.probabilities), axis=0)
    table = weighted.groupby(rows["project"], sort=False).sum()
    table["ratio"] = table["benefit_usd"] / table["cost_usd"].where(table["cost_usd"] > 0)
    for future, own in rows.groupby("scenario", sort=False):
        table[str(future), "ratio"] = own.set_index("project")["ratio"]
    caption = "Weighted by the probabilities. A project has no ratio in a future that does not build it."
    return _by_project(
        table.reset_index(), "Expected over all futures", caption, fitting_money(weighted, scenario)
    )


def alternatives(scenario: Scenario, tables: Tables) -> list[list[Exhibit]]:
    if (rows := rows_of(tables, "alternatives", scenario)).empty:
        return []
    table = rows[["project", "built_mw", "least_mw", "most_mw"]].assign(in_every_plan=in_every_plan(rows))
    caption = (
        f"Over all plans that cost at most {100 * rows['within_share'].iloc[0]:g}% "
        "more. Each end is that of a "
        "plan in which all else is planned again, so the ends of two projects need not go together."
    )
    money = money_unit(0.0, scenario.lead.currency)
    return [[exhibit(table, "Plans that are nearly as cheap", caption, money, len(table), in_mw=True)]]


def in_every_plan(ranges: pd.DataFrame) -> np.ndarray:
    return np.select(
        [ranges["floor_mw"] > NOISE_MW, ranges["least_mw"] > NOISE_MW], ["Yes", "Not proven"], "No"
    )
