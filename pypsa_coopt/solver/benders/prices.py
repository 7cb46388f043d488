"""The prices at which subproblems may trade budgets, and the penalty for breaking a linking row."""

from __future__ import annotations

import numpy as np

from pypsa_coopt.solver.arrays import dot
from pypsa_coopt.solver.highs import BreakdownError
from pypsa_coopt.solver.split.parts import Split

# Of the price at which a budget costs as much as its subproblem's dearest variable.
_FIRST_SHARE, _LEAST_SHARE = 0.01, 2e-4
_STRICT, _HIGHEST = 100.0, 1e6
# Of the shadow price. Nearer to it, the best point takes too long to meet the row; further, cuts are steep.
_MARGIN, _LEAST_MARGIN = 2.0, 1.2
_WEIGHT_OF_LATEST, _ROUNDING = 0.2, 1e-7
# Convergence needs penalties that stop falling.
_MOST_FALLING_ROUNDS = 300
# The least that a band reaches to each side of its middle, as a share of that.
_BAND, _DOWN_AND_UP = 0.2, np.array([[-1.0], [1.0]])
_PRESSING_RUN = 2
_BAND_PULL, _BAND_GROWTH, _BAND_SHRINKING = 0.3, 1.5, 0.8


class BudgetPrices:
    """A price is per unit of its linking row, and positive where using more costs money."""

    def __init__(self, split: Split) -> None:
        self._budgets = budgets = split.budgets
        self._rows = split.master.rows(split.links)
        self._caps, self._floors = np.isfinite(self._rows.row_upper), np.isfinite(self._rows.row_lower)
        self._links = split.links
        dearest = np.array(
            [split.subproblems[b].unit * np.abs(split.subproblems[b].cost).max() for b in budgets.subproblem]
        )
        # Where operation is free, a row's price comes from the investments that it calls for.
        dearest = np.where(dearest > 0, dearest, np.abs(split.master.cost).max(initial=0.0))
        self._scale = np.zeros(len(split.links))
        np.maximum.at(self._scale, budgets.link, np.maximum(dearest, 1e-9) / budgets.weight)
        self._least, self.penalty = _LEAST_SHARE * self._scale, _FIRST_SHARE * self._scale
        self._recent: np.ndarray | None = None
        self._falling_rounds = _MOST_FALLING_ROUNDS

    def take_over(self, earlier: BudgetPrices) -> None:
        """Go on from the shadow prices of another model with the same linking rows."""
        if earlier._recent is not None:
            self._recent = earlier._recent
            self.penalty = np.maximum(_MARGIN * self._recent, self._least)

    def terms(self, strictly: bool) -> tuple[np.ndarray, np.ndarray]:
        """What each subproblem pays for a unit over its budget, and gets for a unit under.

        A penalty just above the shadow price gives gentle cuts, which say most about the optimum. Strict
        terms make every subproblem that can keep to its budget.
        """
        lowest, highest = self.allowed(strictly)
        return self._per_budget(highest), self._per_budget(lowest)

    def allowed(self, strictly: bool) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest price of each linking row."""
        penalty = np.maximum(_STRICT * self.penalty, self._scale * 10) if strictly else self.penalty
        return -penalty * self._floors, penalty * self._caps

    def dearness(self, prices: np.ndarray) -> np.ndarray:
        """Prices of the linking rows, as multiples of those at which they cost as much as anything else."""
        return np.asarray(np.abs(prices) / self._scale)

    def rationed(self, point: np.ndarray) -> np.ndarray:
        """The plan with each linking row's excess taken from its budgets, in proportion to their size."""
        rows, budgets, point = self._rows, self._budgets, point.copy()
        activity, sizes = rows.matrix @ point, point[len(point) - len(budgets) :]
        excess = activity - np.clip(activity, rows.row_lower, rows.row_upper)
        shares = np.abs(sizes) + 1e-9
        sizes -= shares * (excess / np.bincount(budgets.link, shares * budgets.weight))[budgets.link]
        return point

    def _per_budget(self, prices: np.ndarray) -> np.ndarray:
        return np.asarray(prices[self._budgets.link] * self._budgets.weight)

    def violation(self, point: np.ndarray) -> np.ndarray:
        """By how much each linking row is broken, beyond rounding."""
        rows = self._rows
        activity = rows.matrix @ point
        broken = np.maximum(rows.row_lower - activity, activity - rows.row_upper)
        return np.where(broken > self._rounding(point), broken, 0.0)

    def _rounding(self, point: np.ndarray) -> np.ndarray:
        return np.asarray(abs(self._rows.matrix) @ (1e-9 * np.abs(point) + _ROUNDING))

    def charge(self, point: np.ndarray) -> float:
        """What the linking rows add to a plan's cost when plans are compared."""
        return dot(self.penalty, self.violation(point))

    def follow(self, row_duals: np.ndarray) -> None:
        """A penalty is exact once it is above the row's shadow price, so it keeps a margin over that."""
        price = np.abs(row_duals[self._links])
        recent = price if self._recent is None else self._recent
        self._recent = recent + _WEIGHT_OF_LATEST * (price - recent)
        pressed = price > 0.9 * self.penalty
        if self._falling_rounds > 0:
            self._falling_rounds -= 1
            wanted = np.max([_MARGIN * self._recent, _LEAST_MARGIN * price, self._least], axis=0)
            self.penalty = np.where(pressed, self.penalty, wanted)
        self._raise(pressed, 2.0)

    def raise_for(self, violation: np.ndarray) -> None:
        self._falling_rounds = 0
        self._raise(violation > 0, 4.0)

    def raise_all(self) -> bool:
        """Returns False if they are high already."""
        self._falling_rounds = 0
        low = self.penalty < np.sqrt(_HIGHEST) * self._scale
        self._raise(low, 10.0)
        return bool(low.any())

    def _raise(self, chosen: np.ndarray, factor: float) -> None:
        self._set_penalty(np.where(chosen, factor * self.penalty, self.penalty))

    def _set_penalty(self, penalty: np.ndarray) -> None:
        self.penalty = penalty
        if (self.penalty > _HIGHEST * self._scale).any():
            raise BreakdownError("no price on its linking rows was high enough to meet them")


