"""How far one size can move from a plan's before the least cost passes a budget."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import pandas as pd

from pypsa_coopt.solver.contract import Outcome


class Attempt(NamedTuple):
    """The cheapest plan that has moved at least `distance`."""

    distance: float
    outcome: Outcome


@dataclass(frozen=True)
class Reach:
    """The least cost never falls as the distance grows. In a linear model it is convex in it too."""

    solve: Callable[[float], Outcome]
    dispatch: Callable[[pd.Series], Outcome]
    budget: float
    limit: float
    """The furthest that the size may go at any cost."""
    module: float
    """The step of a size in whole circuits; else 0."""
    is_convex: bool
    precision: float
    """The share of the distance within which the end is wanted."""
    most_solves: int

    def furthest(self, plan: Outcome, guess: float) -> tuple[Outcome, float]:
        """The plan within the budget that goes furthest, and the distance that none is proven to pass."""
        attempts, distance = [Attempt(0.0, plan)], guess
        for _ in range(self.most_solves if self.limit > 0 else 0):
            distance = min(self._stepped(distance), self.limit)
            attempts = sorted(
                [*attempts, Attempt(distance, self.solve(distance))], key=lambda attempt: attempt.distance
            )
            (inner, outer), proven = self._bracket(attempts), self._proven(attempts)
            reached = self._between(inner, outer)
            beyond = min(proven, math.inf if outer is None else outer.distance - self.module)
            if beyond - reached <= self.precision * beyond < math.inf:
                break
            # Without a plan that is too dear, the bound is the best guess at one.
            distance = min(beyond, 8 * reached) if outer is None else (reached + beyond) / 2
            if distance <= 0:
                break
        inner, outer = self._bracket(attempts)
        if outer is not None and (
            share := (self._between(inner, outer) - inner.distance) / (outer.distance - inner.distance)
        ):
            near, far = inner.outcome.decisions, outer.outcome.decisions
            if (mixed := self.dispatch(near + share * (far - near))).objective <= self.budget:
                return mixed, self._proven(attempts)
        return inner.outcome, self._proven(attempts)

    def _stepped(self, distance: float) -> float:
        return (
            max(math.ceil(distance / self.module - 1e-6), 1) * self.module
            if self.module and distance < math.inf
            else distance
        )

    def _bracket(self, attempts: list[Attempt]) -> tuple[Attempt, Attempt | None]:
        inner = [
            attempt
            for attempt in attempts
            if attempt.outcome.objective <= self.budget or not attempt.distance
        ][-1]
        return inner, next((attempt for attempt in attempts if attempt.distance > inner.distance), None)

    def _between(self, inner: Attempt, outer: Attempt | None) -> float:
        """The distance that a mix of two plans is sure to reach within the budget."""
        if outer is None or not self.is_convex or math.isinf(outer.outcome.objective):
            return inner.distance
        room = (1 - 1e-6) * (self.budget - inner.outcome.objective)
        return inner.distance + room / (outer.outcome.objective - inner.outcome.objective) * (
            outer.distance - inner.distance
        )

    def _proven(self, attempts: list[Attempt]) -> float:
        """Outside two attempts, a convex cost lies above the line through them."""
        ends = [self.limit, *(one.distance - self.module for one in attempts if _bound(one) > self.budget)]
        for near, far in combinations(attempts, 2) if self.is_convex else ():
            if not (length := far.distance - near.distance) or math.isinf(far.outcome.objective):
                continue
            if _bound(far) <= self.budget and (rise := _bound(far) - near.outcome.objective) > 0:
                ends.append(far.distance + (self.budget - _bound(far)) * length / rise)
            if _bound(near) > self.budget and (rise := far.outcome.objective - _bound(near)) > 0:
                ends.append(near.distance - (_bound(near) - self.budget) * length / rise)
        return min(ends)


def _bound(attempt: Attempt) -> float:
    return math.inf if attempt.outcome.status == "infeasible" else attempt.outcome.lower_bound
