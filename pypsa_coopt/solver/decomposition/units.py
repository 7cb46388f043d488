"""Natural sizes for the master's variables, which measure the trust region and scale the master's program."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pypsa_coopt.solver.arrays import largest_in_rows, reduce_rows, scale_rows
from pypsa_coopt.solver.decomposition.subproblem import Subproblem
from pypsa_coopt.solver.program import Program


@dataclass(frozen=True)
class Units:
    """One unit of a total moves some limit by a typical right-hand side, such as a bus's demand."""

    totals: np.ndarray
    columns: np.ndarray
    natural: np.ndarray
    """The natural sizes of the columns. Integer ones are counted in ones instead."""
    membership: sparse.csr_array
    """Columns by the totals that they are part of."""

    @classmethod
    def of(cls, master: Program, totals: sparse.csr_array, runs: Sequence[Sequence[Subproblem]]) -> Units:
        """The subproblems of each run share a program."""
        effect, equations, limits = np.zeros(totals.shape[0]), [np.zeros(0)], [np.zeros(0)]
        for run in runs:
            first, program = run[0], run[0].program
            means = np.array([one.parameters.mean(axis=0) for one in run])
            slopes = program.limits.slopes(np.abs(means).max(axis=0), first.width)
            np.maximum.at(effect[first.totals], slopes.indices, np.abs(slopes.data))
            limits.append(program.limits.vector(means.mean(axis=0), np.zeros(first.width)))
            equations.append(program.unstack(limits[-1])[0][program.at_least & program.at_most])
        effect[effect == 0] = 1.0
        length = _typical(equations) or _typical(limits) or 1.0
        column_effect = largest_in_rows(scale_rows(totals, effect).T.tocsr(), empty=0.0)
        natural = length / np.where(column_effect > 0, column_effect, 1.0)
        return cls(length / effect, np.where(master.integer, 1.0, natural), natural, totals.T.tocsr())

    def column_radii(self, radii: np.ndarray, pick: np.ufunc = np.maximum) -> np.ndarray:
        """The widest, or other `pick`, of each column's totals; infinite if no subproblem depends on it."""
        picked = reduce_rows(pick, self.membership, radii[self.membership.indices], np.inf)
        return np.asarray(picked * (self.natural / self.columns))


def _typical(limits: list[np.ndarray]) -> float:
    sizes = np.abs(np.concatenate(limits))
    sizes = sizes[(sizes > 0) & np.isfinite(sizes)]
    return float(np.median(sizes)) if len(sizes) else 0.0
