"""`report.html`: one file that requests nothing, and reads well on paper and without scripts."""

from __future__ import annotations

import base64
import hashlib
from typing import Any

import pandas as pd

from pypsa_coopt.core.horizon import horizon_of
from pypsa_coopt.core.money import Currency
from pypsa_coopt.planning.plan import model_text
from pypsa_coopt.report import wording
from pypsa_coopt.report.maps import scenes
from pypsa_coopt.report.page import benefits, futures
from pypsa_coopt.report.page.adequacy import adequacy
from pypsa_coopt.report.page.exhibits import Column, Exhibit, MoneyUnit, exhibit, money_unit
from pypsa_coopt.report.page.project_pages import project_pages
from pypsa_coopt.report.page.projects import projects
from pypsa_coopt.report.page.reshape import spread
from pypsa_coopt.report.page.sections import Row, Sections
from pypsa_coopt.report.page.templating import environment, template_source
from pypsa_coopt.report.results import Results, Tables, rows_of
from pypsa_coopt.report.tables.notes import AT_THE_TOP, CRITICAL
from pypsa_coopt.report.tables.units import shared_currency, with_currency_column
from pypsa_coopt.report.text import findings
from pypsa_coopt.report.text.decision import decision

_MOST_MARKS = 16_000
"""At up to 350 bytes each, this leaves half of a 10 MB page to the tables."""
_OF_THE_ROW = Currency("currency units")
_SECTIONS = (
    "convergence",
    "builds",
    "costs",
    "gains",
    "hourly",
    "hours",
    "physics",
    "ladder",
    "lines",
    "details",
    "benefits",
    "alternatives",
    "assumptions",
)


def render(results: Results, tables: Tables, atlas: scenes.Atlas) -> str:
    lead = results.scenarios[0].lead
    smallest = min(abs(scenario.lead.plan.total_cost) for scenario in results.scenarios)
    parts = [Sections(s, tables, money_unit(smallest, s.lead.currency)) for s in results.scenarios]
    money = money_unit(smallest, shared_currency(results) or _OF_THE_ROW)
    script = template_source("report.js")
    notes, bases = tables["notes"], list(dict.fromkeys(sheet.base for sheet in atlas.sheets))
    sections: dict[str, Any] = {
        name: [_filled(getattr(part, name)()) for part in parts] for name in _SECTIONS
    }
    sections["adequacy"] = [
        adequacy(one.scenario, tables, one.base, bases.index(one.base)) for one in atlas.sheets
    ]
    return (
        environment()
        .get_template("report.html")
        .render(
            case=wording.listing(
                [n for n in dict.fromkeys(s.lead.case_name for s in results.scenarios) if n]
            ),
            horizon=horizon_of(lead.n),
            results=results,
            is_study=results.scenarios[0].study is not None,
            answers=[findings.answer(scenario, tables) for scenario in results.scenarios],
            sections=sections,
            projects=[projects(scenario, tables) for scenario in results.scenarios],
            pages=[project_pages(sheet, tables) for sheet in atlas.sheets],
            most_pages=benefits.MOST_PROJECTS,
            notes=list(notes.itertuples()),
            banners=list(notes[(notes["level"] == CRITICAL) | notes["topic"].isin(AT_THE_TOP)].itertuples()),
            atlas=atlas.thinned(_MOST_MARKS),
            bases=bases,
            years=sorted({year for sheet in atlas.sheets for year in sheet.panels}),
            script=script,
            script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
            stylesheet=template_source("report.css"),
            **_across_scenarios(results, tables, money),
            **_across_futures(results, tables, money),
        )
    )


def _filled(rows: list[Row]) -> list[Row]:
    return [[item for item in row if item] for row in rows if any(row)]


