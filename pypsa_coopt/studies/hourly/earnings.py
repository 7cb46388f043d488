"""What each investment would earn in each hour at a plan's prices: the slopes that steer the next plan."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_coopt.core import assets
from pypsa_coopt.core.fleet import Fleet, demand
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.model.fixed_om import fixed_om_rates
from pypsa_coopt.model.objective import capital_rates
from pypsa_coopt.studies.hourly.fixed import NOISE_MW
from pypsa_coopt.temporal.network_hours import Year, lean_copy, put_samples
from pypsa_coopt.temporal.samples import Sample

if TYPE_CHECKING:
    from pypsa import Network

_STEP_OF_PEAK = 0.01
_ORDINARY_PRICES = 0.99
_MOST_INVESTMENTS = 300


def earnings(solved: Network, year: Year, profiles: pd.DataFrame, prices: np.ndarray) -> np.ndarray:
    """Dollars an hour, for each row of `profiles` and `prices`, that a step in each investment would earn.

    The next plan will have other prices. So earnings are given three times: at these prices, without their
    spikes, and at their mean. An investment counts for less the further it is from paying for itself.
    """
    timeline = Timeline(solved)
    step = _STEP_OF_PEAK * demand(timeline).sum(axis=1).abs().max()
    ordinary = prices.clip(*np.quantile(prices, [1 - _ORDINARY_PRICES, _ORDINARY_PRICES]))
    views = [prices, ordinary, ordinary.mean(axis=0, keepdims=True)]
    offers = {
        name: _offers(timeline, name, year.year) for name in ("Generator", "Link", "Line", "Transformer")
    }
    parts = [_of_generators(solved, year, profiles, offers["Generator"].index, views)]
    parts += [_of_branches(solved, name, offers[name].index, views) for name in list(offers)[1:]]
    table = pd.concat(offers.values())

    by_view = [
        np.hstack([np.broadcast_to(p, (len(prices), p.shape[1])) for p in view])
        for view in zip(*parts, strict=True)
    ]
    yearly = by_view[0].mean(axis=0) * year.hours.weights.sum() * year.weightings["objective"]
    payback = np.where(table["built"], 1.0, yearly / table["cost"].clip(lower=NOISE_MW).to_numpy())
    weights = payback.clip(0.0, 1.0) ** 2 * table["room"].clip(upper=step).to_numpy()
    kept = np.argsort(-weights, kind="stable")[:_MOST_INVESTMENTS]
    return np.hstack([view[:, kept] * weights[kept] for view in by_view])


def _offers(timeline: Timeline, component: str, year: int) -> pd.DataFrame:
    """One vintage of each investment that can serve in `year`: its yearly `cost`, `room`, and if `built`."""
    n, static = timeline.n, timeline.n.c[component].static
    offered = assets.is_extendable(n, component) & timeline.active(component)[year]
    if not offered.any():
        return pd.DataFrame({"cost": 0.0, "room": 0.0, "built": False}, index=static.index[:0])
    cost = capital_rates(timeline, component)[year]
    if component in (fixed_om := fixed_om_rates(timeline)):
        cost += fixed_om[component][year]
    table = pd.DataFrame(
        {
            "name": static.index,
            "cost": cost / timeline.year_weights[year],
            "room": static[f"{assets.SIZE[component]}_max"],
            "built": assets.solved_size(n, component) > assets.existing_size(n, component) + NOISE_MW,
        }
    )
    groups = table[offered].groupby(assets.given_names(static)[offered])
    return groups.agg({"name": "first", "cost": "min", "room": "max", "built": "any"}).set_index("name")


def _of_generators(
    solved: Network, year: Year, profiles: pd.DataFrame, names: pd.Index, views: list[np.ndarray]
) -> list[np.ndarray]:
    n = lean_copy(solved)
    n.remove("Generator", n.c["Generator"].static.index.difference(names))
    put_samples(n, [year], [Sample(profiles.reset_index(drop=True), np.ones(len(profiles)))])
    timeline = Timeline(n)
    available = timeline.series("Generator", "p_max_pu")[names].to_numpy()
    running = (timeline.series("Generator", "marginal_cost") + Fleet(timeline).carbon_cost)[names].to_numpy()
    buses = n.c["Bus"].static.index.get_indexer(n.c["Generator"].static.loc[names, "bus"])
    return [available * (prices[:, buses] - running).clip(min=0.0) for prices in views]


def _of_branches(
    solved: Network, component: str, names: pd.Index, views: list[np.ndarray]
) -> list[np.ndarray]:
    static, buses = solved.c[component].static.loc[names], solved.c["Bus"].static.index
    start, end = (buses.get_indexer(static[column]) for column in ("bus0", "bus1"))
    return [np.abs(prices[:, end] - prices[:, start]) for prices in views]
