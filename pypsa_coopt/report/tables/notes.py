"""The table of what a reader should know before relying on the figures."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from pypsa_coopt.case.notes import META_KEY
from pypsa_coopt.core import assets
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.planning.display import NEEDS_TRANSMISSION
from pypsa_coopt.planning.hours.cycling import cycling_text
from pypsa_coopt.planning.hours.reading import NOISE_MW
from pypsa_coopt.planning.plan import left_to_highs, model_text, not_failed_text
from pypsa_coopt.report import wording
from pypsa_coopt.report.evaluations import EVERY_HOUR
from pypsa_coopt.report.results import PLAN_TITLES, Results, Scenario, Tables, rows_of
from pypsa_coopt.report.shortfalls import OUTAGES, shortfalls
from pypsa_coopt.report.tables.accounts import has_prices, resolution
from pypsa_coopt.report.tables.units import DOLLARS, currency_code
from pypsa_coopt.studies.hourly.evaluate import by_highs_text
from pypsa_coopt.studies.physics.check import ON_EVERY_HOUR

CRITICAL, WARNING, NOTE = "critical", "warning", "note"
DATA, CURRENCY, HOURS = "Data", "Currency", "Hours"
AT_THE_TOP = (DATA, CURRENCY, HOURS)
"""Topics without which the page's first figures would be misread."""
_HOURS_OF_A_YEAR = (52 * 7 * 24, 366 * 24)
_NOTABLE_BLOCK_ERROR = 0.05
_NOTABLE_PENALTY_SHARE = 0.1

Notice = tuple[str, str, str]
"""A level, a topic and a text."""


def notes_table(results: Results, tables: Tables) -> pd.DataFrame:
    """The gravest first. `scenario` is blank where a notice holds for every scenario."""
    concerned: dict[Notice, dict[str, None]] = {}
    for scenario in results.scenarios:
        for check in (
            _data,
            _units,
            _costs_of_a_plain_network,
            _hours,
            _unproven,
            _start,
            _shortfalls,
            _lost_saving,
            _shortage,
            _not_failed,
            _cycling,
            _shrinking,
            _penalties_avoided,
            _blocks,
            _every_hour,
            _prices,
        ):
            for notice in check(scenario, tables):
                concerned.setdefault(notice, {})[scenario.name] = None
    rows = [(name, CRITICAL, "No plan", message) for name, message in results.failures.items()]
    foreign = "The folder's evaluation was made for other plans, and is left out."
    rows += [(name, WARNING, "Evaluation", foreign) for name in results.evaluated_otherwise]
    for notice, names in concerned.items():
        everywhere = len(names) == len(results.scenarios) and (notice[0] != CRITICAL or not results.failures)
        rows += [(name, *notice) for name in ([""] if everywhere else names)]
    rows.sort(key=lambda row: (row[2] != DATA, (CRITICAL, WARNING, NOTE).index(row[1])))
    return pd.DataFrame(rows, columns=["scenario", "level", "topic", "text"])


def _data(scenario: Scenario, _: Tables) -> Iterator[Notice]:
    ledger = scenario.lead
    if ledger.plan.note:
        yield WARNING, DATA, ledger.plan.note
    for note in ledger.n.meta.get(META_KEY, []):
        yield NOTE, "Import", str(note)
    if ledger.n.has_scenarios:
        yield NOTE, "Uncertainty", "Costs and energy are expected values over the network's scenarios."


def _units(scenario: Scenario, _: Tables) -> Iterator[Notice]:
    ledger = scenario.lead
    data, label = PlanningData(ledger.n), ledger.currency.label
    if currency_code(ledger.currency) != DOLLARS:
        yield NOTE, "Units", f"All money is in {label}, as given; nothing is converted."
    elif "currency" not in data.settings and data.blocks.empty:
        text = (
            f"The network names no currency, so {label} stands for the one that its costs are in. Name it "
            'before solving, with n.coopt.update_settings(currency="EUR") or --set currency=EUR.'
        )
        yield NOTE, CURRENCY, text


def _costs_of_a_plain_network(scenario: Scenario, _: Tables) -> Iterator[Notice]:
    n = scenario.lead.n
    if PlanningData(n).settings.years:
        return
    text = "Costs are PyPSA's objective. Variable O&M is all of marginal_cost, with any fuel in it."
    extended = [
        assets.existing_size(n, component)[assets.is_investment(n, component)]
        for component, _, _ in assets.sized_components(n)
    ]
    if any((size > 0).any() for size in extended):
        text += " Investment covers the whole size of an extendable asset, the part that exists included."
    yield NOTE, "Costs", text


