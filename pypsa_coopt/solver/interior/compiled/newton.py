"""The Newton equations of a segment: residuals, weights, right-hand sides and directions.

A column `z` with the investment `x` has `sign * (z - bound - slope * x) = slack` on each side, where the sign
is 1 below and -1 above. `shared` holds the border's values: investments, and the prices of linking rows.
`sums` collects what the segment adds to the border's equations. Both have a spare last entry.
"""

import numpy as np

from pypsa_coopt.solver.interior.compiled.arrays import (
    Direction,
    SegmentPoint,
    SegmentProblem,
    Sparse,
    Weights,
)
from pypsa_coopt.solver.jit import bare_entry_point, inlined

# A violation is measured against 1 plus this share of the size of its terms.
RELATIVE = 1e-3
ROUNDING = 3e-10
"""Of the size of its terms, the reduced cost that counts as none."""


@bare_entry_point
def measure(
    problem: SegmentProblem, point: SegmentPoint, shared: np.ndarray, sums: np.ndarray
) -> tuple[float, ...]:
    """Works out residuals and reduced costs. Returns the totals that `segment.Totals` names, in its order.

    `sums` gets three rows: the linking rows' activity, its terms' size, and the investments' rents.
    """
    rows = problem.rows
    links = problem.links
    coupling = problem.coupling
    bounds = problem.bounds
    slopes = problem.slopes
    cost = size = bound = unproven = violation = products = values = dearest = 0.0
    for row in range(len(problem.limits)):
        left, terms, price = problem.limits[row], 0.0, point.prices[row]
        for entry in range(rows.starts[row], rows.starts[row + 1]):
            term = rows.entries[entry] * point.values[rows.places[entry]]
            left, terms = left - term, terms + abs(term)
        for entry in range(coupling.starts[row], coupling.starts[row + 1]):
            left -= coupling.entries[entry] * shared[coupling.places[entry]]
            sums[2, coupling.places[entry]] += coupling.entries[entry] * price
        point.residuals[row] = left
        violation, dearest = max(violation, abs(left) / (1 + RELATIVE * terms)), max(dearest, abs(price))
        bound += problem.limits[row] * price
    for column in range(len(problem.cost)):
        value, investment = point.values[column], problem.investment[column]
        reduced = problem.cost[column] - _dot(problem.columns, column, point.prices)
        for entry in range(links.starts[column], links.starts[column + 1]):
            link, term = links.places[entry], links.entries[entry] * value
            reduced -= links.entries[entry] * shared[link]
            sums[0, link] += term
            sums[1, link] += abs(term)
        point.reduced_costs[column] = reduced
        cost, size = cost + problem.cost[column] * value, size + abs(problem.cost[column] * value)
        pressed = np.int64(reduced < 0)
        if np.isfinite(bounds[pressed, column]):
            bound += reduced * bounds[pressed, column]
            sums[2, investment] -= reduced * slopes[pressed, column]
        else:
            terms = abs(problem.cost[column])
            for entry in range(problem.columns.starts[column], problem.columns.starts[column + 1]):
                terms += abs(problem.columns.entries[entry] * point.prices[problem.columns.places[entry]])
            unproven = max(unproven, abs(reduced) - ROUNDING * terms)
        for side in range(2):
            outside = -_room(problem, side, column, value, shared[investment])
            if outside > violation:
                violation = max(violation, outside / (1 + RELATIVE * abs(value)))
            if point.duals[side, column] > 0:
                products += point.slacks[side, column] * point.duals[side, column]
        values += abs(value)
    return cost, size, bound, unproven, products, values, violation, dearest


@bare_entry_point
def weigh(
    problem: SegmentProblem,
    point: SegmentPoint,
    average: float,
    radius: tuple[float, float],
    weights: Weights,
    schur: np.ndarray,
) -> None:
    """Also starts the border's matrix, in one triangle, with what the columns add to it directly.

    No column weighs less than it would with a bound at the distance `radius[0] + radius[1] * abs(value)`.
    That keeps the others in its rows from being lost in rounding.
    """
    links, slacks, duals = problem.links, point.slacks, point.duals
    for column in range(len(problem.cost)):
        low, high = duals[0, column] / slacks[0, column], duals[1, column] / slacks[1, column]
        share = 1 / (low + high) if low + high > 0 else 0.0
        spread = problem.slopes[1, column] - problem.slopes[0, column]
        inverse = (radius[0] + radius[1] * abs(point.values[column])) ** 2 / average
        if share > 0:
            inverse = min(inverse, share)
        elif np.isfinite(problem.bounds[0, column]):
            inverse = 0.0  # Its bounds coincide.
        mean = problem.slopes[0, column] + spread * high * share
        weights.inverse[column], weights.mean[column] = inverse, mean
        weights.deviations[0, column] = spread * high * share
        weights.deviations[1, column] = -spread * low * share
        for side in range(2):
            product = slacks[side, column] * duals[side, column] / average
            weights.products[side, column] = product if duals[side, column] > 0 else 0.0
        investment = problem.investment[column]
        schur[investment, investment] -= spread * spread * low * high * share
        for entry in range(links.starts[column], links.starts[column + 1]):
            link, value = links.places[entry], links.entries[entry]
            schur[min(link, investment), max(link, investment)] += mean * value
            for other in range(links.starts[column], entry + 1):
                twin = links.places[other]
                schur[min(link, twin), max(link, twin)] += inverse * value * links.entries[other]


