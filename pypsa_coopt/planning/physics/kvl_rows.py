"""KVL on new circuits inside a subproblem: its rows for any circuits, and the cost's slope in them.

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
from pypsa_coopt.solver.decomposition.parametric import ParametricProgram
from pypsa_coopt.solver.decomposition.subproblem import Subproblem

# Streamed hours count in units of this many MW: their rows may be ill-conditioned, and a search is rough.
_STREAMED_UNIT = 256.0


@dataclass(frozen=True)
class Relaxation:
    """What a search allows at first. Without it, a tiny fraction of a circuit limits its whole corridor."""

    overload: float = 0.0
    """The MW by which a corridor without phase shifters may exceed its rating."""
    steering: float = 1.0
    """Multiplies the range of the phase shifters."""
    price: float = np.inf
    """Per MWh by which a flow may deviate from KVL, or break a limit after an outage."""


class GridLabels:
    """What a model's labels stand for. `of_row` and `of_flow` count through the snapshots; -1 for others."""

    def __init__(self, rows: GridRows, is_streamed: bool) -> None:
        grid, model, corridors = rows.grid, rows.n.model, rows.grid.corridors
        assert corridors is not None
        self.grid, self.timeline = grid, grid.timeline
        self.is_secured = rows.is_secured
        self.year = np.searchsorted(self.timeline.years, self.timeline.year_of)
        self.unit, self.cost_weights = 1.0, self.timeline.cost_weights
        if is_streamed:  # Their programs are of an hour of weight 1.
            self.unit, self.cost_weights = _STREAMED_UNIT, self.timeline.year_weights.to_numpy()[self.year]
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
    """The limits of `OutageLimits` in a program. Branches are given by their rows of `KvlRows.flows`."""

    branch: np.ndarray
    outage: np.ndarray
    sign: np.ndarray
    moves: Moves


class HourlySolution(NamedTuple):
    """A changed subproblem's solution, a row for each hour. Multipliers are in money, weights included."""

    values: np.ndarray
    multipliers: np.ndarray
    weights: np.ndarray
    """What turns a cost of the subproblem into money."""


