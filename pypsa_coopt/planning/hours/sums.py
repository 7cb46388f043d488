"""What a dispatch adds up to in each year: energy, emissions, trade and congested paths."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pypsa_coopt.core import assets
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.model import paths, policies
from pypsa_coopt.planning.hours.cycling import cycling, no_cycling
from pypsa_coopt.planning.hours.reading import AT_LIMIT_MW, Reading, branch_components, technology

POLICY_KEYS = ["policy", "kind", "year"]
_PATH_KEYS = ["direction", "path", "year"]
_PATH_FIGURES = {"rating_mw": "max", "hours_at_limit": "sum", "highest_price": "max", "yearly_value": "sum"}


@dataclass(frozen=True, eq=False)
class Sums:
    """Energy and tons are those of one year, and expected over the scenarios of a stochastic network."""

    technologies: pd.DataFrame
    """By `year` and `technology`: net `supply_mwh`, `emissions_t`, `available_mwh` and `curtailed_mwh`."""
    buses: pd.DataFrame
    """By `year` and `bus`: `demand_mwh` and `shed_mwh`."""
    trade: pd.DataFrame
    """By `bus`: the present value of `net_purchases` and `congestion_rent`, and its `priced_snapshots`."""
    paths: pd.DataFrame
    """By `direction`, `path` and `year`: `rating_mw`, `hours_at_limit`, `highest_price`, `yearly_value`."""
    storage: pd.DataFrame = field(default_factory=no_cycling)
    """As `cycling` gives it. Empty in the results of release 0.2."""

    @classmethod
    def of(cls, reading: Reading) -> Sums:
        tables = _by_technology(reading), _by_bus(reading), trade(reading), _paths(reading)
        return cls(*tables, cycling(reading.fleet.storage))

    @classmethod
    def together(cls, parts: Sequence[Sums]) -> Sums:
        """Of the hours of all the parts."""
        congested = pd.concat(part.paths for part in parts).groupby(_PATH_KEYS, sort=False)
        return cls(
            added(part.technologies for part in parts).sort_index(),
            added(part.buses for part in parts),
            added(part.trade for part in parts),
            congested.agg(_PATH_FIGURES),
            added(part.storage for part in parts),
        )


def added(parts: Iterable[pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat(parts)
    return table.groupby(table.index.names, sort=False).sum(min_count=1)


def policy_amounts(reading: Reading) -> pd.DataFrame:
    """By `POLICY_KEYS`: the `amount` in tons or MWh, and the `base` of a share."""
    rows = []
    for policy in policies.policy_rows(reading.timeline):
        is_share = policy.kind == policies.RENEWABLE_SHARE
        base = policies.energy_demand(reading.timeline, policy) if is_share else np.nan
        rows.append((policy.name, policy.kind, policy.year, policies.amount(reading.fleet, policy), base))
    return pd.DataFrame(rows, columns=[*POLICY_KEYS, "amount", "base"]).set_index(POLICY_KEYS).astype(float)


def achieved(timeline: Timeline, amounts: pd.DataFrame) -> pd.Series:
    """The tons emitted, or the share delivered, by policy. Losses in storage take a share no lower than 0."""
    amount, base = amounts["amount"] + policies.claimed_mwh(timeline, amounts), amounts["base"]
    return (amount / base.where(base != 0)).clip(lower=0.0).where(base.notna(), amount)


def _energy(reading: Reading, series: pd.DataFrame, groups: pd.Series | pd.Index) -> pd.Series:
    """Assets' MW as MWh (or tons an hour as tons), by year and group."""
    timeline = reading.timeline
    yearly = timeline.total(series, timeline.hours)
    if isinstance(yearly.index, pd.MultiIndex):
        yearly = yearly.mul(assets.probability(reading.n, yearly.index), axis=0)
    totals = yearly.groupby(groups.to_numpy()).sum()
    index = pd.MultiIndex.from_product([timeline.years, totals.index.astype(object)])
    return pd.Series(totals.to_numpy().T.ravel(), index=index)


