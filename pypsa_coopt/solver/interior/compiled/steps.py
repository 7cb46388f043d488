"""How far a step may go, and which products a corrector should mend. Sides come as flat arrays."""

import numpy as np

from pypsa_coopt.solver.interior.compiled.arrays import Direction, SegmentPoint, SegmentProblem, Weights
from pypsa_coopt.solver.jit import bare_entry_point

_CACHED_ENTRIES = 2048
_ONE, _ZERO = np.float32(1), np.float32(0)


@bare_entry_point
def steepest_falls(step: np.ndarray, correction: np.ndarray, weights: np.ndarray, falls: np.ndarray) -> None:
    """For each weight, the largest of `-(step + weight * correction)`, as the bits of a single.

    Positive numbers are ordered as their bits are, and only a maximum of integers is vectorized.
    """
    for start in range(0, len(step), _CACHED_ENTRIES):
        some, more = step[start : start + _CACHED_ENTRIES], correction[start : start + _CACHED_ENTRIES]
        for number in range(len(weights)):
            fall, weight = falls[number], weights[number]
            for index in range(len(some)):
                fall = max(fall, np.float32(-some[index] - weight * more[index]).view(np.int32))
            falls[number] = fall


@bare_entry_point
def accept(step: Direction, correction: Direction, primal: float, dual: float) -> None:
    """Adds the correction to the step, with these weights."""
    for column in range(len(step.values)):
        step.values[column] += primal * correction.values[column]
    for row in range(len(step.prices)):
        step.prices[row] += dual * correction.prices[row]
    for side in range(2):
        for column in range(len(step.values)):
            step.slacks[side, column] += np.float32(primal) * correction.slacks[side, column]
            step.duals[side, column] += np.float32(dual) * correction.duals[side, column]


@bare_entry_point
def product_terms(products: np.ndarray, slacks: np.ndarray, duals: np.ndarray) -> tuple[float, float, float]:
    """The change in the sum of the products for each unit of the primal step, the dual step, and both."""
    primal = dual = both = 0.0
    for index in range(len(products)):
        primal += products[index] * slacks[index]
        dual += products[index] * duals[index]
        both += products[index] * slacks[index] * duals[index]
    return primal, dual, both


@bare_entry_point
def aim_at_centre(
    products: np.ndarray,
    slacks: np.ndarray,
    duals: np.ndarray,
    target: float,
    curvature: float,
    aims: np.ndarray,
) -> None:
    """Mehrotra's corrector: every product at the target, with this share of the step's second-order term."""
    centre, share = np.float32(target), np.float32(curvature)
    for index in range(len(products)):
        aim = centre / products[index] - share * slacks[index] * duals[index]
        aims[index] = aim if products[index] > 0 else _ZERO


@bare_entry_point
def aim_at_outliers(
    products: np.ndarray, slacks: np.ndarray, duals: np.ndarray, terms: np.ndarray, aims: np.ndarray
) -> None:
    """Gondzio's corrector: the products after a longer step, brought into a range.

    `terms` holds the primal and the dual length of that step, and the two ends of the range.
    """
    primal, dual, low, high = terms[0], terms[1], terms[2], terms[3]
    for index in range(len(products)):
        product = products[index] * (_ONE + primal * slacks[index]) * (_ONE + dual * duals[index])
        change = low - product if product < low else _ZERO
        change = high - product if product > high else change
        aim = (change if change > -high else -high) / products[index]
        aims[index] = aim if products[index] > 0 else _ZERO


@bare_entry_point
def move(
    problem: SegmentProblem,
    weights: Weights,
    step: Direction,
    shared_step: np.ndarray,
    primal: float,
    dual: float,
    least_kept: float,
    point: SegmentPoint,
) -> None:
    """Each dual keeps at least that share of itself, however long the dual step is."""
    for column in range(len(step.values)):
        built = shared_step[problem.investment[column]]
        point.values[column] += primal * (step.values[column] + weights.mean[column] * built)
    for row in range(len(step.prices)):
        point.prices[row] += dual * step.prices[row]
    for side in range(2):
        for column in range(len(step.values)):
            point.slacks[side, column] *= 1 + primal * step.slacks[side, column]
            point.duals[side, column] *= max(1 + dual * step.duals[side, column], least_kept)
