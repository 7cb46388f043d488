"""The nine cost terms of a solved network, by year and bus, from its results alone."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_coopt.core.assets import (
    is_investment,
    is_transmission,
    number,
    probability,
    sized_components,
)
from pypsa_coopt.core.cycling import Storage
from pypsa_coopt.core.derived import curves, piecewise_costs
from pypsa_coopt.core.fleet import Fleet, demand
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.core.technologies import SHEDDING
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.model import reserves
from pypsa_coopt.model.amendments.year_borders import switching_weights
from pypsa_coopt.model.early_retirement import retired
from pypsa_coopt.model.fixed_om import fixed_om_charges
from pypsa_coopt.model.losses import loss_penalty
from pypsa_coopt.model.objective import capital_charges
from pypsa_coopt.model.policies import policies
from pypsa_coopt.model.results import paid_shortfall

if TYPE_CHECKING:
    from pypsa import Network

TERMS = (
    "load_shedding",
    "reserve_shortage",
    "curtailment",
    "transmission_investment",
    "generation_investment",
    "fixed_om",
    "variable_om",
    "fuel",
    "carbon",
)
POLICY_PAYMENTS = "policy_payments"
"""A further term, where a policy has a `compliance_price`."""
OPERATING_TERMS = ("load_shedding", "curtailment", "variable_om", "fuel", "carbon")

# PyPSA's operating costs on other components and in its other forms: price, result, power, per hour.
_OTHER_RUNNING_COSTS = (
    ("marginal_cost", {"StorageUnit": "p_dispatch", "Store": "p", "Link": "p0", "Process": "p"}, 1, True),
    (
        "marginal_cost_quadratic",
        {"Generator": "p", "StorageUnit": "p_dispatch", "Store": "p", "Link": "p0", "Process": "p"},
        2,
        True,
    ),
    ("marginal_cost_storage", {"StorageUnit": "state_of_charge", "Store": "e"}, 1, True),
    ("spill_cost", {"StorageUnit": "spill"}, 1, True),
    ("stand_by_cost", dict.fromkeys(("Generator", "Link", "Process"), "status"), 1, True),
    ("start_up_cost", dict.fromkeys(("Generator", "Link", "Process"), "start_up"), 1, False),
    ("shut_down_cost", dict.fromkeys(("Generator", "Link", "Process"), "shut_down"), 1, False),
)

Charge = tuple[str, str, pd.DataFrame]
"""A term, a component, and present values by asset and year."""


def costs_by_bus(n: Network) -> pd.DataFrame:
    """Present values: a row per year and bus, a column per term.

    A branch's costs are split equally between its ends. A candidate's capital falls in its decision
    year, unless it is an annuity. A region's reserve shortage is shared among its buses by their peaks.
    """
    fleet = Fleet(Timeline(n))
    charges = [*_operating_charges(fleet), *_capital(fleet.timeline), *_shortage(fleet)]
    return _by_bus(fleet.timeline, [*charges, *_standing_charges(fleet.timeline), *_payments(fleet.timeline)])


def operating_costs_by_bus(fleet: Fleet) -> pd.DataFrame:
    """As `costs_by_bus`, for a fleet's own snapshots, and only the terms that add up over hours."""
    return _by_bus(fleet.timeline, _operating_charges(fleet))[list(OPERATING_TERMS)]


def _operating_charges(fleet: Fleet) -> list[Charge]:
    return [
        *_generator_charges(fleet),
        *_running_charges(fleet.timeline),
        *_piecewise_charges(fleet.timeline),
        *_carbon(fleet),
        *_losses(fleet.storage),
    ]


def _by_bus(timeline: Timeline, charges: list[Charge]) -> pd.DataFrame:
    n = timeline.n
    buses = n.c["Bus"].static.index.unique("name")
    names = dict.fromkeys([*TERMS, *(term for term, _, _ in charges)])
    totals = {term: np.zeros((len(buses), len(timeline.years))) for term in names}
    for term, component, values in charges:
        static = n.c[component].static
        if component == "Bus":
            ends = [values.index.get_level_values("name")]
        else:
            ends = [
                static.loc[values.index, end] for end in (["bus"] if "bus" in static else ["bus0", "bus1"])
            ]
        share = values.fillna(0.0).to_numpy() * probability(n, values.index)[:, None] / len(ends)
        for end in ends:
            np.add.at(totals[term], buses.get_indexer(end), share)
    index = pd.MultiIndex.from_product([timeline.years, buses], names=["year", "bus"])
    return pd.DataFrame({term: values.T.ravel() for term, values in totals.items()}, index=index)


def _generator_charges(fleet: Fleet) -> Iterator[Charge]:
    timeline = fleet.timeline

    def present_value(hourly: pd.DataFrame) -> pd.DataFrame:
        return timeline.total(hourly, timeline.cost_weights)

    running = present_value(timeline.series("Generator", "marginal_cost") * fleet.output)
    fuel = present_value(timeline.series("Generator", "fuel_cost") * fleet.output)
    fuel *= bool(PlanningData(fleet.n))
    shedding = fleet.kind == SHEDDING
    yield "load_shedding", "Generator", running[shedding]
    yield "variable_om", "Generator", (running - fuel)[~shedding]
    yield "fuel", "Generator", fuel
    yield "curtailment", "Generator", present_value(fleet.curtailment_penalty * fleet.curtailed)


