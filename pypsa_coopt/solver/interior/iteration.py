"""Following the central path, with Mehrotra's predictor-corrector and weighted centrality correctors.

See Mehrotra (1992), doi:10.1137/0802028, and Colombo and Gondzio (2008), doi:10.1007/s10589-007-9106-0.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pypsa_coopt.solver.arrays import dot
from pypsa_coopt.solver.highs import BreakdownError
from pypsa_coopt.solver.interior.border import Border
from pypsa_coopt.solver.interior.certificate import SUMMING, typical_cost
from pypsa_coopt.solver.interior.compiled import cholesky, newton
from pypsa_coopt.solver.interior.form import Form
from pypsa_coopt.solver.interior.layout import SegmentLayout
from pypsa_coopt.solver.interior.presolve import FEASIBILITY
from pypsa_coopt.solver.interior.segment import Pair, Totals
from pypsa_coopt.solver.interior.workers import SegmentPool

# From a start nearer to the bounds, the first steps are short.
_START_MARGIN = 100.0
# Of the present products. A point that is not yet feasible may take its time, so that it soon is.
_LEAST_TARGET, _MOST_TARGET, _MOST_INFEASIBLE_TARGET = 1e-3, 0.3, 0.9
_MOST_CORRECTORS, _LEAST_GAIN = 8, 1.03
_LONGER_BY, _LONGER_TIMES = 0.3, 1.5
_LOWEST_PRODUCT, _HIGHEST_PRODUCT = 0.3, 10.0
_DAMPING = 0.9
# A few among millions can block the dual step. Until the last iterations the step goes past them, and they
# only shrink. That costs no proof, as the bound is made from the prices alone.
_SHORT_STEP, _OVERSHOOT, _LEAST_KEPT, _OVERSHOOTING_FROM = 0.5, 3.0, 0.3, 20.0
# A pivot that is positive only by rounding spoils later blocks. All then get a larger boost.
_BOOSTS = cholesky.LEAST_BOOST * 30.0 ** np.arange(5)
_WHOLE, _WEIGHTS = np.ones(1, dtype=np.float32), np.linspace(1.0, 0.2, 5, dtype=np.float32)
# The proximal terms act as bounds would at these multiples of a typical value, and of the largest price.
_RADIUS, _LEAST_RADIUS, _PRICE_RADIUS = 100.0, 1e-3, 100.0
# Where rounding spoils the steps, the radius falls. The mean value, which large stores set, then fades first.
_RADIUS_FALL, _REFINING_GAP = 5.0, 1e-5
# A step to feasibility alone is tried once the violations are this share of the first, and taken if no slack
# falls by more than that share of itself.
_NEARLY_FEASIBLE, _GENTLE_FALL = 1e-3, 0.7
# At the path's end such a step is short, and needs precision more than length.
_PROJECTING_RADIUS, _LEAST_SLACK_KEPT = 1e-4, 0.03


class State(NamedTuple):
    """Of a point, in the standard form."""

    cost: float
    size: float
    """The sum of the sizes of the cost's terms."""
    violation: float
    complementarity: float
    """The gap that the point would have if it were feasible."""
    investments: np.ndarray

    @property
    def is_feasible(self) -> bool:
        return self.violation <= FEASIBILITY


class _Proof(NamedTuple):
    """What some prices prove."""

    rest: float
    """The bound, but for the investments."""
    reduced: np.ndarray
    """Their reduced costs."""


