"""Checking flows against every outage."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pypsa_coopt.model.outages.factors import Factors

_ROUNDING_MW, _ROUNDING = 1e-5, 1e-8


class Worst(NamedTuple):
    """For one branch and direction, the hours in which some outage takes it near or past its limit."""

    branch: int
    sign: int
    hours: np.ndarray
    outages: np.ndarray
    """In each, the one that loads it most."""
    is_broken: np.ndarray


def is_over(flows: np.ndarray, limits: np.ndarray) -> np.ndarray:
    return np.asarray(flows > limits * (1 + _ROUNDING) + _ROUNDING_MW)


def worst_outages(
    flows: np.ndarray, ratings: tuple[np.ndarray, np.ndarray], factors: Factors, margin: float
) -> Iterator[Worst]:
    """`flows`, and the emergency `ratings` forward and in reverse, are by hour and branch.

    Near is within the share `margin`. Only the outages that could use up a branch's room are worked out.
    """
    if not len(factors.outages) or not len(flows):
        return
    lost, moved = flows[:, factors.lost], factors.moved
    reach = factors.by_outage(np.abs(moved) * np.abs(lost).max(axis=0))
    furthest = reach.max(axis=1)
    for sign, limits in zip((1, -1), ratings, strict=True):
        room = (1 - margin) * limits - sign * flows
        for branch in np.flatnonzero((room.min(axis=0) < furthest) & (furthest > 0)).tolist():
            hours = np.flatnonzero(room[:, branch] < furthest[branch])
            outages = factors.outages[reach[branch] > max(room[hours, branch].min(), 0.0)]
            place, columns = factors.columns(outages)
            added = lost[np.ix_(hours, columns)] * (sign * moved[branch, columns])
            if len(columns) > len(outages):
                added = np.add.reduceat(added, np.unique(place, return_index=True)[1], axis=1)
            worst = added.argmax(axis=1)
            most = added[np.arange(len(hours)), worst]
            if (is_near := (most > room[hours, branch]) & (most > 0)).any():
                hours, worst = hours[is_near], outages[worst[is_near]]
                after = sign * flows[hours, branch] + most[is_near]
                yield Worst(branch, sign, hours, worst, is_over(after, limits[hours, branch]))
