"""The standard form that the interior-point method works on."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pypsa_coopt.solver.arrays import largest_in_rows, picker, reduce_rows, scale_rows
from pypsa_coopt.solver.interior.presolve import Presolved

# Inequalities that together force an equation, as in linearized commitment, would leave no interior.
_ROOM = 1e-9


@dataclass(frozen=True)
class Form:
    """Minimise `constant + cost @ z + investment_cost @ x`, with `matrix @ z + coupling @ x = limits` and

    bounds[0] + slopes[0] * x[investment] <= z <= bounds[1] + slopes[1] * x[investment]

    `z` holds the operating columns, then a slack for each inequality. Last comes a column between 0 and
    `x - lower`, or `upper - x`, for each bound of an investment, so that `x` itself needs no barrier.
    """

    matrix: sparse.csr_array
    coupling: sparse.csr_array
    limits: np.ndarray
    row_scale: np.ndarray
    cost: np.ndarray
    bounds: np.ndarray
    slopes: np.ndarray
    investment: np.ndarray
    """-1 where the bounds are constant."""
    snapshot: np.ndarray
    investment_cost: np.ndarray
    investment_bounds: np.ndarray
    constant: float


def standard_form(presolved: Presolved) -> Form:
    program, operating = presolved.program, presolved.snapshot >= 0
    own, investments = program.columns(operating), program.columns(~operating)
    largest = np.where(
        np.diff(own.matrix.indptr), largest_in_rows(own.matrix), largest_in_rows(program.matrix)
    )
    scale = 2.0 ** -np.floor(np.log2(largest))
    snapshot = presolved.snapshot[operating]

    loose = np.flatnonzero(program.row_lower < program.row_upper)
    limits = program.limit * scale
    slack_bounds = np.array([program.row_lower, program.row_upper])[:, loose] * scale[loose] - limits[loose]
    slack_bounds += [[-_ROOM], [_ROOM]]
    slack_snapshot = reduce_rows(np.maximum, own.matrix, snapshot[own.matrix.indices], 0)[loose]

    investment_bounds = np.array([investments.lower, investments.upper])
    side, bounded = np.nonzero(np.isfinite(investment_bounds))
    sign, zeros = 1.0 - 2 * side, np.zeros(len(side))
    added = len(loose) + len(side)
    slacks = picker(np.r_[loose, np.full(len(side), -1)], -np.ones(added), len(scale)).T.tocsr()
    moved = presolved.investment[operating]
    return Form(
        matrix=sparse.hstack([scale_rows(own.matrix, scale), slacks], format="csr"),
        coupling=scale_rows(investments.matrix, scale),
        limits=limits,
        row_scale=scale,
        cost=np.r_[own.cost, np.zeros(added)],
        bounds=np.hstack(
            [[own.lower, own.upper], slack_bounds, [zeros, -sign * investment_bounds[side, bounded]]]
        ),
        slopes=np.hstack([presolved.slopes[:, operating], np.zeros((2, len(loose))), [zeros, sign]]),
        investment=np.r_[
            np.where(moved < 0, -1, np.cumsum(~operating)[moved] - 1), np.full(len(loose), -1), bounded
        ],
        snapshot=np.r_[snapshot, slack_snapshot, np.zeros(len(side), dtype=snapshot.dtype)],
        investment_cost=investments.cost,
        investment_bounds=investment_bounds,
        constant=presolved.constant,
    )
