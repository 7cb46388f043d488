"""Small operations on sparse matrices that SciPy lacks."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components


def entry_rows(matrix: sparse.csr_array) -> np.ndarray:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))


def reduce_rows(
    operation: np.ufunc, matrix: sparse.csr_array, entries: np.ndarray, empty: float
) -> np.ndarray:
    """Reduce one value per stored entry to one per row."""
    filled = np.diff(matrix.indptr) > 0
    reduced = np.full(matrix.shape[0], empty, dtype=entries.dtype)
    reduced[filled] = operation.reduceat(entries, matrix.indptr[:-1][filled])
    return reduced


def row_spans(matrix: sparse.csr_array, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last position among each row's columns, or -1. A column at -1 has none."""
    entries = position[matrix.indices]
    last = reduce_rows(np.maximum, matrix, entries, -1)
    entries[entries < 0] = np.iinfo(entries.dtype).max
    return np.minimum(reduce_rows(np.minimum, matrix, entries, -1), last), last


def largest_in_rows(matrix: sparse.csr_array, empty: float = 1.0) -> np.ndarray:
    return reduce_rows(np.maximum, matrix, np.abs(matrix.data), empty)


def scale_rows(matrix: sparse.csr_array, factors: np.ndarray) -> sparse.csr_array:
    """With indices of its own, since SciPy may sort those of either matrix in place."""
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)


def picker(columns: np.ndarray, weights: np.ndarray, width: int) -> sparse.csr_array:
    """A matrix with `weights[i]` at `(i, columns[i])`, and an empty row where that column is -1."""
    used = columns >= 0
    starts = np.r_[0, np.cumsum(used)].astype(np.int32)
    return sparse.csr_array(
        (weights[used], columns[used].astype(np.int32), starts), shape=(len(columns), width)
    )


def mix(values: np.ndarray, salt: np.ndarray | int) -> np.ndarray:
    """A 64-bit hash of each number together with its salt (the SplitMix64 finaliser)."""
    bits = values if values.dtype == np.uint64 else (values + 0.0).view(np.uint64)
    bits = bits + (np.atleast_1d(salt).astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return bits ^ (bits >> np.uint64(31))


def row_hashes(matrix: sparse.csr_array) -> np.ndarray:
    """Equal for equal rows, and 0 for empty ones."""
    return reduce_rows(np.add, matrix, mix(matrix.data, matrix.indices), 0)


def first_of_each(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct keys as they appear. Returns each key's number and each number's first place."""
    numbers, distinct = pd.factorize(keys)
    first = np.empty(len(distinct), dtype=np.int64)
    first[numbers[::-1]] = np.arange(len(keys))[::-1]
    return numbers, first


def dot(left: np.ndarray, right: np.ndarray) -> float:
    """Without BLAS, whose sums depend on its number of threads."""
    return float((left * right).sum())


def column_components(matrix: sparse.csr_array) -> np.ndarray:
    """For each column, a number shared by all that a chain of rows joins to it."""
    first = np.repeat(reduce_rows(np.minimum, matrix, matrix.indices, 0), np.diff(matrix.indptr))
    edges = (np.ones(matrix.nnz, dtype=bool), (first, matrix.indices))
    return connected_components(sparse.csr_array(edges, shape=(matrix.shape[1],) * 2), directed=False)[1]
