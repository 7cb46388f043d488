"""Where the plans fall short in the truest check of each: policies, shedding, curtailment and overloads."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.model.policies import EMISSION_CAP
from pypsa_coopt.report import wording
from pypsa_coopt.report.checks import truest
from pypsa_coopt.report.evaluations import EVERY_HOUR, REAL_LINES
from pypsa_coopt.report.results import PLAN_TITLES, Scenario, Tables, rows_of
from pypsa_coopt.studies.lines.outages import OVERLOADS
from pypsa_coopt.studies.outcomes import CURTAILED, SHED, is_missed
from pypsa_coopt.studies.physics.check import REPAIRED

POLICY, SHEDDING, CURTAILMENT = "Missed policy", "Load shedding", "Curtailment"
NO_DISPATCH, OUTAGES, WEATHER = "Overloads", "Outages", "Other weather years"
_NOISE_MWH = 1e-3
_NOTABLE_CURTAILMENT = 0.05
"""Beyond what was planned, as a share of the energy available."""


@dataclass(frozen=True)
class Shortfall:
    topic: str
    plans: tuple[str, ...]
    check: str
    """What the check adds to the plans' model, such as `over every hour`; blank if it is as planned."""
    gist: str
    """For a headline, such as `sheds load`."""
    text: str


def shortfalls(scenario: Scenario, tables: Tables) -> list[Shortfall]:
    """Plans of which the same is to be said share one."""
    alike: dict[tuple[str, str, str, str], list[str]] = {}
    for plan, topic, check, gist, text in (*_in_operation(scenario, tables), *_in_trials(scenario, tables)):
        alike.setdefault((topic, check, gist, text), []).append(plan)
    found = []
    for (topic, check, gist, predicate), plans in alike.items():
        condition = check or ("" if topic == OUTAGES else _as_planned(scenario))
        sentence = ", ".join(filter(None, [condition, f"{_subject(plans, scenario)} {predicate}"]))
        found.append(Shortfall(topic, tuple(plans), check, gist, sentence[0].upper() + sentence[1:]))
    return found


def _as_planned(scenario: Scenario) -> str:
    lead = scenario.lead
    if lead.hours is not None:
        return EVERY_HOUR
    return f"on {lead.plan.resolution}" if PlanningData(lead.n).has_hours else ""


def plan_title(key: str) -> str:
    stem = key.removeprefix(f"{REPAIRED}_")
    return f"{REPAIRED} " * (stem != key) + PLAN_TITLES.get(stem, stem).lower()


def _subject(plans: list[str], scenario: Scenario) -> str:
    if len(plans) == 1:
        return f"the {plan_title(plans[0])} plan"
    if set(plans) == set(scenario.plans):
        return "each plan"
    return f"each of the {wording.listing(list(map(plan_title, plans)), len(plans))} plans"


_Found = tuple[str, str, str, str, str]
"""A plan, a topic, a check, a gist, and what the plan does, to follow its name."""


def _in_operation(scenario: Scenario, tables: Tables) -> Iterator[_Found]:
    energy = scenario.lead.energy
    for (plan, check), rows in truest(scenario, tables).groupby(["plan", "check"], sort=False):
        plan, check = str(plan), str(check)
        missed = rows[is_missed(rows["kind"], rows["limit"], rows["value"])]
        for (kind, policy), years in missed.groupby(["kind", "policy"], sort=False):
            gist = f"misses the {str(kind).replace('_', ' ')} {wording.quoted(policy)}"
            text = f"{gist}: it {_against_limit(str(kind), years)}."
            if EVERY_HOUR in check:
                text += " The policy steers that dispatch at the plan's shadow price, and does not bind it."
            yield plan, POLICY, check, gist, text
        if len(shed := rows[(rows["kind"] == SHED) & (rows["value"] > _NOISE_MWH)]):
            whole = "the demand planned for" if EVERY_HOUR in check else "demand"
            yield plan, SHEDDING, check, "sheds load", f"sheds {_shares(shed, energy['demand_mwh'], whole)}."
        if plan in scenario.all_ledgers:
            available = rows["year"].map(scenario.all_ledgers[plan].energy["available_mwh"])
            is_notable = rows["value"] - rows["planned"] > _NOTABLE_CURTAILMENT * available + _NOISE_MWH
            if len(more := rows[(rows["kind"] == CURTAILED) & is_notable]):
                amounts = _by_year(more, wording.energy, lambda row: f"{wording.energy(row.planned)} planned")
                yield plan, CURTAILMENT, check, "curtails more than planned", f"curtails {amounts}."


