"""What the later checks say of the plans and the saving: every hour, real physics, and outages."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import pandas as pd

from pypsa_coopt.core.money import Currency
from pypsa_coopt.report import wording
from pypsa_coopt.report.evaluations import EVERY_HOUR, REAL_LINES
from pypsa_coopt.report.results import PLAN_TITLES, Scenario, Tables, rows_of
from pypsa_coopt.report.shortfalls import NO_DISPATCH, OUTAGES, Shortfall, shortfalls
from pypsa_coopt.report.tables.accounts import hourly_totals, resolution
from pypsa_coopt.report.text.adequacy import adequacy_verdict, judged_years


@dataclass(frozen=True)
class Verdict:
    """`check` names a section of the page. `holds` is False where a saving is lost, or a plan cannot run."""

    check: str
    headline: str
    detail: str
    holds: bool = True
    falls_short: bool = False
    """Whether the check finds fault with a plan, such as shedding or a missed policy."""

    @property
    def level(self) -> str:
        return "critical" if not self.holds else "warning" if self.falls_short else "holds"


def verdicts(scenario: Scenario, tables: Tables) -> list[Verdict]:
    """Those on the saving, each with the shortfalls that its check found, then on outages and adequacy."""
    found = [one for one in shortfalls(scenario, tables) if set(one.plans) & set(scenario.ledgers)]
    told = {verdict.check: verdict for verdict in _on_the_saving(scenario, tables)}
    for one in found:
        if (section := _section(one)) == "physics" and section not in told:
            section = "ladder"
        if section in told:
            verdict = told[section]
            holds = verdict.holds and one.topic != NO_DISPATCH
            told[section] = replace(
                verdict, detail=f"{verdict.detail}\n{one.text}", holds=holds, falls_short=True
            )
    if overloads := [one.text for one in found if one.topic == OUTAGES]:
        told["lines"] = Verdict(
            "lines", "Some outages overload a line.", "\n".join(overloads), falls_short=True
        )
    if len(years := judged_years(scenario, tables)):
        headline, detail, is_missed = adequacy_verdict(years)
        told["adequacy"] = Verdict("adequacy", headline, detail, falls_short=is_missed)
    return list(told.values())


def _section(shortfall: Shortfall) -> str:
    """Of the verdict on the check that found it; blank if there is none."""
    sections = {EVERY_HOUR: "hourly", REAL_LINES: "physics", f"{EVERY_HOUR} {REAL_LINES}": "ladder"}
    return sections.get(shortfall.check, "")


def _on_the_saving(scenario: Scenario, tables: Tables) -> list[Verdict]:
    """For a single plan, these are on its cost."""
    checks: dict[str, Callable[[pd.DataFrame, float, Currency], Verdict]] = {
        "hourly": partial(_every_hour, scenario.lead.plan.resolution),
        "physics": _physics,
    }
    rows = {name: rows_of(tables, name, scenario) for name in checks}
    noise, currency = resolution(scenario), scenario.lead.currency
    found = [check(rows[name], noise, currency) for name, check in checks.items() if len(rows[name])]
    if (
        scenario.study is not None
        and (rows["physics"].empty or len(rows["hourly"]))
        and len(real := rows_of(tables, "real_lines", scenario))
    ):
        planned, left = scenario.study.saving, _saving(real.set_index("plan")["real_cost_usd"])
        detail = "Both plans keep their builds. Made with candidate_kvl, each may cost less with real lines."
        headline = _fate(
            "with real lines as built" + ", over every hour" * bool(len(rows["hourly"])),
            planned,
            left,
            noise,
            currency,
        )
        found.append(Verdict("ladder", headline, detail, _holds(planned, left, noise)))
    return found


def _every_hour(sample: str, hourly: pd.DataFrame, noise: float, currency: Currency) -> Verdict:
    totals = hourly_totals(hourly)
    plan = "cooptimized" if "cooptimized" in totals.index else totals.index[0]
    detail = _compared(
        plan,
        totals.at[plan, "true_cost_usd"],
        totals.at[plan, "estimated_cost_usd"],
        f"the {sample} estimated",
        currency,
    )
    if not _has_both(totals):
        return Verdict("hourly", "The plan was run over every hour of the year.", detail)
    estimated, true = _saving(totals["estimated_cost_usd"]), _saving(totals["true_cost_usd"])
    headline = _fate("over every hour", estimated, true, noise, currency)
    if "refined" in totals.index:
        refined = totals.at["refined", "true_cost_usd"]
        lead = _saves(totals.at["sequential", "true_cost_usd"] - refined, currency)
        detail += f" Redone on refined blocks, it {lead} against the sequential plan, which is not refined."
    return Verdict("hourly", headline, detail, _holds(estimated, true, noise))


def _physics(physics: pd.DataFrame, noise: float, currency: Currency) -> Verdict:
    costs = physics.drop_duplicates("plan").set_index("plan")
    plan = "cooptimized" if "cooptimized" in costs.index else costs.index[0]
    stage = "repaired" if costs["repaired_cost_usd"].notna().any() else "redispatched"
    real, hybrid = costs[f"{stage}_cost_usd"], costs["hybrid_cost_usd"]
    compared = _compared(plan, real[plan], hybrid[plan], "planned", currency)
    detail = f"Once {stage}, the{compared.removeprefix('The')}"
    if not _has_both(costs):
        return Verdict("physics", "The plan was run with its new AC lines as real lines.", detail)
    planned, left, unrepaired = _saving(hybrid), _saving(real), _saving(costs["redispatched_cost_usd"])
    if stage == "repaired" and math.isfinite(unrepaired):
        outcome = _saves(unrepaired, currency)
        detail += f" With both plans only redispatched and not repaired, co-optimizing {outcome}."
    room = real["cooptimized"] - costs["hybrid_bound_usd"]["cooptimized"]
    if stage == "repaired" and room > max(abs(left), noise):
        detail += (
            f" The repair is a local search, and may be up to {wording.money(room, currency)} from the best "
            "real plan, so this does not prove which kind of planning is the cheaper with real lines."
        )
    headline = _fate("with real physics on new lines", planned, left, noise, currency)
    return Verdict("physics", headline, detail, _holds(planned, left, noise))


def _saves(saving: float, currency: Currency) -> str:
    amount = wording.money(abs(saving), currency)
    return f"saves {amount}" if saving >= 0 else f"costs {amount} more"


def _holds(before: float, after: float, noise: float) -> bool:
    return after > noise or (after >= -noise and before <= noise)


def _has_both(by_plan: pd.DataFrame) -> bool:
    return {"cooptimized", "sequential"} <= set(by_plan.index)


def _saving(cost: pd.Series) -> float:
    return float(cost["sequential"] - cost["cooptimized"])


def _fate(condition: str, before: float, after: float, noise: float, currency: Currency) -> str:
    if not math.isfinite(after):
        return f"The saving cannot be confirmed {condition}: a plan has no feasible dispatch."
    if after < -noise:
        subject = "The saving does not survive" if before > noise else "There is no saving"
        return f"{subject} {condition}: the co-optimized plan costs {wording.money(-after, currency)} more."
    if after <= noise:
        subject = "The saving does not survive" if before > noise else "There is still no saving"
        return f"{subject} {condition}: the plans cost the same."
    if before <= noise:
        return f"A saving of {wording.money(after, currency)} appears {condition}."
    share = f"{wording.percent(after / before)} of the {wording.money(before, currency)} planned"
    return f"The saving survives {condition}: {wording.money(after, currency)}, or {share}."


def _compared(plan: str, cost: float, expected: float, source: str, currency: Currency) -> str:
    subject = f"The {PLAN_TITLES.get(plan, plan).lower()} plan"
    if not math.isfinite(cost):
        return f"{subject} has no feasible dispatch."
    amount = wording.money(cost, currency)
    error = (cost - expected) / abs(expected) if expected else 0.0
    if abs(error) < 1e-9:
        return f"{subject} costs {amount}, as {source}."
    side = "more" if error > 0 else "less"
    return f"{subject} costs {amount}, {wording.percent(abs(error))} {side} than {source}."
