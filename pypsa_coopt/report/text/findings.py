"""The answer in words: what is saved, why, and where."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import pandas as pd

from pypsa_coopt.core.money import Currency
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.planning.plan import model_text
from pypsa_coopt.planning.study import Study, is_proven
from pypsa_coopt.report import wording
from pypsa_coopt.report.ledger import NO_STATE, WHOLE_SYSTEM
from pypsa_coopt.report.results import PLAN_TITLES, Scenario, Tables, rows_of
from pypsa_coopt.report.shortfalls import CURTAILMENT, plan_title, shortfalls
from pypsa_coopt.report.tables.accounts import NOT_LOCATED, hourly_totals, resolution, true_saving
from pypsa_coopt.report.tables.investments import GENERATION_TOTAL, TRANSMISSION_TOTAL, WIND_TOTAL
from pypsa_coopt.report.text.titles import title_of
from pypsa_coopt.report.text.verdicts import Verdict, verdicts

_WORTH_A_MENTION = 0.05
_NOTICEABLE_GW = 1e-5


@dataclass(frozen=True)
class Tile:
    label: str
    value: str
    detail: str


@dataclass(frozen=True)
class Conclusion:
    """`reasons` holds a heading and its sentences. `caveat` goes on from the headline."""

    headline: str
    tiles: list[Tile]
    reasons: list[tuple[str, str]]
    verdicts: list[Verdict]
    caveat: str


def answer(scenario: Scenario, tables: Tables) -> Conclusion:
    if scenario.study is None:
        return _of_one_plan(scenario, tables)
    study, noise, currency = scenario.study, resolution(scenario), scenario.lead.currency
    reasons, sample = [], study.cooptimized.resolution
    if abs(study.saving) > noise:
        reasons = [
            ("Why", _why(rows_of(tables, "system_costs", scenario), noise, currency)),
            ("What changes", _what_changes(scenario, tables)),
            ("Who gains", _who_gains(rows_of(tables, "who_gains", scenario), noise, currency)),
        ]
    headline, true = _headline(study, noise, currency), true_saving(scenario, tables)
    tiles = [_saving(study, noise, currency), _captured(study, currency), _gap(scenario)]
    if scenario.lead.hours is not None:
        headline = _under("Over every hour", headline)
    elif math.isfinite(true):
        headline = _true_headline(study, true, noise, currency)
        total = hourly_totals(rows_of(tables, "hourly", scenario)).at["sequential", "true_cost_usd"]
        tiles[:1] = [
            _saving_tile("Saving over every hour", true, total, noise, currency),
            replace(tiles[0], label=f"The {sample}' estimate"),
        ]
        tiles[2] = replace(tiles[2], label=f"Benefit captured on {sample}")
        reasons = [
            (f"{heading}, on {sample}" if heading != "What changes" else heading, text)
            for heading, text in reasons
        ]
    elif PlanningData(scenario.lead.n).has_hours:
        headline = _under(f"On {sample}", headline)
    return Conclusion(
        headline, tiles, [r for r in reasons if r[1]], verdicts(scenario, tables), _caveat(scenario, tables)
    )


def _caveat(scenario: Scenario, tables: Tables) -> str:
    """What the truest checks add to the headline: the figure with real lines, and the plan's shortfalls."""
    lead = next(iter(scenario.ledgers))
    gists: dict[str, list[str]] = {}
    for found in shortfalls(scenario, tables):
        if lead in found.plans and found.topic != CURTAILMENT:
            gists.setdefault(found.check, []).append(found.gist)
    sentences = [_with_real_lines(scenario, tables)]
    for check, own in gists.items():
        sentence = f"The {plan_title(lead)} plan {wording.listing(own)}."
        sentences.append(_under(check.capitalize(), sentence) if check else sentence)
    return " ".join(filter(None, sentences))


def _with_real_lines(scenario: Scenario, tables: Tables) -> str:
    """Blank unless real lines change the figure that the headline gives."""
    real, physics, hourly = (rows_of(tables, name, scenario) for name in ("real_lines", "physics", "hourly"))
    before = pd.Series({key: plan.total_cost for key, plan in scenario.plans.items()})
    condition, noise, currency = "With real lines as built", resolution(scenario), scenario.lead.currency
    if len(real):
        after = real.set_index("plan")["real_cost_usd"]
        before = hourly_totals(hourly)["true_cost_usd"] if len(hourly) else before
    elif len(physics):
        after = physics.drop_duplicates("plan").set_index("plan")["redispatched_cost_usd"]
        condition += f", on {scenario.lead.plan.resolution}" * bool(len(hourly))
    else:
        return ""
    keys = list(scenario.ledgers)
    was, now = (
        costs.iloc[0] if scenario.study is None else costs["sequential"] - costs["cooptimized"]
        for costs in (before.reindex(keys), after.reindex(keys))
    )
    if not math.isfinite(now) or abs(now - was) <= noise:
        return ""
    if scenario.study is None:
        return f"{condition}, it costs {wording.money(now, currency)}."
    return f"{condition}, the co-optimized plan {_against_sequential(now, noise, currency)}."


