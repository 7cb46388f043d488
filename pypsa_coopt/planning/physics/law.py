"""The law on new circuits inside a subproblem: its rows for any circuits, and the cost's slope in them.

The rows are read from a model in which every corridor has one circuit. The slope is the price of a row
times the flow that the angles drive through one circuit.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pypsa_coopt.model.grid_rows import GridRows
from pypsa_coopt.model.kvl.circuits import CONSTRAINT, SHIFT
from pypsa_coopt.model.outages.factors import Moves
from pypsa_coopt.solver.arrays import picker, scale_rows
from pypsa_coopt.solver.sketch import Change, LimitReader, Sheet
from pypsa_coopt.solver.split.hourly import Cluster
from pypsa_coopt.solver.split.subproblem import Subproblem


@dataclass(frozen=True)
class Easing:
    """What a search may get away with at first. Without it, a sliver of a circuit throttles its corridor."""

    overload: float = 0.0
    """The MW by which a corridor without phase shifters may exceed its rating."""
    steering: float = 1.0
    """Multiplies the range of the phase shifters."""
    price: float = np.inf
    """Per MWh by which a flow may stray from the law, or break a limit after an outage."""


class Places:
    """What a model's labels stand for. `of_row` and `of_flow` count through the snapshots; -1 for others."""

    def __init__(self, rows: GridRows) -> None:
        grid, model, corridors = rows.grid, rows.n.model, rows.grid.corridors
        assert corridors is not None
        self.grid, self.timeline = grid, grid.timeline
        self.is_secured = rows.is_secured
        self.year = np.searchsorted(self.timeline.years, self.timeline.year_of)
        law = model.constraints[CONSTRAINT].labels.transpose("snapshot", "corridor").to_numpy()
        self.of_row = _by_label(law, np.arange(law.size).reshape(law.shape), model.constraints)
        places = np.arange(len(law))[:, None] * len(grid.branches) + grid.members["group"].to_numpy()
        self.of_flow = _by_label(rows.flow_labels(), places, model.variables)
        self.shifts = (
            model[SHIFT].labels.to_numpy().ravel() if SHIFT in model.variables else np.zeros(0, dtype=int)
        )
        self.ratings = [rating.to_numpy() for rating in corridors.ratings()]
        self.steering = (corridors.most_shift() / corridors.static["x_pu"].abs()).to_numpy()
        """The MW by which a circuit's phase shifter can move its flow."""


def _by_label(labels: np.ndarray, places: np.ndarray, families: dict) -> np.ndarray:
    found = np.full(max(family.range[1] for _, family in families.items()) + 1, -1)
    found[labels[labels >= 0]] = places[labels >= 0]
    return found


class OutageRows(NamedTuple):
    """The limits of `OutageLimits` in a sheet. Branches are given by their rows of `Law.flows`."""

    branch: np.ndarray
    outage: np.ndarray
    sign: np.ndarray
    moves: Moves


class Solved(NamedTuple):
    """A changed subproblem's solution, a row for each hour. Multipliers are in money, weights included."""

    values: np.ndarray
    multipliers: np.ndarray
    weights: np.ndarray
    """What turns a cost of the subproblem into money."""


