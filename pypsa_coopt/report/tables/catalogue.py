"""Every table of a report. Each is tidy, starts with `scenario`, and has its units in its column names."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import pandas as pd

from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.model.policies import EMISSION_CAP, RENEWABLE_SHARE
from pypsa_coopt.report.results import Reportable, Results, Scenario, Tables, gather, stack
from pypsa_coopt.report.tables import accounts, futures, hours, investments, ladder, limits, operations
from pypsa_coopt.report.tables.assumptions import assumptions
from pypsa_coopt.report.tables.notes import notes_table
from pypsa_coopt.report.tables.units import in_currency
from pypsa_coopt.studies.lines.benefits import NOT_ADDITIVE


@dataclass(frozen=True)
class Entry:
    """A table's name, what it holds, and how to make a scenario's rows; None if it has no such thing."""

    name: str
    about: str
    rows: Callable[[Scenario], pd.DataFrame | None]


def _settings(scenario: Scenario) -> pd.DataFrame | None:
    rows = [
        (key, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False))
        for key, value in PlanningData(scenario.lead.n).settings.items()
        if key != "note"
    ]
    return pd.DataFrame(rows, columns=["setting", "value"]) if rows else None


def _standard(scenario: Scenario) -> pd.DataFrame | None:
    rows = scenario.stacked(
        lambda one: one.plan.adequacy.assign(cost_of_standard_usd=one.plan.cost_of_standard)
    )
    return rows.drop(columns="is_met") if len(rows) else None


def _versions(scenario: Scenario) -> pd.DataFrame:
    return pd.DataFrame(scenario.lead.plan.solver.get("versions", {}).items(), columns=["package", "version"])


CATALOGUE = (
    Entry("summary", "The saving, and the cost of each kind of plan.", accounts.summary),
    Entry("plans", "Each plan's cost, proven bound and solve.", accounts.plans),
    Entry("iterations", "Sequential planning, iteration by iteration.", accounts.iterations),
    Entry("cumulative_builds", "New plants by technology, and transmission.", investments.cumulative_builds),
    Entry("system_costs", "The system's costs by term.", accounts.system_costs),
    Entry("region_costs", "Costs by term, in the region where they arise.", accounts.region_costs),
    Entry("wind_by_state", "New wind capacity by state.", investments.wind_by_state),
    Entry("who_gains", "Each region's cost net of trade, and its gain.", accounts.who_gains),
    Entry("who_gains_by_state", "The same by state.", partial(accounts.who_gains, area="state")),
    Entry("who_gains_by_bus", "The same by bus.", partial(accounts.who_gains, area="bus")),
    Entry("trade", "From each region's cost by location to its net cost.", accounts.trade),
    Entry("projects", "Every build of every plan, with its undiscounted capital.", investments.projects),
    Entry("builds_by_year", "Builds by decision year and technology.", investments.builds_by_year),
    Entry(
        "builds_by_corridor", "New transmission between each pair of buses.", investments.builds_by_corridor
    ),
    Entry("storage_builds", "The energy that new storage can hold.", investments.storage_builds),
    Entry("other_builds", "New capacity that is no power plant, in its own MW.", investments.other_builds),
    Entry(
        "generation_builds",
        "Every build in MW but transmission, with a plant's electric MW.",
        investments.generation_builds,
    ),
    Entry("transmission_builds", "Every transmission build.", investments.transmission_builds),
    Entry(
        "retirements", "All that retires early, and the undiscounted cost of that.", investments.retirements
    ),
    Entry(
        "operation_by_year", "Demand, emissions, curtailment and shortfalls.", operations.operation_by_year
    ),
    Entry("generation_mix", "Net energy delivered, by year and technology.", operations.generation_mix),
    Entry("emissions", "Emissions by year and technology.", operations.emissions),
    Entry("curtailment", "Energy available and curtailed, by year and technology.", operations.curtailment),
    Entry("shedding", "Load shed, by year and bus.", operations.shedding),
    Entry("reserves", "Planning reserve, its shortage and its shadow price.", limits.planning_reserves),
    Entry("congested_paths", "Paths at their rating, with their shadow prices.", limits.congested_paths),
    Entry(
        "emission_caps",
        "Each cap, what is emitted, and the shadow price.",
        partial(limits.policy_outcomes, kind=EMISSION_CAP),
    ),
    Entry(
        "renewable_shares",
        "Each required share, what is delivered, and the shadow price.",
        partial(limits.policy_outcomes, kind=RENEWABLE_SHARE),
    ),
    Entry("outages", "The outages that a plan withstands, and what each costs.", ladder.outages),
    Entry("standard", "The simulated years that confirmed the standard, and its cost in all.", _standard),
    Entry("price_duration", "The demand-weighted price that a share of hours reaches.", hours.price_duration),
    Entry("congestion_hours", "Hours a year: paths with a price, lines at rating.", hours.congestion_hours),
    Entry("hardest_week", "The week of most shedding, or else of most net demand.", hours.hardest_week),
    Entry("hardest_week_output", "Net output in that week, by technology.", hours.hardest_week_output),
    Entry("weather_years", "Cost and shedding in each weather year planned for.", hours.weather_years),
    Entry("block_error", "How far the operating blocks misstate annual means.", limits.block_error),
    Entry("assumptions", "What is taken as given on load, retirements and policy.", assumptions),
    Entry("settings", "The settings in force.", _settings),
    Entry("versions", "The software that found the plans.", _versions),
)
ABOUT = {
    "notes": "What to know before using these figures.",
    **futures.ABOUT,
    **{entry.name: entry.about for entry in CATALOGUE},
    "hourly": "The plans run over every hour, beside the blocks' estimate.",
    "hourly_costs": "The same by cost term.",
    "hourly_policies": "Each policy over every hour: a cap in tons a year, a share as a fraction.",
    "other_weather_years": "The plans tried on weather years that they were not made for.",
    "refinement": "The rounds that added blocks until estimate and true cost agreed.",
    "physics": "The plans with their new AC lines obeying Kirchhoff's voltage law.",
    "real_lines": "What the plans cost with their builds unchanged and real lines, over every hour if known.",
    "real_lines_outcomes": "What they then shed, curtail and achieve under each policy.",
    "physics_outcomes": "The same in the physics check, as built and repaired.",
    "ladder": "The saving as planned, over every hour, and with real lines.",
    "outage_screening": "What each outage would do to the plans' dispatch.",
    "line_benefits": f"What each corridor costs, and what would be lost without it. {NOT_ADDITIVE}",
    "line_gains": "How each region's cost net of trade would rise without each corridor.",
    "project_benefits": "Each project's cost, and its share of the portfolio's benefit. The shares add up.",
    "project_kinds": "Those benefits by kind.",
    "project_regions": "Those benefits by region, and what each would pay by benefit or by load.",
    "project_outages": "The outages that each project relieves, with their cost without it and with it.",
    "project_basis": "The reference case and the method behind those benefits.",
    "adequacy": "When plants fail: LOLH in hours, LOLE in days and EUE in MWh a year, with their errors.",
    "adequacy_regions": "The same by region.",
    "adequacy_buses": "LOLH and EUE by bus.",
    "adequacy_calendar": "LOLH and EUE by month and hour of the day.",
    "adequacy_credits": "The marginal ELCC of technologies and lines, as MW of load for a MW.",
    "adequacy_events": "Each year's worst simulated event, step by step.",
    "adequacy_basis": "What was simulated.",
    "alternatives": "The least and the most of each project in plans that are nearly as cheap.",
}


def tables(results: Reportable) -> Tables:
    """The tables of a report, as DataFrames.

    Parameters
    ----------
    results
        A plan, a study, a hedge, a dict of plans or of studies by name, or a result folder.

    Returns
    -------
    dict of str to pandas.DataFrame
        The tables by name. One whose subject the case lacks, such as `congested_paths` without paths, is
        left out. `_usd` columns are dollars discounted to the first planning year, `_mwh` and `_t` are per
        year, and `_share` is a fraction. A difference is the co-optimized plan less the sequential one.

    Notes
    -----
    With another `currency`, its code replaces `usd` in the names: `saving_eur` for `EUR` or `€`. If it has no
    certain code, as `¥` or `C$`, or the scenarios differ in it, the name is `saving_money`, and a column
    `currency` gives each row's.
    """
    gathered = gather(results)
    return in_currency(compile_tables(gathered), gathered)


def compile_tables(results: Results) -> Tables:
    """With money named `_usd`, whatever its currency; see `units`."""
    compiled = {} if results.hedge is None else futures.futures_tables(results.hedge, results.scenarios)
    for entry in CATALOGUE:
        parts = {s.name: rows for s in results.scenarios if (rows := entry.rows(s)) is not None}
        if parts:
            compiled[entry.name] = stack(parts, "scenario")
    for name, table in results.evaluations.items():
        compiled[name] = pd.concat([compiled[name], table], ignore_index=True) if name in compiled else table
    if "hourly" in compiled and "summary" in compiled:
        savings = {s.name: accounts.true_saving(s, compiled) for s in results.scenarios}
        compiled["summary"]["true_saving_usd"] = compiled["summary"]["scenario"].map(savings)
    if steps := {s.name: rows for s in results.scenarios if (rows := ladder.ladder(s, compiled)) is not None}:
        compiled["ladder"] = stack(steps, "scenario")
    return {"notes": notes_table(results, compiled), **compiled}