def _against_sequential(saving: float, noise: float, currency: Currency) -> str:
    if abs(saving) <= noise:
        return "saves nothing measurable"
    amount = wording.money(abs(saving), currency)
    return f"saves {amount}" if saving > 0 else f"costs {amount} more"


def _under(condition: str, sentence: str) -> str:
    return f"{condition}, {sentence[0].lower()}{sentence[1:]}"


def _true_headline(study: Study, saving: float, noise: float, currency: Currency) -> str:
    """Of plans that were made on blocks or days. Neither is known to be the best over every hour."""
    outcome = _against_sequential(saving, noise, currency)
    estimate = wording.money(study.saving if abs(study.saving) > noise else 0.0, currency)
    sample = study.cooptimized.resolution
    return f"Over every hour, the co-optimized plan {outcome}. The {sample} estimated a saving of {estimate}."


def _headline(study: Study, noise: float, currency: Currency) -> str:
    amount, proven = wording.money(abs(study.saving), currency), study.status == "optimal"
    if study.saving > noise:
        if not proven or not is_proven(study):
            return f"The best co-optimized plan found saves {amount}, but that is not proven."
        return f"Planning generation and transmission together saves {amount}."
    if not proven:
        cost = f"{amount} more than" if study.saving < -noise else "the same as"
        return f"The best co-optimized plan found costs {cost} the sequential one; nothing is proven."
    return "Planning generation and transmission together saves nothing measurable here."


def _saving(study: Study, noise: float, currency: Currency) -> Tile:
    return _saving_tile("Saving", study.saving, study.sequential.total_cost, noise, currency)


def _saving_tile(label: str, saving: float, total: float, noise: float, currency: Currency) -> Tile:
    saving = saving if abs(saving) > noise else 0.0
    if saving > 0 and total > 0:
        detail = (
            f"{wording.percent(saving / total)} of the sequential plan's {wording.money(total, currency)}"
        )
    else:
        detail = f"The sequential plan costs {wording.money(total, currency)}"
    return Tile(label, wording.money(saving, currency), detail)


def _captured(study: Study, currency: Currency) -> Tile:
    share = study.iterations["transmission_benefit_captured"].iloc[-1]
    if study.generation_only is None:
        detail = "No plan is feasible without new transmission, so its benefit has no measure"
    elif not math.isfinite(share):
        detail = "No co-optimized plan was found that gains from new transmission"
        if study.status == "optimal":
            detail = "New transmission saves nothing, so there is no benefit to capture"
    else:
        possible = wording.money(study.generation_only.total_cost - study.cooptimized.total_cost, currency)
        rounds = wording.count(len(study.iterations), "iteration")
        detail = f"by sequential planning in {rounds}, of the {possible} that new transmission can save"
    return Tile("Transmission benefit captured", wording.percent(share, 3), detail)


def _gap(scenario: Scenario) -> Tile:
    plan, currency = scenario.lead.plan, scenario.lead.currency
    slack = plan.total_cost - plan.lower_bound
    rivals = {
        "sequential": "transmission plan for this generation",
        "generation-only": "plan without new lines",
    }
    rival = rivals.get(plan.mode, "plan")
    if not math.isfinite(slack):
        detail = "The solve gave no lower bound"
    elif wording.gap(plan.gap) == "0%":
        detail = f"No {rival} is cheaper {model_text(plan)}"
    else:
        detail = f"No {rival} is more than {wording.money(slack, currency)} cheaper {model_text(plan)}"
    stopped = "" if plan.status == "optimal" else f"This plan {wording.stopped(plan.status)}. "
    return Tile("Proven gap", wording.gap(plan.gap), stopped + detail)


def _why(costs: pd.DataFrame, noise: float, currency: Currency) -> str:
    change = costs[~costs["is_total"]].set_index("term")["difference_usd"]
    change = change[change.abs() > max(noise, _WORTH_A_MENTION * change.abs().max())]
    sides = []
    for word, amounts in (("more", change[change > 0]), ("less", -change[change < 0])):
        terms = [
            f"{_in_sentence(term)} ({wording.money(amount, currency)})"
            for term, amount in amounts.sort_values(ascending=False).items()
        ]
        sides += [f"{word} on {wording.listing(terms, most=10)}"] if terms else []
    return f"The co-optimized plan spends {'. It spends '.join(sides)}." if sides else ""