class Law:
    def __init__(self, sheet: Sheet, first: Subproblem, places: Places) -> None:
        grid, (height, width) = places.grid, first.matrix.shape
        self._first, self._places, count = first, places, len(grid.branches)
        columns = np.flatnonzero(places.of_flow[sheet.variables] >= 0)
        snapshot, branch = np.divmod(places.of_flow[sheet.variables[columns]], count)
        self.snapshots, local = np.unique(snapshot, return_inverse=True)
        entries = (np.ones(len(columns)), (local * count + branch, columns))
        self.flows = sparse.csr_array(entries, shape=(len(self.snapshots) * count, width))
        """From the columns to the flow of each branch, snapshot after snapshot."""

        self._rows = np.flatnonzero(places.of_row[sheet.constraints] >= 0)
        snapshot, self.corridor = np.divmod(
            places.of_row[sheet.constraints[self._rows]], len(grid.of_corridors)
        )
        self.year = places.year[snapshot]
        self._branch = np.searchsorted(self.snapshots, snapshot) * count + grid.of_corridors[self.corridor]
        self._is_plain = places.steering[self.corridor] == 0
        self._is_shift = np.isin(sheet.variables, places.shifts)
        law = first.matrix[self._rows]
        self._own = sparse.csr_array(law.multiply(self.flows[self._branch]))
        self._driven = sparse.csr_array(law - self._own)
        self._column, self._scale = (
            part[self._own.indptr[:-1]] for part in (self._own.indices, self._own.data)
        )
        self._others = scale_rows(first.matrix, ~np.isin(np.arange(height), self._rows) * 1.0)
        self._spread = picker(self._rows, np.ones(len(self._rows)), height).T.tocsr()

        stacked = height + 2 * width
        self._constants = LimitReader(first, picker(self._rows, np.ones(len(self._rows)), stacked))
        self._emergency = np.tile(grid.branches["emergency"].to_numpy(dtype=float), len(self.snapshots))
        is_watched = np.isfinite(self._emergency)
        self._emergency[~is_watched] = 0.0
        rated = scale_rows(self.flows, self._emergency)
        self._rated = sparse.vstack(
            [
                sign * rated @ sparse.eye_array(width, stacked, k=start)
                for sign, start in ((1, height + width), (-1, height))
            ],
            format="csr",
        )
        self._rated.eliminate_zeros()
        self._ratings = LimitReader(first, self._rated)
        weights = places.timeline.cost_weights[self.snapshots] / first.unit
        if isinstance(first, Cluster):
            weights = (
                places.timeline.year_weights.to_numpy()[places.year[self.snapshots]] / first.program.unit
            )
        self._weights = np.repeat(np.maximum(weights, 1e-9), count)
        """What a price per MWh is as a cost of the subproblem."""

    def change(self, circuits: np.ndarray, outages: OutageRows, easing: Easing) -> Change:
        """`circuits` has those of each row. A corridor that has none keeps no row, and no flow."""
        first, built, (height, width) = self._first, circuits > 0, self._first.matrix.shape
        law = self._others + self._spread @ (
            scale_rows(self._own, built * 1.0) + scale_rows(self._driven, circuits)
        )
        count = len(outages.branch)
        pair, lost, moved = outages.moves
        moving = sparse.csr_array((moved, (pair, lost)), shape=(count, self.flows.shape[0]))
        after = self.flows[outages.branch] + moving @ self.flows
        blocks, costs = [[law], [scale_rows(after, outages.sign * 1.0)]], np.zeros(0)
        has_room = np.zeros(0, dtype=bool)
        if np.isfinite(easing.price):
            stray = self._spread @ sparse.diags_array(self._scale * built)
            over = picker(outages.branch, -np.ones(count), len(self._weights))
            blocks = [[*blocks[0], stray, -stray, None], [*blocks[1], None, None, over]]
            costs = easing.price * np.r_[np.tile(self._weights[self._branch], 2), self._weights]
            has_room = np.r_[built, built, np.isin(np.arange(len(self._weights)), outages.branch)]
        order = self._order(count)
        matrix = sparse.block_array(blocks, format="csr")[order]
        matrix.eliminate_zeros()

        stacked, factor = height + 2 * width, np.ones(height)
        factor[self._rows] = circuits
        rated = self._rated[outages.branch + len(self._weights) * (outages.sign < 0)]
        rows = sparse.vstack([picker(np.arange(height), factor, stacked), rated], format="csr")[order]
        # The phase shifters of circuits that are not built get no room, so that the kernel leaves them out.
        room = np.where(self._is_shift, easing.steering * np.isin(np.arange(width), matrix.indices), 1.0)
        columns, room = np.r_[np.arange(width), np.zeros(len(has_room), dtype=int)], np.r_[room, 0 * has_room]
        bounds = [picker(start + columns, room, stacked) for start in (height, height + width)]
        overload = np.zeros(width)
        overload[self._column[built & self._is_plain]] = easing.overload
        added = [
            np.r_[np.zeros(height), (self.flows @ overload)[outages.branch]][order],
            -overload,
            np.zeros(len(has_room)),
            overload,
            np.where(has_room, np.inf, 0.0),
        ]
        return Change(
            matrix,
            np.r_[first.at_least, np.zeros(count, dtype=bool)][order],
            np.r_[first.at_most, np.ones(count, dtype=bool)][order],
            costs,
            sparse.vstack([rows, *bounds], format="csr"),
            np.concatenate(added),
        )

    @property
    def first_outage_row(self) -> int:
        """Ahead of the budgets, which must stay last."""
        first = self._first
        return len(first.at_least) - (0 if isinstance(first, Cluster) else len(first.budgets))

    def _order(self, count: int) -> np.ndarray:
        height = len(self._first.at_least)
        return np.insert(np.arange(height), self.first_outage_row, height + np.arange(count))

    def ratings(self, subproblem: Subproblem, totals: np.ndarray, easing: Easing) -> list[np.ndarray]:
        """After an outage, forward and in reverse, by hour and row of `flows`."""
        overload = np.zeros(len(self._weights))
        overload[self._branch[self._is_plain]] = easing.overload
        return [side + overload for side in np.split(self._ratings.at(subproblem, totals), 2, axis=1)]

    def slopes(
        self, subproblem: Subproblem, totals: np.ndarray, solved: Solved, circuits: np.ndarray, easing: Easing
    ) -> np.ndarray:
        """For each row, what a circuit adds to the cost beyond what the subproblem's own cut says."""
        width = self._driven.shape[1]
        driven = self._constants.at(subproblem, totals) - (self._driven @ solved.values[:, :width].T).T
        slopes = np.einsum("ij,ij->j", solved.multipliers[:, self._rows], driven)
        if len(unbuilt := np.flatnonzero(circuits == 0)):
            slopes[unbuilt] = self._first_slopes(
                solved, driven[:, unbuilt] / self._scale[unbuilt], unbuilt, easing
            )
        return np.asarray(slopes)

    def _first_slopes(
        self, solved: Solved, driven: np.ndarray, rows: np.ndarray, easing: Easing
    ) -> np.ndarray:
        """The cut has a first circuit carry what pays best. In truth it carries what the angles drive."""
        width, corridor, year = solved.values.shape[1], self.corridor[rows], self.year[rows]
        lower = solved.multipliers.shape[1] - 2 * width + self._column[rows]
        cost = solved.multipliers[:, lower] + solved.multipliers[:, lower + width]
        forward, reverse = (rating[corridor, year] for rating in self._places.ratings)
        best, reach = np.where(cost < 0, forward, -reverse), easing.steering * self._places.steering[corridor]
        obeying = np.clip(best, driven - reach, driven + reach)
        lost = cost * (obeying - best)
        if np.isfinite(easing.price):
            price = easing.price * solved.weights[:, None] * self._weights[self._branch[rows]]
            within = obeying if easing.overload else np.clip(obeying, -reverse, forward)
            lost = cost * (within - best) + price * np.abs(within - obeying)
            lost = np.minimum(lost, price * np.abs(best - obeying))
        return np.asarray(lost.sum(axis=0))