def _across_scenarios(results: Results, tables: Tables, money: MoneyUnit) -> dict[str, Any]:
    several = len(results.scenarios) > 1
    solves = _labelled(tables["plans"], results) if several else tables["plans"].drop(columns="scenario")
    bounds = "A sequential plan's bound holds for its last step only."
    solves = solves.drop(columns=["resolution", "hours_by_highs"])
    models = dict.fromkeys(model_text(scenario.lead.plan) for scenario in results.scenarios)
    reasons = [f"Each status and bound holds {' or '.join(models)}."]
    reasons += dict.fromkeys(scenario.lead.plan.method_reason for scenario in results.scenarios)
    versions = tables["versions"].drop(columns="scenario").drop_duplicates()
    solvers = dict.fromkeys(
        "the plugin's interior-point method"
        if plan.method == "interior"
        else str(plan.solver.get("name", ""))
        for plan in (scenario.lead.plan for scenario in results.scenarios)
    )
    settings = _settings_by_scenario(results, tables)
    return {
        "overview": _overview(results, tables, money) if several and results.hedge is None else None,
        "wind": _wind(tables, money, several),
        "settings": _settings(settings),
        "distinctions": _distinctions(settings),
        "solves": exhibit(
            solves,
            "Solves",
            " ".join([*reasons, bounds if "sequential" in set(solves["plan"]) else ""]),
            money,
            most=len(solves),
        ),
        "versions": exhibit(versions, "Versions", f"Solver: {wording.listing(list(solvers))}.", money),
    }


def _across_futures(results: Results, tables: Tables, money: MoneyUnit) -> dict[str, Any]:
    if (hedge := results.hedge) is None:
        return {"decision": None, "expected_benefits": None}
    return {
        "decision": decision(hedge, tables),
        "expected_benefits": benefits.expected(hedge, results.scenarios[0], tables),
        "regrets": futures.regrets(hedge, money),
        "by_future": futures.projects_by_future(hedge, tables, money),
    }


def _labelled(rows: pd.DataFrame, results: Results) -> pd.DataFrame:
    """Rows of several scenarios say their currency, if it differs."""
    return rows if shared_currency(results) else with_currency_column(rows, results)


def _overview(results: Results, tables: Tables, money: MoneyUnit) -> Exhibit:
    plans = tables["plans"]
    if results.scenarios[0].study is None:
        rows = plans[["scenario", "plan", "total_cost_usd", "relative_gap", "status"]]
        return exhibit(_labelled(rows, results), "All plans", "", money, most=len(rows))
    gaps = plans.loc[plans["plan"] == "cooptimized", "relative_gap"].to_numpy()
    columns = ["scenario", "saving_usd", "benefit_captured_share", "cooptimized_usd", "sequential_usd"]
    caption = ""
    if "true_saving_usd" in tables["summary"]:
        columns.insert(1, "true_saving_usd")
        caption = "All but the saving over every hour are figures of the model that the plans were made in."
    rows = tables["summary"][columns].assign(relative_gap=gaps, status=tables["summary"]["status"])
    return exhibit(_labelled(rows, results), "All scenarios", caption, money, most=len(rows))


def _wind(tables: Tables, money: MoneyUnit, several: bool) -> Exhibit | None:
    wind = tables.get("wind_by_state")
    if wind is None or wind["state"].nunique() <= 2:
        return None
    if not several:
        return exhibit(wind.drop(columns="scenario"), "New wind by state", "", money)
    figures = [column for column in wind if column.endswith("_gw")]
    parts = [spread(rows, "state", "scenario", figures) for _, rows in wind.groupby("is_total")]
    table = pd.concat(parts, ignore_index=True).fillna(0.0)
    table["", "is_total"] = table.index == len(table) - 1
    return exhibit(table, "New wind by state, in all scenarios", "", money)


def _settings_by_scenario(results: Results, tables: Tables) -> pd.DataFrame:
    if "settings" not in tables:
        return pd.DataFrame(columns=[scenario.name for scenario in results.scenarios])
    given = {s.name: rows_of(tables, "settings", s).set_index("setting")["value"] for s in results.scenarios}
    return pd.concat(given, axis=1, sort=False).fillna("not set")


def _distinctions(settings: pd.DataFrame) -> list[str]:
    """For each scenario, its values of the settings on which the scenarios differ."""
    differing = settings[settings.nunique(axis=1) > 1]
    return [", ".join(f"{key} = {value}" for key, value in own.items()) for _, own in differing.items()]


def _settings(settings: pd.DataFrame) -> Exhibit | None:
    """A setting that differs between the scenarios is given for each."""
    rows = []
    for key, values in settings.iterrows():
        each = "\n".join(f"{name}: {value}" for name, value in values.items())
        rows.append(([str(key), values.iloc[0] if values.nunique() == 1 else each], False))
    columns = [Column(title, "", is_numeric=False) for title in ("Setting", "Value")]
    return Exhibit("Settings", "", columns, rows) if rows else None
