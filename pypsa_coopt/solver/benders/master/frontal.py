"""The multifrontal Cholesky factorization (Duff and Reid 1983) of a sum of dense blocks and sparse rows.

There is a front for each block. Years in a row make a chain of fronts, and futures make a tree.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from pypsa_coopt.solver.arrays import entry_rows, reduce_rows, scale_rows

# Shares of the diagonal that are added to it, each if the one before left the matrix indefinite.
_REGULARIZATIONS = (1e-15, 1e-12, 1e-9)
_LEAST_DIAGONAL = 1e-14


class _Front:
    """Its `variables` start with those that it eliminates."""

    def __init__(
        self, own: np.ndarray, others: np.ndarray, rows: np.ndarray, matrix: sparse.csr_array
    ) -> None:
        self.own, self.others, self.variables = own, others, np.r_[own, others]
        self.rows, self.matrix = rows, matrix[:, self.variables]
        self.transposed = self.matrix.T.tocsr()
        self.factor = self.border = np.zeros((0, 0))

    def places(self, variables: np.ndarray) -> np.ndarray:
        """In the flattened front, of the entries of a dense matrix on these variables."""
        order = np.argsort(self.variables)
        at = order[np.searchsorted(self.variables[order], variables)]
        return np.asarray(at[:, None] * len(order) + at).ravel()

    def eliminate(self, front: np.ndarray) -> np.ndarray:
        """Returns the Schur complement on the other variables."""
        count, diagonal = len(self.own), np.arange(len(self.own))
        for share in _REGULARIZATIONS:
            corner = front[:count, :count].copy(order="F")
            corner[diagonal, diagonal] += share * corner[diagonal, diagonal] + _LEAST_DIAGONAL
            self.factor, failed = lapack.dpotrf(corner, lower=True, overwrite_a=True)
            if not failed:
                self.border = blas.dtrsm(1.0, self.factor, front[:count, count:], lower=True)
                return np.asarray(front[count:, count:] - self.border.T @ self.border)
        raise np.linalg.LinAlgError


class FrontalCholesky:
    """Factors `sum(blocks) + rows.T @ diag(weights) @ rows`, where block b is dense on `columns[b]`.

    The fronts are eliminated from the last to the first, and a variable in the first block that has it.
    """

    def __init__(self, columns: Sequence[np.ndarray], rows: sparse.csr_array) -> None:
        stage = np.full(rows.shape[1], -1)
        for number, own in reversed(list(enumerate(columns))):
            stage[own] = number
        # A variable of no block, such as a shortage, goes with the latest that shares a row with it.
        is_alone, latest = stage < 0, np.zeros(len(stage), dtype=int)
        np.maximum.at(
            latest, rows.indices, reduce_rows(np.maximum, rows, stage[rows.indices], 0)[entry_rows(rows)]
        )
        stage[is_alone] = latest[is_alone]
        row_stage = reduce_rows(np.maximum, rows, stage[rows.indices], -1)

        elements, self._fronts, self._inputs = list(columns), list[_Front](), list[dict[int, np.ndarray]]()
        """The Schur complement of each front is a further element, and the input of an earlier front."""
        homes = [stage[own].max(initial=-1) for own in elements]
        for number in np.unique(stage)[::-1].tolist():
            inputs = [at for at, home in enumerate(homes) if home == number]
            own, chosen = np.flatnonzero(stage == number), np.flatnonzero(row_stage == number)
            touched = np.concatenate([rows[chosen].indices, *(elements[at] for at in inputs)])
            self._fronts.append(front := _Front(own, np.setdiff1d(touched, own), chosen, rows[chosen]))
            self._inputs.append({at: front.places(elements[at]) for at in inputs})
            elements.append(front.others)
            homes.append(stage[front.others].max(initial=-1))

    def factor(self, blocks: Sequence[np.ndarray], weights: np.ndarray) -> None:
        """Raises `LinAlgError` if the sum is far from positive definite."""
        elements = list(blocks)
        for front, inputs in zip(self._fronts, self._inputs, strict=True):
            dense = (front.transposed @ scale_rows(front.matrix, weights[front.rows])).toarray()
            for number, places in inputs.items():
                dense.ravel()[places] += elements[number].ravel()
            elements.append(front.eliminate(dense))

    def solve(self, right: np.ndarray) -> np.ndarray:
        x = right.copy()
        for front in self._fronts:
            x[front.own] = blas.dtrsv(front.factor, x[front.own], lower=True)
            x[front.others] -= x[front.own] @ front.border
        for front in reversed(self._fronts):
            rest = x[front.own] - front.border @ x[front.others]
            x[front.own] = blas.dtrsv(front.factor, rest, lower=True, trans=1)
        return x
