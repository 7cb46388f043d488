"""The arrays that the dual simplex method works in, and the shift factors that it has asked for so far."""

from typing import NamedTuple

import numpy as np

from pypsa_coopt.solver.jit import compiled
from pypsa_coopt.solver.kernel.elimination import Structure
from pypsa_coopt.solver.kernel.factors import limit_values, row_prices

MOST_BINDING = 500
LANES = 64
"""The ratio test keeps the minimum of every 64th ratio, so that it finds the next smallest quickly."""
_MOST_FACTORS, _MOST_RESTING_FACTORS = 4_000_000, 80_000
"""Shift factors that are kept during a pass, and for each subproblem between two passes."""


class MoveArrays(NamedTuple):
    """The variables: each raises or lowers one column from its value nearest to zero, by 0 up to `width`.

    So a column that costs nothing and serves no purpose rests at zero, and makes no limit bind.
    """

    number: np.ndarray
    """Twice the column, plus one if it lowers it."""
    shape: np.ndarray
    """Among the shapes in use."""
    scale: np.ndarray
    cost: np.ndarray
    width: np.ndarray
    side: np.ndarray
    """1 at zero, -1 at its width, and 0 if it is basic or has no width."""
    reduced_cost: np.ndarray


class Limits(NamedTuple):
    lower: np.ndarray
    upper: np.ndarray
    value: np.ndarray
    imbalance: np.ndarray
    """Of each row, before any move."""
    factors: np.ndarray
    """A row for each limit that has been asked for, and a column for each shape in use."""
    row_of: np.ndarray
    """Each limit's row of `factors`, or -1. The last entry counts the rows."""
    shapes: np.ndarray


class Basis(NamedTuple):
    inverse: np.ndarray
    moves: np.ndarray
    values: np.ndarray
    limits: np.ndarray
    rows: np.ndarray
    """Of `Limits.factors`."""
    side: np.ndarray
    """1 where a limit binds from below, -1 from above."""
    price: np.ndarray
    rest: np.ndarray
    """What each binding limit's value would be without the basic moves."""


class Scratch(NamedTuple):
    by_row: np.ndarray
    by_limit: np.ndarray
    by_shape: np.ndarray
    slope: np.ndarray
    """Of the leaving variable, in each move."""
    leaving: np.ndarray
    """Its slope in each binding limit."""
    entering: np.ndarray
    """The entering variable's effect on each basic move."""
    swaps: np.ndarray
    ratios: np.ndarray
    minima: np.ndarray


class SimplexState(NamedTuple):
    moves: MoveArrays
    limits: Limits
    basis: Basis
    scratch: Scratch


def blank_state(structure: Structure, numbers: np.ndarray) -> SimplexState:
    """For the moves of these numbers, and `at_rest`."""
    columns, count = numbers // 2, len(numbers)
    shapes, shape = np.unique(structure.shape_of[columns], return_inverse=True)
    scale = structure.scale[columns] * np.where(numbers % 2, -1.0, 1.0)
    rows = limits = len(structure.at_least)
    size = min(limits, MOST_BINDING) + 1
    row_of = np.append(np.full(limits, -1), 0)

    def floats(length: int, arrays: int) -> list[np.ndarray]:
        return [np.zeros(length) for _ in range(arrays)]

    moves = MoveArrays(numbers.astype(np.uint32), shape.astype(np.uint32), scale, *floats(count, 4))
    lower, upper, value = floats(limits, 3)
    values, side, price, rest, leaving, entering = floats(size, 6)
    basic, binding, factor_rows = (np.zeros(size, dtype=np.uint32) for _ in range(3))
    return SimplexState(
        moves,
        Limits(lower, upper, value, np.zeros(rows), np.zeros((0, len(shapes))), row_of, shapes),
        Basis(np.zeros((0, 0)), basic, values, binding, factor_rows, side, price, rest),
        Scratch(
            np.zeros(rows),
            np.zeros(limits),
            np.zeros(len(shapes)),
            np.zeros(count),
            leaving,
            entering,
            np.zeros(size, dtype=np.uint32),
            np.zeros(count + size + LANES),
            np.zeros(LANES, dtype=np.int64),
        ),
    )


def at_work(state: SimplexState) -> SimplexState:
    """With room for an inverse and for more shift factors. These take megabytes, so they are not kept."""
    known, size = state.limits.factors, len(state.basis.moves)
    if len(state.basis.inverse):
        return state
    rows = min(len(state.limits.value), max(_MOST_FACTORS // max(known.shape[1], 1), 3 * MOST_BINDING))
    factors = np.empty((rows, known.shape[1]))
    factors[: len(known)] = known
    limits = state.limits._replace(factors=factors)
    basis = state.basis._replace(inverse=np.empty((size, size)))
    return state._replace(limits=limits, basis=basis)


def at_rest(state: SimplexState, users: int) -> SimplexState:
    """With only the shift factors that it has gathered, unless they are too many for so many subproblems."""
    limits = state.limits
    if limits.row_of[-1] * len(limits.shapes) > min(users * _MOST_RESTING_FACTORS, _MOST_FACTORS):
        limits.row_of[:-1], limits.row_of[-1] = -1, 0
    limits = limits._replace(factors=limits.factors[: limits.row_of[-1]].copy())
    return state._replace(limits=limits, basis=state.basis._replace(inverse=np.zeros((0, 0))))


@compiled
def factor_row(structure: Structure, limits: Limits, scratch: Scratch, limit: int) -> int:
    """The row of a limit's shift factors, which are worked out on first use; -1 if there is no room."""
    if limits.row_of[limit] >= 0 or limits.row_of[-1] == len(limits.factors):
        return limits.row_of[limit]
    row = limits.row_of[limit] = limits.row_of[-1]
    limits.row_of[-1] += 1
    weights, prices, factors = scratch.by_limit, scratch.by_row, limits.factors[row]
    weights[:] = 0.0
    weights[limit] = 1.0
    row_prices(structure.elimination, weights, prices)
    starts, places, entries = structure.shapes
    for i, shape in enumerate(limits.shapes):
        factor = 0.0
        for entry in range(starts[shape], starts[shape + 1]):
            factor += entries[entry] * prices[places[entry]]
        factors[i] = factor
    return row


@compiled
def update_limits(structure: Structure, state: SimplexState, size: int) -> None:
    """The value of every limit, with the first `size` basic moves at their values."""
    moves, limits, basis, scratch = state
    amounts, imbalance = scratch.by_shape, scratch.by_row
    amounts[:] = 0.0
    for j in range(len(moves.side)):
        if moves.side[j] < 0:
            amounts[moves.shape[j]] += moves.scale[j] * moves.width[j]
    for i in range(size):
        amounts[moves.shape[basis.moves[i]]] += moves.scale[basis.moves[i]] * basis.values[i]
    for row in range(len(imbalance)):
        imbalance[row] = limits.imbalance[row]
    starts, places, entries = structure.shapes
    for i, shape in enumerate(limits.shapes):
        for entry in range(starts[shape], starts[shape + 1]):
            imbalance[places[entry]] += entries[entry] * amounts[i]
    limit_values(structure.elimination, imbalance, limits.value)
