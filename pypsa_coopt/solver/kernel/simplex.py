"""The dual simplex method on shift factors (PTDF), with the bound-flipping ratio test.

Every variable has two finite bounds, so any regular basis is dual feasible once each sits at the right one.
"""

import numpy as np

from pypsa_coopt.solver.jit import compiled
from pypsa_coopt.solver.kernel import basis as dense
from pypsa_coopt.solver.kernel.elimination import Structure
from pypsa_coopt.solver.kernel.state import (
    LANES,
    Basis,
    Limits,
    MoveArrays,
    Scratch,
    SimplexState,
    factor_row,
    update_limits,
)

FAILED = -1
_INFINITY = int(np.array(np.inf).view(np.int64))
_FEASIBLE = 1e-7
_SMALLEST_SLOPE = 1e-8
_MOST_PIVOTS, _MOST_CORRECTIONS = 5000, 2


@compiled
def solve(structure: Structure, state: SimplexState, size: int) -> int:
    """Go on from the basis, which has this size. Returns its new size, or FAILED."""
    moves, limits, basis, scratch = state
    size = _start(structure, state, size)
    corrections = 0
    for _ in range(_MOST_PIVOTS):
        out, excess = _worst_move(moves, limits, basis, scratch, size)
        is_limit = out < 0
        if is_limit:
            update_limits(structure, state, size)
            if _corrected(limits, basis, size):
                corrections += 1
                if corrections <= _MOST_CORRECTIONS:
                    continue
                _excuse(limits, basis, size)
            corrections = 0
            out, excess = _worst_limit(limits)
            if out < 0:
                return size
            row = factor_row(structure, limits, scratch, out)
            if row < 0 or size + 1 == len(basis.moves):
                break
            basis.limits[size], basis.rows[size] = out, row
        _find_slopes(moves, limits, basis, scratch, size, out, is_limit)
        entering, step = _long_step(moves, limits, basis, scratch, size, excess, is_limit)
        if entering < 0:
            break
        size = _pivot(moves, limits, basis, scratch, size, -1 if is_limit else out, entering, step, excess)
    return FAILED


@compiled
def find_prices(moves: MoveArrays, basis: Basis, size: int) -> None:
    """The prices of the binding limits at which the basic moves break even."""
    price, inverse = basis.price, basis.inverse
    price[:size] = 0.0
    for i in range(size):
        cost = moves.cost[basis.moves[i]]
        for r in range(size):
            price[r] += cost * inverse[i, r]


@compiled
def _start(structure: Structure, state: SimplexState, size: int) -> int:
    """Put everything that is not basic at its cheaper bound. A singular basis gives way to the empty one."""
    moves, limits, basis, scratch = state
    room = len(limits.factors)
    if room < len(limits.value) and limits.row_of[-1] > room - 2 * len(basis.moves):
        limits.row_of[:] = -1
        limits.row_of[-1] = 0
    for r in range(size):
        row = basis.rows[r] = factor_row(structure, limits, scratch, int(basis.limits[r]))
        for i in range(size):
            move = basis.moves[i]
            basis.inverse[r, i] = limits.factors[row, moves.shape[move]] * moves.scale[move]
    if not dense.invert(basis.inverse, size, scratch.swaps):
        size = 0
    find_prices(moves, basis, size)
    scratch.by_shape[:] = 0.0
    _subtract_factors(limits, basis, size, basis.price, scratch.by_shape)
    for j in range(len(moves.side)):
        reduced = moves.reduced_cost[j] = moves.cost[j] + moves.scale[j] * scratch.by_shape[moves.shape[j]]
        moves.side[j] = (1.0 if reduced >= 0 else -1.0) if moves.width[j] > 0 else 0.0
    for i in range(size):
        moves.side[basis.moves[i]] = 0.0
    update_limits(structure, state, 0)
    for r in range(size):
        basis.side[r] = 1.0 if basis.price[r] >= 0 else -1.0
        basis.rest[r] = limits.value[basis.limits[r]]
    return size


@compiled
def _subtract_factors(
    limits: Limits, basis: Basis, size: int, weights: np.ndarray, total: np.ndarray
) -> None:
    factors = limits.factors
    for r in range(size):
        weight, row = weights[r], basis.rows[r]
        if weight != 0:
            for shape in range(len(total)):
                total[shape] -= weight * factors[row, shape]


