"""One decomposed solve, from its first plan to its last."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from pypsa_coopt.solver.benders.blending import BlendingDescent
from pypsa_coopt.solver.benders.descent import Descent
from pypsa_coopt.solver.benders.prices import BandedPrices
from pypsa_coopt.solver.benders.search import Search, Trial
from pypsa_coopt.solver.benders.start import Remembered, nearest_plan, starting_plan
from pypsa_coopt.solver.deadline import OutOfTimeError
from pypsa_coopt.solver.highs import BreakdownError
from pypsa_coopt.solver.integer.branching import settle_integers
from pypsa_coopt.solver.program import Program

SMALLEST_GAP = 1e-9
# On a small model a few more rounds cost nothing, and end at the exact optimum with its exact prices.
_POLISHING_GAP, _POLISHING_ROUNDS = 1e-6, 20
_ROUGH_ROUNDS = 200
_GENEROUS_ATTEMPTS, _GENEROUS_COLUMNS = 8, 200


@dataclass(frozen=True)
class Effort:
    """What a round costs, and so where rounds are worth spending."""

    is_small: bool
    hint: np.ndarray | None = None
    """A plan near the optimum, whole numbers included, from a model whose rounds cost far less."""
    is_rough: bool = False
    """Whether the plan is only wanted as such a hint."""
    is_dear: bool = False
    """Whether a round takes seconds. The start is then near the optimum, and steps are short."""


def optimize(
    search: Search, master: Program, plans: Sequence[Remembered], gap: float, effort: Effort
) -> bool:
    """Leaves the best plan, its duals and the bound in `search`. Returns False if there is no plan."""
    if (plan := starting_plan(search.split, master, plans, search.deadline)) is None:
        return False
    is_known = effort.hint is None or np.isfinite(plan.cost)
    trials = [_first_trial(search, plan)] if is_known else []
    incumbent, is_small = search.best, effort.is_small
    if effort.hint is not None:
        trials.append(search.evaluate(effort.hint))
    first = min(trials, key=lambda trial: (not trial.feasible, trial.cost))
    relaxed = _descent(search, master, first)
    # A start from another model may break a linking row, and still be near the optimum.
    if effort.is_dear and np.isfinite(first.cost) and (effort.hint is not None or np.isfinite(plan.cost)):
        relaxed.trust.narrow()
    descent = (
        settle_integers(relaxed, gap, is_small, effort.hint is not None, effort.is_rough)
        if master.integer.any()
        else relaxed
    )
    if descent is None or not descent.run(gap):
        return False
    search.proof = descent.proof
    if is_small and gap <= _POLISHING_GAP:
        descent.trust.stride = 1.0
        with suppress(BreakdownError):
            descent.run(0.0, rounds=_POLISHING_ROUNDS)
        search.proof = descent.proof
    if search.best is not incumbent:
        _tidy(search, descent, gap, np.inf if incumbent is None else incumbent.cost)
    return True


def rough_plan(search: Search, master: Program, near: np.ndarray | None, gain: float) -> np.ndarray | None:
    """One near the optimum, with no proof. It may break linking rows a little."""
    descent, plans = None, [] if near is None else [Remembered(near, np.inf)]
    with suppress(BreakdownError, OutOfTimeError):
        if (plan := starting_plan(search.split, master, plans, search.deadline)) is not None:
            descent = _descent(search, master, search.evaluate(plan.point))
            descent.approach(gain, _ROUGH_ROUNDS)
    return None if descent is None or np.isinf(descent.centre.cost) else descent.centre.point.copy()


def _descent(search: Search, master: Program, first: Trial) -> Descent:
    first = _made_feasible(search, master, first)
    if isinstance(search.prices, BandedPrices):
        return BlendingDescent(search, master, first, search.prices)
    return Descent(search, master, first, proves=True)


def _first_trial(search: Search, plan: Remembered) -> Trial:
    trial = search.evaluate(plan.point)
    if np.isfinite(plan.cost) and np.isfinite(trial.cost) and not trial.feasible:
        # The first penalties are too low to hold it to the linking rows, but it is still the plan to beat.
        search.mended(plan.point)
    elif search.best is trial and abs(trial.cost - plan.cost) <= trial.tolerance(SMALLEST_GAP):
        # The same plan keeps the same cost, to the last digit.
        search.best = trial = replace(trial, cost=plan.cost)
    return trial


def _made_feasible(search: Search, master: Program, first: Trial) -> Trial:
    """Build generously of whatever eases the violated cuts. Those alone reach a plan only at the optimum."""
    trial, pool = first, search.pool
    for attempt in range(_GENEROUS_ATTEMPTS):
        if np.isfinite(trial.cost):
            break
        violated = ~pool.bounds_cost & (pool.values(search.split.totals @ trial.point) > 0)
        easing = -(pool.combined_slope(violated * 1.0) @ search.split.totals) * search.units.columns
        easing[np.where(easing > 0, trial.point >= master.upper, trial.point <= master.lower)] = 0.0
        easing[np.argsort(-np.abs(easing), kind="stable")[_GENEROUS_COLUMNS:]] = 0.0
        generous = trial.point + np.sign(easing) * search.units.columns * 2.0**attempt
        if not easing.any() or (point := nearest_plan(master, generous, search.deadline)) is None:
            break
        trial = search.evaluate(point)
    return trial if np.isfinite(trial.cost) else first


def _tidy(search: Search, descent: Descent, gap: float, ceiling: float) -> None:
    """Prefer a plan without traces of abandoned investments, even if it is a shade dearer."""
    bound = search.bound if search.closed(gap) else descent.bound
    for point in descent.tidier_plans():
        trial = search.evaluate(point, strictly=isinstance(descent, BlendingDescent))
        if trial.feasible and trial.cost <= min(ceiling, bound + trial.tolerance(gap)):
            search.best = trial
            return
