"""A model split for a search that needs no proof: with its integers relaxed, and on a sample of its hours."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_coopt.errors import InputError
from pypsa_coopt.solver.arrays import entry_rows, reduce_rows
from pypsa_coopt.solver.program import Labels, Program, read_model
from pypsa_coopt.solver.split.hourly import NONE, Cluster, Terms
from pypsa_coopt.solver.split.partition import partition
from pypsa_coopt.solver.split.parts import Split, split_program
from pypsa_coopt.solver.split.subproblem import Subproblem

if TYPE_CHECKING:
    from linopy import Model

COARSENESS = 256.0
"""The unit of a changed cluster's variables. Its rows may be ill-conditioned, and need no fine tolerance."""
# A pivot costs more the longer its stretch is, and storage can do less the shorter it is.
_STRETCH_COLUMNS, _SHORTEST_STRETCH, _LONGEST_STRETCH = 20_000, 24, 336


@dataclass(frozen=True)
class Sheet:
    """Subproblems that share a matrix and a family, and the model's labels of its rows and columns."""

    subproblems: range
    constraints: np.ndarray
    """-1 for a budget."""
    variables: np.ndarray
    """Of a merged column, its first member."""


@dataclass(frozen=True)
class Sketch:
    split: Split
    variables: np.ndarray
    """The labels of the master's columns, which come before its budgets."""
    sheets: list[Sheet]


def sketch_of(model: Model) -> Sketch:
    """Of its linear part. Only the master keeps its integers, and long chains of snapshots are cut."""
    program, labels = read_model(model, "snapshot")
    if labels.variable_scale is not None or labels.objective_scale != 1:
        raise InputError("A model that is scaled cannot be searched.")
    closed = _in_closed_stretches(program, labels)
    split = split_program(closed, partition(closed, labels.snapshot))
    if closed is not program:
        # Too many of a stretch's rows bind for the kernel.
        split = replace(split, subproblems=[replace(one, by_kernel=False) for one in split.subproblems])
    origin, ends = split.subproblem_origin, np.cumsum([one.matrix.shape for one in split.subproblems], axis=0)
    constraints = np.append(labels.constraints, -1).take(origin.rows, mode="clip")
    variables = labels.variables[origin.columns[origin.merge.first]]
    parts = zip(np.split(constraints, ends[:-1, 0]), np.split(variables, ends[:-1, 1]), strict=True)
    sheets = [Sheet(range(number, number + 1), *part) for number, part in enumerate(parts)]
    columns = split.master_origin.columns
    return Sketch(split, labels.variables[columns[: len(columns) - len(split.budgets)]], sheets)


def _in_closed_stretches(program: Program, labels: Labels) -> Program:
    """With long chains of snapshots cut into stretches, in each of which storage is cyclic.

    An equation that reaches out of its stretch takes the same series at the stretch's end instead. Other
    rows across a cut, such as ramp limits, are dropped. Those as long as a stretch stay, and become links.
    """
    if not labels.operating.any():
        return program
    wanted = _STRETCH_COLUMNS * (int(labels.snapshot.max()) + 1) // np.count_nonzero(labels.operating)
    length = int(np.clip(wanted, _SHORTEST_STRETCH, _LONGEST_STRETCH))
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


@dataclass(frozen=True)
class Change:
    """Another matrix, whose further columns come last. Its limits are `stacking @ limits + added`."""

    matrix: sparse.csr_array
    at_least: np.ndarray
    at_most: np.ndarray
    further_costs: np.ndarray
    stacking: sparse.csr_array
    added: np.ndarray

    def applied(self, subproblems: list[Subproblem]) -> list[Subproblem]:
        """To those of one sheet."""
        first, stacking = subproblems[0], self.stacking.copy()
        stacking.eliminate_zeros()
        shared = {
            "matrix": self.matrix,
            "at_least": self.at_least,
            "at_most": self.at_most,
            "cost": np.r_[first.cost, self.further_costs],
            "offset": stacking @ first.offset + self.added,
            "response": sparse.csr_array(stacking @ first.response),
        }
        if isinstance(first, Cluster):
            costs, count = first.program.costs, len(first.cost)
            widening = sparse.eye_array(count + len(self.further_costs), count, format="csr")
            shared["program"] = replace(
                first.program,
                matrix=self.matrix,
                at_least=self.at_least,
                at_most=self.at_most,
                costs=_plus(costs.combined(widening), np.r_[np.zeros(count), self.further_costs]),
                limits=_plus(first.program.limits.combined(stacking / COARSENESS), self.added / COARSENESS),
                unit=first.program.unit * COARSENESS,
            )
        return [replace(one, **shared) for one in subproblems]


def _plus(terms: Terms, constants: np.ndarray) -> Terms:
    finite = np.where(np.isfinite(constants), constants, 0.0)
    return Terms(
        sparse.hstack([terms.coefficients, sparse.csr_array(finite[:, None])], format="csr"),
        np.append(terms.signal, 0),
        np.append(terms.factor, NONE),
        terms.infinite + (constants - finite),
    )


class LimitReader:
    """Some sums of the stacked limits of a sheet's subproblems."""

    def __init__(self, first: Subproblem, weights: sparse.csr_array) -> None:
        self._terms = first.program.limits.combined(weights) if isinstance(first, Cluster) else None
        self._offset, self._response = weights @ first.offset, weights @ first.response

    def at(self, subproblem: Subproblem, totals: np.ndarray) -> np.ndarray:
        """A row for each of its hours."""
        if self._terms is not None and isinstance(subproblem, Cluster):
            return self._terms.at(subproblem.signals, totals)
        return np.asarray(self._offset + self._response @ totals)[None]
