"""Tables of the limits that bind a plan, with their shadow prices, and of the blocks' error."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_coopt.core import assets
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.model import reserves
from pypsa_coopt.model.policies import EMISSION_CAP, policies
from pypsa_coopt.model.results import RESERVE, paid_shortfall, yearly_shadow_prices
from pypsa_coopt.report.ledger import Ledger
from pypsa_coopt.report.results import Scenario

DEMAND = "Demand"
_PATH_COLUMNS = [
    "path",
    "direction",
    "year",
    "rating_mw",
    "hours_at_limit",
    "mean_price_usd_per_mwh",
    "highest_price_usd_per_mwh",
    "yearly_value_usd_per_mw",
]


def congested_paths(scenario: Scenario) -> pd.DataFrame | None:
    """A row for each path, direction and year in which the flow reaches the rating."""
    if PlanningData(scenario.lead.n).paths.empty:
        return None
    return scenario.stacked(_congestion)


def _congestion(ledger: Ledger) -> pd.DataFrame:
    sums = ledger.sums.paths.reset_index()
    table = sums.assign(
        mean_price_usd_per_mwh=sums["yearly_value"] / sums["hours_at_limit"],
        highest_price_usd_per_mwh=sums["highest_price"],
        yearly_value_usd_per_mw=sums["yearly_value"],
    ).reindex(columns=_PATH_COLUMNS)
    priced = [column for column in _PATH_COLUMNS if "_usd_" in column]
    table[priced] = ledger.known(table[priced].astype(float))
    return table.sort_values(["year", "yearly_value_usd_per_mw"], ascending=[True, False], kind="stable")


def planning_reserves(scenario: Scenario) -> pd.DataFrame | None:
    if reserves.bus_regions(scenario.lead.n).empty:
        return None

    def balance(ledger: Ledger) -> pd.DataFrame:
        required = reserves.requirement(ledger.timeline)
        parts = {
            "required_mw": required,
            "firm_capacity_mw": reserves.firm_capacity(ledger.fleet),
            "shortage_mw": ledger.shortage,
            "shadow_price_usd_per_mw_year": ledger.known(yearly_shadow_prices(ledger.n, RESERVE)),
        }
        index = pd.MultiIndex.from_product([required.index, ledger.years], names=["region", "year"])
        values = {name: part.reindex_like(required).to_numpy().ravel() for name, part in parts.items()}
        return pd.DataFrame(values, index=index).reset_index()

    return scenario.stacked(balance)


def policy_outcomes(scenario: Scenario, kind: str) -> pd.DataFrame | None:
    """The limit, the outcome and the shadow price of each policy of a kind, by year."""
    if kind == EMISSION_CAP:
        columns = ["cap_t", "emitted_t", "shadow_price_usd_per_t"]
    else:
        columns = ["required_share", "delivered_share", "shadow_price_usd_per_mwh"]

    def outcomes(ledger: Ledger) -> pd.DataFrame:
        chosen = [policy for policy in policies(ledger.timeline) if policy.kind == kind]
        prices = ledger.known(yearly_shadow_prices(ledger.n, kind)).stack() if chosen else {}
        rows = [
            (
                p.name,
                p.year,
                p.limit,
                ledger.achieved[p.name, kind, p.year],
                prices.get((p.name, p.year), np.nan),
            )
            for p in chosen
        ]
        table = pd.DataFrame(rows, columns=["policy", "year", *columns])
        if any(not np.isnan(policy.price) for policy in chosen):
            paid = "paid_for_t" if kind == EMISSION_CAP else "paid_for_mwh"
            table[paid] = [paid_shortfall(ledger.n, policy) for policy in chosen]
        return table

    table = scenario.stacked(outcomes)
    return table if len(table) else None


def block_error(scenario: Scenario) -> pd.DataFrame | None:
    """How far the blocks misstate annual means, over the profiles that demand and each technology use."""
    n = scenario.lead.n
    errors = PlanningData(n).block_error
    if errors.empty or scenario.lead.hours is not None:
        return None
    generators, loads = n.c["Generator"].static, n.c["Load"].static
    uses = [
        pd.DataFrame({"used_by": DEMAND, "profile": assets.text(loads, "source_profile")}),
        pd.DataFrame(
            {"used_by": generators["carrier"], "profile": assets.text(generators, "source_profile")}
        ),
    ]
    used = pd.concat(uses).drop_duplicates().astype(object).merge(errors.astype({"profile": object}))
    if used.empty:
        return None
    used = used.assign(size=used["error"].abs()).sort_values("size", ascending=False, kind="stable")
    table = used.groupby("used_by").agg(
        profiles=("profile", "nunique"),
        mean_absolute_error_share=("size", "mean"),
        worst_error_share=("error", "first"),
        worst_profile=("profile", "first"),
        worst_year=("year", "first"),
    )
    return table.sort_values("mean_absolute_error_share", ascending=False, kind="stable").reset_index()
