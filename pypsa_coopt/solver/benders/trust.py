"""How far a round may stray from the best plan so far."""

from __future__ import annotations

import numpy as np

from pypsa_coopt.solver.highs import UnboundedError

_FIRST_RADIUS, _SMALLEST_RADIUS, _LARGEST_RADIUS = 3.0, 0.05, 1e9
# A side is a multiple of the radius. One of a total that costs nothing would grow for ever.
_FREE_SIDE, _LARGEST_SIDE = 1e3, 2e4
_FIRST_LENGTH, _SHORTEST_LENGTH, _LONG_LENGTH = 0.4, 0.3, 0.5
# Shares of the promised gain that came true.
_GOOD, _POOR = 0.75, 0.2
_AT_LIMIT, _LEAST_SHARE = 0.8, 0.01


class MoveLimits:
    """A limit on the move of each variable, as in successive linear programming.

    It doubles when the variable keeps going to its limit, and takes `shrinking` times its swing when that
    turns back.
    """

    def __init__(self, sizes: np.ndarray, shrinking: float, most: float = np.inf) -> None:
        self.sizes, self._shrinking, self._least, self._most = sizes, shrinking, _LEAST_SHARE * sizes, most
        self._last = np.zeros(len(sizes))

    def update(self, move: np.ndarray) -> None:
        grows = (np.abs(move) >= _AT_LIMIT * self.sizes) & (move * self._last > 0) & (self.sizes < self._most)
        swing = np.minimum(self.sizes, np.maximum(np.abs(move), np.abs(self._last)))
        shrunk = np.maximum(self._shrinking * swing, self._least)
        self.sizes = np.where(move * self._last < 0, shrunk, np.where(grows, 2.0, 1.0) * self.sizes)
        self._last = move


class TrustRegion:
    """A box around the centre (Linderoth and Wright 2003), and the share of the master's step that is taken.

    The master's plans swing from corner to corner of the box, and cuts from part of the way there say more
    about the optimum, as in the in-out method of Ben-Ameur and Neto (2007). Each total has a side of its own:
    near ties between investments make long, flat valleys, which a small cube is slow to cross.
    """

    def __init__(self, is_free: np.ndarray) -> None:
        """The sides of the totals that are marked are so far out that they only keep the master bounded."""
        self.step_length, self._radius, self._is_near = _FIRST_LENGTH, _FIRST_RADIUS, False
        self._sides = MoveLimits(np.where(is_free, _FREE_SIDE, 1.0), 1.0, _LARGEST_SIDE)

    @property
    def radii(self) -> np.ndarray:
        """In `Units`."""
        return np.minimum(self._radius * self._sides.sizes, _LARGEST_RADIUS)

    @property
    def widest(self) -> np.ndarray:
        return np.full(len(self._sides.sizes), _LARGEST_RADIUS)

    def narrow(self, radius: float = 1.0) -> None:
        """For a start near the optimum, where a long step costs many pivots and seldom pays."""
        self._radius, self._is_near = radius, True

    def can_widen(self, factor: float) -> bool:
        return self._radius * factor <= _LARGEST_RADIUS

    def widen(self, factor: float) -> None:
        if not self.can_widen(factor):
            raise UnboundedError("the cost kept falling as the plan grew")
        self._radius *= factor

    def update(self, move: np.ndarray, share: float, confined: bool) -> None:
        """The master proposed this move of the totals, and this share of the promised gain came true.

        Unless the box `confined` the gain, a total on its edge is only one that makes no difference.
        """
        if confined and np.abs(move).max(initial=0.0) >= 0.9 * _LARGEST_RADIUS:
            self.widen(np.inf)
        relative = move / self.radii
        edge = np.sign(relative) * (np.abs(relative) >= 0.9) * confined
        self._sides.update(edge * self._sides.sizes)
        if share >= _GOOD and self.step_length >= _LONG_LENGTH and edge.any():
            self.widen(1.3 if self._is_near else 2.0)
        elif share >= _GOOD:
            self.step_length = min(1.4 * self.step_length, 1.0)
        elif share < _POOR:
            if self.step_length == _SHORTEST_LENGTH and share < 0:
                used = min(np.abs(relative).max(initial=0.0), 1.0)
                self._radius = max(0.7 * self._radius * used, _SMALLEST_RADIUS)
            self.step_length = max(self.step_length / 1.3, _SHORTEST_LENGTH)
