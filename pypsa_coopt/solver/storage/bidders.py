"""The coupling variables of storage in an hour's program.

In an hour, a store's own variables are pinned to a schedule. Beside them, steps let the hour depart from it
at a price. All are parameters times the store's size, so an hour stays a program that the kernel solves.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_coopt.solver.arrays import first_of_each, mix, picker, row_hashes
from pypsa_coopt.solver.decomposition.parametric import NONE, Terms
from pypsa_coopt.solver.storage.unit import IN, OUT, UnitProgram
from pypsa_coopt.solver.stream.layout import NotStreamableError, RawHour, SnapshotLayout

STEPS = 9


@dataclass(frozen=True)
class UnitInService:
    """One in service in a period. It is `scale` times its `unit`, times its `size` if that is chosen."""

    unit: UnitProgram
    variables: np.ndarray
    """The labels of its hourly variables in the period's first snapshot."""
    size: int
    """A label, or -1."""
    scale: float


class Bid(NamedTuple):
    """What one unit of storage bids in each hour. The last axis is that of the hours."""

    pinned: np.ndarray
    """By hourly variable."""
    start: np.ndarray
    """What the output is, less the pinned one, before any step is taken. It has the first step's price."""
    widths: np.ndarray
    """By step."""
    prices: np.ndarray
    """By step."""
    fee: np.ndarray
    """What the unit costs whatever it does."""


@dataclass(frozen=True, eq=False)
class Bidder:
    """Stores that differ only in size, as the vintages of a candidate do, and that so act as one."""

    name: int
    """The label of its first variable."""
    period: int
    weights: np.ndarray
    unit: UnitProgram
    sizes: np.ndarray
    """The members' columns in the master, or `NONE`."""
    scales: np.ndarray
    costs: np.ndarray
    """By hourly variable and hour, for an hour of weight 1."""
    columns: np.ndarray
    """In the raw hour: the start, and then the steps."""

    def size(self, point: np.ndarray) -> float:
        return float(
            self.scales @ np.where(self.sizes == NONE, 1.0, point[self.sizes] if len(point) else 1.0)
        )


def with_bidders(
    raw: RawHour,
    parameters: np.ndarray,
    shown: SnapshotLayout,
    stores: Sequence[UnitInService],
    period: int,
    weights: np.ndarray,
) -> tuple[RawHour, np.ndarray, list[Bidder]]:
    """The hour with its stores pinned and their steps added, the new parameters' range, and the bidders."""
    if not stores:
        return raw, np.zeros((2, 0)), []
    labels = shown.labels.variables
    own = pd.Index(labels[raw.columns[0]]).get_indexer(np.concatenate([one.variables for one in stores]))
    own = own.reshape(len(stores), -1)
    _check(raw, shown, own)
    sizes = pd.Index(labels[shown.master_columns]).get_indexer([one.size for one in stores])
    scales = np.array([one.scale for one in stores])
    keys = mix(
        row_hashes(raw.matrix.T.tocsr()[own[:, OUT]]),
        pd.factorize(pd.Series([id(one.unit) for one in stores]))[0],
    )
    for columns in own.T:
        keys = mix(keys + row_hashes(raw.costs.coefficients[columns]), 0)
    bidder_of, first = first_of_each(keys)

    (height, width), variables = raw.matrix.shape, own.shape[1]
    per_bidder, added = variables + 2 * STEPS + 2, len(first) * (STEPS + 2)
    bidders, bounds, prices, ranges = [], _NewTerms(), _NewTerms(), []
    lowers, uppers = height, height + width + added
    for number, store in enumerate(first):
        members, unit = np.flatnonzero(bidder_of == number), stores[store].unit
        at = parameters.shape[1] + number * per_bidder
        columns = width + number * (STEPS + 2) + np.arange(STEPS + 2)
        parameter = Bid(*np.split(at + np.arange(per_bidder), np.cumsum([variables, 1, STEPS, STEPS])))
        (start, *steps, fee) = columns
        for member in members:
            for side in (lowers, uppers):
                bounds.add(side + own[member], parameter.pinned, sizes[member], scales[member])
                bounds.add(
                    side + np.array([start, fee]), np.r_[parameter.start, 0], sizes[member], scales[member]
                )
            bounds.add(uppers + np.array(steps), parameter.widths, sizes[member], scales[member])
        prices.add(columns, np.r_[parameter.prices[0], parameter.prices, parameter.fee], NONE, 1.0)
        costs = raw.costs.select(own[store]).at(parameters, np.zeros(0))
        name = int(stores[store].variables[OUT])
        bidders.append(
            Bidder(name, period, weights, unit, sizes[members], scales[members], costs.T, columns[:-1])
        )
        ranges.append(_range(unit))

    copied = np.repeat(own[first, OUT], STEPS + 2)
    is_fee = np.arange(added) % (STEPS + 2) == STEPS + 1
    steps = raw.matrix @ picker(np.where(is_fee, -1, copied), np.ones(added), width).T
    kept = np.r_[np.where(np.isin(np.arange(width), own), -1, np.arange(width)), np.full(added, -1)]
    places = np.r_[
        np.arange(height), *(np.where(kept < 0, -1, skip + kept) for skip in (height, height + width))
    ]
    widened = replace(
        raw,
        matrix=sparse.hstack([raw.matrix, steps], format="csr"),
        costs=prices.added_to(raw.costs, np.r_[np.arange(width), np.full(added, -1)]),
        limits=bounds.added_to(raw.limits, places),
        columns=np.hstack([raw.columns, raw.columns[:, copied]]),
        added=added,
    )
    return widened, np.hstack(ranges), bidders


