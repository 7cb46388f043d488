"""Benders' method with a trust region, for a master whose variables are all taken as continuous."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pypsa_coopt.solver.arrays import dot
from pypsa_coopt.solver.highs import BreakdownError
from pypsa_coopt.solver.master import Proof, Step
from pypsa_coopt.solver.restricted import Region
from pypsa_coopt.solver.search import Search, Trial

FIRST_RADIUS = 1.0
_SMALLEST_RADIUS, _LARGEST_RADIUS = 1e-4, 1e9
_MOST_ROUNDS = 5000
GOOD, GROW, BAD, SHRINK, ENOUGH, WIDEN = 0.5, 2.0, 0.0, 0.7, 0.5, 4.0
DEBUG = False


@dataclass
class Descent:
    """The cheapest plan within `lower` and `upper`. `proves` says that its bounds hold for the whole solve."""

    search: Search
    lower: np.ndarray
    upper: np.ndarray
    centre: Trial
    radius: float = FIRST_RADIUS
    proves: bool = True
    proof: Proof | None = None

    @property
    def bound(self) -> float:
        return -np.inf if self.proof is None else self.proof.bound

    def run(self, gap: float, *, cutoff: float = np.inf, rounds: int | None = None) -> bool:
        """Go on until the centre is proven within the gap, or the bound passes `cutoff`, or `rounds` are up.

        Returns False if there is no plan within the bounds.
        """
        for _ in range(_MOST_ROUNDS if rounds is None else rounds):
            step = self._step(gap, cutoff)
            if step is None:
                return False
            if self._finished(gap, cutoff):
                return True
            self.search.prices.follow(step.proof.rows)
            if self.search.prices.exhausted:
                raise BreakdownError("no price on its linking rows was high enough to meet them")
            self._move(step, self.search.evaluate(step.point), gap)
            if self._finished(gap, cutoff):
                return True
        if rounds is None:
            raise BreakdownError(f"it had not converged after {_MOST_ROUNDS} rounds")
        return True

    def _finished(self, gap: float, cutoff: float) -> bool:
        centre = self.centre
        return self.bound >= cutoff or (centre.feasible and centre.cost - self.bound <= centre.tolerance(gap))

    def _merit(self, trial: Trial) -> float:
        return trial.cost + dot(self.search.prices.penalty, trial.violation)

    def _step(self, gap: float, cutoff: float) -> Step | None:
        """A step that promises a gain worth a round. Where there is none, the region widens until the
        master's duals prove that there is none anywhere.
        """
        complete, radius = False, self.radius
        while True:
            step = self.search.step(
                Region(self.lower, self.upper, self.centre.point, radius), complete=complete
            )
            if step is not None:
                self._note(step.proof)
                gain = self._merit(self.centre) - step.value
                if self._finished(gap, cutoff) or not gain < ENOUGH * self.centre.tolerance(gap):
                    if not np.isfinite(self.centre.cost):
                        self.radius = radius
                    return step
                if self._merit(self.centre) - self.bound <= self.centre.tolerance(gap):
                    self.search.prices.raise_for(self.centre.violation)
                    return step
                if not step.complete:
                    complete = True
                    continue
            elif (
                self.search.step(
                    Region(self.lower, self.upper, self.centre.point, _LARGEST_RADIUS), complete=False
                )
                is None
            ):
                return None
            radius = self._widened(radius, WIDEN)

    def _note(self, proof: Proof) -> None:
        if self.proof is None or proof.bound >= self.bound:
            self.proof = proof
        if self.proves and proof.bound >= self.search.bound:
            self.search.bound, self.search.proof = proof.bound, proof

    def _move(self, step: Step, trial: Trial, gap: float) -> None:
        old, new = self._merit(self.centre), self._merit(trial)
        if DEBUG:
            print(
                f"{self.search.rounds:3} r={self.radius:.3g} gap={(old - self.bound) / old:.1e} pred={(old - step.value) / old:.1e} rho={(old - new) / (old - step.value):.2f} cuts={trial.new_cuts} nz={np.count_nonzero(trial.point)} {self.search.timings.blocks:.1f} {self.search.timings.master:.1f}",
                trial.violation,
                self.search.prices.penalty,
                step.proof.rows[self.search.split.links],
            )
        if not new < old and not trial.new_cuts and not self.centre.violation.any():
            raise BreakdownError("rounding errors kept it from closing the gap")
        if np.isinf(old):
            self.centre, self.radius = (
                trial,
                self._widened(self.radius, GROW) if np.isinf(new) and self.radius < 1e3 else self.radius,
            )
            return
        share = (old - new) / max(old - step.value, 1e-300)
        units = self.search.units
        length = np.abs(self.search.split.totals @ (step.point - self.centre.point) / units.totals).max(
            initial=0.0
        )
        if share >= GOOD and length >= 0.99 * self.radius:
            self.radius = self._widened(self.radius, GROW)
        elif share < BAD:
            self.radius = max(SHRINK * min(self.radius, length), _SMALLEST_RADIUS)
        if new < old:
            self.centre = trial

    @staticmethod
    def _widened(radius: float, factor: float) -> float:
        if radius * factor > _LARGEST_RADIUS:
            raise BreakdownError("the cost kept falling as the plan grew")
        return radius * factor
