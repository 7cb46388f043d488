"""Benders' method, stabilised, for a master whose variables are all taken as continuous."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from pypsa_coopt.solver.arrays import dot
from pypsa_coopt.solver.highs import BreakdownError
from pypsa_coopt.solver.master import Proof, Step
from pypsa_coopt.solver.program import Program
from pypsa_coopt.solver.restricted import Region
from pypsa_coopt.solver.search import Search, Trial
from pypsa_coopt.solver.start import meets_rows, nearest_plan

_FIRST_RADIUS, _SMALLEST_RADIUS, _LARGEST_RADIUS = 3.0, 0.05, 1e9
_FIRST_STRIDE, _SHORTEST_STRIDE = 0.4, 0.3
# Shares of the promised gain that came true.
_GOOD, _POOR = 0.75, 0.2
_MOST_ROUNDS = 5000
_GROW_AT = 0.5
_MEM, _PERSIST, _UP, _DOWN, _LEAST = 0.5, 0.7, 2.0, 0.6, 0.02
DEBUG = 0


@dataclass
class Descent:
    """Looks for the cheapest plan that `master`, with its bounds, allows.

    The master proposes a plan within `radius` of the centre, the best plan so far. The blocks are solved
    only part of the way there, the `stride`: the master's plans swing from corner to corner, and the
    cuts from between them say more about the optimum.
    """

    search: Search
    master: Program
    centre: Trial
    proves: bool = True
    """Whether a bound on these plans is a bound on the whole solve."""
    radius: float = field(default_factory=lambda: _FIRST_RADIUS)
    stride: float = field(default_factory=lambda: _FIRST_STRIDE)
    proof: Proof | None = None
    proposal: np.ndarray | None = None

    def __post_init__(self) -> None:
        self.stretch = np.ones(len(self.search.units.totals))
        self.heading = np.zeros(len(self.stretch))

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
            self.search.prices.follow(step.proof.rows)
            self._move(step, self.search.evaluate(self._towards(step.point)))
            if self._finished(gap, cutoff):
                return True
        if rounds is None:
            raise BreakdownError(f"it had not converged after {_MOST_ROUNDS} rounds")
        return True

    def tidy(self, gap: float) -> None:
        """Drop what is left of investments that the master gave up, if the gap stays proven without them."""
        for most in (0.1, 0.003):
            point = self._repaired(self._without_dust(self.centre.point, most))
            if point is None:
                continue
            if np.array_equal(point, self.centre.point):
                return
            trial = self.search.evaluate(point)
            if trial.feasible and trial.cost - self.bound <= trial.tolerance(gap):
                self.centre = trial
                return

    def _finished(self, gap: float, cutoff: float) -> bool:
        centre = self.centre
        return self.bound >= cutoff or (centre.feasible and centre.cost - self.bound <= centre.tolerance(gap))

    def _merit(self, trial: Trial) -> float:
        return trial.cost + dot(self.search.prices.penalty, trial.violation)

    def _step(self, gap: float, cutoff: float) -> Step | None:
        """A step that promises a gain worth a round. Where there is none, the region widens until the
        master's duals prove that there is none anywhere.
        """
        merit, tolerance, complete = self._merit(self.centre), self.centre.tolerance(gap), False
        while True:
            step = self._ask_master(self.radius, complete)
            if step is None:
                if self._ask_master(_LARGEST_RADIUS, False) is None:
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
            self._widen(4.0)

    def _ask_master(self, radius: float, complete: bool) -> Step | None:
        centre = self._without_dust(self.centre.point, 0.03 * min(radius, self.radius))
        step = self.search.step(Region(self.master.lower, self.master.upper, centre, radius * self.stretch), complete=complete)
        if step is not None:
            self.proposal = step.point
            if step.proof.bound >= self.bound:
                self.proof = step.proof
            if self.proves and step.proof.bound >= self.search.bound:
                self.search.bound, self.search.proof = step.proof.bound, step.proof
        return step

    def _without_dust(self, point: np.ndarray, most: float) -> np.ndarray:
        """Part steps only ever approach a bound, so close to one that the master chose, go all the way."""
        if self.proposal is None:
            return point
        at_bound = (self.proposal == self.master.lower) | (self.proposal == self.master.upper)
        is_close = np.abs(point - self.proposal) < most * self.search.units.columns
        return np.where(at_bound & is_close, self.proposal, point)

    def _repaired(self, point: np.ndarray) -> np.ndarray | None:
        """The nearest plan that meets the master's rows and leaves no bound."""
        master = self.master
        if meets_rows(master, point):
            return point
        inside = (master.lower < point) & (point < master.upper)
        rest = master.matrix @ np.where(inside, 0.0, point)
        part = replace(master, row_lower=master.row_lower - rest, row_upper=master.row_upper - rest)
        if (moved := nearest_plan(part.columns(inside), point[inside], self.search.deadline)) is None:
            return None
        point = point.copy()
        point[inside] = moved
        return point

    def _towards(self, proposal: np.ndarray) -> np.ndarray:
        if self.stride == 1 or np.isinf(self.centre.cost):
            return proposal
        return self.centre.point + self.stride * (proposal - self.centre.point)

    def _move(self, step: Step, trial: Trial) -> None:
        old, new = self._merit(self.centre), self._merit(trial)
        if np.isinf(old):
            self.centre = trial
            return
        if not new < old and not trial.new_cuts and not self.centre.violation.any():
            if self.stride == 1:
                raise BreakdownError("rounding errors kept it from closing the gap")
            self.stride = 1.0
            return
        share = (old - new) / max(self.stride * (old - step.value), 1e-300)
        move = self.search.split.totals @ (step.point - self.centre.point) / self.search.units.totals / self.stretch
        length = np.abs(move).max(initial=0.0)
        edge = np.sign(move) * (np.abs(move) >= 0.9 * self.radius)
        self.heading = _MEM * self.heading + (1 - _MEM) * edge
        self.stretch = np.where(self.heading * edge > _PERSIST, self.stretch * _UP, np.where(self.heading * edge < 0, np.maximum(self.stretch * _DOWN, _LEAST), self.stretch))
        if DEBUG and self.search.rounds % DEBUG == 0: print(f"{self.search.rounds:3} r={self.radius:.3g} s={self.stretch.max():.2g} a={self.stride:.2f} {old:.7e} gap={(old-self.bound)/old:.1e} pred={(old-step.value)/old:.1e} rho={share:.2f} cuts={trial.new_cuts} nz={np.count_nonzero(trial.point)}", *([trial.violation, self.search.prices.penalty, step.proof.rows[self.search.split.links]] if len(trial.violation) else []), flush=True)
        if share >= _GOOD:
            if self.stride >= _GROW_AT and length >= 0.9 * self.radius:
                self._widen(2.0)
            else:
                self.stride = min(1.4 * self.stride, 1.0)
        elif share < _POOR:
            if self.stride == _SHORTEST_STRIDE and share < 0:
                self.radius = max(0.7 * min(self.radius, length), _SMALLEST_RADIUS)
            self.stride = max(self.stride / 1.3, _SHORTEST_STRIDE)
        if new < old:
            self.centre = trial

    def _widen(self, factor: float) -> None:
        self.radius *= factor
        if self.radius > _LARGEST_RADIUS:
            raise BreakdownError("the cost kept falling as the plan grew")
