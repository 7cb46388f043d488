"""Each of a plan's builds, with the capital that it takes."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_coopt.core import assets
from pypsa_coopt.core.derived import capital_cost, piecewise_costs
from pypsa_coopt.core.horizon import horizon_of
from pypsa_coopt.core.storage import COMPONENT, OWNER, PART
from pypsa_coopt.model.kvl.corridors import SHIFTER, has_shifter
from pypsa_coopt.report.ledger import Ledger

CAPITAL, ANNUAL_CAPITAL = "undiscounted_capital_usd", "annual_capital_usd"
TRANSMISSION, GENERATION, STORAGE, OTHER = "transmission", "generation", "storage", "other"
BUILD = ["component", "name", "decision_year", SHIFTER]
"""What tells a plan's builds apart."""


def priced_builds(ledger: Ledger) -> pd.DataFrame:
    """The plan's `transmission` and `generation`, with their `kind`, `mwh`, `CAPITAL` and `ANNUAL_CAPITAL`.

    Storage whose duration the plan chooses has one row for its power and its energy of a decision year.
    """
    plan = ledger.plan
    stores = plan.generation[plan.generation["component"] == "Store"]
    parts = [
        plan.transmission.assign(kind=TRANSMISSION),
        ledger.builds.assign(kind=np.where(ledger.builds["electric_mw"].isna(), OTHER, GENERATION)),
        stores.assign(kind=STORAGE),
    ]
    columns = [*BUILD, "kind", "technology", "bus", "from_bus", "to_bus", "in_service", "mw", "circuits"]
    builds = pd.concat([part for part in parts if len(part)] or parts[:1]).reindex(columns=columns)
    builds[SHIFTER] = builds[SHIFTER].eq(True)
    builds = builds.merge(_by_asset(ledger), how="left", on=BUILD)

    is_store, is_part = builds["component"] == "Store", builds["owner"].fillna("") != ""
    builds = builds.assign(
        kind=builds["kind"].mask(is_part | (builds["component"] == "StorageUnit"), STORAGE),
        mwh=builds["mw"].where(is_store, builds["mw"] * builds["max_hours"]),
        mw=builds["mw"].mask(is_store),
        name=builds["name"].mask(is_part, builds["owner"]),
        component=builds["component"].mask(is_part & is_store, COMPONENT["discharger"]),
        bus=builds["bus"].map(ledger.places["bus"]),
    )
    grouped = builds.groupby(BUILD, sort=False)
    sums = grouped[["mw", "mwh", CAPITAL, ANNUAL_CAPITAL]].sum(min_count=1)
    described = ["kind", "technology", "bus", "from_bus", "to_bus", "in_service", "circuits"]
    return grouped[described].first().join(sums).reset_index()


def _by_asset(ledger: Ledger) -> pd.DataFrame:
    """By `BUILD`. On a stochastic network, the capital is expected over the scenarios."""
    n, parts = ledger.n, []
    for component, _, static in assets.sized_components(n):
        if not (chosen := assets.is_investment(n, component)).any():
            continue
        in_service = ledger.timeline.active(component).idxmax(axis=1)
        table = _capital(ledger, component).mul(assets.probability(n, static.index), axis=0)
        table = table.assign(
            component=component,
            name=assets.given_names(static),
            decision_year=assets.number(static, "decision_year").fillna(in_service).astype(int),
            owner=assets.text(static, OWNER),
            max_hours=assets.number(static, "max_hours") if component == "StorageUnit" else np.nan,
            **{SHIFTER: has_shifter(static)},
        )
        parts.append(table[chosen & (assets.text(static, PART) != "charger")].reset_index(drop=True))
    if not parts:
        empty = pd.DataFrame(columns=[*BUILD, "owner", "max_hours", CAPITAL, ANNUAL_CAPITAL], dtype=float)
        return empty.astype({"component": object, "name": object, "owner": object, SHIFTER: bool})
    grouped = pd.concat(parts).groupby(BUILD, sort=False)
    sums = grouped[[CAPITAL, ANNUAL_CAPITAL]].sum(min_count=1)
    return grouped[["owner", "max_hours"]].first().join(sums).reset_index()


def _capital(ledger: Ledger, component: str) -> pd.DataFrame:
    """Of the size that the plan adds: `CAPITAL` where it is known, and else `ANNUAL_CAPITAL`.

    A candidate's `capital_cost` was levelled from its capital, which dividing by that factor gives back.
    Another asset's capital is its `overnight_cost`, or what PyPSA would annualise to its `capital_cost`.
    """
    n, static = ledger.n, ledger.n.c[component].static
    solved, existing = assets.solved_size(n, component), assets.existing_size(n, component)
    annual = (capital_cost(n, component) - assets.number(static, "fom_cost", 0.0)) * (solved - existing)
    curved = piecewise_costs(n, component, "capital_cost", pd.DataFrame([existing, solved]))
    annual.loc[curved.columns] = curved.iloc[1] - curved.iloc[0]

    stated = assets.number(static, "overnight_cost") * (solved - existing)
    capital = stated.mask(static.index.isin(curved.columns)).fillna(annual / _annuity(ledger, static))
    is_vintage = (assets.text(static, "candidate") != "") & assets.number(static, "decision_year").notna()
    if (horizon := horizon_of(n)) is not None and is_vintage.any():
        levelled = annual[is_vintage] / horizon.levelling(static[is_vintage])
        capital[is_vintage] = stated[is_vintage].fillna(levelled)
    return pd.DataFrame({CAPITAL: capital, ANNUAL_CAPITAL: annual.where(capital.isna())})


def _annuity(ledger: Ledger, static: pd.DataFrame) -> pd.Series:
    """PyPSA's `capital_cost` for an `overnight_cost` of 1; NaN without a `discount_rate` and a `lifetime`."""
    rate = assets.number(static, "discount_rate")
    life = assets.number(static, "source_lifetime").fillna(static["lifetime"]).replace(np.inf, np.nan)
    yearly = (rate / (1 - (1 + rate) ** -life)).mask(rate == 0, 1 / life)
    return yearly * float(np.mean(ledger.n.nyears))
