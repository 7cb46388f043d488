"""A store's standing with the hours, and the four offers that follow from it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pypsa_coopt.solver.ties.chain import IN, OUT, Operation
from pypsa_coopt.solver.ties.port import STEPS, Offer, Port

# Where the price of departing from the schedule changes, as shares of the range of output.
_BREAKS = np.array([-0.075, -0.015, -0.0025, 0.0, 0.0025, 0.015, 0.075])


@dataclass(frozen=True, eq=False)
class Standing:
    """Prices are for an hour of weight 1."""

    operation: Operation
    prices: np.ndarray
    """At which the store would choose that operation."""
    stiffness: np.ndarray
    """By how much its price rises for a unit more of output."""


def exact(operation: Operation) -> Offer:
    """The schedule and nothing else. So the hours' cost is that of a feasible year."""
    nothing = np.zeros((STEPS, operation.values.shape[1]))
    return Offer(operation.values, nothing[0], nothing, nothing, nothing[0])


def firm(port: Port, operation: Operation, penalty: float) -> Offer:
    """An hour departs from the schedule only if it cannot keep to it."""
    output = operation.output
    widths, prices = np.zeros((2, STEPS, len(output)))
    widths[0], widths[1] = output + port.chain.most[IN], port.chain.most[OUT] - output
    prices[0], prices[1] = -penalty, penalty
    return Offer(operation.values, -widths[0], widths, prices, 0 * output)


def elastic(port: Port, standing: Standing, weights: np.ndarray) -> Offer:
    """price(output) = standing price + stiffness * (output - scheduled), in steps"""
    output, lowest, highest = standing.operation.output, -port.chain.most[IN], port.chain.most[OUT]
    inner = np.clip(output + _BREAKS[:, None] * (highest - lowest), lowest, highest)
    breaks = np.sort([lowest, *inner, 0 * output, highest], axis=0)
    widths, middles = np.diff(breaks, axis=0), (breaks[1:] + breaks[:-1]) / 2
    prices = standing.prices + standing.stiffness * (middles - output)
    # What it earns is spread over the year, so that a sample of the hours cannot misjudge it.
    earned = standing.prices * output
    fee = (
        earned
        - np.average(earned, weights=weights)
        - ((prices - prices[0]) * widths * (middles < output)).sum(axis=0)
    )
    return Offer(standing.operation.values, lowest - output, widths, prices, fee)


def relaxed(port: Port, operation: Operation, weights: np.ndarray) -> Offer:
    """Any output, at the value of the energy in store. No feasible year is cheaper, so it gives a bound."""
    most, costs = port.chain.most, operation.costs / weights
    widths, prices = np.zeros((2, STEPS, len(weights)))
    widths[:2], prices[:2] = most[[IN, OUT]], (-costs[IN], costs[OUT])
    fee = np.full(len(weights), operation.floor / weights.sum())
    return Offer(0 * operation.values, -most[IN], widths, prices, fee)


class MeanDuals:
    """The running mean of what `relaxed` reads. A mean of valid inequalities is valid too."""

    def __init__(self) -> None:
        self.operations: list[Operation] = []
        self._count = 0

    def add(self, operations: list[Operation]) -> None:
        self._count += 1
        self.operations = [
            new._replace(
                costs=mean.costs + (new.costs - mean.costs) / self._count,
                floor=mean.floor + (new.floor - mean.floor) / self._count,
            )
            for mean, new in zip(self.operations or operations, operations, strict=True)
        ]
