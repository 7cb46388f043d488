"""Sharing a portfolio's benefit among its projects, so that the shares add up to it.

Shapley's (1953) value adds the projects one at a time, in several orders. Aumann and Shapley's (1974) grows
them all together, and needs few solves however many they are.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from itertools import pairwise, permutations

import numpy as np
import pandas as pd

from pypsa_coopt.model.kvl.corridors import ac_vintages
from pypsa_coopt.model.kvl.disjunction import obeys_kvl
from pypsa_coopt.studies.lines.variants import Variants

_ALL_ORDERS = 5
STEPS = (0.0, 0.02, 0.06, 0.125, 0.22, 0.35, 0.5, 0.72, 1.0)
"""The cost falls fastest at first."""


def orders_of(projects: list[str], count: int) -> list[tuple[str, ...]]:
    """All of them for a few projects. Else seeded ones, each with its reverse, which lowers the error."""
    if len(projects) <= _ALL_ORDERS or math.factorial(len(projects)) <= count:
        return list(permutations(projects))
    draws = np.random.default_rng(0)
    drawn = [tuple(draws.permutation(projects).tolist()) for _ in range(math.ceil(count / 2))]
    return [order[::step] for order in drawn for step in (1, -1)]


def by_orders(
    orders: list[tuple[str, ...]], costs: Callable[[frozenset[str]], pd.Series]
) -> tuple[pd.DataFrame, pd.Series]:
    """Each project's mean saving as it joins those before it, and the standard error of that in all."""
    each = [
        pd.DataFrame(
            {
                name: costs(frozenset(order[:at])) - costs(frozenset(order[: at + 1]))
                for at, name in enumerate(order)
            }
        ).T
        for order in orders
    ]
    shares = pd.concat(each).groupby(level=0).mean()
    if len(orders) == math.factorial(len(orders[0])):
        return shares, pd.Series(0.0, shares.index)
    pairs = pd.DataFrame([one["kind"].sum(axis=1) for one in each]).groupby(np.arange(len(each)) // 2).mean()
    return shares, pairs.sem()


def by_slopes(
    variants: Variants,
    ends: tuple[pd.Series, pd.Series],
    costs: tuple[float, float],
    last_slopes: np.ndarray,
    step: Callable[[int], None],
) -> tuple[pd.Series, float]:
    """Generation moves in step with the lines, between its `ends`: the reference's and the plan's.

    Each step's true saving is shared as the slopes say. Also returns what the slopes alone add up to.
    """
    built, levels, slopes = variants.built, [costs[0]], []
    for number, share in enumerate(STEPS[1:-1], 1):
        step(number)
        generation = ends[0] + share * (ends[1] - ends[0])
        levels.append(variants.cost(np.full(len(built), share), generation, f"with {share:.0%} of the lines"))
        slopes.append(saving_slopes(variants, share))
    # With no lines at all a slope is that of the first MW, which says little of the step.
    slopes, shares, summed = [slopes[0], *slopes, last_slopes], np.zeros(len(built)), 0.0
    steps = zip(np.diff(STEPS), pairwise(slopes), -np.diff([*levels, costs[1]]), strict=True)
    for length, (start, end), saving in steps:
        own = length * (start + end) / 2
        shares = shares + own + (saving - own.sum()) * _weights(own, built["cost"].to_numpy())
        summed = summed + own.sum()
    return pd.Series(shares, built["project"].to_numpy()).groupby(level=0).sum(), float(summed)


def saving_slopes(variants: Variants, share: float) -> np.ndarray:
    """Of the last solve, what each line saves for each whole of it that is added.

    A real circuit's susceptance grows with its rating, so its slope is its congestion rent.
    """
    built, n = variants.built, variants.scope.modelled
    slopes = (
        -variants.solver.linear.operating_slopes().reindex(variants.labels).to_numpy()
        * built["mw"].to_numpy()
    )
    if obeys_kvl(n):
        links, rent = ac_vintages(n), 0.0
        for hours in variants.timelines():
            prices = hours.series("Bus", "marginal_price")
            spread = prices[links["bus1"]].to_numpy() - prices[links["bus0"]].to_numpy()
            rent += hours.cost_weights @ (spread * hours.flows("Link")[links.index].to_numpy())
        real = pd.concat({"Link": pd.Series(rent, links.index)}).reindex(built.index).to_numpy()
        slopes = np.where(np.isnan(real), slopes, real / share)
    return np.asarray(slopes)


def spread_like(whole: pd.Series, shares: pd.Series, alone: Mapping[str, pd.Series]) -> pd.DataFrame:
    """Each share by kind and region: what the project saves `alone`, if known, and a part of the rest.

    The rows add up to the `whole`. What the `shares` lack of it, such as losses, goes by their sizes.
    """
    totals = shares + (whole["kind"].sum() - shares.sum()) * _weights(shares.to_numpy())
    own = pd.DataFrame(alone, whole.index, dtype=float).T.reindex(shares.index, fill_value=0.0)
    rest, lacking = whole - own.sum(), totals - own["kind"].sum(axis=1)
    weights = _weights(lacking.to_numpy())
    mix = whole.groupby(level=0).transform(lambda part: _weights(part.to_numpy()))
    return own + np.outer(weights, rest) + np.outer(lacking - weights * lacking.sum(), mix)


def _weights(sizes: np.ndarray, otherwise: np.ndarray | None = None) -> np.ndarray:
    for own in (np.abs(sizes), otherwise):
        if own is not None and own.sum() > 0:
            return np.asarray(own / own.sum())
    return np.full(len(sizes), 1 / len(sizes))
