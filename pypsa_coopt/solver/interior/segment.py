"""One segment of time: its part of the point, of the factors and of each step.

Its methods take the border's vectors whole, and return sums over the part of it that `border` lists.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pypsa_coopt.solver.arrays import entry_rows, picker
from pypsa_coopt.solver.deadline import clock_stopped
from pypsa_coopt.solver.interior.compiled import cholesky, newton, steps
from pypsa_coopt.solver.interior.compiled.arrays import (
    Blocks,
    Direction,
    FactorSpace,
    ProductSpace,
    SegmentPoint,
    SegmentProblem,
    Sparse,
    Weights,
)
from pypsa_coopt.solver.interior.layout import Piece

_DEPTH = 248
_LEAST_SLACK = 1e-9
_SIGNS = np.array([[1.0], [-1.0]])
Pair = tuple[float, float]
"""A number for the primal part of a step, and one for the dual."""


class Totals(NamedTuple):
    """Of a point."""

    cost: float
    size: float
    """The sum of the sizes of the cost's terms."""
    bound: float
    """What the rows' prices prove, but for the investments."""
    unproven: float
    """The largest reduced cost that presses on no bound."""
    products: float
    values: float
    """The sum of their sizes."""
    violation: float
    dearest: float
    """The largest price."""


class Segment:
    def __init__(self, piece: Piece) -> None:
        self.border, pattern = _border_of(piece)
        width, (rows, columns) = len(self.border), piece.matrix.shape
        place = np.full(piece.links.shape[0] + piece.coupling.shape[1] + 1, width, dtype=np.uint32)
        place[self.border] = np.arange(width)
        of_investments = place[piece.links.shape[0] :]
        self._problem = SegmentProblem(
            rows=_sparse(piece.matrix),
            columns=_sparse(piece.matrix.T.tocsr()),
            links=_sparse(piece.links.T.tocsr(), place),
            coupling=_sparse(piece.coupling, of_investments),
            limits=piece.limits.copy(),
            cost=piece.cost.copy(),
            bounds=piece.bounds.copy(),
            slopes=piece.slopes.copy(),
            investment=of_investments[piece.investment],
        )
        self._piece_rows, self._piece_columns = piece.rows, piece.columns
        self._entries = _sparse(pattern, place)
        self._blocks = _blocks_of(piece, entry_rows(pattern), self._entries.places)
        self._factors = np.empty(self._blocks.offsets[-1])
        self._schur = np.empty((width + 1, width + 1))
        self._factor_space, self._product_space, self._solve_space = _spaces(self._blocks, width + 1)

        def vectors(*shapes: int | tuple[int, int], kind: type = np.float64) -> list[np.ndarray]:
            return [np.zeros(shape, dtype=kind) for shape in shapes]

        sides = (2, columns)
        self._point = SegmentPoint(*vectors(columns, rows, sides, sides, columns, rows))
        self._weights = Weights(*vectors(columns, columns, sides), *vectors(sides, kind=np.float32))
        self._step, self._correction = (
            Direction(*vectors(columns, rows), *vectors(sides, sides, kind=np.float32)) for _ in range(2)
        )
        self._aims = np.zeros(sides, dtype=np.float32)
        self._best_values, self._best_prices = vectors(columns, rows)

    def places(self) -> np.ndarray:
        return self.border

    def start(self, shared: np.ndarray, margin: float, product: float) -> None:
        """Near 0, with every slack at least `margin`, and every product the same."""
        point, bounds = self._point, self._bounds_at(shared)
        point.values[:], point.prices[:] = np.clip(0.0, *bounds), 0.0
        self._centre(np.maximum(_SIGNS * (point.values - bounds), 0.0) + margin, product)

    def start_at(self, values: np.ndarray, prices: np.ndarray, shared: np.ndarray, product: float) -> None:
        """Takes the values and prices of all segments. The point may be a little outside its bounds."""
        point, bounds = self._point, self._bounds_at(shared)
        point.values[:] = np.where(self._is_fixed(), bounds[0], values[self._piece_columns])
        point.prices[:] = prices[self._piece_rows]
        self._centre(np.abs(point.values - bounds) + _LEAST_SLACK, product)

    def _bounds_at(self, shared: np.ndarray) -> np.ndarray:
        return np.asarray(
            self._problem.bounds + self._problem.slopes * self._own(shared)[self._problem.investment]
        )

    def _is_fixed(self) -> np.ndarray:
        """A column whose bounds coincide has no interior, and just follows them."""
        bounds, slopes = self._problem.bounds, self._problem.slopes
        return np.asarray((np.abs(bounds[1] - bounds[0]) <= _LEAST_SLACK) & (slopes[0] == slopes[1]))

    def _centre(self, slacks: np.ndarray, product: float) -> None:
        self._point.slacks[:] = np.where(self._is_fixed(), np.inf, slacks)
        self._point.duals[:] = product / self._point.slacks

    def count_sides(self) -> int:
        return int(np.count_nonzero(self._point.duals))

    def measure(self, shared: np.ndarray) -> tuple[Totals, np.ndarray]:
        """Also returns the linking rows' activity and the size of its terms, and the investments' rents."""
        sums = np.zeros((3, len(self.border) + 1))
        return Totals(*newton.measure(self._problem, self._point, self._own(shared), sums)), sums

    def factor(
        self, average: float, radius: tuple[float, float], floor: float, boost: float
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """The Schur complement's upper triangle, and its diagonal before the rows were eliminated."""
        problem, weights, blocks, schur = self._problem, self._weights, self._blocks, self._schur
        schur[:] = self._product_space.tied_stack[:] = 0.0
        newton.weigh(problem, self._point, average, radius, weights, schur)
        diagonal = schur.diagonal().copy()
        if not cholesky.factor(
            problem, blocks, weights.inverse, floor, boost, self._factors, self._factor_space
        ):
            return None
        newton.fill_border(problem, weights, np.zeros(len(schur)), self._entries)
        cholesky.subtract_product(blocks, self._factors, self._entries, schur, self._product_space)
        return schur, diagonal

    def predict(self, shared: np.ndarray, with_costs: bool) -> np.ndarray:
        """Begins the affine step. Like the next three, it returns its part of the border's right side."""
        self._step.values[:] = self._step.prices[:] = 0.0
        newton.start_predictor(self._problem, self._point, self._own(shared), self._step, self._aims)
        return self._right_side(with_rows=True, with_costs=with_costs)

    def centre(self, target: float, curvature: float) -> np.ndarray:
        steps.aim_at_centre(*self._sides(), target, curvature, self._aims.ravel())
        return self._right_side()

    def mend_outliers(self, accepted: Pair, lengths: Pair, low: float, high: float) -> np.ndarray:
        self._accept(accepted)
        terms = np.array([*lengths, low, high], dtype=np.float32)
        steps.aim_at_outliers(*self._sides(), terms, self._aims.ravel())
        return self._right_side()

    def refine(self, accepted: Pair, shared_step: np.ndarray) -> np.ndarray:
        self._accept(accepted)
        sums, own, self._aims[:] = np.zeros(len(self.border) + 1), self._own(shared_step), 0.0
        newton.missed_side(self._problem, self._point, self._weights, self._step, own, self._correction, sums)
        return self._eliminated(sums)

    def complete(self, shared_step: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Ends a correction. Returns, for each weight of it, the steepest fall of a slack and of a dual."""
        own, step, correction = self._own(shared_step), self._step, self._correction
        newton.subtract_border(self._entries, own, correction.prices)
        self._solve(correction.prices)
        newton.complete(self._problem, self._point, self._weights, self._aims, own, correction)
        falls = np.zeros((2, len(weights)), dtype=np.int32)
        steps.steepest_falls(step.slacks.ravel(), correction.slacks.ravel(), weights, falls[0])
        steps.steepest_falls(step.duals.ravel(), correction.duals.ravel(), weights, falls[1])
        return falls.view(np.float32)

    def product_terms(self, accepted: Pair) -> np.ndarray:
        self._accept(accepted)
        return np.array(steps.product_terms(*self._sides()))

    def move(self, accepted: Pair, lengths: Pair, least_kept: float, shared_step: np.ndarray) -> None:
        self._accept(accepted)
        steps.move(
            self._problem,
            self._weights,
            self._step,
            self._own(shared_step),
            *lengths,
            least_kept,
            self._point,
        )

    def project(self, shared_step: np.ndarray, least_kept: float) -> None:
        """Takes the whole primal correction, and keeps the products.

        A slack that would fall too far lags behind its column, which the next step mends.
        """
        point, before = self._point, self._point.slacks.copy()
        self.move((1.0, 0.0), (1.0, 0.0), 1.0, shared_step)
        np.fmax(point.slacks, least_kept * before, out=point.slacks)
        point.duals[:] *= np.divide(before, point.slacks, out=np.ones_like(before), where=point.duals > 0)

    def keep_values(self) -> None:
        self._best_values[:] = self._point.values

    def keep_prices(self, share: float) -> None:
        self._best_prices += share * (self._point.prices - self._best_prices)

    def values(self, kept: bool) -> np.ndarray:
        return self._best_values if kept else self._point.values

    def kept_prices(self) -> np.ndarray:
        return self._best_prices

    def _own(self, shared: np.ndarray) -> np.ndarray:
        own = np.zeros(len(self.border) + 1)
        own[:-1] = shared[self.border]
        return own

    def _sides(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self._weights.products.ravel(), self._step.slacks.ravel(), self._step.duals.ravel()

    def _accept(self, weights: Pair) -> None:
        if any(weights):
            steps.accept(self._step, self._correction, *weights)

    def _right_side(self, with_rows: bool = False, with_costs: bool = False) -> np.ndarray:
        sums, point = np.zeros(len(self.border) + 1), self._point
        newton.right_side(
            self._problem, point, self._weights, self._aims, with_rows, with_costs, self._correction, sums
        )
        return self._eliminated(sums)

    def _solve(self, vector: np.ndarray) -> None:
        cholesky.solve(self._blocks, self._factors, vector, self._solve_space)

    def _eliminated(self, sums: np.ndarray) -> np.ndarray:
        solved = self._correction.prices.copy()
        self._solve(solved)
        newton.subtract_transposed(self._entries, solved, sums)
        return sums


@cache
def warm_up() -> None:
    """Compiles the code, or loads it, by taking an empty segment through an iteration."""
    nothing, sides, matrix = np.zeros(0), np.zeros((2, 0)), sparse.csr_array((0, 0))
    indices, whole = nothing.astype(np.int64), (1.0, 1.0)
    matrices, columns = (matrix, matrix, matrix), (nothing, sides, sides, indices)
    segment = Segment(Piece(slice(0), slice(0), *matrices, nothing, *columns, indices, indices, nothing > 0))
    with clock_stopped():
        segment.measure(nothing)
        segment.factor(1.0, whole, 1.0, 1.0)
        cholesky.scatter(np.zeros((0, 0)), segment.border, np.zeros((0, 0)))
        segment.predict(nothing, True)
        segment.complete(nothing, nothing.astype(np.float32))
        segment.product_terms(whole)
        segment.centre(1.0, 1.0)
        segment.mend_outliers(whole, whole, 1.0, 1.0)
        segment.refine(whole, nothing)
        segment.move(whole, whole, 1.0, nothing)


def _sparse(matrix: sparse.csr_array, place: np.ndarray | None = None) -> Sparse:
    places = matrix.indices if place is None else place[matrix.indices]
    return Sparse(matrix.indptr.astype(np.uint32), places.astype(np.uint32), matrix.data.astype(float))


def _border_of(piece: Piece) -> tuple[np.ndarray, sparse.csr_array]:
    """The segment's places in the border, and which of the border's places each row meets.

    Work grows with the last place met so far. So those of local rows come first, and late ones last.
    """
    moved = picker(piece.investment, np.ones(len(piece.cost)), piece.coupling.shape[1])
    of_columns = sparse.hstack([abs(piece.links).T.tocsr(), moved], format="csr")
    no_links = sparse.csr_array((len(piece.limits), piece.links.shape[0]))
    pattern = abs(piece.matrix) @ of_columns + sparse.hstack([no_links, abs(piece.coupling)], format="csr")
    row, blocks = entry_rows(pattern), piece.block.max(initial=0) + 1
    first = np.full(pattern.shape[1], blocks)
    np.minimum.at(first, pattern.indices, piece.block[row])
    is_later_local = ~piece.is_tied & (piece.block > 0)
    is_local = np.bincount(pattern.indices[is_later_local[row]], minlength=len(first)) > 0
    is_met = first < blocks
    is_met[of_columns.indices] = True
    order = np.lexsort((first, ~is_local, 2 * first > blocks))
    return order[is_met[order]], pattern


def _blocks_of(piece: Piece, border_rows: np.ndarray, border_places: np.ndarray) -> Blocks:
    sizes = np.bincount(piece.block)
    tied = np.bincount(piece.block[piece.is_tied], minlength=len(sizes))
    waits = piece.block - piece.opening
    rows = np.repeat(np.arange(len(waits)), waits)
    blocks = np.arange(len(rows)) - (np.cumsum(waits) - piece.block)[rows]
    ahead = np.bincount(blocks, minlength=len(sizes))
    widths = np.zeros((2, len(sizes)), dtype=np.int64)
    met = piece.is_tied[border_rows] * len(sizes) + piece.block[border_rows]
    np.maximum.at(widths.ravel(), met, border_places.astype(np.int64) + 1)
    return Blocks(
        starts=np.r_[0, np.cumsum(sizes)],
        tied=tied,
        ahead_starts=np.r_[0, np.cumsum(ahead)],
        ahead=rows[np.argsort(blocks, kind="stable")],
        offsets=np.r_[0, np.cumsum(sizes**2 + ahead * tied)],
        local_widths=widths[0],
        widths=np.maximum.accumulate(widths.max(axis=0)),
    )


def _spaces(blocks: Blocks, width: int) -> tuple[FactorSpace, ProductSpace, np.ndarray]:
    rows, ahead = (int(np.diff(starts).max(initial=0)) for starts in (blocks.starts, blocks.ahead_starts))
    depth, tallest = max(rows, _DEPTH), rows + ahead
    (update, last_update), (local_stack, tied_stack) = np.empty((2, ahead**2)), np.empty((2, depth * width))
    state, last_state = np.empty((2, tallest * width))
    return (
        FactorSpace(update, last_update, np.empty(blocks.starts[-1], np.int64), np.zeros(1, np.int64)),
        ProductSpace(depth, local_stack, tied_stack, state, last_state, np.empty(ahead * tallest)),
        np.empty(tallest),
    )
