"""Ordering a standard form in blocks along time, and cutting those into segments."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from pypsa_coopt.solver.arrays import column_components, entry_rows, reduce_rows, row_spans
from pypsa_coopt.solver.interior.form import Form

_SEGMENTS, _MOST_SEGMENTS = 8, 256
# A longer segment would not stay in the processor's cache.
_MOST_COLUMNS = 50_000
# The border is factored by one thread.
_BORDER_SHARE, _NEGLIGIBLE_FLOPS = 1 / 16, 1e7
_BYTES_PER_COLUMN, _BYTES_PER_ENTRY = 250, 60
_LOCAL, _LEAVING, _ARRIVING = range(3)


@dataclass(frozen=True)
class Piece:
    """What a segment is made from. Its rows are in the order of their blocks."""

    rows: slice
    columns: slice
    """Its share of the layout's rows and columns."""
    matrix: sparse.csr_array
    coupling: sparse.csr_array
    links: sparse.csr_array
    """All the linking rows, on the segment's columns."""
    limits: np.ndarray
    cost: np.ndarray
    bounds: np.ndarray
    slopes: np.ndarray
    investment: np.ndarray
    block: np.ndarray
    opening: np.ndarray
    """The first block that each row shares a column with."""
    is_tied: np.ndarray


@dataclass(frozen=True)
class Size:
    """What one iteration takes."""

    flops: float
    avoidable_flops: float
    """Those in the local rows and the border, of which sparse factors would spare most."""
    columns: int
    largest_block: int
    border: int
    border_bytes: float
    segment_bytes: np.ndarray


class SegmentLayout:
    """A row belongs to the block of its last column, unless its columns lie in several segments.

    It then links them, and joins the investments in the border. So do equations among investments alone.
    """

    def __init__(self, form: Form, fewest_columns: int) -> None:
        self._form, matrix = form, form.matrix
        stage = _stages(form)
        first, last = row_spans(matrix, stage)
        cuts = _cuts(stage, first[last >= 0], last[last >= 0], len(form.investment_cost), fewest_columns)
        self.columns = np.argsort(stage, kind="stable")
        self._column_starts = np.searchsorted(stage[self.columns], cuts)
        segment = np.searchsorted(cuts, last, side="right") - 1
        is_linking = (last >= 0) & (first < cuts[segment])
        self.linking, self.investment_rows = np.flatnonzero(is_linking), np.flatnonzero(last < 0)

        inner = np.flatnonzero((last >= 0) & ~is_linking)
        block = (np.cumsum(np.bincount(last[inner]) > 0) - 1)[last[inner]]
        opening, closing = _neighbours(matrix[inner], block)
        # Those that earlier blocks update come last, so that they are one corner of their block.
        kind = np.select([opening < block, closing > block], [_ARRIVING, _LEAVING], _LOCAL)
        order = np.argsort(3 * block + kind, kind="stable")
        self.rows, self._block, self._opening = inner[order], block[order], opening[order]
        self._is_tied, self._segment = kind[order] != _LOCAL, segment[self.rows]

    @property
    def segments(self) -> int:
        return len(self._column_starts) - 1

    def pieces(self) -> list[Piece]:
        form, pieces = self._form, []
        matrix, links = form.matrix[self.rows][:, self.columns], form.matrix[self.linking][:, self.columns]
        row_starts = np.searchsorted(self._segment, np.arange(self.segments + 1))
        for own_rows, own_columns in zip(pairwise(row_starts), pairwise(self._column_starts), strict=True):
            down, across = slice(*own_rows), slice(*own_columns)
            rows, columns, first = self.rows[down], self.columns[across], self._block[down][:1].sum()
            piece = Piece(
                rows=down,
                columns=across,
                matrix=matrix[down, across],
                coupling=form.coupling[rows],
                links=links[:, across],
                limits=form.limits[rows],
                cost=form.cost[columns],
                bounds=form.bounds.take(columns, axis=1),
                slopes=form.slopes.take(columns, axis=1),
                investment=form.investment[columns],
                block=self._block[down] - first,
                opening=self._opening[down] - first,
                is_tied=self._is_tied[down],
            )
            pieces.append(piece)
        return pieces

    def size(self) -> Size:
        form, count = self._form, self.segments
        rows, tied = np.bincount(self._block).astype(float), np.bincount(self._block, self._is_tied)
        ahead = np.cumsum(np.bincount(self._opening, minlength=len(rows)) - rows)
        segment = self._segment[np.searchsorted(self._block, np.arange(len(rows)))]
        widths = self._widths()
        width = widths[segment]
        needed = tied * (width + ahead) ** 2 + 2 * ahead**2 * width + tied**3 + (rows - tied) * width**2
        shared = len(self.linking) + len(form.investment_cost) + len(self.investment_rows)
        avoidable = 2 / 3 * (rows**3 - tied**3).sum() + _border_flops(
            len(self.linking), shared - len(self.linking)
        )
        columns = np.diff(self._column_starts)
        per_column = _BYTES_PER_COLUMN + _BYTES_PER_ENTRY * form.matrix.nnz / max(len(form.cost), 1)
        factors = np.bincount(segment, rows**2 + ahead * (tied + 1), count)
        return Size(
            flops=needed.sum() + avoidable,
            avoidable_flops=avoidable,
            columns=len(form.cost),
            largest_block=int((rows + ahead).max(initial=0)),
            border=shared,
            border_bytes=8.0 * (3 * shared**2 + (widths**2).sum()),
            segment_bytes=8 * (factors + 3 * ahead.max(initial=0) ** 2) + per_column * columns,
        )

    def _widths(self) -> np.ndarray:
        """How many investments and linking rows each segment meets."""
        form, segment = self._form, np.empty(len(self.columns), dtype=np.int64)
        segment[self.columns] = np.repeat(np.arange(self.segments), np.diff(self._column_starts))
        links, coupling = form.matrix[self.linking], form.coupling[self.rows]
        meets = np.zeros((self.segments, len(self.linking) + len(form.investment_cost) + 1), dtype=bool)
        meets[segment[links.indices], entry_rows(links)] = True
        meets[self._segment[entry_rows(coupling)], len(self.linking) + 1 + coupling.indices] = True
        meets[segment, len(self.linking) + 1 + form.investment] = True
        return np.asarray(meets.sum(axis=1), dtype=float)