class KvlRows:
    def __init__(self, subproblem: Subproblem, places: GridLabels) -> None:
        """Of any subproblem that has the same program."""
        grid, first, (height, width) = places.grid, subproblem.program, subproblem.program.matrix.shape
        self._first, self._places, count = first, places, len(grid.branches)
        columns = np.flatnonzero(places.of_flow[subproblem.variables] >= 0)
        snapshot, branch = np.divmod(places.of_flow[subproblem.variables[columns]], count)
        self.snapshots, local = np.unique(snapshot, return_inverse=True)
        entries = (np.ones(len(columns)), (local * count + branch, columns))
        self.flows = sparse.csr_array(entries, shape=(len(self.snapshots) * count, width))
        """From the columns to the flow of each branch, snapshot after snapshot."""

        self._rows = np.flatnonzero(places.of_row[subproblem.constraints] >= 0)
        snapshot, self.corridor = np.divmod(
            places.of_row[subproblem.constraints[self._rows]], len(grid.of_corridors)
        )
        self.year = places.year[snapshot]
        self._branch = np.searchsorted(self.snapshots, snapshot) * count + grid.of_corridors[self.corridor]
        self._is_plain = places.steering[self.corridor] == 0
        self._is_shift = np.isin(subproblem.variables, places.shifts)
        law = first.matrix[self._rows]
        self._own = sparse.csr_array(law.multiply(self.flows[self._branch]))
        self._driven = sparse.csr_array(law - self._own)
        self._column, self._scale = (
            part[self._own.indptr[:-1]] for part in (self._own.indices, self._own.data)
        )
        self._others = scale_rows(first.matrix, ~np.isin(np.arange(height), self._rows) * 1.0)
        self._spread = picker(self._rows, np.ones(len(self._rows)), height).T.tocsr()

        stacked = height + 2 * width
        self._constants = first.limits.select(self._rows)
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
        self._ratings = first.limits.combined(self._rated)
        self._weights = np.repeat(np.maximum(places.cost_weights[self.snapshots] / first.unit, 1e-9), count)
        """What a price per MWh is as a cost of the subproblem."""

    def program(self, circuits: np.ndarray, outages: OutageRows, relaxation: Relaxation) -> ParametricProgram:
        """`circuits` has those of each row. A corridor that has none keeps no row, and no flow.

        The limits of the outages come after the other rows.
        """
        first, built, (height, width) = self._first, circuits > 0, self._first.matrix.shape
        law = self._others + self._spread @ (
            scale_rows(self._own, built * 1.0) + scale_rows(self._driven, circuits)
        )
        count = len(outages.branch)
        after = outages.moves.after_outage(outages.branch, outages.sign, self.flows.shape[0]) @ self.flows
        blocks, costs = [[law], [after]], np.zeros(0)
        has_room = np.zeros(0, dtype=bool)
        if np.isfinite(relaxation.price):
            stray = self._spread @ sparse.diags_array(self._scale * built)
            over = picker(outages.branch, -np.ones(count), len(self._weights))
            blocks = [[*blocks[0], stray, -stray, None], [*blocks[1], None, None, over]]
            costs = relaxation.price * np.r_[np.tile(self._weights[self._branch], 2), self._weights]
            has_room = np.r_[built, built, np.isin(np.arange(len(self._weights)), outages.branch)]
        matrix = sparse.block_array(blocks, format="csr")
        matrix.eliminate_zeros()

        stacked, factor = height + 2 * width, np.ones(height)
        factor[self._rows] = circuits
        rated = self._rated[outages.branch + len(self._weights) * (outages.sign < 0)]
        rows = sparse.vstack([picker(np.arange(height), factor, stacked), rated], format="csr")
        # The phase shifters of circuits that are not built get no room, so that the kernel leaves them out.
        room = np.where(self._is_shift, relaxation.steering * np.isin(np.arange(width), matrix.indices), 1.0)
        columns, room = np.r_[np.arange(width), np.zeros(len(has_room), dtype=int)], np.r_[room, 0 * has_room]
        bounds = [picker(start + columns, room, stacked) for start in (height, height + width)]
        overload = np.zeros(width)
        overload[self._column[built & self._is_plain]] = relaxation.overload
        added = [
            np.r_[np.zeros(height), (self.flows @ overload)[outages.branch]],
            -overload,
            np.zeros(len(has_room)),
            overload,
            np.where(has_room, np.inf, 0.0),
        ]
        stacking, unit = sparse.vstack([rows, *bounds], format="csr"), self._places.unit
        widened = first.costs.combined(sparse.eye_array(width + len(costs), width))
        return ParametricProgram(
            matrix,
            np.r_[first.at_least, np.zeros(count, dtype=bool)],
            np.r_[first.at_most, np.ones(count, dtype=bool)],
            widened.plus(np.r_[np.zeros(width), costs]),
            first.limits.combined(stacking / unit).plus(np.concatenate(added) / unit),
            first.unit * unit,
        )

    def ratings(self, subproblem: Subproblem, totals: np.ndarray, relaxation: Relaxation) -> list[np.ndarray]:
        """After an outage, forward and in reverse, by hour and row of `flows`."""
        overload = np.zeros(len(self._weights))
        overload[self._branch[self._is_plain]] = relaxation.overload
        sides = np.split(self._ratings.at(subproblem.parameters, totals), 2, axis=1)
        return [side + overload for side in sides]

    def slopes(
        self,
        subproblem: Subproblem,
        totals: np.ndarray,
        solved: HourlySolution,
        circuits: np.ndarray,
        relaxation: Relaxation,
    ) -> np.ndarray:
        """For each row, what a circuit adds to the cost beyond what the subproblem's own cut says."""
        width = self._driven.shape[1]
        constants = self._constants.at(subproblem.parameters, totals)
        driven = constants - (self._driven @ solved.values[:, :width].T).T
        slopes = np.einsum("ij,ij->j", solved.multipliers[:, self._rows], driven)
        if len(unbuilt := np.flatnonzero(circuits == 0)):
            driven_mw = driven[:, unbuilt] / self._scale[unbuilt]
            slopes[unbuilt] = self._first_slopes(solved, driven_mw, unbuilt, relaxation)
        return np.asarray(slopes)

    def _first_slopes(
        self, solved: HourlySolution, driven: np.ndarray, rows: np.ndarray, relaxation: Relaxation
    ) -> np.ndarray:
        """The cut has a first circuit carry what pays best. In truth it carries what the angles drive."""
        width, corridor, year = solved.values.shape[1], self.corridor[rows], self.year[rows]
        lower = solved.multipliers.shape[1] - 2 * width + self._column[rows]
        cost = solved.multipliers[:, lower] + solved.multipliers[:, lower + width]
        forward, reverse = (rating[corridor, year] for rating in self._places.ratings)
        best = np.where(cost < 0, forward, -reverse)
        shift = relaxation.steering * self._places.steering[corridor]
        obeying = np.clip(best, driven - shift, driven + shift)
        lost = cost * (obeying - best)
        if np.isfinite(relaxation.price):
            price = relaxation.price * solved.weights[:, None] * self._weights[self._branch[rows]]
            within = obeying if relaxation.overload else np.clip(obeying, -reverse, forward)
            lost = cost * (within - best) + price * np.abs(within - obeying)
            lost = np.minimum(lost, price * np.abs(best - obeying))
        return np.asarray(lost.sum(axis=0))
