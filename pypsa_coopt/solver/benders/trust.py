"""How far a round may stray from the best plan so far."""

from __future__ import annotations

import numpy as np

from pypsa_coopt.solver.highs import BreakdownError

_FIRST_RADIUS, _NEAR_RADIUS, _SMALLEST_RADIUS, _LARGEST_RADIUS = 3.0, 0.4, 0.05, 1e9
# A free total that costs nothing sits on an edge for ever, so its side must stop growing.
_SMALLEST_STRETCH, _FREE_STRETCH, _LARGEST_STRETCH = 0.02, 1e3, 2e4
_FIRST_STRIDE, _SHORTEST_STRIDE, _LONG_STRIDE = 0.4, 0.3, 0.5
# Shares of the promised gain that came true.
_GOOD, _POOR = 0.75, 0.2


class TrustRegion:
    """A box around the centre, in `Units`, and the share of the master's step that is taken.

    The master's plans swing from corner to corner of the box, and cuts from part of the way there say
    more about the optimum. Each total has a side of its own: near ties between investments make long,
    flat valleys, which a cube small enough for the other totals takes hundreds of rounds to cross.
    """

    def __init__(self, totals: int) -> None:
        self.stride = _FIRST_STRIDE
        self._radius, self._is_near = _FIRST_RADIUS, False
        self._stretch, self._heading = np.ones(totals), np.zeros(totals)

    @property
    def radii(self) -> np.ndarray:
        return np.minimum(self._radius * self._stretch, _LARGEST_RADIUS)

    @property
    def widest(self) -> np.ndarray:
        return np.full(len(self._stretch), _LARGEST_RADIUS)

    def narrow(self) -> None:
        """For a start near the optimum, where a long step costs many pivots and seldom pays."""
        self._radius, self._is_near = _NEAR_RADIUS, True

    def free(self, totals: np.ndarray) -> None:
        """Put these sides so far out that they only keep the master bounded."""
        self._stretch[totals] = _FREE_STRETCH

    def can_widen(self, factor: float) -> bool:
        return self._radius * factor <= _LARGEST_RADIUS

    def widen(self, factor: float) -> None:
        if not self.can_widen(factor):
            raise BreakdownError("the cost kept falling as the plan grew")
        self._radius *= factor

    def learn(self, move: np.ndarray, share: float, confined: bool) -> None:
        """The master proposed this move of the totals, and this share of the promised gain came true.

        Unless the box `confined` the gain, a total on its edge is only one that makes no difference.
        """
        if confined and np.abs(move).max(initial=0.0) >= 0.9 * _LARGEST_RADIUS:
            self.widen(np.inf)
        reach = move / self.radii
        edge = np.sign(reach) * (np.abs(reach) >= 0.9) * confined
        self._heading = (self._heading + edge) / 2
        self._stretch[(self._heading * edge > 0.7) & (self._stretch < _LARGEST_STRETCH)] *= 2.0
        turned = self._heading * edge < 0
        self._stretch[turned] = np.maximum(0.6 * self._stretch[turned], _SMALLEST_STRETCH)
        if share >= _GOOD and self.stride >= _LONG_STRIDE and edge.any():
            self.widen(1.3 if self._is_near else 2.0)
        elif share >= _GOOD:
            self.stride = min(1.4 * self.stride, 1.0)
        elif share < _POOR:
            if self.stride == _SHORTEST_STRIDE and share < 0:
                self._radius = max(
                    0.7 * self._radius * np.abs(reach).max(initial=0.0).clip(max=1), _SMALLEST_RADIUS
                )
            self.stride = max(self.stride / 1.3, _SHORTEST_STRIDE)