class Path:
    """The border's part of the point is kept here, and the rest in the segments."""

    def __init__(self, form: Form, layout: SegmentLayout, segments: SegmentPool) -> None:
        self._form, self._layout, self._each = form, layout, segments.each
        self._border = border = Border(form, layout, segments.each("places"))
        self._shared, self._kept = np.zeros(border.size), np.zeros(border.size)
        self._shared[border.investments] = np.clip(0.0, *form.investment_bounds)
        self._kept_proof: _Proof | None = None
        self.bound = -np.inf
        """What the kept prices prove."""
        self._radius, self._has_drifted = _RADIUS, False
        costs, limits = np.abs(np.r_[form.cost, form.investment_cost]), np.abs(form.limits)
        self._limits_size = (
            limits.sum()
            + np.abs(form.bounds[np.isfinite(form.bounds)]).clip(max=limits.max(initial=0.0)).sum()
        )
        self._largest_cost = costs.max(initial=0.0) or 1.0
        self._negligible = newton.ROUNDING * typical_cost(costs)
        self._typical = float(np.minimum(limits, np.quantile(limits, 0.99)).mean()) if limits.any() else 0.0
        self._typical = self._typical or 1.0
        margin = _START_MARGIN * self._typical
        self._each("start", self._shared, margin, margin * (costs.mean() if costs.any() else 1.0))
        self._sides = sum(self._each("count_sides"))
        self.state = self._measure()
        self._projecting_from = _NEARLY_FEASIBLE * self.state.violation

    @property
    def investments(self) -> np.ndarray:
        return self._shared[self._border.investments].copy()

    def start_at(
        self, values: np.ndarray, investments: np.ndarray, prices: np.ndarray, product: float
    ) -> None:
        """Starts again from a point that is nearly feasible, with every product the same."""
        layout, border = self._layout, self._border
        self._shared[border.investments], self._shared[border.rows] = investments, prices[border.form_rows]
        self._each("start_at", values[layout.columns], prices[layout.rows], self._shared, product)
        self.state, self._projecting_from = self._measure(), np.inf

    @property
    def mean_product(self) -> float:
        return max(self.state.complementarity / self._sides, 1e-30) if self._sides else 1.0

    def keep_values(self) -> None:
        """Sets them aside, for `values`."""
        self._kept[self._border.investments] = self.investments
        self._each("keep_values")

    def keep_prices(self) -> None:
        """Moves the kept prices to the point's, or as far that way as they prove a bound, if it is higher.

        The bound is concave in the prices, so that of a mean is at least the mean of the two.
        """
        new, old, share = self._proof, self._kept_proof, 1.0
        if old is not None and np.isfinite(new.rest) and (broken := self._unproven(new.reduced)).any():
            falls = (old.reduced - new.reduced)[broken]
            share = float(np.clip(_DAMPING * (old.reduced[broken] / falls).min(), 0.0, 1.0))
            new = _Proof(
                old.rest + share * (new.rest - old.rest), old.reduced + share * (new.reduced - old.reduced)
            )
        if (bound := self._bound_of(new)) > self.bound:
            self.bound, self._kept_proof, rows = bound, new, self._border.rows
            self._kept[rows] += share * (self._shared[rows] - self._kept[rows])
            self._each("keep_prices", share)

    def values(self, kept: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The standard form's operating columns and investments: the point's, or those set aside."""
        values = np.empty(len(self._form.cost))
        values[self._layout.columns] = np.concatenate(self._each("values", kept))
        return values, (self._kept if kept else self._shared)[self._border.investments].copy()

    def kept_prices(self) -> np.ndarray:
        prices = np.empty(len(self._form.limits))
        prices[self._layout.rows] = np.concatenate(self._each("kept_prices"))
        prices[self._border.form_rows] = self._kept[self._border.rows]
        return prices

    def advance(self, least_complementarity: float) -> None:
        """One iteration. Products that are smaller than the gap needs would only cost precision."""
        before = self.state
        self._factor(self._radius)
        if self._project_early():
            return
        step, target, curvature = self._predictor()
        target = max(target, min(least_complementarity / max(before.complementarity, 1e-300), 1.0))
        more, accepted, lengths = self._solve(self._each("centre", target, curvature), 0.0, _WHOLE)
        step += more
        for _ in range(_MOST_CORRECTORS):
            if (reached := sum(lengths)) >= 2 * _DAMPING:
                break
            more, accepted, lengths = self._corrector(accepted, lengths, target)
            step += more
            if sum(lengths) < _LEAST_GAIN * reached:
                break
        if refines := self._has_drifted or before.complementarity <= _REFINING_GAP * before.size:
            more, primal = self._refinement(accepted, step)
            step, accepted, lengths = step + more, (1.0, 0.0), (primal, lengths[1])
        is_early = before.complementarity > _OVERSHOOTING_FROM * least_complementarity
        overshoots = is_early and lengths[1] < _SHORT_STEP
        overshoot, least_kept = (_OVERSHOOT, _LEAST_KEPT) if overshoots else (1.0, 1 - _DAMPING)
        lengths = _DAMPING * lengths[0], _DAMPING * min(overshoot * lengths[1], 1.0)
        self._shared += self._weighted(step, lengths)
        self._each("move", accepted, lengths, least_kept, step)
        self.state = self._measure()
        # A step removes its share of every residual, unless rounding has spoilt it.
        self._has_drifted = self.state.violation > (1 - lengths[0] / 2) * before.violation + FEASIBILITY / 4
        if self._has_drifted and refines and self.state.violation < 1e4 * FEASIBILITY:
            self._radius = max(self._radius / _RADIUS_FALL, _LEAST_RADIUS)

    def project(self) -> None:
        """One step towards the nearest feasible point, with no regard to cost."""
        self._factor(_PROJECTING_RADIUS)
        step, _ = self._projection()
        self._shared += self._weighted(step, (1.0, 0.0))
        self._each("project", step, _LEAST_SLACK_KEPT)
        self.state = self._measure()

    def _project_early(self) -> bool:
        """Steps to the nearest feasible point if that is well inside, so that there is a plan early on."""
        if not FEASIBILITY < self.state.violation <= self._projecting_from:
            return False
        step, fall = self._projection()
        if not fall <= _GENTLE_FALL:
            return False
        self._shared += self._weighted(step, (1.0, 0.0))
        self._each("move", (1.0, 0.0), (1.0, 0.0), 1.0, step)
        self.state, self._projecting_from = self._measure(), 0.0
        return True

    def _projection(self) -> tuple[np.ndarray, float]:
        """The border's part of the step to feasibility, and the largest share by which a slack falls."""
        right = np.zeros(self._border.size)
        right[self._border.rows] = self._residuals
        step = self._border.solve(right + self._border.added(self._each("predict", self._shared, False)))
        return step, float(np.max(self._each("complete", step, _WHOLE), axis=0)[0, 0])

    def _predictor(self) -> tuple[np.ndarray, float, float]:
        """The border's part of the affine step, the products' target, and the weight of its curvature."""
        border = self._border
        right = np.zeros(border.size)
        right[border.rows], right[border.investments] = self._residuals, self._reduced_costs
        step, _, (primal, dual) = self._solve(self._each("predict", self._shared, True), right, _WHOLE)
        change = np.sum(self._each("product_terms", (1.0, 1.0)), axis=0) @ [primal, dual, primal * dual]
        most = _MOST_TARGET if self.state.violation <= 1e3 * FEASIBILITY else _MOST_INFEASIBLE_TARGET
        target = float(np.clip((1 + change / max(self._sides, 1)) ** 3, _LEAST_TARGET, most))
        return step, target, min(1.0, 3 * (primal * dual) ** 0.5)

    def _corrector(self, accepted: Pair, lengths: Pair, target: float) -> tuple[np.ndarray, Pair, Pair]:
        """Its primal part and its dual part are each taken only if they make the step longer."""
        wanted = tuple(min(1.0, _LONGER_TIMES * length + _LONGER_BY) for length in lengths)
        ends = _LOWEST_PRODUCT * target, _HIGHEST_PRODUCT * target
        more, weights, longer = self._solve(
            self._each("mend_outliers", accepted, wanted, *ends), 0.0, _WEIGHTS
        )
        weights = weights[0] * (longer[0] >= lengths[0]), weights[1] * (longer[1] >= lengths[1])
        lengths = max(lengths[0], longer[0]), max(lengths[1], longer[1])
        return self._weighted(more, weights), weights, lengths

    def _refinement(self, accepted: Pair, step: np.ndarray) -> tuple[np.ndarray, float]:
        """One round of iterative refinement of the primal step, and that step's new length."""
        border = self._border
        right = np.zeros(border.size)
        right[border.rows] = self._residuals - border.coupling @ step[border.investments]
        more, _, lengths = self._solve(self._each("refine", accepted, step), right, _WHOLE)
        return self._weighted(more, (1.0, 0.0)), lengths[0]

    def _factor(self, times: float) -> None:
        average = self.mean_product
        radius = times * (self._typical + self._mean_value * times / _RADIUS)
        floor = average / (_PRICE_RADIUS * max(self._largest_cost, self._dearest)) ** 2
        least_weights = average / (radius + _RADIUS * np.abs(self.investments)) ** 2
        for boost in _BOOSTS:
            parts = self._each("factor", average, (radius, times), floor, boost)
            if all(part is not None for part in parts) and self._border.factor(parts, least_weights, floor):
                return
        raise BreakdownError("its equations could not be factored")

    def _solve(
        self, parts: list[np.ndarray], right: np.ndarray | float, weights: np.ndarray
    ) -> tuple[np.ndarray, Pair, Pair]:
        """The border's part of a correction, the weights of it that allow the longest step, and that step."""
        correction = self._border.solve(right + self._border.added(parts))
        falls = np.maximum(np.max(self._each("complete", correction, weights), axis=0), 1.0)
        if not np.isfinite(falls).all():
            raise BreakdownError("its step was not a number")
        primal, dual = falls.argmin(axis=1)
        lengths = 1 / float(falls[0, primal]), 1 / float(falls[1, dual])
        return correction, (float(weights[primal]), float(weights[dual])), lengths

    def _weighted(self, step: np.ndarray, weights: Pair) -> np.ndarray:
        weighted = weights[1] * step
        weighted[self._border.investments] = weights[0] * step[self._border.investments]
        return weighted

    def _measure(self) -> State:
        form, border, built = self._form, self._border, self.investments
        totals, sums = zip(*self._each("measure", self._shared), strict=True)
        summed, largest = Totals(*np.sum(totals, axis=0)), Totals(*np.max(totals, axis=0))
        (activity, terms, rents), prices = border.added(sums), self._shared[border.rows]
        self._residuals = border.limits - activity[border.rows] - border.coupling @ built
        terms = terms[border.rows] + abs(border.coupling) @ np.abs(built)
        violation = (np.abs(self._residuals) / (1 + newton.RELATIVE * terms)).max(initial=largest.violation)
        self._reduced_costs = form.investment_cost - prices @ border.coupling
        self._dearest = np.abs(prices).max(initial=largest.dearest)
        self._mean_value = summed.values / max(len(form.cost), 1)

        rest = form.constant + summed.bound + dot(border.limits, prices)
        rest -= SUMMING * self._dearest * self._limits_size
        is_proven = largest.unproven <= self._negligible
        self._proof = _Proof(rest if is_proven else -np.inf, self._reduced_costs - rents[border.investments])
        self._rounding = newton.ROUNDING * (np.abs(form.investment_cost) + np.abs(rents[border.investments]))
        state = State(
            cost=form.constant + summed.cost + dot(form.investment_cost, built),
            size=abs(form.constant) + summed.size + dot(np.abs(form.investment_cost), np.abs(built)),
            violation=violation,
            complementarity=summed.products,
            investments=built,
        )
        if not np.isfinite([rest, state.cost, state.complementarity, violation]).all():
            raise BreakdownError("its point was not a number")
        return state

    def _unproven(self, reduced: np.ndarray) -> np.ndarray:
        """The investments whose reduced cost presses on no bound."""
        is_open = np.isinf(np.where(reduced > 0, *self._form.investment_bounds))
        return np.asarray(is_open & (np.abs(reduced) > self._rounding + self._negligible))

    def _bound_of(self, proof: _Proof) -> float:
        if self._unproven(proof.reduced).any():
            return -np.inf
        pressed = np.where(proof.reduced > 0, *self._form.investment_bounds)
        return proof.rest + dot(proof.reduced, np.where(np.isinf(pressed), 0.0, pressed))