def _stages(form: Form) -> np.ndarray:
    """Numbers the snapshots of one part after those of another. Scenarios and islands are such parts.

    A row over most of the horizon, such as a yearly limit, joins no parts.
    """
    if not len(form.cost):
        return np.zeros(0, dtype=np.int64)
    count = int(form.snapshot.max()) + 1
    first, last = row_spans(form.matrix, form.snapshot)
    part = column_components(form.matrix[last - first <= max(count // 2, 2)])
    start, end = np.full(part.max() + 1, count), np.zeros(part.max() + 1, dtype=np.int64)
    np.minimum.at(start, part, form.snapshot)
    np.maximum.at(end, part, form.snapshot)
    order, lengths = np.argsort(start, kind="stable"), end - start + 1
    origin = np.empty_like(start)
    origin[order] = np.cumsum(lengths[order]) - lengths[order]
    return np.asarray((origin - start)[part] + form.snapshot)


def _cuts(
    stage: np.ndarray, first: np.ndarray, last: np.ndarray, investments: int, fewest_columns: int
) -> np.ndarray:
    """The stages at which segments start, and the end. There are as many as keep the border's work small."""
    before = np.r_[0, np.cumsum(np.bincount(stage, minlength=1))]
    rows, count = np.bincount(last).astype(float), _SEGMENTS
    while count < _MOST_SEGMENTS and len(stage) > count * _MOST_COLUMNS:
        count *= 2
    while True:
        inside = np.searchsorted(before, len(stage) * np.arange(1, count) / count)
        cuts = np.unique(np.r_[0, inside, len(before) - 1])
        linking = int((first < cuts[np.searchsorted(cuts, last, side="right") - 1]).sum())
        flops = (rows * (rows**2 + (investments + linking / count) ** 2)).sum()
        added = _border_flops(linking, investments) - _border_flops(0, investments)
        if count == 1 or (
            len(stage) >= count * fewest_columns and added <= _BORDER_SHARE * flops + _NEGLIGIBLE_FLOPS
        ):
            return cuts
        count //= 2


def _border_flops(linking: float, others: float) -> float:
    return ((linking + others) ** 3 + others**3) / 3


def _neighbours(matrix: sparse.csr_array, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row, the first and the last block of the rows that share a column with it."""
    blocks = np.repeat(block, np.diff(matrix.indptr))
    earliest, latest = np.full(matrix.shape[1], len(block)), np.zeros(matrix.shape[1], dtype=np.int64)
    np.minimum.at(earliest, matrix.indices, blocks)
    np.maximum.at(latest, matrix.indices, blocks)
    opening = reduce_rows(np.minimum, matrix, earliest[matrix.indices], 0)
    return opening, reduce_rows(np.maximum, matrix, latest[matrix.indices], 0)
