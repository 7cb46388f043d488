"""What a variant of a plan costs, by kind and by region, in figures that can be added and subtracted."""

from __future__ import annotations

from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_coopt.core import assets
from pypsa_coopt.core.derived import PASSIVE
from pypsa_coopt.core.fleet import Fleet, demand
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.core.uprates import is_uprate
from pypsa_coopt.model import reserves
from pypsa_coopt.model.costs import OPERATING_TERMS, POLICY_PAYMENTS, costs_by_bus, operating_costs_by_bus
from pypsa_coopt.model.kvl.corridors import base_mva
from pypsa_coopt.model.results import RESERVE, yearly_shadow_prices
from pypsa_coopt.planning.hours.reading import Reading
from pypsa_coopt.planning.hours.sums import trade
from pypsa_coopt.studies.lines.variants import ENDS, Variants, regions_of
from pypsa_coopt.studies.projects.failures import FailureCosts

if TYPE_CHECKING:
    from pypsa import Network

PRODUCTION = "production_cost"
CAPITAL = "generation_capital"
POLICY = "emissions_and_policy"
LOST_LOAD, FAILURES = "lost_load", "plant_failures"
OUTAGES, WEEK, LOSSES, PEAK_LOSSES = "outage_congestion", "hardest_week", "energy_losses", "peak_losses"
AVOIDED, OTHER = "avoided_projects", "other"
KINDS = {
    AVOIDED: "1: avoided or deferred facilities",
    LOST_LOAD: "2: loss of load",
    FAILURES: "2: loss of load",
    CAPITAL: "2: planning reserve, in part",
    PRODUCTION: "3: production cost",
    POLICY: "3: production cost, in part",
    LOSSES: "4: energy losses",
    OUTAGES: "5: congestion during outages",
    WEEK: "6: extreme weather, in part",
    PEAK_LOSSES: "7: capacity saved by lower peak losses",
    OTHER: "",
}
"""Each kind of benefit, and which of the seven in FERC Order 1920 it serves."""
_KIND_OF = {
    **dict.fromkeys(("variable_om", "fuel", "curtailment"), PRODUCTION),
    **dict.fromkeys(
        ("generation_investment", "transmission_investment", "fixed_om", "reserve_shortage"), CAPITAL
    ),
    **dict.fromkeys(("carbon", POLICY_PAYMENTS), POLICY),
    "load_shedding": LOST_LOAD,
}
_WEEK_HOURS = 168


@dataclass(frozen=True)
class Account:
    """Present values, without the lines that are weighed. The kinds and the buses each add up to its cost."""

    kinds: pd.Series
    buses: pd.Series
    """Net of trade."""
    lost_mwh: pd.DataFrame
    lost_at_peak: pd.DataFrame
    demand_mwh: pd.DataFrame
    """These three are by bus and year."""
    paid_by_load: pd.Series
    """By year, at nodal prices."""
    generation: pd.Series
    failures: pd.Series
    """By bus, the lost load that failures of plants add. It is not among the kinds, as no plan counts it."""


class Bookkeeper:
    """The first account must be the reference case's, which sets the hardest week."""

    def __init__(self, variants: Variants, without_outages: Variants | None, failures: FailureCosts) -> None:
        self._failures = failures
        self._variants, self._plain, self._week = variants, without_outages, dict[int, pd.Series]()

    def account(self, shares: np.ndarray, generation: pd.Series | None, what: str) -> Account:
        variants, plain = self._variants, self._plain
        outcome, lines = variants.solve(shares, generation, what), variants.built["cost"] * shares
        generation, read = variants.scope.pins.sizes("generation", outcome.decisions), _Read(variants)
        buses = read.buses.sub(
            pd.concat([lines.groupby(variants.built[end]).sum() / 2 for end in ENDS]).groupby(level=0).sum(),
            fill_value=0.0,
        )
        load, cost = read.demand_mwh.sum(axis=1), outcome.objective - lines.sum()
        buses = buses.add((cost - buses.sum()) * load / (load.sum() or 1.0), fill_value=0.0)
        unsecured = cost if plain is None else plain.cost(shares, generation, what)
        kinds = self._kinds(plain or variants, read if plain is None else _Read(plain))
        kinds[CAPITAL] -= lines.sum()
        kinds[OTHER] = unsecured - kinds.sum()
        kinds[OUTAGES] = cost - unsecured
        return Account(
            kinds,
            buses,
            read.lost_mwh,
            read.lost_at_peak,
            read.demand_mwh,
            read.paid_by_load,
            generation,
            self._failures.by_bus(variants, outcome.decisions),
        )

    def _kinds(self, variants: Variants, read: _Read) -> pd.Series:
        """The hardest week's operation is a kind of its own, and is taken out of the others."""
        self._week = self._week or _hardest_week(read.hourly, variants.scope.resolution == "hours")
        rows = {year: shares.index[shares > 0].to_numpy() for year, shares in self._week.items()}
        in_week = sum(_operation(self._weighted(hours), variants).sum() for hours in variants.timelines(rows))
        kinds = (
            read.terms.sub(in_week, fill_value=0.0)
            .groupby(_KIND_OF)
            .sum()
            .reindex(list(KINDS), fill_value=0.0)
        )
        kinds[WEEK] = np.sum(in_week)
        return kinds

    def _weighted(self, hours: Timeline) -> Timeline:
        shares = pd.concat(self._week[year] for year in hours.years).reindex(
            _positions(hours), fill_value=0.0
        )
        weighted = copy(hours)
        weighted.cost_weights = hours.cost_weights * shares.to_numpy()
        return weighted


