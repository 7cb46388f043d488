"""The order of the rows, and a segment's linear algebra against dense NumPy."""

import numpy as np
import pytest
from linopy_models import tied_arrays
from scipy import sparse
from solver.interior.programs import from_tuple

from pypsa_coopt.solver.interior import layout, segment
from pypsa_coopt.solver.interior.form import standard_form
from pypsa_coopt.solver.interior.presolve import Presolved


def form_of(seed):
    return standard_form(Presolved(*from_tuple(*tied_arrays(seed))))


def newton_matrix(piece, weights):
    """On the columns, the rows, the linking rows and the investments, in this order."""
    (rows, columns), links, investments = piece.matrix.shape, piece.links.shape[0], piece.coupling.shape[1]
    upper = np.zeros((columns + rows + links + investments,) * 2)
    upper[:columns, columns : columns + rows + links] = sparse.vstack([piece.matrix, piece.links]).T.toarray()
    upper[columns : columns + rows, -investments:] = piece.coupling.toarray()
    matrix = upper + upper.T
    for side, column in np.argwhere(weights):
        gradient = np.zeros(len(matrix))
        gradient[column] = 1
        gradient[piece.investment[column] - investments] -= piece.slopes[side, column]
        places = np.flatnonzero(gradient)
        matrix[np.ix_(places, places)] -= weights[side, column] * np.outer(gradient[places], gradient[places])
    return matrix


def check(piece, rng):
    part, inner = segment.Segment(piece), sum(piece.matrix.shape)
    part.start(np.ones(piece.links.shape[0] + piece.coupling.shape[1]), 1.0, 1.0)
    part._point.duals[:] *= 10 ** rng.uniform(-1, 1, part._point.duals.shape)
    weights = part._point.duals / part._point.slacks
    found, _ = part.factor(1.0, (1e9, 0.0), 0.0, 1e-15)

    matrix = newton_matrix(piece, weights)
    border = matrix[:inner, inner:]
    expected = matrix[inner:, inner:] - border.T @ np.linalg.solve(matrix[:inner, :inner], border)
    close = {"rel": 1e-7, "abs": 1e-9 * np.abs(expected).max()}
    own = np.ix_(part.places(), part.places())
    assert np.triu(found[:-1, :-1]) == pytest.approx(np.triu(expected[own]), **close)
    expected[own] = 0
    assert expected == pytest.approx(0, **close)

    rows, solution = piece.matrix.toarray(), rng.normal(size=len(piece.limits))
    right = (rows / weights.sum(axis=0)) @ rows.T @ solution
    part._solve(right)
    assert right == pytest.approx(solution, abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("fewest", "segments"), [(5000, 1), (2, 8)])
def test_the_schur_complement_and_the_solve(seed, fewest, segments, monkeypatch):
    monkeypatch.setattr(segment, "_DEPTH", 16)
    pieces = layout.SegmentLayout(form_of(seed), fewest).pieces()
    assert len(pieces) == segments
    assert segments > 1 or (pieces[0].block - pieces[0].opening).max() > 5
    for piece in pieces:
        check(piece, np.random.default_rng(seed))


def test_blocks_that_are_wider_than_a_panel(monkeypatch):
    """Sixteen snapshots count as one."""
    program, snapshot = from_tuple(*tied_arrays(5))
    (piece,) = layout.SegmentLayout(standard_form(Presolved(program, snapshot // 16)), 5000).pieces()
    assert np.bincount(piece.block).max() > 40 and piece.block.max() > 0
    check(piece, np.random.default_rng(0))


def test_every_row_and_column_has_one_place(short_segments):
    form = form_of(0)
    order = layout.SegmentLayout(form, 2)
    assert sorted(order.columns) == list(range(len(form.cost)))
    assert sorted([*order.rows, *order.linking, *order.investment_rows]) == list(range(len(form.limits)))
    assert sum(piece.matrix.nnz + piece.links.nnz for piece in order.pieces()) == form.matrix.nnz