def _carbon(fleet: Fleet) -> Iterator[Charge]:
    """It falls to the bus at which the tons count."""
    if not fleet.carbon_price.any():
        return
    for emitter in fleet.emitters:
        paid = fleet.timeline.total(fleet.emitted(emitter), fleet.carbon_price * fleet.timeline.cost_weights)
        place = paid.index.to_frame().assign(name=emitter.bus)
        yield "carbon", "Bus", paid.set_axis(place.set_index(list(place)).index)


def _losses(storage: Storage) -> Iterator[Charge]:
    if penalty := loss_penalty(storage):
        buses = pd.Index(storage.table["bus"], name="name")
        lost = pd.DataFrame(storage.solved(storage.lost()), columns=buses)
        yield "curtailment", "Bus", storage.timeline.total(penalty * lost, storage.timeline.cost_weights)


def _running_charges(timeline: Timeline) -> Iterator[Charge]:
    present = {component for component, _, _ in sized_components(timeline.n)}
    for price, results, power, per_hour in _OTHER_RUNNING_COSTS:
        weights = timeline.cost_weights if per_hour else switching_weights(timeline)
        for component in sorted(present & results.keys()):
            prices = timeline.series(component, price)
            if prices.to_numpy().any():
                amounts = timeline.series(component, results[component]) ** power
                yield "variable_om", component, timeline.total(prices * amounts, weights)


def _piecewise_charges(timeline: Timeline) -> Iterator[Charge]:
    """A piecewise `marginal_cost` is by share of the size, and takes the place of the constant one."""
    n = timeline.n
    for component, size, static in sized_components(n):
        if not curves(n, component, "marginal_cost"):
            continue
        dispatch = timeline.dispatch(component, "p_dispatch" if component == "StorageUnit" else "p")
        along = piecewise_costs(n, component, "marginal_cost", dispatch / static[size])
        hourly = along * static[size][along.columns]
        hourly -= (timeline.series(component, "marginal_cost") * dispatch)[along.columns]
        yield "variable_om", component, timeline.total(hourly, timeline.cost_weights)


def _capital(timeline: Timeline) -> Iterator[Charge]:
    n = timeline.n
    for component, _, static in sized_components(n):
        built = is_investment(n, component)
        if not built.any():
            continue
        capital, upkeep = (
            charges.where(built, 0.0, axis=0) for charges in capital_charges(timeline, component)
        )
        decided = number(static, "decision_year").to_numpy()[:, None] == np.array(timeline.years)
        dated = decided.any(axis=1) & (timeline.data.settings.annuity_years is None)
        capital.loc[dated] = (decided * capital.sum(axis=1).to_numpy()[:, None])[dated]
        transmission = is_transmission(n, component)
        yield "transmission_investment", component, capital[transmission]
        yield "generation_investment", component, capital[~transmission]
        yield "fixed_om", component, upkeep


def _standing_charges(timeline: Timeline) -> Iterator[Charge]:
    """Of keeping plants, and of retiring them."""
    for component, charges in fixed_om_charges(timeline):
        yield "fixed_om", component, charges
    for component, _, charges in retired(timeline.n):
        yield "generation_investment", component, charges


def _payments(timeline: Timeline) -> Iterator[Charge]:
    """They are shared among a policy's buses by their demand."""
    for policy in (one for one in policies(timeline) if not np.isnan(one.price)):
        paid = paid_shortfall(timeline.n, policy) * policy.price * timeline.year_weights[policy.year]
        mwh = timeline.total(demand(timeline), timeline.hours).loc[policy.buses, policy.year].clip(lower=0.0)
        shares = mwh / mwh.sum() if mwh.any() else mwh + 1 / len(mwh)
        table = (paid * shares).to_frame().reindex(columns=timeline.years, fill_value=0.0)
        yield POLICY_PAYMENTS, "Bus", table.rename_axis(index="name")


def _shortage(fleet: Fleet) -> Iterator[Charge]:
    region = reserves.bus_regions(fleet.n)
    if region.empty:
        return
    penalty = reserves.region_terms(fleet.n)["reserve_shortage_penalty"].replace(np.inf, 0.0)
    cost = reserves.reserve_shortage(fleet).mul(penalty, axis=0) * fleet.timeline.year_weights
    peaks = reserves.bus_peaks(fleet.timeline).loc[region.index].clip(lower=0.0)
    peaks = peaks.where(peaks.groupby(region).transform("sum") > 0, 1.0)
    shares = peaks / peaks.groupby(region).transform("sum")
    yield "reserve_shortage", "Bus", shares * cost.loc[region].to_numpy()
