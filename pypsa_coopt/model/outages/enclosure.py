"""The relief of a limit for whole circuits, from an interval that holds its factor under every choice."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pypsa_coopt.core import assets
from pypsa_coopt.core.derived import PASSIVE
from pypsa_coopt.model.kvl.branch_spans import transfers
from pypsa_coopt.model.kvl.branches import shift_range
from pypsa_coopt.model.kvl.corridors import SHIFTER
from pypsa_coopt.model.outages.grid import CORRIDOR, Grid
from pypsa_coopt.model.outages.limits import Found, Limit
from pypsa_coopt.model.outages.relief import Relief

_SWEEPS, _NEGLIGIBLE = 12, 1e-9


def most_flows(grid: Grid) -> np.ndarray:
    """By branch, the most MW that it can carry either way before an outage. Infinite if nothing says."""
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
        return most
    return np.minimum(most, transfers(timeline, corridors).max())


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

    def __init__(self, grid: Grid, most_flows: np.ndarray) -> None:
        corridors = grid.corridors
        assert corridors is not None
        self._grid, self._most_flows, self._is_open = grid, most_flows, corridors.is_open()
        self._fixed, self._most = corridors.fixed_circuits(), corridors.most_circuits().to_numpy()
        self._rating = np.maximum(*corridors.ratings()).mul(
            grid.branches["emergency"].to_numpy()[grid.of_corridors], axis=0
        )
        self._counts = max(int(self._most[self._is_open.any(axis=1)].max()), 1)
        self._factors = cache(lambda year, circuits: grid.factors(year, np.frombuffer(circuits)))
        self._changes = cache(self._changes_in)

    def relief(self, found: Sequence[Found]) -> tuple[list[Found], Relief]:
        """relief <= sum(more(c) * at_least(c, circuits(c) + 1) + fewer(c) * (1 - at_least(c, circuits(c))))

        Also returns the limits that have one: not those after the loss of a flow that nothing limits.
        """
        years, count = self._grid.timeline.years, len(self._most)
        kept, constants, rows = [], [], [sparse.csr_array((0, count * len(years) * self._counts))]
        for year, circuits, limits in found:
            each = {limit: self._relief(year, circuits, limit) for limit in limits}
            if not (each := {limit: mw for limit, mw in each.items() if np.isfinite(mw).all()}):
                continue
            mw, first = (
                np.array(list(each.values())),
                (np.arange(count) * len(years) + years.index(year)) * self._counts,
            )
            whole = circuits.round().astype(int)
            columns, (row, change) = np.r_[first + whole, first + whole - 1], np.nonzero(mw)
            entries = np.where(change < count, 1, -1) * mw[row, change], (row, columns[change])
            rows.append(sparse.csr_array(entries, shape=(len(mw), rows[0].shape[1])))
            constants.append(mw[:, count:].sum(axis=1))
            kept.append(Found(year, circuits, list(each)))
        return kept, Relief(np.concatenate([[], *constants]), sparse.vstack(rows, format="csr"), True)

    def _room(self, year: int, circuits: np.ndarray) -> np.ndarray:
        """By change, the most circuits that it adds, or the negative of the most that it takes."""
        room = np.r_[self._most - circuits, self._fixed[year].to_numpy() - circuits]
        return np.where(np.tile(self._is_open[year].to_numpy(), 2), room.round(), 0.0)

    def _relief(self, year: int, circuits: np.ndarray, limit: Limit) -> np.ndarray:
        """The MW for each change."""
        grid, key = self._grid, circuits.astype(float).tobytes()
        factors, room, branch = (
            self._factors(year, key),
            self._room(year, circuits),
            np.tile(grid.of_corridors, 2),
        )
        lost, share, _ = factors.lost_in(limit.outage)
        moved = factors.between(np.array([limit.branch]), np.array([limit.outage])).moved
        if not moved.any() or np.isinf(most := self._most_flows[lost]).any():
            return np.full(len(room), np.inf)
        changes = self._changes(year, key, limit.outage)
        pull = factors.susceptance[limit.branch] * changes.angles[limit.branch][:, None] * share
        ends = np.array([pull * changes.low, pull * changes.high])
        # If one branch is lost, a factor that grows does no harm: with the usual limit, it implies this one.
        change = (np.sign(moved) * ends if len(lost) == 1 else np.abs(ends)).max(axis=0).clip(min=0.0)
        whole, is_own = np.abs(moved) @ most, branch == limit.branch
        mw = np.where(changes.is_enclosed & ~is_own, np.minimum(change @ most, whole), whole)
        mw += is_own * room.clip(min=0.0) * np.tile(self._rating[year].to_numpy(), 2)
        if len(lost) == 1:  # Without the one circuit that fails, this is the usual limit.
            mw[(branch == lost[0]) & ~is_own & (room < 0) & (np.tile(circuits, 2).round() == 1)] = 0.0
        return np.where((room != 0) & (mw > _NEGLIGIBLE * whole), mw, 0.0)

    def _changes_in(self, year: int, key: bytes, outage: int) -> _Changes:
        grid, circuits, factors = self._grid, np.frombuffer(key), self._factors(year, key)
        sent, room, piece = grid.of_corridors, self._room(year, circuits), grid.branches["piece"].to_numpy()
        lost, _, driven = factors.lost_in(outage)
        fewest = circuits + room[len(sent) :]
        is_free = (piece[sent] != piece[outage]) & self._factors(year, fewest.tobytes()).is_within[sent]
        is_free &= not (grid.branches["impedance"] <= 0).any()
        weakest = self._factors(year, np.where(is_free, fewest, circuits).tobytes())
        # If fewer circuits could make this outage split the grid, only more are enclosed.
        if not (is_alike := np.array_equal(weakest.lost_in(outage)[0], lost)):
            weakest = factors
        is_enclosed, branch = np.r_[is_free, is_free & is_alike], np.tile(sent, 2)
        db = room * is_enclosed / grid.branches["impedance"].to_numpy(dtype=float)[branch]
        angles = np.tile(factors.angles_after(outage, sent), 2)
        gain = (db / (1 + db * np.diag(angles[branch])))[:, None]
        others = angles[branch] * (branch[:, None] != branch)
        widest = np.abs(db) * np.tile(np.diag(weakest.angles_after(outage, sent)[sent]), 2)
        high = np.repeat(widest[:, None], len(lost), axis=1)
        low = -high
        for _ in range(_SWEEPS):
            centre = gain * (driven[branch] - others @ (low + high) / 2)
            radius = np.abs(gain) * (np.abs(others) @ (high - low) / 2)
            low, high = (
                np.maximum(low, (centre - radius).clip(max=0.0)),
                np.minimum(high, (centre + radius).clip(min=0.0)),
            )
        return _Changes(is_enclosed, angles, low, high)