@compiled
def _worst_move(
    moves: MoveArrays, limits: Limits, basis: Basis, scratch: Scratch, size: int
) -> tuple[int, float]:
    """Work out the basic moves. Returns the one furthest out of bounds, by steepest edge, and its excess."""
    needed, inverse = scratch.entering, basis.inverse
    for r in range(size):
        limit = basis.limits[r]
        needed[r] = (limits.lower[limit] if basis.side[r] > 0 else limits.upper[limit]) - basis.rest[r]
    worst, excess, highest = -1, 0.0, 0.0
    for i in range(size):
        value = 0.0
        for r in range(size):
            value += inverse[i, r] * needed[r]
        basis.values[i] = value
        over = min(value, 0.0) + max(value - moves.width[basis.moves[i]], 0.0)
        if abs(over) > _FEASIBLE:
            length = 0.0
            for r in range(size):
                length += inverse[i, r] ** 2
            if over**2 > highest * length:
                worst, excess, highest = i, over, over**2 / length
    return worst, excess


@compiled
def _corrected(limits: Limits, basis: Basis, size: int) -> bool:
    """Whether rounding errors had moved a binding limit off its bound. The next values make up for it."""
    worst = 0.0
    for r in range(size):
        limit = basis.limits[r]
        bound = limits.lower[limit] if basis.side[r] > 0 else limits.upper[limit]
        basis.rest[r] += limits.value[limit] - bound
        worst = max(worst, abs(limits.value[limit] - bound))
    return worst > _FEASIBLE / 2


@compiled
def _excuse(limits: Limits, basis: Basis, size: int) -> None:
    """What corrections cannot remove is the noise of the sparse solve. The check judges the final answer."""
    for r in range(size):
        limit = basis.limits[r]
        limits.value[limit] = limits.lower[limit] if basis.side[r] > 0 else limits.upper[limit]


@compiled
def _worst_limit(limits: Limits) -> tuple[int, float]:
    worst, largest = -1, _FEASIBLE
    for limit in range(len(limits.value)):
        over = max(limits.lower[limit] - limits.value[limit], limits.value[limit] - limits.upper[limit])
        if over > largest:
            worst, largest = limit, over
    return worst, -largest if worst >= 0 and limits.value[worst] < limits.lower[worst] else largest


@compiled
def _find_slopes(
    moves: MoveArrays, limits: Limits, basis: Basis, scratch: Scratch, size: int, out: int, is_limit: bool
) -> None:
    """How the leaving variable depends on each move that is not basic, and on each binding limit."""
    leaving, by_shape, inverse = scratch.leaving, scratch.by_shape, basis.inverse
    if is_limit:
        own, rest = limits.factors[basis.rows[size]], limits.value[out]
        leaving[:size] = 0.0
        for i in range(size):
            factor = own[moves.shape[basis.moves[i]]] * moves.scale[basis.moves[i]]
            rest -= factor * basis.values[i]
            for r in range(size):
                leaving[r] += factor * inverse[i, r]
        basis.rest[size] = rest
        for shape in range(len(by_shape)):
            by_shape[shape] = own[shape]
    else:
        for r in range(size):
            leaving[r] = inverse[out, r]
        by_shape[:] = 0.0
    _subtract_factors(limits, basis, size, leaving, by_shape)


@compiled
def _long_step(
    moves: MoveArrays,
    limits: Limits,
    basis: Basis,
    scratch: Scratch,
    size: int,
    excess: float,
    is_limit: bool,
) -> tuple[int, float]:
    """The entering variable, or -1, and the dual step. Cheaper ones that cannot mend the excess change sides.

    Binding limits are numbered after the moves.
    """
    count, direction = len(moves.side), np.sign(excess)
    ratios, slope, side = scratch.ratios, scratch.slope, moves.side
    for j in range(count):
        slope[j] = moves.scale[j] * scratch.by_shape[moves.shape[j]]
    for j in range(count):  # Apart from the loop above, this one is vectorized.
        ratios[j] = _ratio(moves.reduced_cost[j] * side[j], -direction * slope[j] * side[j])
    for r in range(size):
        has_room = limits.lower[basis.limits[r]] < limits.upper[basis.limits[r]]
        gain = -direction * scratch.leaving[r] * basis.side[r] * has_room
        ratios[count + r] = _ratio(basis.price[r] * basis.side[r], gain)

    left, end = abs(excess), _find_minima(ratios, count + size, scratch.minima)
    for _ in range(count + size):
        chosen, step = _pop_smallest(ratios, end, scratch.minima)
        if not step < np.inf:
            break
        if chosen < count:
            left -= abs(slope[chosen]) * moves.width[chosen]
        else:
            limit = basis.limits[chosen - count]
            left -= abs(scratch.leaving[chosen - count]) * (limits.upper[limit] - limits.lower[limit])
        if left <= _FEASIBLE / 10:
            return chosen, step
        if chosen < count:
            amount, shape = side[chosen] * moves.width[chosen] * moves.scale[chosen], moves.shape[chosen]
            for r in range(size + is_limit):
                basis.rest[r] += amount * limits.factors[basis.rows[r], shape]
            side[chosen] = -side[chosen]
        else:
            basis.side[chosen - count] *= -1
    return -1, 0.0


