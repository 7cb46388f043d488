"""Line outage distribution factors (LODF): where the flow of lost equipment goes."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from pypsa_coopt.errors import InputError
from pypsa_coopt.model.outages.losses import Losses
from pypsa_coopt.model.outages.topology import Topology

_NEGLIGIBLE = 1e-9
_CANCELLING = "Outages cannot be studied, since the grid's reactances cancel out."


class Moves(NamedTuple):
    """For some pairs of a branch and an outage, an entry for each branch that the outage opens."""

    pair: np.ndarray
    lost: np.ndarray
    moved: np.ndarray

    def after_outage(self, branches: np.ndarray, signs: np.ndarray, width: int) -> sparse.csr_array:
        """For each pair, the row that gives sign * (flow(l) + sum(moved(l, k) * flow(k))) from all flows."""
        pairs = np.r_[np.arange(len(branches)), self.pair]
        entries = (
            signs[pairs] * np.r_[np.ones(len(branches)), self.moved],
            (pairs, np.r_[branches, self.lost]),
        )
        rows = sparse.csr_array(entries, shape=(len(branches), width))
        rows.eliminate_zeros()
        return rows


class Factors:
    """After an outage that opens the branches K, branch l is as loaded as if it carried

    flow(l) + sum(moved(l, k) * flow(k) for k in K),  moved(l, K) = b(l) X(l, K) inverse(1 - S B X(K, K)) S

    b is the susceptance, and X(l, k) the angle across l that a MW sent across k drives. The diagonal matrices
    B and S hold the susceptances of K, and the shares that are lost. For l in K, this is the loading of the
    circuits that are left. A link has no susceptance, and holds its flow unless it fails. A plant
    counts as a link to its bus from the plants that make up for it.
    """

    def __init__(self, topology: Topology, losses: Losses) -> None:
        ends, self._susceptance, self._losses = topology.ends, topology.susceptance, losses
        branches, buses = len(ends), len(topology.is_occupied)
        entries = (np.tile([1.0, -1.0], branches), (np.repeat(np.arange(branches), 2), ends.ravel()))
        island = topology.islands(self._susceptance != 0)
        self.is_within = island[ends[:, 0]] == island[ends[:, 1]]
        """Whether the grid joins the two ends of each branch."""
        free = np.setdiff1d(np.arange(buses), np.unique(island, return_index=True)[1])
        self._incidence = sparse.csr_array(entries, shape=(branches, buses))[:, free]
        made_up, can_fail = topology.made_up(island), self.is_within.copy()
        can_fail[list(made_up)] = [change is not None for change in made_up.values()]
        self._made_up = {branch: change[free] for branch, change in made_up.items() if change is not None}
        opened = topology.opened(losses, can_fail)
        self._outage, self.lost, self._share, self._partner = (column[opened] for column in losses)
        self.outages, self.starts = np.unique(self._outage, return_index=True)
        """`lost` lists the branches that each outage opens, from its place in `starts` on."""
        self.splitting = np.setdiff1d(losses.outage, self.outages)
        """The outages that would cut the grid in two, which are skipped."""
        self._before: dict[bytes, np.ndarray] = {}

    @property
    def susceptance(self) -> np.ndarray:
        return self._susceptance

    @cached_property
    def moved(self) -> np.ndarray:
        """A row for each branch, and a column for each of `lost`."""
        moved = self._susceptance[:, None] * self._angles * self._share
        is_gone = self._losses.share >= 1
        gone, columns = self.columns(self._losses.outage[is_gone])
        moved[self._losses.branch[is_gone][gone], columns] = 0.0
        return np.where(np.abs(moved) > _NEGLIGIBLE, moved, 0.0)

    def columns(self, outages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those of `moved` for these outages in turn, and before them the place of each one's outage."""
        start, stop = (np.searchsorted(self._outage, outages, side) for side in ("left", "right"))
        counts = stop - start
        place = np.repeat(np.arange(len(outages)), counts)
        return place, np.arange(len(place)) + (stop - np.cumsum(counts))[place]

    def by_outage(self, values: np.ndarray) -> np.ndarray:
        """The sum over each outage, of a table with the columns of `moved`."""
        return values if len(self.lost) == len(self.outages) else np.add.reduceat(values, self.starts, axis=1)

    def between(self, branches: np.ndarray, outages: np.ndarray) -> Moves:
        """`moved` for these pairs; no entry where the second is no outage."""
        pair, column = self.columns(outages)
        moved = self.moved[branches[pair], column] if len(pair) else np.zeros(0)
        return Moves(pair, self.lost[column], moved)

    def angles_after(self, outage: int, sent: np.ndarray) -> np.ndarray:
        """X(l, k) once an outage has happened, for each branch l and these k."""
        if (key := sent.tobytes()) not in self._before:
            self._before[key] = self._across(sent)
        before, columns = self._before[key], self.columns(np.array([outage]))[1]
        taken = (self._share * self._susceptance[self.lost])[columns, None]
        return np.asarray(before + self._angles[:, columns] @ (taken * before[self.lost[columns]]))

    def lost_in(self, outage: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The branches that an outage opens, the share that it takes of each, and X(l, k) after it."""
        columns = self.columns(np.array([outage]))[1]
        return self.lost[columns], self._share[columns], self._angles[:, columns]

    def slopes(self, branches: np.ndarray, outages: np.ndarray, grown: np.ndarray) -> np.ndarray:
        """Of the entries of `between` (rows), in the susceptance of the `grown` branches (columns).

        With X' the angles after the outage, moved(l, k) = b(l) X'(l, k) share(k). A branch g that has db more
        after the outage lowers X'(l, k) by X'(l, g) db X'(g, k).
        """
        b, after, lost, share = self._susceptance, self._angles, self.lost, self._share
        pair, column = self.columns(outages)
        watched, before = branches[pair], self._across(grown) * self.is_within[grown]
        row, other = self.columns(outages[pair])

        def summed(weights: np.ndarray, by_other: np.ndarray) -> np.ndarray:
            entries = (after[watched[row], other] * weights, (row, np.arange(len(row))))
            return np.asarray(sparse.csr_array(entries, shape=(len(pair), len(row))) @ by_other)

        def more_lost(at: np.ndarray) -> np.ndarray:
            """A branch of several circuits loses one, however many it gains. One of less loses all."""
            is_whole = share[at, None] >= 1
            return np.where(is_whole, lost[at, None] == grown, -1.0 * (self._partner[at, None] == grown))

        to_grown = before[watched] + summed((share * b[lost])[other], before[lost[other]])
        angle = summed(after[lost[other], column[row]], more_lost(other))
        angle -= to_grown * after[np.ix_(grown, column)].T
        own, part = after[watched, column, None], share[column, None]
        by_share = more_lost(column) - part * (lost[column, None] == grown)
        by_share /= np.where(b != 0, b, np.inf)[lost[column], None]
        by_itself = (watched[:, None] == grown) * own * part
        return np.asarray(b[watched, None] * (angle * part + own * by_share) + by_itself)

    @cached_property
    def _angles(self) -> np.ndarray:
        """X(l, K) inverse(1 - S B X(K, K)), which is X(l, K) after the outage."""
        angles, taken = self._across(self.lost), self._share * self._susceptance[self.lost]
        counts = np.diff(np.r_[self.starts, len(self.lost)])
        alone, left = self.starts[counts == 1], np.ones(len(self.lost))
        left[alone] -= taken[alone] * angles[self.lost[alone], alone]
        for start, count in zip(self.starts[counts > 1], counts[counts > 1], strict=True):
            own = slice(start, start + count)
            try:
                inverse = np.linalg.inv(np.eye(count) - taken[own, None] * angles[self.lost[own], own])
            except np.linalg.LinAlgError as error:
                raise InputError(_CANCELLING) from error
            angles[:, own] = angles[:, own] @ inverse
        return np.asarray(angles / left)

    def _across(self, sent: np.ndarray) -> np.ndarray:
        """X(l, k), for each branch l and these k."""
        incidence = self._incidence
        if not incidence.shape[1] or not len(sent):
            return np.zeros((incidence.shape[0], len(sent)))
        injected = incidence[sent].T.toarray()
        for column in np.flatnonzero(np.isin(sent, list(self._made_up))):
            injected[:, column] = self._made_up[sent[column]]
        return np.asarray(incidence @ self._solver.solve(injected))

    @cached_property
    def _solver(self) -> SuperLU:
        try:
            return splu(
                sparse.csc_array(self._incidence.T @ sparse.diags_array(self._susceptance) @ self._incidence)
            )
        except RuntimeError as error:
            raise InputError(_CANCELLING) from error
