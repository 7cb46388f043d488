"""The equations that the segments share, for the linking rows, the investments, and the rows among those."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from pypsa_coopt.solver.interior.compiled import cholesky
from pypsa_coopt.solver.interior.form import Form
from pypsa_coopt.solver.interior.layout import SegmentLayout

_REGULARIZATION = 1e-14


class Border:
    """Its vectors hold the prices of the linking rows, the investments, then the prices of the other rows."""

    def __init__(self, form: Form, layout: SegmentLayout, places: Sequence[np.ndarray]) -> None:
        """`places` has those of each segment."""
        self._places, links, count = places, len(layout.linking), len(form.investment_cost)
        self.size = links + count + len(layout.investment_rows)
        self.investments = slice(links, links + count)
        self.rows = np.r_[np.arange(links), np.arange(links + count, self.size)]
        self.form_rows = np.r_[layout.linking, layout.investment_rows]
        self.coupling, self.limits = form.coupling[self.form_rows], form.limits[self.form_rows]

    def added(self, parts: Sequence[np.ndarray]) -> np.ndarray:
        """The sum of the segments' vectors, in their order, so that it is the same for any workers."""
        total = np.zeros((*parts[0].shape[:-1], self.size))
        for places, part in zip(self._places, parts, strict=True):
            total[..., places] += part[..., :-1]
        return total

    def factor(
        self, parts: Sequence[tuple[np.ndarray, np.ndarray]], least_weights: np.ndarray, floor: float
    ) -> bool:
        """Cholesky for the linking rows. What is left is indefinite, and small. Returns False on failure."""
        links, investments = self.investments.start, self.investments
        upper = np.zeros((self.size, self.size))
        for places, (schur, _) in zip(self._places, parts, strict=True):
            cholesky.scatter(schur, places, upper)
        entries = self.coupling.tocoo()
        pairs = np.sort([self.rows[entries.row], links + entries.col], axis=0)
        upper[pairs[0], pairs[1]] += entries.data
        lower, diagonal = upper.T, self.added([diagonal for _, diagonal in parts])
        if (triangle := _cholesky(lower[:links, :links], diagonal[:links], floor)) is None:
            return False
        self._triangle = triangle
        self._below, rest = lower[links:, :links], lower[links:, links:]
        if self._below.size:
            self._below = blas.dtrsm(1.0, self._triangle, self._below, side=1, lower=1, trans_a=1)
            rest = blas.dsyrk(-1.0, self._below, 1.0, rest, lower=1)
        rest = np.tril(rest) + np.tril(rest, -1).T

        count = investments.stop - links
        weights = np.maximum(-rest.diagonal()[:count], least_weights)
        rest[np.arange(count), np.arange(count)] = -weights
        scale = weights**-0.5
        norms = np.linalg.norm(rest[count:, :count] * scale, axis=1)
        self._scale = np.r_[scale, 1 / np.where(norms > 0, norms, np.inf)]
        rest *= np.outer(self._scale, self._scale)
        signs = np.where(np.arange(len(rest)) < count, -1.0, 1.0)
        rest[np.diag_indices_from(rest)] += signs * np.where(self._scale > 0, _REGULARIZATION, 1.0)
        with warnings.catch_warnings(action="ignore", category=linalg.LinAlgWarning):
            self._rest = linalg.lu_factor(rest.T, overwrite_a=True, check_finite=False) if len(rest) else None
        return True

    def solve(self, right: np.ndarray) -> np.ndarray:
        links = self.investments.start
        prices, rest = right[:links], right[links:]
        if links:
            prices = blas.dtrsv(self._triangle, prices, lower=1)
        if self._rest is not None:
            rest = self._scale * (rest - self._below @ prices)
            rest = self._scale * linalg.lu_solve(self._rest, rest, check_finite=False)
        if links:
            prices = blas.dtrsv(self._triangle, prices - rest @ self._below, lower=1, trans=1)
        return np.r_[prices, rest]


def _cholesky(lower: np.ndarray, diagonal: np.ndarray, floor: float) -> np.ndarray | None:
    boost = cholesky.LEAST_BOOST
    while boost <= cholesky.MOST_BOOST:
        boosted = lower.copy(order="F")
        boosted[np.diag_indices_from(boosted)] += boost * diagonal + floor
        triangle, failed = (
            lapack.dpotrf(boosted, lower=1, clean=0, overwrite_a=1) if len(lower) else (lower, 0)
        )
        if not failed:
            return np.asarray(triangle)
        boost *= cholesky.BOOST_GROWTH
    return None
