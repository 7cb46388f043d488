"""Splitting a row that links subproblems, such as a yearly emission cap, into a budget for each."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pypsa_coopt.solver.arrays import entry_rows, picker, scale_rows
from pypsa_coopt.solver.program import Program
from pypsa_coopt.solver.split.partition import Partition


@dataclass(frozen=True)
class Budgets:
    """One entry for each budget. Their columns and rows follow the program's own, in this order."""

    link: np.ndarray
    """Which of the linking rows the budget is part of."""
    weight: np.ndarray
    """Its coefficient in that row."""
    subproblem: np.ndarray

    def __len__(self) -> int:
        return len(self.link)


def with_budgets(program: Program, parts: Partition) -> tuple[Program, Budgets]:
    """Rewrite `sum(a(b) @ y(b) for subproblems b) + t @ x <= limit`, and likewise `>=` and `=`, as

    a(b) @ y(b) / weight(b) - budget(b) <= 0     for each subproblem, in new rows
    sum(weight(b) * budget(b)) + t @ x <= limit  in the old row, which so keeps its dual
    """
    if not len(parts.linking):
        return program, Budgets(np.zeros(0, dtype=np.int64), np.zeros(0), np.zeros(0, dtype=np.int32))
    height, width = program.matrix.shape
    links = program.matrix[parts.linking]
    link, column, value = entry_rows(links).astype(np.int64), links.indices, links.data
    moved = parts.subproblem[column] >= 0
    pairs, budget = np.unique((link * parts.count + parts.subproblem[column])[moved], return_inverse=True)
    count = len(pairs)
    weight = np.zeros(count)
    np.maximum.at(weight, budget, np.abs(value[moved]))
    budgets = Budgets(pairs // parts.count, weight, (pairs % parts.count).astype(np.int32))

    old_row = parts.linking[budgets.link]
    kept = program.matrix.copy()
    kept.data[np.isin(entry_rows(kept), parts.linking) & (parts.subproblem[kept.indices] >= 0)] = 0.0
    kept.eliminate_zeros()
    usage = sparse.csr_array((value[moved], (budget, column[moved])), shape=(count, width))
    matrix = sparse.block_array(
        [
            [kept, picker(old_row, weight, height).T],
            [scale_rows(usage, 1 / weight), -sparse.eye_array(count)],
        ],
        format="csr",
    )
    rewritten = Program(
        cost=np.r_[program.cost, np.zeros(count)],
        lower=np.r_[program.lower, np.full(count, -np.inf)],
        upper=np.r_[program.upper, np.full(count, np.inf)],
        matrix=matrix,
        row_lower=np.r_[program.row_lower, np.where(np.isfinite(program.row_lower[old_row]), 0.0, -np.inf)],
        row_upper=np.r_[program.row_upper, np.where(np.isfinite(program.row_upper[old_row]), 0.0, np.inf)],
        integer=np.r_[program.integer, np.zeros(count, dtype=bool)],
    )
    return rewritten, budgets