@bare_entry_point
def fill_border(problem: SegmentProblem, weights: Weights, work: np.ndarray, border: Sparse) -> None:
    """The entries of the normal equations between the segment's rows and its border. `work` is zeros."""
    rows, links, coupling = problem.rows, problem.links, problem.coupling
    for row in range(len(problem.limits)):
        for entry in range(coupling.starts[row], coupling.starts[row + 1]):
            work[coupling.places[entry]] += coupling.entries[entry]
        for entry in range(rows.starts[row], rows.starts[row + 1]):
            column, value = rows.places[entry], rows.entries[entry]
            work[problem.investment[column]] += value * weights.mean[column]
            for link in range(links.starts[column], links.starts[column + 1]):
                work[links.places[link]] += value * weights.inverse[column] * links.entries[link]
        for entry in range(border.starts[row], border.starts[row + 1]):
            border.entries[entry], work[border.places[entry]] = work[border.places[entry]], 0.0


@bare_entry_point
def start_predictor(
    problem: SegmentProblem, point: SegmentPoint, shared: np.ndarray, step: Direction, aims: np.ndarray
) -> None:
    """The part of the affine step that needs no solve. It aims at products of 0, and at no residual."""
    for side in range(2):
        for column in range(len(problem.cost)):
            room = _room(problem, side, column, point.values[column], shared[problem.investment[column]])
            has_bound = point.duals[side, column] > 0
            aims[side, column] = 1 - room / point.slacks[side, column] if has_bound else 0.0
            step.slacks[side, column] = -aims[side, column]
            step.duals[side, column] = -1.0 if has_bound else 0.0


@bare_entry_point
def right_side(
    problem: SegmentProblem,
    point: SegmentPoint,
    weights: Weights,
    aims: np.ndarray,
    with_rows: bool,
    with_costs: bool,
    correction: Direction,
    sums: np.ndarray,
) -> None:
    """Of the normal equations, for products that should grow by the shares `aims`.

    The two flags add the residuals of the rows, and those of the reduced costs.
    The correction's prices get it. Its values get the steps that the columns take if no price changes.
    """
    links, duals = problem.links, point.duals
    for column in range(len(problem.cost)):
        low, high = aims[0, column] * duals[0, column], aims[1, column] * duals[1, column]
        pull = low - high
        on_investment = high * weights.deviations[1, column] - low * weights.deviations[0, column]
        if with_costs:
            pull -= point.reduced_costs[column]
            on_investment += weights.mean[column] * point.reduced_costs[column]
        correction.values[column] = step = weights.inverse[column] * pull
        sums[problem.investment[column]] += on_investment
        for entry in range(links.starts[column], links.starts[column + 1]):
            sums[links.places[entry]] -= links.entries[entry] * step
    coupling = problem.coupling
    for row in range(len(problem.limits)):
        correction.prices[row] = -_dot(problem.rows, row, correction.values)
        if with_rows:
            correction.prices[row] += point.residuals[row]
        if with_costs:
            for entry in range(coupling.starts[row], coupling.starts[row + 1]):
                sums[coupling.places[entry]] -= coupling.entries[entry] * point.prices[row]


@bare_entry_point
def missed_side(
    problem: SegmentProblem,
    point: SegmentPoint,
    weights: Weights,
    step: Direction,
    shared_step: np.ndarray,
    correction: Direction,
    sums: np.ndarray,
) -> None:
    """As `right_side`, for the residuals that rounding would leave after a full step."""
    links, change = problem.links, correction.values
    for column in range(len(problem.cost)):
        change[column] = step.values[column] + weights.mean[column] * shared_step[problem.investment[column]]
        for entry in range(links.starts[column], links.starts[column + 1]):
            sums[links.places[entry]] -= links.entries[entry] * change[column]
    for row in range(len(problem.limits)):
        moved = _dot(problem.rows, row, change) + _dot(problem.coupling, row, shared_step)
        correction.prices[row] = point.residuals[row] - moved
    for column in range(len(change)):
        change[column] = 0.0


@bare_entry_point
def subtract_transposed(border: Sparse, vector: np.ndarray, sums: np.ndarray) -> None:
    for row in range(len(vector)):
        for entry in range(border.starts[row], border.starts[row + 1]):
            sums[border.places[entry]] -= border.entries[entry] * vector[row]


@bare_entry_point
def subtract_border(border: Sparse, shared: np.ndarray, vector: np.ndarray) -> None:
    for row in range(len(vector)):
        vector[row] -= _dot(border, row, shared)


@bare_entry_point
def complete(
    problem: SegmentProblem,
    point: SegmentPoint,
    weights: Weights,
    aims: np.ndarray,
    shared: np.ndarray,
    correction: Direction,
) -> None:
    """The rest of a correction, once its prices are known. `shared` is the border's part of it."""
    for column in range(len(problem.cost)):
        priced = _dot(problem.columns, column, correction.prices) + _dot(problem.links, column, shared)
        correction.values[column] = own = correction.values[column] + weights.inverse[column] * priced
        built = shared[problem.investment[column]]
        low = (own + weights.deviations[0, column] * built) / point.slacks[0, column]
        high = -(own + weights.deviations[1, column] * built) / point.slacks[1, column]
        correction.slacks[0, column], correction.duals[0, column] = low, aims[0, column] - low
        correction.slacks[1, column], correction.duals[1, column] = high, aims[1, column] - high


@inlined
def _room(problem: SegmentProblem, side: int, column: int, value: float, built: float) -> float:
    return (1 - 2 * side) * (value - problem.bounds[side, column] - problem.slopes[side, column] * built)


@inlined
def _dot(matrix: Sparse, row: int, vector: np.ndarray) -> float:
    total, entry, end = 0.0, np.uint64(matrix.starts[row]), np.uint64(matrix.starts[row + 1])
    while entry < end:
        total += matrix.entries[entry] * vector[matrix.places[entry]]
        entry += np.uint64(1)
    return total
