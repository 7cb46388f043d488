"""Splitting a program into a master and its subproblems."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from pypsa_coopt.solver.arrays import largest_in_rows, reduce_rows, scale_rows
from pypsa_coopt.solver.program import Program
from pypsa_coopt.solver.split.bounds import Side, Source, rows_as_bounds
from pypsa_coopt.solver.split.budgets import Budgets, with_budgets
from pypsa_coopt.solver.split.merge import Merge, find_duplicates, never_crossed
from pypsa_coopt.solver.split.partition import Partition
from pypsa_coopt.solver.split.subproblem import Subproblem
from pypsa_coopt.solver.split.totals import Family, find_totals

LARGEST_COST = 1e4
# A smaller model is solved before Numba is imported. A longer subproblem has too many rows that bind.
_FEWEST_KERNEL_COLUMNS, _MOST_KERNEL_ROWS = 50_000, 20_000


@dataclass(frozen=True)
class MasterOrigin:
    """Where the master's columns and rows are in the whole program."""

    columns: np.ndarray
    rows: np.ndarray
    lower: Source
    upper: Source


@dataclass(frozen=True)
class SubproblemOrigin:
    """Where the subproblems' columns and rows, taken in order, are in the whole program."""

    columns: np.ndarray
    rows: np.ndarray
    row_scale: np.ndarray
    lower: Side
    upper: Side
    merge: Merge


@dataclass(frozen=True)
class Split:
    """The master has no rows of one variable. Its last columns are the budgets."""

    master: Program
    subproblems: list[Subproblem]
    totals: sparse.csr_array
    """Gives, from the master's variables, the totals that subproblems depend on."""
    families: list[Family]
    budgets: Budgets
    links: np.ndarray
    """The master's rows that add up budgets."""
    master_origin: MasterOrigin

    @property
    def is_budget(self) -> np.ndarray:
        """For each total."""
        return np.asarray(self.totals[:, self.totals.shape[1] - len(self.budgets) :].sum(axis=1) > 0)


@dataclass(frozen=True)
class WholeSplit(Split):
    """A split that knows where its subproblems are in the program that it was made from."""

    subproblem_origin: SubproblemOrigin
    row_subproblem: np.ndarray
    """The subproblem of each row of the whole program, budget rows included; -1 for the master's."""


def split_program(program: Program, parts: Partition) -> WholeSplit:
    program, budgets = with_budgets(program, parts)
    subproblem = np.r_[parts.subproblem, np.full(len(budgets), -1, dtype=np.int32)]
    row_subproblem = reduce_rows(np.maximum, program.matrix, subproblem[program.matrix.indices], -1)
    binding = np.isfinite(program.limit)
    master, origin = master_of(program, np.flatnonzero(subproblem < 0), binding & (row_subproblem < 0))
    coupling = program.matrix[:, origin.columns]
    subproblems, subproblem_origin = _subproblems(
        program, coupling, master, subproblem, np.where(binding, row_subproblem, -1), budgets
    )
    families, totals = find_totals([each.response for each in subproblems], len(origin.columns))
    subproblems = [
        replace(
            subproblems[b], response=subproblems[b].response[:, family.first_columns], totals=family.totals
        )
        for family in families
        for b in family.subproblems
    ]
    links = np.searchsorted(origin.rows, parts.linking)
    return WholeSplit(
        master, subproblems, totals, families, budgets, links, origin, subproblem_origin, row_subproblem
    )


def master_of(
    program: Program, columns: np.ndarray, rows: np.ndarray, never_bounds: np.ndarray | bool = False
) -> tuple[Program, MasterOrigin]:
    """The program of these columns and marked rows, with the rows of one variable as bounds."""
    own = program.columns(columns)
    lower, upper, replaced = rows_as_bounds(
        own, sparse.csr_array((len(rows), 0)), rows & np.logical_not(never_bounds)
    )
    rows = np.flatnonzero(rows & ~replaced)
    master = replace(own.rows(rows), lower=lower.constant, upper=upper.constant)
    return master, MasterOrigin(columns, rows, lower.source, upper.source)


def _subproblems(
    program: Program,
    coupling: sparse.csr_array,
    master: Program,
    subproblem: np.ndarray,
    row_subproblem: np.ndarray,
    budgets: Budgets,
) -> tuple[list[Subproblem], SubproblemOrigin]:
    """Works on all subproblems at once, as one block-diagonal program, and slices that at the end."""
    columns = _in_subproblem_order(subproblem, subproblem >= 0)
    own = program.columns(columns)
    is_budget = np.arange(len(row_subproblem)) >= len(row_subproblem) - len(budgets)
    lower, upper, replaced = rows_as_bounds(own, coupling, (row_subproblem >= 0) & ~is_budget)
    rows = _in_subproblem_order(row_subproblem, (row_subproblem >= 0) & ~replaced)
    own = own.rows(rows)
    row_scale = 1 / largest_in_rows(own.matrix)
    matrix = scale_rows(own.matrix, row_scale)
    merge = find_duplicates(matrix, own.cost, subproblem[columns], never_crossed(lower, upper, master))
    matrix, cost = matrix[:, merge.first], own.cost[merge.first]
    limits = (own.limit * row_scale, scale_rows(coupling[rows], -row_scale))
    bounds = merge.bounds(lower, upper), merge.bounds(upper, lower)

    numbers = np.arange(subproblem.max(initial=-1) + 2)
    row_ranges = pairwise(np.searchsorted(row_subproblem[rows], numbers))
    column_ranges = pairwise(np.searchsorted(subproblem[columns][merge.first], numbers))
    by_kernel, subproblems = len(columns) >= _FEWEST_KERNEL_COLUMNS, []
    for number, (r, c) in enumerate(zip(row_ranges, column_ranges, strict=True)):
        pieces = [(limits, slice(*r)), (bounds[0], slice(*c)), (bounds[1], slice(*c))]
        unit = np.abs(cost[slice(*c)]).max() / LARGEST_COST or 1.0
        each = Subproblem(
            cost=cost[slice(*c)] / unit,
            unit=float(unit),
            matrix=matrix[slice(*r), slice(*c)],
            at_least=np.isfinite(own.row_lower[slice(*r)]),
            at_most=np.isfinite(own.row_upper[slice(*r)]),
            offset=np.concatenate([constant[part] for (constant, _), part in pieces]),
            response=sparse.vstack([slope[part] for (_, slope), part in pieces], format="csr"),
            totals=slice(0),
            by_kernel=by_kernel and r[1] - r[0] <= _MOST_KERNEL_ROWS,
            budgets=np.flatnonzero(budgets.subproblem == number),
        )
        subproblems.append(each)
    return subproblems, SubproblemOrigin(columns, rows, row_scale, lower, upper, merge)


def _in_subproblem_order(subproblem: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    positions = np.flatnonzero(chosen)
    return positions[np.argsort(subproblem[positions], kind="stable")]