@compiled
def _ratio(cost: float, gain: float) -> float:
    return abs(max(cost, 0.0) / gain) if gain > _SMALLEST_SLOPE else np.inf


@compiled
def _find_minima(ratios: np.ndarray, count: int, minima: np.ndarray) -> int:
    """Pad the ratios to a table of `LANES` columns, and find each column's minimum. Returns the table's size.

    Numbers that are not negative rank as their bits do, and a minimum of integers is vectorized.
    """
    end, bits = count + LANES - count % LANES, ratios.view(np.int64)
    ratios[count:end], minima[:] = np.inf, _INFINITY
    for start in range(0, end, LANES):
        row = bits[start : start + LANES]
        for lane in range(len(row)):
            minima[lane] = min(minima[lane], row[lane])
    return end


@compiled
def _pop_smallest(ratios: np.ndarray, end: int, minima: np.ndarray) -> tuple[int, float]:
    """Its place and value. Only its own column of the table has to be searched."""
    bits, lane, following = ratios.view(np.int64), int(minima.argmin()), _INFINITY
    place = lane
    while place + LANES < end and bits[place] != minima[lane]:
        place += LANES
    smallest, ratios[place] = ratios[place], np.inf
    for i in range(lane, end, LANES):
        following = min(following, bits[i])
    minima[lane] = following
    return place, smallest


@compiled
def _pivot(
    moves: MoveArrays,
    limits: Limits,
    basis: Basis,
    scratch: Scratch,
    size: int,
    out: int,
    entering: int,
    step: float,
    excess: float,
) -> int:
    """`out` is the place of the leaving move, or -1 for the limit that waits behind the binding ones."""
    direction, inverse, effect, leaving = np.sign(excess), basis.inverse, scratch.entering, scratch.leaving
    step *= direction
    for j in range(len(moves.side)):
        moves.reduced_cost[j] += step * scratch.slope[j]
    for r in range(size):
        basis.price[r] += step * leaving[r]

    released = entering - len(moves.side)
    if released >= 0:
        for i in range(size):
            effect[i] = inverse[i, released]
    else:
        factors, amount = scratch.by_limit, moves.width[entering] if moves.side[entering] < 0 else 0.0
        for r in range(size + (out < 0)):
            factors[r] = limits.factors[basis.rows[r], moves.shape[entering]] * moves.scale[entering]
            basis.rest[r] -= amount * factors[r]
        for i in range(size):
            value = 0.0
            for r in range(size):
                value += inverse[i, r] * factors[r]
            effect[i] = value
        moves.side[entering] = 0.0

    if out < 0:
        basis.side[size], basis.price[size] = -direction, -step
        if released >= 0:
            dense.exchange_limit(inverse, size, effect, leaving, released)
            _copy_limit(basis, size, released)
            return size
        dense.grow(inverse, size, effect, leaving, scratch.slope[entering])
        basis.moves[size] = entering
        return size + 1

    gone = basis.moves[out]
    moves.side[gone], moves.reduced_cost[gone] = -direction if moves.width[gone] > 0 else 0.0, -step
    if direction > 0:
        amount = moves.width[gone] * moves.scale[gone]
        for r in range(size):
            basis.rest[r] += amount * limits.factors[basis.rows[r], moves.shape[gone]]
    if released < 0:
        dense.exchange_column(inverse, size, effect, leaving, out)
        basis.moves[out] = entering
        return size
    dense.shrink(inverse, size, effect, leaving, out, released)
    basis.moves[out] = basis.moves[size - 1]
    _copy_limit(basis, size - 1, released)
    return size - 1


@compiled
def _copy_limit(basis: Basis, source: int, target: int) -> None:
    basis.limits[target], basis.rows[target] = basis.limits[source], basis.rows[source]
    basis.side[target], basis.price[target] = basis.side[source], basis.price[source]
    basis.rest[target] = basis.rest[source]
