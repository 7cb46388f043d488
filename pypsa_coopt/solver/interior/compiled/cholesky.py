"""The Cholesky factors of a segment's normal equations, block by block, and their Schur complement.

This is a frontal method (Irons 1970). A block's front holds its own rows and the rows ahead of it. Each block
stores the inverse of its triangle, and then the factor's entries in the rows ahead.
"""

import numpy as np

from pypsa_coopt.solver.interior.compiled import blas
from pypsa_coopt.solver.interior.compiled.arrays import (
    Blocks,
    FactorSpace,
    ProductSpace,
    SegmentProblem,
    Sparse,
)
from pypsa_coopt.solver.interior.compiled.blas import LEFT, LOWER, NOT_UNIT, PLAIN, RIGHT, TRANSPOSED
from pypsa_coopt.solver.jit import bare_entry_point, inlined

LEAST_BOOST, MOST_BOOST, BOOST_GROWTH = 1e-15, 1e-4, 30.0
"""The share that is added to the diagonal, so that rounding leaves the pivots of dependent rows positive."""
_SMALLEST_TRIANGLE, _PANEL = 16, 40


@bare_entry_point
def factor(
    problem: SegmentProblem,
    blocks: Blocks,
    inverse: np.ndarray,
    floor: float,
    least_boost: float,
    factors: np.ndarray,
    space: FactorSpace,
) -> bool:
    """Of `rows @ diag(inverse) @ rows.T + floor`. Returns False if no boost makes that positive."""
    update, earlier, place, info = space
    before = blocks.ahead[:0]
    for block in range(len(blocks.tied)):
        first, size, tied, ahead = _extent(blocks, block)
        for position in range(len(ahead)):
            place[ahead[position]] = position
        front, count = factors[blocks.offsets[block] : blocks.offsets[block + 1]], len(ahead)
        boost = least_boost
        while True:
            _fill(front, 0.0)
            _assemble(problem, inverse, first, size, tied, count, place, front)
            for row in range(size):
                front[row * size + row] += boost * front[row * size + row] + floor
            _extend_add(earlier, before, first, size, tied, count, place, front, update)
            info[0] = 0
            blas.dpotrf((LOWER, size, front, size, info))
            if info[0] == 0:
                break
            boost *= BOOST_GROWTH
            if boost > MOST_BOOST:
                return False
        _invert(front, size, info)
        if count and tied:
            corner, below = front[(size - tied) * (size + 1) :], front[size * size :]
            blas.dtrmm((RIGHT, LOWER, TRANSPOSED, NOT_UNIT, count, tied, 1.0, corner, size, below, count))
            blas.dsyrk((LOWER, PLAIN, count, tied, -1.0, below, count, 1.0, update, count))
        update, earlier, before = earlier, update, ahead
    return True


@bare_entry_point
def subtract_product(
    blocks: Blocks, factors: np.ndarray, border: Sparse, schur: np.ndarray, space: ProductSpace
) -> None:
    """Subtracts `W.T @ W` from `schur`, where the Cholesky factor times `W` is the `border`.

    Only the tied rows of `W`, and the rows that pass a block by, are carried along time.
    """
    depth, local_stack, tied_stack, state, last_state, transfer = space
    local_filled = tied_filled = last_height = last_width = local_width = 0
    before = blocks.ahead[:0]
    for block in range(len(blocks.tied)):
        first, size, tied, ahead = _extent(blocks, block)
        front, local = factors[blocks.offsets[block] :], size - tied
        if local_filled + local > depth or local_width != blocks.local_widths[block]:
            _subtract(local_stack, depth, local_filled, local_width, schur)
            local_filled = 0
        if tied_filled + tied > depth:
            _subtract(tied_stack, depth, tied_filled, last_width, schur)
            tied_filled = 0
        local_width, width = blocks.local_widths[block], blocks.widths[block]
        arriving, count = _count_below(before, first + size), len(before)
        height = tied + count - arriving
        _fill(state[: height * width], 0.0)
        if count and last_width:
            corner, rest = front[(size - arriving) * (size + 1) :], state[tied - arriving :]
            blas.dtrmm(
                (LEFT, LOWER, PLAIN, NOT_UNIT, arriving, last_height, 1.0, corner, size, transfer, count)
            )
            shape = (PLAIN, PLAIN, count, last_width, last_height)
            blas.dgemm((*shape, 1.0, transfer, count, last_state, last_height, 1.0, rest, height))
        for column in range(local_width):
            _zero(local_stack, column * depth + local_filled, local)
        for row in range(size):
            own, lowest = row * size, max(row, local)
            for entry in range(border.starts[first + row], border.starts[first + row + 1]):
                place, value = np.int64(border.places[entry]), border.entries[entry]
                _add(local_stack, place * depth + local_filled + row, value, front, own + row, local - row)
                _add(state, place * height + lowest - local, value, front, own + lowest, size - lowest)
        for column in range(width):
            _copy(tied_stack, column * depth + tied_filled, state, column * height, tied)
        _transfer(front[size * size :], tied, before[arriving:], ahead, transfer)
        local_filled, tied_filled = local_filled + local, tied_filled + tied
        state, last_state, last_height, last_width, before = last_state, state, height, width, ahead
    _subtract(local_stack, depth, local_filled, local_width, schur)
    _subtract(tied_stack, depth, tied_filled, last_width, schur)


