"""Which outages split the grid, and which branches each of the others has to open."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pypsa_coopt.model.outages.losses import Losses

_LEAST_MW = 1e-6


class Participation(NamedTuple):
    """The plants that make up for a lost plant, or for a lost link between islands."""

    by_bus: np.ndarray
    """Their MW."""
    of_plant: np.ndarray
    """By branch: for a plant, its own part of those, and NaN for any other. Both its ends are its bus."""


class Topology(NamedTuple):
    ends: np.ndarray
    """The numbers of each branch's buses."""
    susceptance: np.ndarray
    """0 for a link, and for a branch that is out of service."""
    is_link: np.ndarray
    is_occupied: np.ndarray
    """By bus, whether anything but these branches may put power in or take it out."""
    response: Participation | None = None

    def made_up(self, island: np.ndarray) -> dict[int, np.ndarray | None]:
        """For each plant, and each link between islands, how losing a MW of it changes what each bus injects.

        None if an island has no plant to respond.
        """
        if self.response is None:
            return {}
        by_bus, of_plant = self.response
        crosses = self.is_link & (island[self.ends[:, 0]] != island[self.ends[:, 1]])
        changes: dict[int, np.ndarray | None] = {}
        for branch in np.flatnonzero(crosses | ~np.isnan(of_plant)).tolist():
            (start, end), change, others = self.ends[branch], np.zeros(len(by_bus)), by_bus.copy()
            others[end] -= np.nan_to_num(of_plant[branch])
            for bus, mw in [(end, -1.0), *[(start, 1.0)] * bool(crosses[branch])]:
                weights = others * (island == island[bus])
                change[bus] += mw
                change -= mw * weights / (weights.sum() if weights.sum() > _LEAST_MW else np.nan)
            changes[branch] = None if np.isnan(change).any() else change
        return changes

    def islands(self, wired: np.ndarray) -> np.ndarray:
        """The number of each bus's island, as these branches join them."""
        buses, (start, end) = len(self.is_occupied), self.ends[wired].T
        graph = sparse.coo_array((np.ones(len(start)), (start, end)), shape=(buses, buses))
        return np.asarray(connected_components(graph, directed=False)[1])

    def opened(self, losses: Losses, is_within: np.ndarray) -> np.ndarray:
        """Which of the losses change any flow. An outage that would split the grid has none."""
        wired = self.susceptance != 0
        is_bridge = np.zeros(len(wired), dtype=bool)
        is_bridge[wired] = _bridges(self.ends[wired].astype(np.int64).tobytes())
        opened = is_within[losses.branch] & ~(is_bridge[losses.branch] & (losses.share >= 1))
        _, starts, counts = np.unique(losses.outage, return_index=True, return_counts=True)
        for start, count in zip(starts[counts > 1], counts[counts > 1], strict=True):
            own = slice(start, start + count)
            opened[own] = self._opened_together(losses.branch[own], losses.share[own])
        return np.asarray(opened)

    def _opened_together(self, branches: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Cutting off buses that hold nothing, such as a star bus, is no split.

        One branch to each such part stays in as a dead end. It carries nothing, and gives the part an angle.
        """
        opened, is_cut = np.ones(len(branches), dtype=bool), (shares >= 1) | self.is_link[branches]
        wired, other_links = self.susceptance != 0, self.is_link.copy()
        wired[branches[is_cut]] = other_links[branches] = False
        island = self.islands(wired)
        occupied = {*island[self.is_occupied].tolist(), *island[self.ends[other_links]].ravel().tolist()}
        joined = nx.utils.UnionFind()
        # The stiffest stay, since opening a branch of almost no impedance loses digits. Links come last.
        for at in np.argsort(-np.abs(self.susceptance[branches]), kind="stable").tolist():
            sides = {joined[side] for side in island[self.ends[branches[at]]].tolist()}
            if len(sides) == 1:
                continue
            if sides <= occupied:
                return np.zeros_like(opened)
            joined.union(*sides)
            if sides & occupied:
                occupied |= sides
            opened[at] = self.is_link[branches[at]]
        return opened


@lru_cache(maxsize=16)
def _bridges(ends: bytes) -> np.ndarray:
    pairs = np.frombuffer(ends, dtype=np.int64).reshape(-1, 2).tolist()
    found = {frozenset(pair) for pair in nx.bridges(nx.MultiGraph(pairs))}
    return np.array([frozenset(pair) in found for pair in pairs], dtype=bool)
