"""Finding chains of states that have no snapshot, such as a store's levels on the dates of linked days."""

from __future__ import annotations

import numpy as np

from pypsa_coopt.solver.arrays import column_components
from pypsa_coopt.solver.program import Program

_MOST_ROWS = 8


def with_states(program: Program, snapshot: np.ndarray) -> np.ndarray:
    """The snapshots of the columns, with one more after the last for each chain.

    A state is a free column without a snapshot, in a few rows that hold at most one operating column each.
    A chain is all that the states' equations join. As investments, its columns would swell the border.
    """
    operating, pattern = snapshot >= 0, program.matrix.astype(bool)
    is_state = ~operating & np.isinf(program.lower) & np.isinf(program.upper)
    is_state &= np.bincount(pattern.indices, minlength=len(snapshot)) <= _MOST_ROWS
    if not is_state.any():
        return snapshot
    terms = pattern @ operating.astype(np.int32)
    is_state &= ~((terms > 1) @ pattern)
    equations = pattern[(program.row_lower == program.row_upper) & (terms == 1) & (pattern @ is_state)]
    chained, changed = np.unique(equations.indices), snapshot.copy()
    _, chain = np.unique(column_components(equations)[chained], return_inverse=True)
    changed[chained] = snapshot.max() + 1 + chain
    return changed