@bare_entry_point
def solve(blocks: Blocks, factors: np.ndarray, vector: np.ndarray, work: np.ndarray) -> None:
    """Overwrites the right-hand side. A triangle goes in panels, as `dtrmv` is far slower than `dgemv`."""
    for block in range(len(blocks.tied)):
        first, size, tied, ahead = _extent(blocks, block)
        front, count, own = factors[blocks.offsets[block] :], len(ahead), vector[first:]
        _copy(work, 0, own, 0, size)
        for start in range(0, size, _PANEL):
            panel, width, kept = front[start * (size + 1) :], min(_PANEL, size - start), 1.0 if start else 0.0
            blas.dgemv((PLAIN, size - start, width, 1.0, panel, size, work[start:], 1, kept, own[start:], 1))
        if count and tied:
            blas.dgemv(
                (PLAIN, count, tied, 1.0, front[size * size :], count, own[size - tied :], 1, 0.0, work, 1)
            )
            for position in range(count):
                vector[ahead[position]] -= work[position]
    for block in range(len(blocks.tied) - 1, -1, -1):
        first, size, tied, ahead = _extent(blocks, block)
        front, count, own = factors[blocks.offsets[block] :], len(ahead), vector[first:]
        if count and tied:
            for position in range(count):
                work[position] = vector[ahead[position]]
            below = front[size * size :]
            blas.dgemv((TRANSPOSED, count, tied, -1.0, below, count, work, 1, 1.0, own[size - tied :], 1))
        _copy(work, 0, own, 0, size)
        for start in range(0, size, _PANEL):
            panel, width = front[start * (size + 1) :], min(_PANEL, size - start)
            blas.dgemv(
                (TRANSPOSED, size - start, width, 1.0, panel, size, work[start:], 1, 0.0, own[start:], 1)
            )


@bare_entry_point
def scatter(schur: np.ndarray, places: np.ndarray, total: np.ndarray) -> None:
    """Adds one upper triangle to a larger one."""
    for row in range(len(places)):
        for column in range(row, len(places)):
            one, other = places[row], places[column]
            total[min(one, other), max(one, other)] += schur[row, column]


@inlined
def _extent(blocks: Blocks, block: int) -> tuple[int, int, int, np.ndarray]:
    """A block's first row, its number of rows and of tied rows, and the rows ahead of it."""
    first = blocks.starts[block]
    ahead = blocks.ahead[blocks.ahead_starts[block] : blocks.ahead_starts[block + 1]]
    return first, blocks.starts[block + 1] - first, blocks.tied[block], ahead


@inlined
def _count_below(ascending: np.ndarray, end: int) -> int:
    count = 0
    while count < len(ascending) and ascending[count] < end:
        count += 1
    return count


