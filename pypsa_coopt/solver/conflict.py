"""Finding rows that cannot all hold."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy import sparse

from pypsa_coopt.solver import highs
from pypsa_coopt.solver.deadline import Deadline
from pypsa_coopt.solver.program import Conflict, Program

SEARCH_SECONDS = 30.0
_MOST_ROWS_TO_FILTER = 400


def find_conflict(suspects: Iterable[tuple[Program, np.ndarray]], deadline: Deadline) -> Conflict:
    """In the first of these programs that has one. Each comes with the labels of its rows."""
    when = "at the time limit" if deadline.left < SEARCH_SECONDS else f"after {SEARCH_SECONDS:g} seconds"
    deadline, found = deadline.within(SEARCH_SECONDS), tuple[int, ...]()
    for program, labels in suspects:
        if deadline.left == 0 or (found := tuple(labels[_conflicting_rows(program, deadline)].tolist())):
            break
    if deadline.left == 0:
        rest = ", so some of those named may play no part" if found else ""
        return Conflict(found, f"The search for constraints in conflict gave up {when}{rest}.")
    return Conflict(found, "" if found else "The search for constraints in conflict found none to name.")


def _conflicting_rows(program: Program, deadline: Deadline) -> np.ndarray:
    """Rows that no point within the bounds satisfies together, even a fractional one; none if none are found.

    The duals of the least total violation prove a conflict, but may cover several. A small set is then
    thinned, row by row, until each row that is left is needed.
    """
    if (program.lower > program.upper).any():
        return np.zeros(0, dtype=np.int64)
    program = replace(program.relaxed(), cost=np.zeros_like(program.cost))
    instance = highs.load(elastic(program))
    if highs.run(instance, deadline) != highs.OPTIMAL or instance.getObjectiveValue() <= 0:
        return np.zeros(0, dtype=np.int64)
    rows = np.flatnonzero(np.abs(instance.getSolution().row_dual) > 1e-9)
    rows = rows[_one_part(program.rows(rows), deadline)]
    return rows[_needed(program.rows(rows), deadline)] if len(rows) <= _MOST_ROWS_TO_FILTER else rows


def elastic(program: Program) -> Program:
    """Minimise the total violation of the rows. The program's own columns come first."""
    identity = sparse.eye_array(program.matrix.shape[0], format="csc")
    slacks = sparse.hstack(
        [identity[:, np.isfinite(program.row_lower)], -identity[:, np.isfinite(program.row_upper)]]
    )
    count = slacks.shape[1]
    return replace(
        program,
        cost=np.r_[np.zeros_like(program.cost), np.ones(count)],
        lower=np.r_[program.lower, np.zeros(count)],
        upper=np.r_[program.upper, np.full(count, np.inf)],
        matrix=sparse.hstack([program.matrix, slacks], format="csr"),
        integer=np.zeros(len(program.cost) + count, dtype=bool),
    )


def _without_unused_columns(program: Program) -> Program:
    return program.columns(np.unique(np.r_[0, program.matrix.indices]))


def _one_part(program: Program, deadline: Deadline) -> np.ndarray:
    """Of many rows, those in one Farkas proof, which the simplex method keeps short."""
    everything = np.arange(program.matrix.shape[0])
    instance = highs.load(_without_unused_columns(program), {"presolve": "off"})
    if highs.run(instance, deadline) != highs.INFEASIBLE:
        return everything
    _, found, ray = instance.getDualRay()
    return np.flatnonzero(np.abs(ray) > 1e-9 * np.abs(ray).max()) if found and ray.any() else everything


def _needed(program: Program, deadline: Deadline) -> np.ndarray:
    instance = highs.load(_without_unused_columns(program), {"presolve": "off"})
    needed = np.ones(program.matrix.shape[0], dtype=bool)
    for row in range(len(needed)):
        if deadline.left == 0:
            break
        instance.changeRowBounds(row, -np.inf, np.inf)
        needed[row] = highs.run(instance, deadline) != highs.INFEASIBLE
        if needed[row]:
            instance.changeRowBounds(row, program.row_lower[row], program.row_upper[row])
    return needed