def _check(raw: RawHour, shown: SnapshotLayout, own: np.ndarray) -> None:
    """Nothing but its output may matter to the hour, or to the year."""
    columns = raw.matrix.T.tocsr()
    inner = np.delete(own, [OUT, IN], axis=1).ravel()
    for rows in ((columns[own[:, OUT]] + columns[own[:, IN]]).indices, columns[inner].indices):
        if len(rows):
            shown.refuse_row(raw.rows[0, rows[0]], "holds more of a storage unit than its net output")
    factors = raw.costs.factor[raw.costs.coefficients[own.ravel()].indices]
    if (factors != NONE).any():
        shown.refuse_row(shown.yearly_rows[factors.max()], "adds up what storage does")


def _range(unit: UnitProgram) -> np.ndarray:
    """Of a bid's parameters. Prices are left at zero, so that they do not set the unit of costs."""
    most = unit.most.max(axis=1)
    if not np.isfinite(span := most[OUT] + most[IN]):
        raise NotStreamableError("a storage unit has no limit on its power")
    most = np.where(np.isfinite(most), most, span)
    highest = np.r_[most, 0.0, np.full(STEPS, span), np.zeros(STEPS + 1)]
    return np.array([np.where(np.arange(len(highest)) == len(most), -span, 0.0), highest])


class _NewTerms:
    """Terms, gathered one by one."""

    def __init__(self) -> None:
        self._parts: list[tuple[np.ndarray, ...]] = []

    def add(self, targets: np.ndarray, parameters: np.ndarray, factor: int, coefficient: float) -> None:
        self._parts.append(tuple(np.broadcast_arrays(targets, parameters, factor, coefficient)))

    def added_to(self, terms: Terms, places: np.ndarray) -> Terms:
        """`places` says which of the old targets each new one has the terms of, or -1."""
        moved = terms.combined(picker(places, np.ones(len(places)), len(terms.infinite)))
        target, parameter, factor, coefficient = (
            np.concatenate(part) for part in zip(*self._parts, strict=True)
        )
        products, product = np.unique([parameter, factor], axis=1, return_inverse=True)
        new = sparse.csr_array(
            (coefficient, (target, product.ravel())), shape=(len(places), products.shape[1])
        )
        return Terms(
            sparse.hstack([moved.coefficients, new], format="csr"),
            np.r_[moved.parameter, products[0]],
            np.r_[moved.factor, products[1]],
            moved.infinite,
        )
