"""The relief of a limit for whole circuits, from an interval that holds its factor under every choice."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pypsa_coopt.core import assets
from pypsa_coopt.core.derived import PASSIVE
from pypsa_coopt.errors import InputError, Problem
from pypsa_coopt.model.kvl.branch_spans import transfers
from pypsa_coopt.model.kvl.branches import shift_range
from pypsa_coopt.model.kvl.corridors import SHIFTER
from pypsa_coopt.model.outages.grid import CORRIDOR, Grid

_SWEEPS, _NEGLIGIBLE, _KEPT = 12, 1e-9, 500


def most_flows(grid: Grid) -> np.ndarray:
    """By branch, the most MW that it can carry either way before an outage."""
    n, timeline, corridors, members = grid.n, grid.timeline, grid.corridors, grid.members
    assert corridors is not None
    most = np.zeros(len(grid.branches))
    for component, own in members.groupby("component"):
        size = assets.SIZE[component]
        largest = (
            n.c[component]
            .static[f"{size}_max"]
            .where(assets.is_extendable(n, component), assets.stated_size(n, component))
        )
        limits = ["s_max_pu"] if component in PASSIVE else ["p_max_pu", "p_min_pu"]
        share = np.max([timeline.series(component, attr).abs().max() for attr in limits], axis=0)
        mw = (largest * share).fillna(0.0) + grid.uprates.most_mw(timeline, component)
        np.add.at(most, own["group"].to_numpy(), mw[own["name"]].to_numpy())
    is_new = (grid.branches["component"] == CORRIDOR).to_numpy()
    most[is_new] = np.minimum(
        most[is_new], np.maximum(*corridors.ratings()).max(axis=1) * corridors.most_circuits()
    )
    has_shifts = corridors.static[SHIFTER].any() or any(
        side.to_numpy().any() for side in shift_range(timeline)
    )
    if has_shifts or (grid.branches["impedance"] < 0).any():  # Power may then circle in a loop.
        limit = np.inf
    else:
        limit = transfers(timeline, corridors).max()
    most = np.minimum(most, limit)
    for name in grid.branches.loc[np.isinf(most) & (grid.branches["spared"] == ""), "name"][:1]:
        raise InputError(Problem("the exact model of outages needs a rating for it", f"line {name!r}"))
    return np.asarray(most)


class _Changes(NamedTuple):
    """For one outage, with an entry for more circuits in each corridor, and then one for fewer."""

    is_enclosed: np.ndarray
    angles: np.ndarray
    """X(l, c) after the outage, by branch and change."""
    low: np.ndarray
    high: np.ndarray
    """By change and lost branch: what the change carries, if it is made, of a MW that is lost."""


class Enclosure:
    """With X the angles after the outage at a limit's own circuits, and db(c) a change of susceptance:

    moved(l, k) changes by -b(l) * share(k) * sum(X(l, c) * u(c)), where
    u(c) = db(c) / (1 + db(c) * X(c, c)) * (X(c, k) - sum(X(c, e) * u(e) for the other corridors e))

    Each u(e) is 0 or in an interval, so repeating this narrows the intervals. They start from
    |u(c)| <= |db(c)| * X(c, c) on the weakest grid, which needs positive reactances. A change that this does
    not cover, such as one that joins two islands, lifts the whole limit.
    """

    def __init__(self, grid: Grid) -> None:
        corridors = grid.corridors
        assert corridors is not None
        self._grid, self._most_flows, self._is_open = grid, most_flows(grid), corridors.is_open().to_numpy()
        self.fixed, self._most = corridors.fixed_circuits().to_numpy(), corridors.most_circuits().to_numpy()
        self._piece = grid.branches["piece"].to_numpy()
        self._impedance = grid.branches["impedance"].to_numpy(dtype=float)
        self.factors = lru_cache(_KEPT)(lambda year, circuits: grid.factors(year, np.frombuffer(circuits)))
        """Takes a year, and the bytes of its circuits."""
        self._changes = lru_cache(_KEPT)(self._changes_in)

    def _room(self, year: int, circuits: np.ndarray) -> np.ndarray:
        """By change, the most circuits that it adds, or the negative of the most that it takes."""
        place = self._grid.timeline.years.index(year)
        room = np.r_[self._most - circuits, self.fixed[:, place] - circuits]
        return np.where(np.tile(self._is_open[:, place], 2), room.round(), 0.0)

    def relief(self, year: int, key: bytes, outage: int, watched: int) -> np.ndarray:
        """By change, the most MW that it takes off a branch after an outage. `key` is as for `factors`.

        So sign * (flow(l) + sum(moved(l, k) * flow(k))) <= rating(l) + sum(relief(c) for the changes c made)
        holds with any circuits.
        """
        factors = self.factors(year, key)
        circuits = np.frombuffer(key)
        branch = np.tile(self._grid.of_corridors, 2)
        (lost, share, _), room = factors.lost_in(outage), self._room(year, circuits)
        moved, most = factors.between(np.array([watched]), np.array([outage])).moved, self._most_flows[lost]
        changes, is_own = self._changes(year, key, outage), branch == watched
        pull = factors.susceptance[watched] * changes.angles[watched][:, None] * share
        ends = np.array([pull * changes.low, pull * changes.high])
        # If one branch is lost, a factor that grows does no harm: with the usual limit, it implies this one.
        change = (np.sign(moved) * ends if len(lost) == 1 else np.abs(ends)).max(axis=0).clip(min=0.0)
        whole = np.abs(moved) @ most
        mw = np.where(changes.is_enclosed & ~is_own, np.minimum(change @ most, whole), whole)
        if len(lost) == 1:  # Without the one circuit that fails, this is the usual limit.
            mw[(branch == lost[0]) & (room < 0) & (np.tile(circuits, 2).round() == 1)] = 0.0
        return np.where((room != 0) & (mw > _NEGLIGIBLE * whole), mw, 0.0)

    def _changes_in(self, year: int, key: bytes, outage: int) -> _Changes:
        grid, circuits, factors = self._grid, np.frombuffer(key), self.factors(year, key)
        sent, room, piece = grid.of_corridors, self._room(year, circuits), self._piece
        lost, _, driven = factors.lost_in(outage)
        fewest = circuits + room[len(sent) :]
        is_free = (piece[sent] != piece[outage]) & self.factors(year, fewest.tobytes()).is_within[sent]
        is_free &= not (self._impedance <= 0).any()
        weakest = self.factors(year, np.where(is_free, fewest, circuits).tobytes())
        # If fewer circuits could make this outage split the grid, only more are enclosed.
        if not (is_alike := np.array_equal(weakest.lost_in(outage)[0], lost)):
            weakest = factors
        is_enclosed, branch = np.r_[is_free, is_free & is_alike], np.tile(sent, 2)
        db = room * is_enclosed / self._impedance[branch]
        angles = np.tile(factors.angles_after(outage, sent), 2)
        gain = (db / (1 + db * np.diag(angles[branch])))[:, None]
        others = angles[branch] * (branch[:, None] != branch)
        widest = np.abs(db) * np.tile(np.diag(weakest.angles_after(outage, sent)[sent]), 2)
        high = np.repeat(widest[:, None], len(lost), axis=1)
        low = -high
        for _ in range(_SWEEPS):
            centre = gain * (driven[branch] - others @ (low + high) / 2)
            radius = np.abs(gain) * (np.abs(others) @ (high - low) / 2)
            low = np.maximum(low, (centre - radius).clip(max=0.0))
            high = np.minimum(high, (centre + radius).clip(min=0.0))
        return _Changes(is_enclosed, angles, low, high)
