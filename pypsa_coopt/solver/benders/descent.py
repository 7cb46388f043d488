"""Benders' method, stabilised, for a master whose variables are all taken as continuous."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pypsa_coopt.solver.benders.master import Proof, Step
from pypsa_coopt.solver.benders.restricted import Region
from pypsa_coopt.solver.benders.search import Search, Trial
from pypsa_coopt.solver.benders.start import meets_rows, nearest_plan
from pypsa_coopt.solver.benders.trust import TrustRegion
from pypsa_coopt.solver.highs import BreakdownError
from pypsa_coopt.solver.program import Program

_MOST_ROUNDS, _ROUNDS_BETWEEN_PLANS = 5000, 10
# A total this near to a bound, as a share of its radius, is at the bound as far as the master is told.
_NEAR = 0.5
_WIDER = 4.0
_DUST_SIZES = (0.1, 0.003)


class Descent:
    """Looks for the cheapest plan that `master` allows, keeping near the `centre`, the best plan so far."""

    def __init__(self, search: Search, master: Program, centre: Trial, *, proves: bool) -> None:
        """`proves` says that a bound on these plans is a bound on the whole solve."""
        self.search, self.master, self.centre, self._proves = search, master, centre, proves
        self.trust = TrustRegion(len(search.units.totals))
        self.proof: Proof | None = None
        self.proposal = centre.point
        """The master's latest plan."""

    @property
    def bound(self) -> float:
        return -np.inf if self.proof is None else self.proof.bound

    def run(self, gap: float, *, cutoff: float = np.inf, rounds: int | None = None) -> bool:
        """Go on until the centre is proven within the gap, or the bound passes `cutoff`, or `rounds` are up.

        Returns False if there is no plan within the bounds.
        """
        for _ in range(_MOST_ROUNDS if rounds is None else rounds):
            if (step := self._step(gap, cutoff)) is None:
                return False
            if self._finished(gap, cutoff):
                return True
            self._try(step)
            self._secure_plan()
            if self._finished(gap, cutoff):
                return True
        if rounds is None:
            raise BreakdownError(f"it had not converged after {_MOST_ROUNDS} rounds")
        return True

    def approach(self, gain: float, rounds: int) -> None:
        """Go on until the master promises less than this share of the cost."""
        for _ in range(rounds):
            merit = self._merit(self.centre)
            enough, step = merit - gain * abs(merit), self._step(gain / 10, np.inf)
            if step is not None and step.value > enough and not step.complete:
                step = self._ask_master(self.trust.radii, complete=True)
            if step is None or step.value > enough:
                return
            self._try(step)

    def tidier_plans(self) -> Iterator[np.ndarray]:
        """The centre without what is left of investments that the master gave up, the boldest try first."""
        for most in _DUST_SIZES:
            point = self._repaired(self._without_dust(most))
            if point is not None and not np.array_equal(point, self.centre.point):
                yield point

    def _try(self, step: Step) -> None:
        search = self.search
        search.prices.follow(step.proof.rows)
        point, merit = self._towards(step.point), self._merit(self.centre)
        trial = search.evaluate(point, at_stake=np.inf if np.isinf(merit) else self._at_stake(merit, step))
        if search.market is not None and not trial.new_cuts and merit <= self._merit(trial) < np.inf:
            # The market may have cleared too roughly to show a gain as small as this step's.
            trial = search.evaluate(point, at_stake=merit - step.value)
        self._move(step, trial)

    def _at_stake(self, merit: float, step: Step) -> float:
        return merit - self.bound

    def _secure_plan(self) -> None:
        """The centre may break a linking row until the very end, but a time limit needs a plan sooner."""
        if self.search.rounds % _ROUNDS_BETWEEN_PLANS or not self.centre.violation.any():
            return
        trial = self.search.mended(self.centre.point)
        if trial.cost < self._merit(self.centre) and trial.feasible:
            self.centre = trial

    def _finished(self, gap: float, cutoff: float) -> bool:
        centre = self.centre
        return self.bound >= cutoff or (centre.feasible and centre.cost - self.bound <= centre.tolerance(gap))

    def _merit(self, trial: Trial) -> float:
        return trial.cost + self.search.prices.charge(trial.point)

    def _step(self, gap: float, cutoff: float) -> Step | None:
        """A step that promises a gain worth a round. Where there is none, the region widens until the
        master's duals prove that there is none anywhere.
        """
        merit, tolerance, complete = self._merit(self.centre), self.centre.tolerance(gap), False
        while True:
            step = self._ask_master(self.trust.radii, complete)
            if step is None:
                if self._ask_master(self.trust.widest, False) is None:
                    if self.centre.feasible:
                        raise BreakdownError("rounding errors cut off a feasible plan")
                    return None
            elif self._finished(gap, cutoff) or np.isinf(merit) or merit - step.value >= tolerance / 2:
                return step
            elif merit - self.bound <= tolerance:
                # Nothing is cheaper than breaking a linking row, so the penalty is too low.
                self.search.prices.raise_for(self.centre.violation)
                return step
            elif not step.complete:
                complete = True
                continue
            if not self.trust.can_widen(_WIDER):
                raise BreakdownError("rounding errors kept it from proving a bound")
            self.trust.widen(_WIDER)

    def _ask_master(self, radii: np.ndarray, complete: bool) -> Step | None:
        centre = self._without_dust(_NEAR * self._column_radii())
        step = self.search.step(
            Region(self.master.lower, self.master.upper, centre, radii), complete=complete
        )
        if step is not None:
            self.proposal = step.point
            if step.proof.bound >= self.bound:
                self.proof = step.proof
            if self._proves:
                self.search.bound = max(self.search.bound, step.proof.bound)
        return step

    def _column_radii(self) -> np.ndarray:
        return self.search.units.column_radii(self.trust.radii)

    def _without_dust(self, most: np.ndarray | float) -> np.ndarray:
        """Put the centre's columns on the nearby bounds that the master chose. Part steps never arrive."""
        point = self.centre.point
        at_bound = (self.proposal == self.master.lower) | (self.proposal == self.master.upper)
        is_close = np.abs(point - self.proposal) < most * self.search.units.columns
        return np.where(at_bound & is_close, self.proposal, point)

    def _repaired(self, point: np.ndarray) -> np.ndarray | None:
        """The nearest plan that meets the master's rows and leaves no bound."""
        master = self.master
        if meets_rows(master, point):
            return point
        inside = (master.lower < point) & (point < master.upper)
        if (moved := nearest_plan(master.around(point, inside), point[inside], self.search.deadline)) is None:
            return None
        point = point.copy()
        point[inside] = moved
        return point

    def _towards(self, proposal: np.ndarray) -> np.ndarray:
        if self.trust.stride == 1 or np.isinf(self.centre.cost):
            return proposal
        return self.centre.point + self.trust.stride * (proposal - self.centre.point)

    def _move(self, step: Step, trial: Trial) -> None:
        old, new = self._merit(self.centre), self._merit(trial)
        if np.isinf(old) and (trial.new_cuts or np.isfinite(new)):
            self.centre = trial
        elif not new < old and not trial.new_cuts and not self.search.prices.charge(self.centre.point):
            if self.trust.stride == 1:
                raise BreakdownError("rounding errors kept it from closing the gap")
            self.trust.stride = 1.0
        else:
            move = self.search.split.totals @ (step.point - self.centre.point) / self.search.units.totals
            promised = max(self.trust.stride * (old - step.value), self.centre.tolerance(0.0) / 10)
            confined = step.value - step.proof.bound > promised / 100
            self.trust.learn(move, (old - new) / promised, confined)
            if new < old:
                self.centre = trial
