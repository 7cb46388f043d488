"""Drawing all counts to whole numbers at once, by a concave penalty on fractions that grows step by step.

Rounding a few at a time fixes them before the others have adapted. Under a light penalty, the counts that are
cheap to move become whole first, and the rest of the plan follows them at almost no cost.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pypsa_coopt.solver.arrays import dot
from pypsa_coopt.solver.benders.descent import Descent
from pypsa_coopt.solver.benders.engine import Benders
from pypsa_coopt.solver.benders.plans import nearest_plan
from pypsa_coopt.solver.integer.counts import Counts
from pypsa_coopt.solver.integer.rounding import WHOLE, dive

NEARLY_WHOLE = 0.02
# Weights of the penalty. At 1, its slope next to a whole number is the count's own price.
_FIRM, _HEAVIEST = 1.5, 8.0
_RAISED_PER_STEP = 4


@dataclass(frozen=True)
class PenaltySchedule:
    """Each step multiplies `1 + weight` by `growth`, and solves the subproblems for some rounds."""

    growth: float
    first_rounds: int
    later_rounds: int


SLOW, QUICK = PenaltySchedule(1.1, 3, 3), PenaltySchedule(1.25, 8, 2)


def anneal(
    benders: Benders,
    counts: Counts,
    point: np.ndarray,
    limits: tuple[np.ndarray, np.ndarray],
    gap: float,
    schedule: PenaltySchedule,
) -> None:
    """Find a plan in whole numbers near `point`, which is kept if it is the best so far.

    `limits` are the least and the most of each count: whole numbers, equal or one apart.
    """
    if (found := nearly_whole(benders, counts, point, limits, gap, schedule)) is None:
        return
    whole = np.ceil(counts.at(found) - NEARLY_WHOLE)
    if (found := nearest_plan(counts.between(whole, whole), found, benders.deadline)) is None:
        return
    # Whole counts need not settle every integer.
    settled = np.flatnonzero(counts.master.integer & (np.abs(found - found.round()) <= WHOLE))
    held = counts.master.held(settled, found[settled].round())
    dive(Descent(benders, benders.evaluate(found), held), gap)


def nearly_whole(
    benders: Benders,
    counts: Counts,
    start: np.ndarray,
    limits: tuple[np.ndarray, np.ndarray],
    gap: float,
    schedule: PenaltySchedule,
) -> np.ndarray | None:
    """The penalty on a count with the fraction f is `weight * price * f * (1 - f)`, and each step follows its
    tangent. None once the plan costs more than the best one, as more weight hardly ever makes it cheaper.
    """
    penalised = replace(counts.between(*limits), cost=counts.master.cost.copy())
    if (point := nearest_plan(penalised, start, benders.deadline)) is None:
        return None
    aside, trust = benders.with_problem(benders.problem.with_master(penalised)), None
    fraction, raised = counts.at(point) - limits[0], np.zeros(len(counts.price), dtype=bool)
    weight, rounds = schedule.growth - 1, schedule.first_rounds
    while weight < _HEAVIEST:
        tangent = (weight * counts.price * np.where(raised, -1.0, 1 - 2 * fraction)) @ counts.slopes
        # In place, so that the master keeps its basis.
        penalised.cost[:] = counts.master.cost + tangent
        descent = Descent(aside, aside.evaluate(point))
        trust = descent.trust = trust or descent.trust
        descent.run(gap, rounds=rounds)
        point = descent.centre.point
        if descent.merit(descent.centre) - dot(tangent, point) > benders.bounds()[1]:
            return None
        fraction = counts.at(point) - limits[0]
        if not (unsettled := np.minimum(fraction, 1 - fraction) > NEARLY_WHOLE).any():
            break
        weight, rounds = (1 + weight) * schedule.growth - 1, schedule.later_rounds
        raised[_stuck(np.where(unsettled & ~raised, fraction, 0.0), weight)] = True
    return point


def _stuck(fraction: np.ndarray, weight: float) -> np.ndarray:
    """The largest few fractions that a firm penalty has failed to press down. They are needed, so go up."""
    stuck = np.flatnonzero((weight > _FIRM) & (fraction < 0.5) & (fraction * weight > _FIRM / 4))
    return stuck[np.argsort(-fraction[stuck], kind="stable")[:_RAISED_PER_STEP]]
