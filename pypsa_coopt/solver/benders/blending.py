"""Benders' method under banded prices, whose plans meet the linking rows only once they are blended."""

from __future__ import annotations

import numpy as np

from pypsa_coopt.solver.arrays import dot
from pypsa_coopt.solver.benders.descent import Descent
from pypsa_coopt.solver.benders.market import best_blend
from pypsa_coopt.solver.benders.master import Step
from pypsa_coopt.solver.benders.prices import BandedPrices
from pypsa_coopt.solver.benders.search import Search, Trial
from pypsa_coopt.solver.program import Program

_LATEST_TRIALS = 30
# Of the band's far end: what a blend is taken to pay for an excess that is left to its dispatch.
_MENDING_PRICE = 3.0


class BlendingDescent(Descent):
    """Trials land on both sides of a linking row. The model is convex, so a blend of their plans that meets
    the row costs no more than the same blend of their costs.
    """

    def __init__(self, search: Search, master: Program, centre: Trial, prices: BandedPrices) -> None:
        super().__init__(search, master, centre, proves=True)
        self._prices, self._trials, self._last_blend = prices, [centre], np.inf
        # A box on the budgets would keep the master from the rows, and its duals from proving a bound.
        self.trust.free(search.split.is_budget)

    def _step(self, gap: float, cutoff: float) -> Step | None:
        step = super()._step(gap, cutoff)
        if step is not None and not self._finished(gap, cutoff):
            self._try_blend(gap)
        return step

    def _move(self, step: Step, trial: Trial) -> None:
        super()._move(step, trial)
        self._trials = [*self._trials[-_LATEST_TRIALS:], trial]
        self._prices.note(trial.point)

    def _at_stake(self, merit: float, step: Step) -> float:
        """The bound lags, and a market cleared only to its gap would hide what a step gains."""
        return merit - step.value

    def _column_radii(self) -> np.ndarray:
        """Sides differ widely under a cap. Dust as large as the widest would put the box off the rows."""
        return self.search.units.column_radii(self.trust.radii, np.minimum)

    def _secure_plan(self) -> None:
        """Forcing a dispatch to meet the rows takes many passes, so it is done only for a time limit."""
        if self.search.best is None and np.isfinite(self.search.deadline.left):
            super()._secure_plan()

    def _try_blend(self, gap: float) -> None:
        """Only one that promises to close the gap is worth those passes."""
        if not (trials := [trial for trial in self._trials if np.isfinite(trial.cost)]):
            return
        costs, points = np.array([one.cost for one in trials]), np.array([one.point for one in trials])
        excesses, mending = (
            np.array(list(map(self._prices.excess, points))),
            _MENDING_PRICE * self._prices.penalty,
        )
        terms = np.clip([-mending, mending], *self._prices.allowed(strictly=True))
        shares = best_blend(costs - costs.min(), excesses, *terms)[0]
        cost = dot(shares, costs) + (terms * (shares @ excesses)).max(axis=0).sum()
        if cost - self.bound > self.centre.tolerance(gap) or cost >= self._last_blend:
            return
        # Rounding must not move what is pinned, and a matrix product's last digits depend on its threads.
        point = np.einsum("i,ij->j", shares, points).clip(points.min(axis=0), points.max(axis=0))
        self._last_blend, trial = cost, self.search.evaluate(point, strictly=True)
        self._trials.append(trial)
        if trial.feasible and trial.cost - self.bound <= trial.tolerance(gap):
            self.centre = trial
