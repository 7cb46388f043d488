"""Programs that need no linopy model."""

import numpy as np
from scipy import sparse

from pypsa_coopt.solver.program import Program

INF = np.inf


def program_of(cost, rows, lower=0.0, upper=INF):
    """Each row is its coefficients, its sign and its limit."""
    entries, signs, limits = map(np.array, zip(*rows, strict=True))
    cost, lower, upper = (np.array(one, dtype=float) for one in np.broadcast_arrays(cost, lower, upper))
    return Program(
        cost=cost,
        lower=lower,
        upper=upper,
        matrix=sparse.csr_array(entries.astype(float)),
        row_lower=np.where(signs == "<=", -INF, limits),
        row_upper=np.where(signs == ">=", INF, limits),
        integer=np.zeros(len(cost), dtype=bool),
    )


def from_tuple(cost, lower, upper, rows, signs, limits, masters, snapshots, whole):
    """The program that `from_arrays` would give, and the snapshot of each column."""
    snapshot = np.r_[np.full(masters, -1), np.arange(snapshots).repeat((len(cost) - masters) // snapshots)]
    return program_of(cost, zip(rows, signs, limits, strict=True), lower, upper), snapshot
