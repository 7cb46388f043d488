"""Dantzig and Wolfe's (1960) restricted master: the cheapest convex combination of known solutions."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pypsa_coopt.solver import highs
from pypsa_coopt.solver.highs import BreakdownError
from pypsa_coopt.solver.program import Program

_OPTIONS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10, "presolve": "off"}


def cheapest_combination(
    costs: np.ndarray, usage: np.ndarray, allowed: np.ndarray, box: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The shares, and the prices of the rows, that minimize

        sum(shares * costs) + max(prices @ (sum(shares * usage) - allowed) for prices in the box)

    `costs` is by solution and part, and `usage` by row too. Each part's shares add up to 1.
    """
    solutions, parts, rows = usage.shape
    # As differences from the first solutions, which keeps the digits that matter.
    excess, change = usage[0].sum(axis=0) - allowed, (usage - usage[0]).reshape(-1, rows)
    size = np.maximum(np.abs(change).max(axis=0), np.abs(excess))
    size[size == 0] = 1.0
    cost = np.concatenate([(costs - costs[0]).ravel(), box[1] * size, -box[0] * size])
    unit, identity = 1e-4 * np.abs(cost).max() or 1.0, np.eye(rows)
    columns = np.arange(solutions * parts)
    convexity = sparse.csr_array(
        (np.ones(len(columns)), (columns % parts, columns)), shape=(parts, len(cost))
    )
    matrix = sparse.vstack([sparse.csr_array(np.hstack([(change / size).T, -identity, identity])), convexity])
    limits, nothing = np.concatenate([-excess / size, np.ones(parts)]), np.zeros(len(cost))
    program = Program(
        cost / unit, nothing, nothing + np.inf, sparse.csr_array(matrix), limits, limits, nothing > 0
    )
    instance = highs.load(program, _OPTIONS)
    instance.run()
    if instance.getModelStatus() != highs.OPTIMAL:
        raise BreakdownError("no prices were found for its linking rows")
    solution = instance.getSolution()
    shares = np.reshape(solution.col_value[: len(columns)], costs.shape).clip(min=0.0)
    return shares / shares.sum(axis=0), np.clip(-np.array(solution.row_dual[:rows]) * unit / size, *box)