@inlined
def _assemble(
    problem: SegmentProblem,
    inverse: np.ndarray,
    first: int,
    size: int,
    tied: int,
    count: int,
    place: np.ndarray,
    front: np.ndarray,
) -> None:
    """The entries of the normal equations that lie in the block's own columns."""
    rows, columns = problem.rows, problem.columns
    for row in range(first, first + size):
        own, below = (row - first) * size - first, size * size + (row - first - size + tied) * count
        for entry in range(rows.starts[row], rows.starts[row + 1]):
            column = rows.places[entry]
            weight = inverse[column] * rows.entries[entry]
            for other_entry in range(columns.starts[column], columns.starts[column + 1]):
                other = np.int64(columns.places[other_entry])
                if other >= row:
                    at = own + other if other < first + size else below + place[other]
                    front[np.uint64(at)] += weight * columns.entries[other_entry]


@inlined
def _extend_add(
    earlier: np.ndarray,
    before: np.ndarray,
    first: int,
    size: int,
    tied: int,
    count: int,
    place: np.ndarray,
    front: np.ndarray,
    update: np.ndarray,
) -> None:
    """Spreads the last block's update, on the rows `before`, over this front and the start of its update."""
    arriving, height = _count_below(before, first + size), len(before)
    _fill(update[: count * count], 0.0)
    for column in range(height):
        if column < arriving:
            diagonal = (size - arriving + column) * (size + 1)
            _add(front, diagonal, 1.0, earlier, column * (height + 1), arriving - column)
            target, start = front, size * size + (tied - arriving + column) * count
        else:
            target, start = update, place[before[column]] * count
        for row in range(max(column, arriving), height):
            target[start + place[before[row]]] += earlier[column * height + row]


@inlined
def _invert(triangle: np.ndarray, size: int, info: np.ndarray) -> None:
    """Small triangles first, then pairs of them. At these sizes, that is twice as fast as one `dtrtri`."""
    half = _SMALLEST_TRIANGLE
    for start in range(0, size, half):
        blas.dtrtri((LOWER, NOT_UNIT, min(half, size - start), triangle[start * (size + 1) :], size, info))
    while half < size:
        for start in range(0, size - half, 2 * half):
            top, rest = triangle[start * (size + 1) :], min(half, size - start - half)
            bottom, between = top[half * (size + 1) :], top[half:]
            blas.dtrmm((RIGHT, LOWER, PLAIN, NOT_UNIT, rest, half, -1.0, top, size, between, size))
            blas.dtrmm((LEFT, LOWER, PLAIN, NOT_UNIT, rest, half, 1.0, bottom, size, between, size))
        half *= 2


@inlined
def _transfer(below: np.ndarray, tied: int, passing: np.ndarray, ahead: np.ndarray, out: np.ndarray) -> None:
    """What takes a block's tied and passing rows to the rows ahead of it."""
    count = len(ahead)
    _fill(out[: count * (tied + len(passing))], 0.0)
    _add(out, 0, -1.0, below, 0, count * tied)
    position = 0
    for column in range(len(passing)):
        while ahead[position] != passing[column]:
            position += 1
        out[(tied + column) * count + position] = 1.0


@inlined
def _subtract(stack: np.ndarray, depth: int, filled: int, width: int, schur: np.ndarray) -> None:
    if filled and width:
        blas.dsyrk((LOWER, TRANSPOSED, width, filled, -1.0, stack, depth, 1.0, schur, len(schur)))


@inlined
def _fill(target: np.ndarray, value: float) -> None:
    for index in range(len(target)):
        target[index] = value


@inlined
def _zero(target: np.ndarray, start: int, count: int) -> None:
    for index in range(count):
        target[np.uint64(start + index)] = 0.0


@inlined
def _copy(target: np.ndarray, start: int, source: np.ndarray, origin: int, count: int) -> None:
    for index in range(count):
        target[np.uint64(start + index)] = source[np.uint64(origin + index)]


@inlined
def _add(
    target: np.ndarray, start: int | np.int64, times: float, source: np.ndarray, origin: int, count: int
) -> None:
    for index in range(count):
        target[np.uint64(start + index)] += times * source[np.uint64(origin + index)]