def _positions(hours: Timeline) -> pd.Index:
    """Those of streamed hours in their year, or of snapshots on their network."""
    return hours.snapshots if type(hours) is not Timeline else pd.RangeIndex(len(hours.snapshots))


def _hardest_week(hourly: pd.DataFrame, is_in_order: bool) -> dict[int, pd.Series]:
    """By year, how much of each snapshot it holds: the dearest week, or else the dearest 168 hours."""
    week = {}
    for year, own in hourly.sort_index(kind="stable").groupby("year"):
        if is_in_order:
            count = min(max(round(_WEEK_HOURS / max(own["hours"].mean(), 1.0)), 1), len(own))
            start, place = np.convolve(own["cost"], np.ones(count), "valid").argmax(), np.arange(len(own))
            week[year] = pd.Series(1.0 * ((start <= place) & (place < start + count)), own.index)
        else:
            hours = own.sort_values("cost", ascending=False, kind="stable")["hours"]
            week[year] = ((_WEEK_HOURS - hours.cumsum() + hours) / hours.where(hours > 0, np.inf)).clip(
                0.0, 1.0
            )
    return week


def _operation(hours: Timeline, variants: Variants) -> pd.DataFrame:
    """The operating terms by bus. What a relaxed model leaves out of balance is lost load."""
    costs = operating_costs_by_bus(Fleet(hours)).groupby(level="bus").sum()
    if len(names := variants.imbalances.intersection(hours.n.c["Generator"].static.index)):
        hourly = hours.series("Generator", "marginal_cost")[names] * hours.dispatch("Generator")[names]
        paid = (hours.cost_weights @ hourly).groupby(hours.n.c["Generator"].static.loc[names, "bus"]).sum()
        paid = paid.reindex(costs.index, fill_value=0.0)
        costs = costs.assign(
            variable_om=costs["variable_om"] - paid, load_shedding=costs["load_shedding"] + paid
        )
    return costs


class _Read:
    """The last solve, over all its hours."""

    def __init__(self, variants: Variants) -> None:
        operation, traded, hourly, lost, energy, paid = [], [], [], [], [], []
        peaks: dict[int, tuple[float, pd.Series]] = {}
        for hours in variants.timelines():
            reading, losses, load = Reading(hours, pd.DataFrame()), _losses(hours), demand(hours)
            operation.append(_operation(hours, variants))
            traded.append(trade(reading).eval("net_purchases - congestion_rent"))
            running = np.einsum(
                "ij,ij->i", hours.series("Generator", "marginal_cost"), reading.fleet.dispatch
            )
            hourly.append(
                pd.DataFrame(
                    {"year": hours.year_of, "hours": hours.hours, "cost": running}, _positions(hours)
                )
            )
            lost.append(hours.total(losses, hours.hours))
            energy.append(hours.total(load, hours.hours))
            paid.append(hours.total(load * reading.prices[load.columns], hours.cost_weights).sum())
            total = load.sum(axis=1).to_numpy()
            for year in hours.years:
                at = np.where(hours.year_of == year, total, -np.inf).argmax()
                if year not in peaks or total[at] > peaks[year][0]:
                    peaks[year] = total[at], losses.iloc[at]
        standing = costs_by_bus(variants.scope.modelled).drop(columns=list(OPERATING_TERMS))
        costs = standing.groupby(level="bus").sum().join(_added(operation)).fillna(0.0)
        self.terms, self.buses = costs.sum(), costs.sum(axis=1).add(_added(traded), fill_value=0.0)
        self.hourly, self.paid_by_load = pd.concat(hourly), _added(paid)
        self.lost_mwh, self.demand_mwh = _added(lost), _added(energy)
        self.lost_at_peak = pd.DataFrame({year: mw for year, (_, mw) in peaks.items()})