def _by_technology(reading: Reading) -> pd.DataFrame:
    def tons() -> Iterator[pd.Series]:
        for emitter in reading.fleet.emitters:
            emitted = reading.fleet.emitted(emitter)
            yield _energy(reading, emitted, technology(reading.n, emitter.component).loc[emitted.columns])

    available_mw, unused = reading.weather_driven
    plants = technology(reading.n, "Generator").loc[available_mw.columns]
    parts = {
        "supply_mwh": _energy(reading, reading.supply, reading.supply.columns),
        "emissions_t": pd.concat(tons()).groupby(level=[0, 1]).sum(),
        "available_mwh": _energy(reading, available_mw, plants),
        "curtailed_mwh": _energy(reading, unused, plants),
    }
    return pd.concat(parts, axis=1).fillna(0.0).rename_axis(["year", "technology"]).sort_index()


def _by_bus(reading: Reading) -> pd.DataFrame:
    demand, shed = reading.demand, reading.shed
    parts = {
        "demand_mwh": _energy(reading, demand, demand.columns.get_level_values("name")),
        "shed_mwh": _energy(reading, shed, reading.fleet.static["bus"].loc[shed.columns]),
    }
    return pd.concat(parts, axis=1).fillna(0.0).rename_axis(["year", "bus"])


def trade(reading: Reading) -> pd.DataFrame:
    """A bus buys what its branches bring, at its own price. A branch's rent goes half to each end."""
    n, prices = reading.n, reading.prices
    buses = prices.columns.unique("name")
    worth = np.ascontiguousarray(prices.to_numpy().T) * reading.timeline.cost_weights
    purchases, rents, priced = np.zeros((3, len(buses)))
    for component in branch_components(n):
        static = n.c[component].static
        rent = np.zeros(len(static))
        for bus, taken in reading.ports(component):
            at = bus
            if n.has_scenarios:
                at = pd.MultiIndex.from_arrays([bus.index.get_level_values("scenario"), bus])
            paid = -np.einsum("ij,ji->i", worth[prices.columns.get_indexer(at)], taken.to_numpy())
            used = (bus != "").to_numpy()
            np.add.at(purchases, buses.get_indexer(bus[used]), paid[used])
            rent += paid * used
        for end in ("bus0", "bus1"):
            np.add.at(rents, buses.get_indexer(static[end]), rent / 2)
    of_column = buses.get_indexer(prices.columns.get_level_values("name"))
    np.add.at(priced, of_column, np.count_nonzero(prices.to_numpy(), axis=0))
    columns = {"net_purchases": purchases, "congestion_rent": rents, "priced_snapshots": priced}
    return pd.DataFrame(columns, index=buses.rename("bus"))


def _paths(reading: Reading) -> pd.DataFrame:
    timeline, rows = reading.timeline, []
    if not timeline.data.paths.empty:
        flows = paths.path_flows(timeline)
        for direction, sign, rating in zip(("forward", "reverse"), (1, -1), _ratings(reading), strict=True):
            at_limit = sign * flows >= timeline.spread(rating) - AT_LIMIT_MW
            price = (sign * reading.path_prices).clip(lower=0.0).where(at_limit, 0.0)
            hours, value = (timeline.total(series, timeline.hours) for series in (at_limit, price))
            highest = price.groupby(timeline.year_of).max().T
            for key, duration in hours.stack().items():
                if duration > 0:
                    rows.append((direction, *key, rating.at[key], duration, highest.at[key], value.at[key]))
    return pd.DataFrame(rows, columns=[*_PATH_KEYS, *_PATH_FIGURES]).set_index(_PATH_KEYS).astype(float)


def _ratings(reading: Reading) -> Iterator[pd.DataFrame]:
    """Forward and reverse ratings by path and year, with what the plan's circuits add to them."""
    n, timeline = reading.n, reading.timeline
    in_service = timeline.active("Link").mul(assets.solved_size(n, "Link"), axis=0)
    stated, raised = paths.path_ratings(n, timeline.years), paths.rating_gains(n, paths.path_members(n))
    for rating, gains in zip(stated, raised, strict=True):
        more = in_service.loc[gains["name"]].mul(gains["weight"].to_numpy(dtype=float), axis=0)
        yield rating + more.groupby(gains["group"].to_numpy()).sum().reindex(rating.index).fillna(0.0)
