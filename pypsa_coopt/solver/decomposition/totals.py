"""Summing master variables that subproblems cannot tell apart, as a year cannot the vintages in service.

Cuts are written in these totals, which makes them several times shorter and leaves the years' cuts
with no column in common.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_coopt.solver.arrays import first_of_each, mix, picker

# A subproblem joins a family unless that lengthens the family's cuts by more than this.
_GROWTH, _ALLOWANCE = 1.25, 16


@dataclass(frozen=True)
class Family:
    """Neighbouring subproblems that depend on the same totals."""

    subproblems: range
    totals: slice
    first_columns: np.ndarray
    """A member of each total."""


def find_totals(views: Iterable[np.ndarray], width: int) -> tuple[list[Family], sparse.csr_array]:
    """The families, and the matrix that gives all totals.

    A subproblem's view has a hash of each master column's effect on it, which is 0 if there is none.
    """
    starts: list[int] = []
    signatures: list[np.ndarray] = []
    longest = number = 0
    for number, hashes in enumerate(views):
        own = np.where(hashes == 0, hashes, mix(hashes, number))
        length = len(pd.unique(own))
        if starts and len(pd.unique(signatures[-1] + own)) <= _GROWTH * max(longest, length) + _ALLOWANCE:
            signatures[-1], longest = signatures[-1] + own, max(longest, length)
        else:
            starts, signatures, longest = [*starts, number], [*signatures, own], length

    families, sums, count = [], [sparse.csr_array((0, width))], 0
    for start, stop, signature in zip(starts, [*starts[1:], number + 1], signatures, strict=False):
        columns = np.flatnonzero(signature)
        total = np.full(width, -1)
        total[columns], first = first_of_each(signature[columns])
        families.append(Family(range(start, stop), slice(count, count := count + len(first)), columns[first]))
        sums.append(picker(total, np.ones(width), len(first)).T)
    return families, sparse.vstack(sums, format="csr")