class BandedPrices(BudgetPrices):
    """Prices that keep near the shadow prices, so that a plan also earns for what it leaves unused.

    Dispatch alone can hardly move a year's emissions. A market that is free to would swing between no price
    and the penalty: its passes would take many pivots, and its cuts say little about the true price.
    """

    def __init__(self, split: Split) -> None:
        super().__init__(split)
        self._middle, self._run = np.zeros((2, len(split.links)))
        """The run counts the latest trials that were all over a row's limit, or, if negative, all under."""
        self._set_sides(np.tile(self.penalty, (2, 1)))

    def take_over(self, earlier: BudgetPrices) -> None:
        if isinstance(earlier, BandedPrices):
            self._middle = earlier._middle
            self._set_sides(0 * self._sides)

    def allowed(self, strictly: bool) -> tuple[np.ndarray, np.ndarray]:
        widest = super().allowed(strictly)
        if strictly:
            return widest
        lowest, highest = np.clip(self._middle + _DOWN_AND_UP * self._sides, *widest)
        return lowest, highest

    def excess(self, point: np.ndarray) -> np.ndarray:
        return np.asarray(self._rows.matrix @ point - self._rows.limit)

    def charge(self, point: np.ndarray) -> float:
        return float((np.array(self.allowed(strictly=False)) * self.excess(point)).max(axis=0).sum())

    def note(self, point: np.ndarray) -> None:
        """Count a trial in the runs."""
        excess = self.excess(point)
        side = np.sign(excess) * (np.abs(excess) > self._rounding(point))
        self._run = side + np.where(side * self._run > 0, self._run, 0.0)

    def follow(self, row_duals: np.ndarray) -> None:
        """The master's duals are averages of earlier prices, so only a side that grows can lead them on."""
        self._falling_rounds -= 1
        self._middle = self._middle + _BAND_PULL * (-row_duals[self._links] - self._middle)
        has_room = np.array(self.allowed(strictly=False)) != 0
        shrinking = _BAND_SHRINKING if self._falling_rounds > 0 else 1.0
        is_pressed = has_room & (_DOWN_AND_UP * self._run >= _PRESSING_RUN)
        self._set_sides(np.where(is_pressed, _BAND_GROWTH, shrinking) * self._sides)

    def raise_for(self, violation: np.ndarray) -> None:
        """A row that is left unused may be at fault as much as one that is broken."""
        self._falling_rounds = 0
        self._set_sides(np.where(violation > 0, 4.0, 2.0) * self._sides)

    def _raise(self, chosen: np.ndarray, factor: float) -> None:
        self._set_sides(np.where(chosen, factor, 1.0) * self._sides)

    def _set_sides(self, sides: np.ndarray) -> None:
        """`sides` says how far the band reaches below its middle, and above."""
        self._recent = np.abs(self._middle)
        self._sides = np.maximum(sides, np.maximum(_BAND * self._recent, self._least))
        self._set_penalty(self._recent + self._sides.max(axis=0))