def _hours(scenario: Scenario, _: Tables) -> Iterator[Notice]:
    ledger = scenario.lead
    hours = pd.Series(ledger.timeline.hours).groupby(ledger.timeline.year_of).sum().round()
    odd = hours[~hours.between(*_HOURS_OF_A_YEAR)]
    if len(odd) and PlanningData(ledger.n).blocks.empty:
        text = (
            f"The snapshots stand for {wording.count(int(odd.iloc[0]), 'hour')}, not for a year. Operating "
            "costs, and energy and emissions that are given per year, are for those hours."
        )
        yield NOTE, HOURS, text


def _shrinking(scenario: Scenario, _: Tables) -> Iterator[Notice]:
    builds = [
        table["mw"] for p in scenario.ledgers.values() for table in (p.plan.generation, p.plan.transmission)
    ]
    if any((mw < -NOISE_MW).any() for mw in builds):
        text = (
            "Some extendable assets end smaller than the size the network gives them, which counts as a "
            "negative build. If that size exists, set it as their minimum (p_nom_min, s_nom_min)."
        )
        yield WARNING, "Negative builds", text


def _unproven(scenario: Scenario, _: Tables) -> Iterator[Notice]:
    currency = scenario.lead.currency
    for key, plan in scenario.plans.items():
        if plan.status != "optimal":
            slack = plan.total_cost - plan.lower_bound
            bound = (
                f"A plan up to {wording.money(slack, currency)} cheaper may exist {model_text(plan)} "
                f"(gap {wording.gap(plan.gap)})."
                if slack < float("inf")
                else "Nothing is proven about how much cheaper another plan could be."
            )
            text = f"The {PLAN_TITLES[key].lower()} plan {wording.stopped(plan.status)}. {bound}"
            yield CRITICAL, "Not proven optimal", text


def _start(scenario: Scenario, _: Tables) -> Iterator[Notice]:
    if scenario.study is not None and scenario.study.generation_only is None:
        yield WARNING, "Needed transmission", NEEDS_TRANSMISSION


def _shortfalls(scenario: Scenario, tables: Tables) -> Iterator[Notice]:
    """A study's generation-only plan is a yardstick, so what only its blocks say of it is no warning."""
    is_estimate = scenario.study is not None and scenario.lead.hours is None
    for found in shortfalls(scenario, tables):
        is_aside = is_estimate and found.plans == ("generation_only",) and not found.check
        level = NOTE if is_aside and found.topic != OUTAGES else WARNING
        yield level, found.topic, found.text


def _lost_saving(scenario: Scenario, tables: Tables) -> Iterator[Notice]:
    if scenario.study is None or scenario.study.saving <= (noise := resolution(scenario)):
        return
    currency = scenario.lead.currency
    for step in rows_of(tables, "ladder", scenario).itertuples():
        if step.saving_usd <= noise:
            more = (
                f"{wording.money(-step.saving_usd, currency)} more than"
                if step.saving_usd < -noise
                else "the same as"
            )
            text = (
                f"{step.step}, the {wording.money(scenario.study.saving, currency)} saving is lost: the "
                f"co-optimized plan costs {more} the sequential one."
            )
            yield WARNING, "Saving", text


def _not_failed(scenario: Scenario, _: Tables) -> Iterator[Notice]:
    texts = {key: not_failed_text(plan) for key, plan in scenario.plans.items()}
    for key, text in texts.items():
        whose = "" if len(set(texts.values())) == 1 else f"{PLAN_TITLES[key]} plan: "
        if text:
            yield NOTE, "Security", whose + text


def _shortage(scenario: Scenario, _: Tables) -> Iterator[Notice]:
    amounts = {
        key: [
            f"{wording.power(mw)} in {region}" + (f" ({year})" if year else "")
            for (region, year), mw in ledger.shortage.stack().sort_values(ascending=False).items()
            if mw > 0
        ]
        for key, ledger in scenario.all_ledgers.items()
    }
    texts = {f"The {PLAN_TITLES[key].lower()} plan": wording.listing(items) for key, items in amounts.items()}
    if len(texts) > 1 and len(set(texts.values())) == 1:
        texts = {"Each plan": next(iter(texts.values()))}
    if sentences := [f"{subject} lacks {text}." for subject, text in texts.items() if text]:
        level = WARNING if any(amounts[key] for key in scenario.ledgers) else NOTE
        yield level, "Reserve shortage", " ".join(sentences)