def _by_year(rows: pd.DataFrame, write: Callable[[float], str], aside: Callable[[Any], str]) -> str:
    """Every year is named, since the last is often the worst."""
    asides = [f" ({text})" if text else "" for text in map(aside, rows.itertuples())]
    items = [
        f"{write(row.value)}{wording.in_year(row.year)}{text}"
        for row, text in zip(rows.itertuples(), asides, strict=True)
    ]
    return wording.listing(items, len(items))


def _shares(rows: pd.DataFrame, demand: pd.Series, whole: str) -> str:
    def share(row: Any) -> str:
        return f"{wording.percent(row.value / demand[row.year])} of {whole}" if demand.get(row.year) else ""

    return _by_year(rows, wording.energy, share)


def _against_limit(kind: str, rows: pd.DataFrame) -> str:
    """With the digits that tell each outcome from its limit."""
    nearest = float(
        ((rows["value"] - rows["limit"]).abs() / rows[["value", "limit"]].abs().max(axis=1)).min()
    )
    digits = max(3, 2 - math.floor(math.log10(nearest)))
    if kind == EMISSION_CAP:
        verb, bound, write = "emits", "allowed", lambda t: wording.scaled(t, ("t", "kt", "Mt"), digits)
    else:
        verb, bound, write = "delivers", "required", lambda share: wording.percent(share, digits)
    return f"{verb} {_by_year(rows, write, lambda row: f'{write(row.limit)} {bound}')}"


def _in_trials(scenario: Scenario, tables: Tables) -> Iterator[_Found]:
    """Of lines that cannot be kept within their ratings, of outages, and of other weather."""
    stuck: dict[str, None] = {}
    for name, column in (("physics", "redispatched_cost_usd"), ("real_lines", "real_cost_usd")):
        for row in rows_of(tables, name, scenario).to_dict("records"):
            if not math.isfinite(row[column]):
                stuck[row["plan"]] = None
    for plan in stuck:
        text = "has no feasible dispatch as built: each overloads a line or breaks another limit."
        yield plan, NO_DISPATCH, REAL_LINES, "has no feasible dispatch", text
    if len(screened := rows_of(tables, "outage_screening", scenario)):
        for plan, rows in screened[screened["status"] == OVERLOADS].groupby("plan", sort=False):
            yield str(plan), OUTAGES, "", "does not withstand every outage", _overloads(rows)
    if len(weather := rows_of(tables, "other_weather_years", scenario)):
        for plan, rows in weather[weather[SHED] > _NOISE_MWH].groupby("plan", sort=False):
            worst = rows.loc[rows[SHED].idxmax()]
            text = (
                f"sheds up to {wording.energy(worst[SHED])}{wording.in_year(worst['year'])}, "
                f"with the weather of year {worst['weather_year']}."
            )
            yield str(plan), WEATHER, "in other weather years", "sheds load", text


def _overloads(rows: pd.DataFrame) -> str:
    rows = rows.sort_values("worst_loading_share", ascending=False, kind="stable")
    worst, names = rows.iloc[0], rows["outage"].unique().tolist()
    loading = wording.percent(worst["worst_loading_share"], 3)
    return (
        f"overloads a line after {wording.count(len(names), 'outage')}: {wording.listing(names)}. Without "
        f"{worst['outage']}, {worst['worst_line']} carries {loading} "
        f"of its emergency rating{wording.in_year(worst['year'])}."
    )
