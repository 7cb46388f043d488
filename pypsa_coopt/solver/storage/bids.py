"""The four kinds of bid: what a storage unit lets an hour do, and at what price."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pypsa_coopt.solver.storage.bidders import STEPS, Bid, Bidder
from pypsa_coopt.solver.storage.unit import IN, OUT, Schedule

# Where the price of departing from the schedule changes, as shares of the range of output.
_BREAKS = np.array([-0.075, -0.015, -0.0025, 0.0, 0.0025, 0.015, 0.075])


@dataclass(frozen=True, eq=False)
class Iterate:
    """One bidder's part of the ADMM iterate. Prices are for an hour of weight 1."""

    schedule: Schedule
    prices: np.ndarray
    """At which the store would choose that schedule."""
    penalty: np.ndarray
    """Of the augmented Lagrangian: by how much its price rises for a unit more of output."""


def exact(schedule: Schedule) -> Bid:
    """The schedule and nothing else. So the hours' cost is that of a feasible year."""
    nothing = np.zeros((STEPS, schedule.values.shape[1]))
    return Bid(schedule.values, nothing[0], nothing, nothing, nothing[0])


def firm(bidder: Bidder, schedule: Schedule, price: float) -> Bid:
    """An hour departs from the schedule only if it cannot keep to it."""
    output = schedule.output
    widths, prices = np.zeros((2, STEPS, len(output)))
    widths[0], widths[1] = output + bidder.unit.most[IN], bidder.unit.most[OUT] - output
    prices[0], prices[1] = -price, price
    return Bid(schedule.values, -widths[0], widths, prices, 0 * output)


def elastic(bidder: Bidder, iterate: Iterate) -> Bid:
    """price(output) = iterate price + penalty * (output - scheduled), in steps"""
    output, lowest, highest = iterate.schedule.output, -bidder.unit.most[IN], bidder.unit.most[OUT]
    inner = np.clip(output + _BREAKS[:, None] * (highest - lowest), lowest, highest)
    breaks = np.sort([lowest, *inner, 0 * output, highest], axis=0)
    widths, middles = np.diff(breaks, axis=0), (breaks[1:] + breaks[:-1]) / 2
    prices = iterate.prices + iterate.penalty * (middles - output)
    # What it earns is spread over the year, so that a sample of the hours cannot misjudge it.
    earned = iterate.prices * output
    fee = (
        earned
        - np.average(earned, weights=bidder.weights)
        - ((prices - prices[0]) * widths * (middles < output)).sum(axis=0)
    )
    return Bid(iterate.schedule.values, lowest - output, widths, prices, fee)


def relaxed(bidder: Bidder, schedule: Schedule) -> Bid:
    """Any output, at the value of the stored energy. As a Lagrangian relaxation, it gives a bound."""
    most, weights, costs = bidder.unit.most, bidder.weights, schedule.costs / bidder.weights
    widths, prices = np.zeros((2, STEPS, len(weights)))
    widths[:2], prices[:2] = most[[IN, OUT]], (-costs[IN], costs[OUT])
    fee = np.full(len(weights), schedule.floor / weights.sum())
    return Bid(0 * schedule.values, -most[IN], widths, prices, fee)


class MeanDuals:
    """The running mean of what `relaxed` reads. A mean of valid inequalities is valid too."""

    def __init__(self) -> None:
        self.schedules: list[Schedule] = []
        self._count = 0

    def add(self, schedules: list[Schedule]) -> None:
        self._count += 1
        self.schedules = [
            new._replace(
                costs=mean.costs + (new.costs - mean.costs) / self._count,
                floor=mean.floor + (new.floor - mean.floor) / self._count,
            )
            for mean, new in zip(self.schedules or schedules, schedules, strict=True)
        ]