def _cycling(scenario: Scenario, _: Tables) -> Iterator[Notice]:
    for key, ledger in scenario.all_ledgers.items():
        if text := cycling_text(ledger.sums.storage):
            yield WARNING, "Storage", f"{text} This is in the {PLAN_TITLES[key].lower()} plan."


def _penalties_avoided(scenario: Scenario, tables: Tables) -> Iterator[Notice]:
    """Penalties are set by hand and are large, so a result that rests on them is only as good as they are."""
    if (study := scenario.study) is None:
        return
    penalties, currency = ["load_shedding", "reserve_shortage"], scenario.lead.currency
    rivals = {
        "generation_only": "benefit of new transmission, on which the share captured is based,",
        "sequential": "saving",
    }
    hourly = rows_of(tables, "hourly_costs", scenario)
    true = hourly.set_index(["plan", "term"])["true_cost_usd"] if len(hourly) else pd.Series()
    for key, subject in rivals.items():
        if (rival := scenario.plans.get(key)) is None:
            continue
        theirs, ours, basis = rival.costs, study.cooptimized.costs, ""
        if key in true and "cooptimized" in true:
            theirs, ours, basis = true[key], true["cooptimized"], "Over every hour, "
        elif len(hourly):
            basis = f"On {rival.resolution}, "
        benefit, avoided = theirs.sum() - ours.sum(), theirs[penalties].sum() - ours[penalties].sum()
        if benefit > resolution(scenario) and avoided > _NOTABLE_PENALTY_SHARE * benefit:
            text = (
                f"{basis}{'the' if basis else 'The'} {wording.money(benefit, currency)} {subject} includes "
                f"{wording.money(avoided, currency)} of penalties for lost load and missing reserve that the "
                f"{rival.mode} plan pays and the co-optimized plan avoids. It depends on how high those "
                "penalties are set."
            )
            yield WARNING, "Penalties", text


def _blocks(scenario: Scenario, tables: Tables) -> Iterator[Notice]:
    errors = rows_of(tables, "block_error", scenario)
    if errors.empty:
        return
    mean = (errors["mean_absolute_error_share"] * errors["profiles"]).sum() / errors["profiles"].sum()
    worst = errors.loc[errors["worst_error_share"].abs().idxmax()]
    size = abs(worst["worst_error_share"])
    sample = scenario.lead.sample_name
    text = (
        f"The {sample} misstate a profile's annual mean by {wording.percent(mean)} on average, and "
        f"by up to {wording.percent(size)} ({worst['worst_profile']}, {worst['worst_year']})."
    )
    if size <= _NOTABLE_BLOCK_ERROR:
        yield NOTE, "Block error", text
        return
    remedy = "pypsa-coopt evaluate runs the plans over every hour."
    if len(rows_of(tables, "hourly", scenario)):
        remedy = 'resolution = "hours" plans on every hour.'
    yield WARNING, "Block error", f"{text} A site can win or lose by that error alone; {remedy}"


def _every_hour(scenario: Scenario, tables: Tables) -> Iterator[Notice]:
    if len(rows_of(tables, "hourly", scenario)):
        sample = scenario.lead.plan.resolution
        text = (
            f"The plans were made on {sample}. Figures are the {sample}' estimates, unless they are said "
            "to be over every hour or hour by hour."
        )
        yield NOTE, sample.title(), text
    for check, cause in scenario.failed_checks.items():
        if not len(rows_of(tables, "hourly" if check == EVERY_HOUR else "physics", scenario)):
            topic = HOURS if check == EVERY_HOUR else "Real lines"
            yield WARNING, topic, f"The plans could not be checked {check}. {cause}"
    for text in filter(None, map(left_to_highs, scenario.plans.values())):
        yield NOTE, "Solver", text
    if count := sum(hours.hours_by_highs for hours in scenario.evaluated.values()):
        yield NOTE, "Solver", by_highs_text(count)
    if scenario.lead.hours is not None and len(rows_of(tables, "physics", scenario)):
        yield NOTE, "Physics", ON_EVERY_HOUR


def _prices(scenario: Scenario, _: Tables) -> Iterator[Notice]:
    if not has_prices(scenario):
        yield (
            NOTE,
            "Prices",
            "A solve gave no prices other than 0, so trade is not valued and shadow prices are left blank.",
        )
