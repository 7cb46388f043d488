"""What a plan takes as given on load, retirements, policy and forced projects, in sentences."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pypsa_coopt.core import assets
from pypsa_coopt.core.projects import HELD_BUILD, required_units, ruled_vintages
from pypsa_coopt.core.technologies import MOTOR_LOAD, SHEDDING
from pypsa_coopt.model import reserves
from pypsa_coopt.model.policies import EMISSION_CAP, Policy, policies
from pypsa_coopt.report import wording
from pypsa_coopt.report.ledger import Ledger
from pypsa_coopt.report.results import Scenario

_MOST_NAMED = 8


def assumptions(scenario: Scenario) -> pd.DataFrame | None:
    ledger = scenario.lead
    if ledger.n.has_scenarios:
        return None
    topics = {"Load": _load, "Retirements": _retirements, "Policy": _policy, "Projects": _projects}
    rows = [(topic, text) for topic, said in topics.items() for text in said(ledger)]
    return pd.DataFrame(rows, columns=["topic", "assumption"])


def _load(ledger: Ledger) -> Iterator[str]:
    mwh, peaks, years = ledger.energy["demand_mwh"], reserves.bus_peaks(ledger.timeline).sum(), ledger.years
    each = [f"{wording.energy(mwh[year])}{wording.in_year(year)}" for year in years]
    growth = ""
    if len(years) > 1 and (mwh.iloc[[0, -1]] > 0).all():
        rate = (mwh.iloc[-1] / mwh.iloc[0]) ** (1 / (years[-1] - years[0])) - 1
        growth = f" It changes by {100 * rate:+.1f}% a year."
    yield f"Demand is {wording.listing(each, len(each))}.{growth}"
    each = [f"{wording.power(peaks[year])}{wording.in_year(year)}" for year in years]
    yield f"The buses' peaks add up to {wording.listing(each, len(each))}."


def _retirements(ledger: Ledger) -> Iterator[str]:
    fleet = ledger.fleet
    size = assets.existing_size(ledger.n, "Generator").where(~fleet.kind.isin([SHEDDING, MOTOR_LOAD]), 0.0)
    closed = (-fleet.in_service.diff(axis=1)).clip(lower=0.0).mul(size.where(np.isfinite(size), 0.0), axis=0)
    by_technology = closed.groupby(assets.text(fleet.static, "carrier")).sum()
    for year, mw in by_technology.loc[:, by_technology.any()].items():
        parts = [
            f"{wording.power(amount)} of {name or 'plants'}"
            for name, amount in mw[mw > 0].sort_values(ascending=False).items()
        ]
        yield f"By {year}, the case closes {wording.listing(parts, _MOST_NAMED)}."
    if not by_technology.to_numpy().any():
        yield "The case closes no existing plant between the planning years."
    may_retire = ledger.timeline.data.settings.early_retirement
    yield "The plan may retire plants early." if may_retire else "The plan may not retire a plant early."


def _policy(ledger: Ledger) -> Iterator[str]:
    data, by_name = ledger.timeline.data, dict[tuple[str, str], list[Policy]]()
    prices = data.settings.yearly("carbon_price", ledger.years).fillna(0.0)
    each = [
        f"{price:,.4g} {ledger.currency.per('t')}{wording.in_year(year)}" for year, price in prices.items()
    ]
    yield f"Carbon costs {wording.listing(each, len(each))}." if prices.any() else "Carbon has no price."
    for policy in policies(ledger.timeline):
        by_name.setdefault((policy.name, policy.kind), []).append(policy)
    for (name, kind), yearly in by_name.items():
        own = data.policies.reindex(index=[name], columns=["states", "eligible_states"]).fillna("").iloc[0]
        is_cap, where = kind == EMISSION_CAP, own["states"] or "the whole system"
        limits = [
            (f"{p.limit:,.0f} t" if is_cap else f"{100 * p.limit:.4g}%") + wording.in_year(p.year)
            for p in yearly
        ]
        text = f"{name}: {'emissions' if is_cap else 'the renewable share'} of {where} must be at "
        text += f"{'most' if is_cap else 'least'} {wording.listing(limits, len(limits))}."
        text += f" The plants of {own['eligible_states']} count." * bool(own["eligible_states"])
        if paid := list(dict.fromkeys(f"{p.price:,.6g}" for p in yearly if not np.isnan(p.price))):
            text += (
                f" It may be missed for {', then '.join(paid)} "
                f"{ledger.currency.per('t' if is_cap else 'MWh')}."
            )
        yield text
    limits = ledger.n.c["GlobalConstraint"].static
    if len(own := limits.index[~limits["type"].str.startswith("coopt_")]):
        yield f"The network has the global constraints {wording.listing(own.tolist(), _MOST_NAMED)}."
    elif not by_name:
        yield "There is no cap on emissions, and no renewable share."


def _projects(ledger: Ledger) -> Iterator[str]:
    forced, held = [], []
    for component, _, static in assets.sized_components(ledger.n):
        required = required_units(ledger.n, ruled_vintages(ledger.n, component)) > 0
        forced += [f"{name}{wording.in_year(own.idxmax())}" for name, own in required.iterrows() if own.any()]
        held += assets.given_names(static)[assets.number(static, HELD_BUILD) == 1].unique().tolist()
    if forced:
        yield f"Required to be in service: {wording.listing(forced, _MOST_NAMED)}."
    if held:
        yield f"Held as the given table of builds says: {wording.listing(held, _MOST_NAMED)}."
