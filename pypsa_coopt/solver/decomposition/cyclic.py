"""An approximation of a model with storage that does decompose, for a search that needs no proof."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_coopt.solver.arrays import entry_rows, reduce_rows
from pypsa_coopt.solver.decomposition.partition import partition
from pypsa_coopt.solver.decomposition.problem import Decomposition
from pypsa_coopt.solver.decomposition.snapshots import BuiltModel
from pypsa_coopt.solver.program import Labels, Program
from pypsa_coopt.solver.tuning import Tuning


def approximate_decomposition(program: Program, labels: Labels, tuning: Tuning) -> Decomposition:
    """Only the master keeps its integers, and long chains of snapshots are cut."""
    cyclic = in_cycles(program, labels, tuning)
    if cyclic is not program:  # Too many of a stretch's rows bind for the kernel.
        tuning = replace(tuning, kernel_rows=0)
    return BuiltModel(cyclic, labels, partition(cyclic, labels.snapshot), tuning).problem


def in_cycles(program: Program, labels: Labels, tuning: Tuning) -> Program:
    """With long chains of snapshots cut into stretches, in each of which storage is cyclic.

    An equation that extends beyond its stretch takes the same series at the stretch's end instead.
    Other rows across a cut, such as ramp limits, are dropped. Those as long as a stretch become linking rows.
    """
    if not labels.operating.any():
        return program
    wanted = tuning.cycle_variables * (int(labels.snapshot.max()) + 1) // np.count_nonzero(labels.operating)
    length = int(np.clip(wanted, *tuning.cycle_snapshots))
    entries = _entries_across_cuts(program, labels, length)
    if entries.empty:
        return program
    # A row belongs to the snapshot that has most of its entries.
    entries["peers"] = entries.groupby(["row", "snapshot"])["row"].transform("size")
    home = entries.sort_values(["peers", "snapshot"]).groupby("row")["end"].transform("last")
    outside = entries.assign(home=home).query("end != home")
    back = outside.groupby(["series", "home"])["snapshot"].rank(method="dense", ascending=False) - 1
    places = pd.MultiIndex.from_arrays([outside["series"], outside["home"] - back.astype(int)])
    columns = np.flatnonzero(np.isin(labels.series, outside["series"]))
    found = pd.MultiIndex.from_arrays([labels.series[columns], labels.snapshot[columns]]).get_indexer(places)
    rows, matrix = outside["row"].to_numpy(), program.matrix
    closes = (found >= 0) & (program.row_lower == program.row_upper)[rows]
    indices, lower, upper = matrix.indices.copy(), program.row_lower.copy(), program.row_upper.copy()
    indices[outside.index[closes]] = columns[found[closes]]
    lower[rows[~closes]], upper[rows[~closes]] = -np.inf, np.inf
    matrix = sparse.csr_array((matrix.data, (entry_rows(matrix), indices)), shape=matrix.shape)
    matrix.eliminate_zeros()
    return replace(program, matrix=matrix, row_lower=lower, row_upper=upper)


def _entries_across_cuts(program: Program, labels: Labels, length: int) -> pd.DataFrame:
    """The operating entries of short rows, by their place in the matrix, with the `end` of their stretch."""
    parts, matrix, snapshot = partition(program, labels.snapshot), program.matrix, labels.snapshot
    chains = pd.Series(snapshot).groupby(parts.subproblem)
    first, last = (chains.transform(side).to_numpy() for side in ("min", "max"))
    end = snapshot + length - 1 - (snapshot - first) % length
    end = np.where(end + length > last, last, end)
    row, ends = entry_rows(matrix), end[matrix.indices]
    crosses = reduce_rows(np.maximum, matrix, ends, -1)[row] > ends
    is_operating = labels.operating[matrix.indices]
    chosen = np.flatnonzero(
        np.isin(row, np.setdiff1d(row[crosses & is_operating], parts.linking)) & is_operating
    )
    column = matrix.indices[chosen]
    entries = pd.DataFrame(
        {
            "row": row[chosen],
            "snapshot": snapshot[column],
            "series": labels.series[column],
            "end": end[column],
        },
        index=chosen,
    )
    return entries[entries.groupby("row")["snapshot"].transform("nunique") < length].copy()