def _in_sentence(term: str) -> str:
    title = "other costs" if term == "other" else title_of(term)
    return title[0].lower() + title[1:]


def _what_changes(scenario: Scenario, tables: Tables) -> str:
    builds = rows_of(tables, "cumulative_builds", scenario)
    change = builds[builds["is_total"]].set_index("category")["difference_gw"]
    wind = change.get(WIND_TOTAL, 0.0)
    kinds = {
        "transmission": change[TRANSMISSION_TOTAL],
        "wind": wind,
        "other generation" if abs(wind) > _NOTICEABLE_GW else "generation": change[GENERATION_TOTAL] - wind,
    }
    parts = [
        f"{wording.power(1e3 * abs(gw))} {'more' if gw > 0 else 'less'} {kind}"
        for kind, gw in kinds.items()
        if abs(gw) > _NOTICEABLE_GW
    ]
    text = f"The co-optimized plan builds {wording.listing(parts)}." if parts else ""
    return f"{text} {_wind_moves(rows_of(tables, 'wind_by_state', scenario))}".strip()


def _wind_moves(states: pd.DataFrame) -> str:
    if states.empty or (~states["is_total"]).sum() < 2:
        return ""
    change = states[~states["is_total"]].set_index("state")["difference_gw"]
    change = change.drop([WHOLE_SYSTEM, NO_STATE], errors="ignore")
    change = change[change.abs() > max(_NOTICEABLE_GW, _WORTH_A_MENTION * change.abs().max())]
    moves = [
        f"{verb} {'most ' if len(gw) > 1 else ''}in {gw.idxmax()} (by {wording.power(1e3 * gw.max())})"
        for verb, gw in (("rises", change[change > 0]), ("falls", -change[change < 0]))
        if len(gw)
    ]
    return f"New wind {wording.listing(moves)}." if moves else ""


def _who_gains(regions: pd.DataFrame, noise: float, currency: Currency) -> str:
    if regions.empty or len(regions := regions[regions["region"] != NOT_LOCATED].set_index("region")) < 2:
        return ""

    def outcomes(gain: pd.Series) -> str:
        extremes = dict.fromkeys([gain.idxmax(), gain.idxmin()])
        return wording.listing([f"{region} {_outcome(gain[region], noise, currency)}" for region in extremes])

    return (
        f"By where costs arise, {outcomes(regions['gain_by_location_usd'])}. "
        f"Net of trade at nodal prices, {outcomes(regions['gain_net_of_trade_usd'])}."
    )


def _outcome(gain: float, noise: float, currency: Currency) -> str:
    if abs(gain) <= noise:
        return "is unaffected"
    return f"{'gains' if gain > 0 else 'loses'} {wording.money(abs(gain), currency)}"


def _of_one_plan(scenario: Scenario, tables: Tables) -> Conclusion:
    ((key, ledger),) = scenario.ledgers.items()
    plan, title, currency = ledger.plan, PLAN_TITLES[key].lower(), ledger.currency
    cost = wording.money(plan.total_cost, currency)
    headline = f"The {title} plan costs {cost}."
    if plan.status != "optimal":
        headline = f"The best {title} plan found costs {cost}, and is not proven optimal."
    hourly = rows_of(tables, "hourly", scenario)
    true = hourly_totals(hourly)["true_cost_usd"].get(key, math.nan) if len(hourly) else math.nan
    is_checked = math.isfinite(true)
    if is_checked:
        amount = wording.money(true, currency)
        headline = (
            f"Over every hour, the {title} plan costs {amount}. The {plan.resolution} estimated {cost}."
        )
    elif PlanningData(ledger.n).has_hours:
        headline = _under(f"On {plan.resolution}" if ledger.hours is None else "Over every hour", headline)
    generation, transmission = (wording.power(b["mw"].sum()) for b in (ledger.generation, plan.transmission))
    largest = plan.costs.idxmax()
    share = f"{wording.money(plan.costs[largest], currency)} of it on {_in_sentence(largest)}"
    tiles = [
        Tile(f"Total cost on {plan.resolution}" if is_checked else "Total cost", cost, share),
        Tile("New generation", generation, f"and {transmission} of transmission"),
        _gap(scenario),
    ]
    return Conclusion(headline, tiles, [], verdicts(scenario, tables), _caveat(scenario, tables))
