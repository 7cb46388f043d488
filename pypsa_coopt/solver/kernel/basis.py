"""A basis of only the binding limits and as many columns, held as the inverse of their shift factors.

The inverse has a row for each basic column, and a column for each binding limit.
"""

import numpy as np

from pypsa_coopt.solver.jit import compiled

_SMALLEST_PIVOT = 1e-10


@compiled
def invert(matrix: np.ndarray, size: int, swaps: np.ndarray) -> bool:
    """Gauss-Jordan elimination in place. Returns False if the matrix is singular."""
    for step in range(size):
        best = step
        for row in range(step + 1, size):
            if abs(matrix[row, step]) > abs(matrix[best, step]):
                best = row
        if not abs(matrix[best, step]) > _SMALLEST_PIVOT:
            return False
        swaps[step] = best
        lead, other, pivot = matrix[step], matrix[best], 1 / matrix[best, step]
        other[step] = 1.0
        for column in range(size):
            other[column], lead[column] = lead[column], other[column] * pivot
        for row in range(size):
            factor = matrix[row, step]
            if factor != 0 and row != step:
                matrix[row, step] = 0.0
                for column in range(size):
                    matrix[row, column] -= factor * lead[column]
    for step in range(size - 1, -1, -1):
        if swaps[step] != step:
            for row in range(size):
                matrix[row, step], matrix[row, swaps[step]] = matrix[row, swaps[step]], matrix[row, step]
    return True


@compiled
def subtract_outer(
    inverse: np.ndarray, size: int, left: np.ndarray, right: np.ndarray, factor: float
) -> None:
    for row in range(size):
        weight = left[row] * factor
        if weight != 0:
            for column in range(size):
                inverse[row, column] -= weight * right[column]


@compiled
def grow(inverse: np.ndarray, size: int, entering: np.ndarray, leaving: np.ndarray, pivot: float) -> None:
    """One more limit binds, and one more column is basic."""
    subtract_outer(inverse, size, entering, leaving, -1 / pivot)
    for i in range(size):
        inverse[i, size], inverse[size, i] = -entering[i] / pivot, -leaving[i] / pivot
    inverse[size, size] = 1 / pivot


@compiled
def exchange_limit(
    inverse: np.ndarray, size: int, entering: np.ndarray, leaving: np.ndarray, at: int
) -> None:
    """Another limit binds in place `at`."""
    pivot = leaving[at]
    subtract_outer(inverse, size, entering, leaving, 1 / pivot)
    for i in range(size):
        inverse[i, at] = entering[i] / pivot


@compiled
def exchange_column(
    inverse: np.ndarray, size: int, entering: np.ndarray, leaving: np.ndarray, at: int
) -> None:
    """Another column is basic in place `at`."""
    pivot = entering[at]
    subtract_outer(inverse, size, entering, leaving, 1 / pivot)
    for i in range(size):
        inverse[at, i] = leaving[i] / pivot


@compiled
def shrink(
    inverse: np.ndarray, size: int, entering: np.ndarray, leaving: np.ndarray, column: int, limit: int
) -> None:
    """A basic column and a binding limit go, and the last of each takes its place."""
    subtract_outer(inverse, size, entering, leaving, 1 / entering[column])
    for i in range(size):
        inverse[column, i] = inverse[size - 1, i]
    for i in range(size - 1):
        inverse[i, limit] = inverse[i, size - 1]
