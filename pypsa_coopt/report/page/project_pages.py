"""A page for each transmission project: its place, its need date, its cost and its worth."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_coopt.core.assets import given_names, text
from pypsa_coopt.core.uprates import TARGET, UPRATE
from pypsa_coopt.report import wording
from pypsa_coopt.report.capital import ANNUAL_CAPITAL, CAPITAL, TRANSMISSION
from pypsa_coopt.report.maps.closeup import Closeup, closeup
from pypsa_coopt.report.maps.scenes import ScenarioMaps
from pypsa_coopt.report.page import benefits, reshape
from pypsa_coopt.report.page.exhibits import Exhibit, exhibit
from pypsa_coopt.report.results import Scenario, Tables, rows_of
from pypsa_coopt.studies.lines.variants import ENDS, built_lines

_MOST_OUTAGES = 5
_KINDS = {"ac": "AC line", "dc": "DC line", "": "Expansion"}


@dataclass(frozen=True)
class ProjectPage:
    name: str
    closeup: Closeup
    facts: list[tuple[str, str]]
    rows: list[list[Exhibit]]
    remark: str


def project_pages(sheet: ScenarioMaps, tables: Tables) -> list[ProjectPage]:
    """Of the plan that leads. Of very many, only the dearest get pages once they are weighed."""
    scenario, (plan, ledger) = sheet.scenario, next(iter(sheet.scenario.ledgers.items()))
    if ledger.n.has_scenarios:
        return []
    built = built_lines(ledger.n)
    order = built.groupby("project")["cost"].sum().sort_values(ascending=False, kind="stable").index
    if len(order) > benefits.MOST_PROJECTS and rows_of(tables, "project_benefits", scenario).empty:
        return []
    builds = rows_of(tables, "projects", scenario)
    builds = builds[(builds["plan"] == plan) & (builds["kind"] == TRANSMISSION)]
    pages = []
    for name in order[: benefits.MOST_PROJECTS]:
        own = built[built["project"] == name]
        parts = builds[builds["name"].isin(own["line"])]
        drawn = closeup(sheet.base, own[ENDS].drop_duplicates())
        pages.append(_page(name, parts, drawn, scenario, plan, tables))
    return pages


def _page(
    name: str, parts: pd.DataFrame, drawn: Closeup, scenario: Scenario, plan: str, tables: Tables
) -> ProjectPage:
    figures, kinds, regions, outages, ranges = (
        benefits.of_project(tables, table, scenario, plan, name)
        for table in (
            "project_benefits",
            "project_kinds",
            "project_regions",
            "project_outages",
            "alternatives",
        )
    )
    money = benefits.fitting_money(
        pd.concat([parts[[CAPITAL, ANNUAL_CAPITAL]], figures.filter(like="_usd")]), scenario
    )
    shown = parts[["name", *ENDS, "in_service_year", "built_mw", CAPITAL, ANNUAL_CAPITAL]].dropna(
        axis=1, how="all"
    )
    shown.insert(1, "kind", parts["name"].map(_descriptions(scenario)).fillna(_KINDS[""]))
    rows = [[exhibit(reshape.without_unknown_years(shown), "What is built", "", money, in_mw=True)]]
    if len(kinds) and len(regions):
        rows.append(
            [
                benefits.by_kind(kinds, "Benefit by kind", money, False),
                benefits.by_region(regions, "By region, and who would pay", money, ""),
            ]
        )
    if len(outages):
        caption = (
            "An outage's cost is the value, at shadow prices, of the room that other lines keep free for it."
        )
        rows.append(
            [
                exhibit(
                    outages,
                    "Outages that it relieves",
                    caption,
                    benefits.fitting_money(outages.filter(like="_usd"), scenario),
                    _MOST_OUTAGES,
                )
            ]
        )
    remark = ""
    if figures.empty:
        remark = "Its benefits have not been weighed. The command pypsa-coopt benefits adds them."
    elif outages.empty and scenario.lead.timeline.data.settings.security != "n-1":
        remark = "The plan is not made secure against outages, so none are weighed."
    elif outages.empty and figures["out_held_usd"].notna().any():
        remark = "No outage costs more without it."
    return ProjectPage(name, drawn, _facts(parts, figures, ranges, scenario), rows, remark)


def _descriptions(scenario: Scenario) -> pd.Series:
    links = scenario.lead.n.c["Link"].static
    kind = text(links, "kind")
    said = kind.map(_KINDS).mask(kind == UPRATE, "Uprate of " + text(links, TARGET))
    return said.groupby(given_names(links)).first()


def _facts(
    parts: pd.DataFrame, figures: pd.DataFrame, ranges: pd.DataFrame, scenario: Scenario
) -> list[tuple[str, str]]:
    def money(amount: float) -> str:
        return wording.money(amount, scenario.lead.currency)

    facts = [("Needed in", f"{year:.0f}")] if (year := parts["in_service_year"].min()) > 0 else []
    for label, column in (("Capital", CAPITAL), ("Annual capital", ANNUAL_CAPITAL)):
        facts += [(label, money(parts[column].sum()))] if parts[column].notna().any() else []
    for own in figures.itertuples():
        error = f" \N{PLUS-MINUS SIGN} {money(own.benefit_error_usd)}" if own.benefit_error_usd > 0 else ""
        facts += [
            ("Present cost", money(own.cost_usd)),
            ("Share of the benefit", money(own.benefit_usd) + error),
        ]
        facts += [("Benefit-cost ratio", f"{own.ratio:,.2f}")] if np.isfinite(own.ratio) else []
        alone = (
            ("Lost if it alone is taken out", own.out_held_usd),
            ("The same, generation planned again", own.out_replanned_usd),
        )
        facts += [(label, money(amount)) for label, amount in alone if np.isfinite(amount)]
    for own, verdict in zip(
        ranges.itertuples(), benefits.in_every_plan(ranges) if len(ranges) else (), strict=True
    ):
        facts.append(
            (
                f"In every plan within {100 * own.within_share:g}%",
                f"{verdict}: {own.least_mw:,.0f} to {own.most_mw:,.0f} MW",
            )
        )
    return facts
