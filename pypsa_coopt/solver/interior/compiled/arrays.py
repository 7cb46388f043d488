"""The arrays of one segment. Those with two rows hold the lower sides of the columns, then the upper."""

from typing import NamedTuple

import numpy as np


class Sparse(NamedTuple):
    """Compressed rows. Unsigned indices spare Numba its test for negative ones."""

    starts: np.ndarray
    places: np.ndarray
    entries: np.ndarray


class SegmentProblem(NamedTuple):
    """The segment's part of the standard form. Its border is the linking rows and investments it meets."""

    rows: Sparse
    columns: Sparse
    """The transpose of `rows`."""
    links: Sparse
    """For each column, its entries in the linking rows."""
    coupling: Sparse
    """For each row, its entries on the investments."""
    limits: np.ndarray
    cost: np.ndarray
    bounds: np.ndarray
    slopes: np.ndarray
    investment: np.ndarray
    """The place in the border of what moves each column's bounds. One past the border stands for none."""


class SegmentPoint(NamedTuple):
    """A side without a bound has an infinite slack, and a dual of 0."""

    values: np.ndarray
    prices: np.ndarray
    """The duals of the rows."""
    slacks: np.ndarray
    duals: np.ndarray
    reduced_costs: np.ndarray
    residuals: np.ndarray


class Weights(NamedTuple):
    """A column moves by `own step + mean * investment's step`, which makes the Hessian diagonal."""

    inverse: np.ndarray
    """Of the Hessian's entry for each column."""
    mean: np.ndarray
    deviations: np.ndarray
    """The mean, less each side's slope."""
    products: np.ndarray
    """Of each slack and its dual, as a multiple of their average."""


class Direction(NamedTuple):
    """Slacks and duals move by a share of themselves. Single precision suffices for that, and is faster."""

    values: np.ndarray
    """Each column's own step."""
    prices: np.ndarray
    slacks: np.ndarray
    duals: np.ndarray


class Blocks(NamedTuple):
    """A block's rows are local, or tied to other blocks. The tied ones come last."""

    starts: np.ndarray
    tied: np.ndarray
    ahead_starts: np.ndarray
    ahead: np.ndarray
    """For each block in turn, the later rows that share a column with it or with an earlier block."""
    offsets: np.ndarray
    """Where each block's factors start."""
    local_widths: np.ndarray
    """How much of the border each block's local rows meet."""
    widths: np.ndarray
    """How much of it any row has met, up to each block."""


class FactorSpace(NamedTuple):
    """Room to work in."""

    update: np.ndarray
    last_update: np.ndarray
    place: np.ndarray
    """Of each row among those ahead."""
    info: np.ndarray


class ProductSpace(NamedTuple):
    """Room to work in. Rows wait in two stacks, since BLAS is slow on thin products."""

    depth: int
    local_stack: np.ndarray
    tied_stack: np.ndarray
    state: np.ndarray
    last_state: np.ndarray
    transfer: np.ndarray
