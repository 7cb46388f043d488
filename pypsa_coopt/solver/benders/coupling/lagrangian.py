"""The Lagrangian dual of the linking rows at one plan, by Kelley's (1960) cutting planes.

The prices are searched until a convex combination of the dispatches found costs hardly more than the best
prices prove that any must. That combination is a dispatch too, since the subproblems are convex.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from pypsa_coopt.solver.arrays import column_components, dot
from pypsa_coopt.solver.benders.coupling.combination import cheapest_combination
from pypsa_coopt.solver.benders.parts import Combination, Pass, Reply
from pypsa_coopt.solver.decomposition.problem import Decomposition
from pypsa_coopt.solver.highs import UnboundedError

_MOST_PASSES = 60
# How far a price moves in one pass, as a share of the highest one allowed.
_FIRST_STEP, _LEAST_STEP = 0.1, 1e-5
_GROWTH = 3.0


class LagrangianDual:
    """Groups of rows that share no subproblem, as the caps of different years do, use the same passes."""

    def __init__(self, problem: Decomposition) -> None:
        self._problem, budgets = problem, problem.budgets
        self._rows = problem.master.rows(problem.links).columns(np.arange(len(problem.variables)))
        self._shape = len(problem.subproblems), len(problem.links)
        uses = sparse.csr_array((np.ones(len(budgets.link)), (budgets.subproblem, budgets.link)), self._shape)
        self._group = column_components(uses) if len(problem.links) else np.zeros(0, dtype=int)
        self._group_of = np.full(self._shape[0], -1)
        self._group_of[budgets.subproblem] = self._group[budgets.link]
        self.prices, self._step = np.zeros(self._shape[1]), np.full(self._shape[1], np.nan)
        """The best ones at the last plan, from which the next search starts."""

    def maximize(
        self, solve: Pass, point: np.ndarray, box: np.ndarray, tolerance: Callable[[float], float]
    ) -> tuple[list[Reply], Combination]:
        """The dispatch breaks a row only if no price in the `box` meets it. `tolerance` takes the cost."""
        start, span = np.clip(self.prices, *box), np.abs(box).max(axis=0)
        step = np.where(np.isnan(self._step), _FIRST_STEP * span, self._step).clip(_LEAST_STEP * span, span)
        decisions, budgets = point[: len(self._problem.variables)], self._problem.budgets
        allowed = self._rows.limit - self._rows.matrix @ decisions
        groups = [
            _PriceSearch(self._group == number, self._group_of == number, allowed, box, step)
            for number in np.unique(self._group)
        ]
        prices, passes, tried = start.copy(), list[list[Reply]](), list[np.ndarray]()
        while not passes or (len(passes) < _MOST_PASSES and not all(group.is_done for group in groups)):
            passes.append(replies := solve(prices.copy()))
            tried.append(prices.copy())
            costs, usage = np.array([reply.cost for reply in replies]), np.zeros(self._shape)
            if np.isinf(costs).any():
                return replies, Combination(prices[None], np.ones((1, len(replies))), prices)
            usages = [np.zeros(0), *(reply.usage for reply in replies)]
            usage[budgets.subproblem, budgets.link] = np.concatenate(usages)
            is_bounded = np.array([bool(reply.cuts) for reply in replies], dtype=bool)
            allowance = tolerance(dot(self._rows.cost, decisions) + costs.sum()) / max(len(groups), 1)
            for group in (group for group in groups if not group.is_done):
                prices[group.links] = group.next_prices(prices, costs, usage, is_bounded, allowance)

        shares, best = np.zeros((len(passes), self._shape[0])), np.zeros(self._shape[0], dtype=int)
        shares[0, self._group_of < 0] = 1.0
        for group in groups:
            shares[: len(group.shares), group.members], best[group.members] = group.shares, group.best
            self.prices[group.links] = tried[group.best][group.links]
        if not all(passes[at][number].cuts for number, at in enumerate(best.tolist())):
            raise UnboundedError("a subproblem's cost has no floor")
        self._step = np.maximum(2 * np.abs(self.prices - start), step / 2)
        if len(passes) > 1:
            replies = list(map(_combined, zip(*passes, strict=True), shares.T.tolist(), best.tolist()))
        return replies, Combination(np.array(tried), shares, self.prices.copy())


def _combined(replies: tuple[Reply, ...], shares: list[float], best: int) -> Reply:
    """Its first cut is the one at the best prices."""
    used = [(share, reply) for share, reply in zip(shares, replies, strict=True) if share > 0]
    cuts = {id(cut): cut for reply in (replies[best], *(reply for _, reply in used)) for cut in reply.cuts}
    cost, usage, values = (
        np.sum([share * getattr(reply, part) for share, reply in used], axis=0)
        for part in ("cost", "usage", "values")
    )
    return Reply(float(cost), tuple(cuts.values()), usage, values)


class _PriceSearch:
    """For the rows that `links` marks, and the subproblems that `members` does."""

    def __init__(
        self, links: np.ndarray, members: np.ndarray, allowed: np.ndarray, box: np.ndarray, step: np.ndarray
    ) -> None:
        self.links, self.members = links, members
        self._allowed, self._box, self._step = allowed[links], box[:, links], step[links]
        self._passes: list[tuple[np.ndarray, np.ndarray, np.ndarray, float]] = []
        self.shares, self.best, self.is_done = np.zeros((0, 0)), 0, False
        """The cheapest combination so far, and the pass whose prices prove the most."""

    def next_prices(
        self,
        prices: np.ndarray,
        costs: np.ndarray,
        usage: np.ndarray,
        is_bounded: np.ndarray,
        allowance: float,
    ) -> np.ndarray:
        """After a pass at `prices`. They stay as they are once it is done."""
        prices = prices[self.links]
        costs = costs[self.members]
        usage = usage[np.ix_(self.members, self.links)]
        dual = costs.sum() + dot(prices, usage.sum(axis=0) - self._allowed)
        self._passes.append((prices, costs, usage, dual if is_bounded[self.members].all() else -np.inf))
        tried, costs, usage, duals = map(np.array, zip(*self._passes, strict=True))
        self.best = len(duals) - 1 - int(duals[::-1].argmax())
        best, self.shares = tried[self.best], cheapest_combination(costs, usage, self._allowed, self._box)[0]
        excess = np.einsum("ij,ijk->k", self.shares, usage) - self._allowed
        charged = (self._box * excess).max(axis=0)
        # A combination that breaks a row is no plan, so go on while a higher price could mend it.
        can_mend = (charged > 1e-6 * allowance) & (np.where(excess > 0, self._box[1], self._box[0]) != best)
        duality_gap = dot(self.shares, costs) + charged.sum() - duals.max()
        self.is_done = duality_gap <= allowance and not can_mend.any()
        while not self.is_done:
            near = np.clip([best - self._step, best + self._step], *self._box)
            following = cheapest_combination(costs, usage, self._allowed, near)[1]
            is_held = np.abs(following - best) > 0.99 * self._step
            self._step = self._step * np.where(is_held, _GROWTH, 1.0)
            if not np.isclose(following, tried, rtol=1e-12, atol=0).all(axis=1).any():
                return following
            self.is_done = not is_held.any()
        return prices