def _added(parts: Iterable[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(parts).groupby(level=0).sum()


def resistances(n: Network, component: str) -> pd.Series:
    """Per unit on 1 MVA: of a branch, or of one circuit of a candidate. NaN where it has none."""
    static = n.c[component].static
    own = static["r_pu_eff"] if component in PASSIVE else assets.number(static, "r_pu") / base_mva(n)
    return own.where(np.isfinite(own) & (own != 0) & ~is_uprate(static))


def _losses(hours: Timeline) -> pd.DataFrame:
    """r * flow ** 2 by snapshot and bus, half at each end. The dispatch itself knows no losses."""
    n, buses = hours.n, hours.n.c["Bus"].static.index
    lost = np.zeros((len(buses), len(hours.snapshots)))
    for component in (*PASSIVE, "Link"):
        if (r := resistances(n, component).dropna()).empty or hours.series(
            component, "loss"
        ).to_numpy().any():
            continue
        static = n.c[component].static.loc[r.index]
        line = assets.given_names(static)
        circuits = assets.solved_size(n, component)[r.index] / assets.number(static, "circuit_mw")
        serving = hours.active(component).loc[r.index].mul(circuits.fillna(1.0), axis=0).groupby(line).sum()
        flow = hours.flows(component)[r.index].T.groupby(line).sum().to_numpy()
        per_flow = hours.spread(serving.where(serving > 0, np.inf).rdiv(r.groupby(line).first(), axis=0))
        for end in ("bus0", "bus1"):
            np.add.at(
                lost,
                buses.get_indexer(static[end].groupby(line).first()),
                flow**2 * per_flow.to_numpy().T / 2,
            )
    return pd.DataFrame(lost.T, hours.snapshots, buses)


class Valuation:
    """Losses are valued at the plan's prices in every variant, so that only their amounts differ."""

    def __init__(self, solved: Network, planned: Account) -> None:
        timeline, self.regions = Timeline(solved), regions_of(solved)
        self._per_mwh = (planned.paid_by_load / planned.demand_mwh.sum().replace(0.0, np.inf)).clip(lower=0.0)
        self._per_mw = pd.DataFrame(0.0, self.regions.index, timeline.years)
        if len(region := reserves.bus_regions(solved)):
            margin = 1 + reserves.region_terms(solved)["reserve_margin"]
            prices = yearly_shadow_prices(solved, RESERVE).mul(margin, axis=0) * timeline.year_weights
            self._per_mw = (
                prices.reindex(region).set_axis(region.index).reindex_like(self._per_mw).fillna(0.0)
            )
        load = (planned.demand_mwh @ timeline.year_weights).clip(lower=0.0).groupby(self.regions).sum()
        load = load.reindex(sorted(set(self.regions)), fill_value=0.0) + (not load.any())
        self.load_shares = load / load.sum()
        """Equal, if there is no load."""

    def costs(self, account: Account) -> pd.Series:
        """By `kind`, and then by `region`."""
        energy, peak = account.lost_mwh @ self._per_mwh, (account.lost_at_peak * self._per_mw).sum(axis=1)
        kinds = account.kinds.copy()
        kinds[[LOSSES, PEAK_LOSSES, FAILURES]] = energy.sum(), peak.sum(), account.failures.sum()
        return self.of(
            kinds, account.buses.add(energy + peak, fill_value=0.0).add(account.failures, fill_value=0.0)
        )

    def of(self, kinds: pd.Series, buses: pd.Series) -> pd.Series:
        regions = buses.groupby(self.regions).sum().reindex(self.load_shares.index, fill_value=0.0)
        return pd.concat({"kind": kinds.reindex(list(KINDS), fill_value=0.0), "region": regions})
