"""A model cut into its snapshots, so that the same number can be compared across them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NoReturn

import numpy as np
from scipy import sparse

from pypsa_coopt.errors import SolveError
from pypsa_coopt.solver.arrays import reduce_rows
from pypsa_coopt.solver.decomposition.parametric import NONE, ParametricProgram, Terms
from pypsa_coopt.solver.features import obstacle
from pypsa_coopt.solver.program import Labels, Program, read_model
from pypsa_coopt.solver.stream.parameters import follow

if TYPE_CHECKING:
    from linopy import Model

HOURLY_DIMS = {"snapshot", "timestep"}


class NotStreamableError(Exception):
    """Why the model of a few snapshots does not say what it would be on all hours."""


class InfeasibleHourError(SolveError):
    def __init__(self, hour: int) -> None:
        super().__init__("infeasible", f"The plan has no feasible dispatch in hour {hour + 1}.")
        self.hour = hour


@dataclass(frozen=True)
class PeriodSnapshots:
    """Those of one period in a model."""

    positions: np.ndarray
    weights: np.ndarray
    """How many hours each stands for."""
    parameters: np.ndarray
    """A row for each. The first parameter is 1."""


@dataclass(frozen=True)
class Period:
    """Hours whose programs differ only in their costs, bounds and limits."""

    shown: PeriodSnapshots
    """In the model that takes the solution."""
    probes: PeriodSnapshots
    """In a second model, where the parameters take values by which they can be told apart."""
    weights: np.ndarray
    """Of every hour."""
    parameters: Callable[[np.ndarray], np.ndarray]
    """Gives the parameters of these numbers in every hour."""


class SnapshotLayout:
    """Yearly rows are those of families without snapshots. They may hold the variables of any snapshots."""

    def __init__(self, model: Model, program: Program, labels: Labels) -> None:
        self.model, self.program, self.labels = model, program, labels
        self.master_columns = np.flatnonzero(~labels.operating)
        matrix, snapshot = program.matrix, labels.snapshot[program.matrix.indices]
        last = reduce_rows(np.maximum, matrix, snapshot, -1)
        first = reduce_rows(np.minimum, matrix, np.where(snapshot < 0, snapshot.max(initial=0), snapshot), -1)
        by_label = np.zeros(labels.constraints.max(initial=0) + 1, dtype=bool)
        for _, family in model.constraints.items():
            by_label[slice(*family.range)] = bool(HOURLY_DIMS & set(family.coord_dims))
        is_hourly, matters = by_label[labels.constraints], np.isfinite(program.limit)
        matters &= (np.diff(matrix.indptr) > 0) | (program.row_lower > 0) | (program.row_upper < 0)
        if (stray := matters & is_hourly & ((last < 0) | (first < last))).any():
            row = stray.argmax()
            self.refuse_row(row, "ties hours together" if last[row] >= 0 else "holds only investments")
        self.yearly_rows = np.flatnonzero(matters & ~is_hourly)
        self.is_linking = last[self.yearly_rows] >= 0
        self._row_snapshot = np.where(matters & is_hourly, last, -1)

    @classmethod
    def of(cls, model: Model) -> SnapshotLayout:
        return cls(model, *read_model(model, "snapshot"))

    @property
    def master(self) -> Program:
        return self.program.rows(self.yearly_rows).columns(self.master_columns)

    def lined_up(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows and the columns of these snapshots, a line for each."""
        rows, columns = (
            [np.flatnonzero(of == at) for at in positions]
            for of in (self._row_snapshot, self.labels.snapshot)
        )
        for lines, refuse in ((columns, self.refuse_column), (rows, self.refuse_row)):
            if len({len(line) for line in lines}) > 1:
                refuse(max(lines, key=len)[-1], "or one before it exists in some hours only")
        return np.array(rows), np.array(columns)

    def refuse_row(self, row: int, cause: str) -> NoReturn:
        name = self.model.constraints.get_name_by_label(int(self.labels.constraints[row]))
        raise NotStreamableError(f"the constraint {name!r} {cause}")

    def refuse_column(self, column: int, cause: str) -> NoReturn:
        name = self.model.variables.get_name_by_label(int(self.labels.variables[column]))
        raise NotStreamableError(f"the variable {name!r} {cause}")


@dataclass(frozen=True, eq=False, kw_only=True)
class RawHour(ParametricProgram):
    """Any hour of a period, row for row and column for column as the model has it.

    The factors of its limits are the master's columns, and those of its costs are the yearly rows.
    """

    rows: np.ndarray
    columns: np.ndarray
    """Where those of each shown snapshot are in the model's program."""
    added: int = 0
    """How many of the last columns the model lacks. They are listed as the column that they copy."""

    @property
    def own_columns(self) -> np.ndarray:
        return self.columns[:, : self.columns.shape[1] - self.added]


def check_models(shown: SnapshotLayout, probed: SnapshotLayout) -> None:
    """Both must be linear, and what belongs to no snapshot must not depend on which snapshots there are."""
    for layout in (shown, probed):
        if cause := obstacle(layout.model, layout.program, layout.labels):
            raise NotStreamableError(cause[0].lower() + cause[1:-1])
        if layout.labels.variable_scale is not None or layout.labels.objective_scale != 1:
            raise NotStreamableError("it is scaled")
    one, other, cause = shown.master, probed.master, "depends on the hours in a way that cannot be followed"
    if one.matrix.shape != other.matrix.shape:
        raise NotStreamableError("it has constraints or variables that are written hour by hour")
    for side in ("cost", "lower", "upper"):
        if (differs := ~np.isclose(getattr(one, side), getattr(other, side), rtol=1e-9, atol=0)).any():
            shown.refuse_column(shown.master_columns[differs.argmax()], cause)
    differs = ~np.isclose(one.limit, other.limit, rtol=1e-9, atol=1e-9)
    differs |= abs(one.matrix - other.matrix).sum(axis=1) > 1e-9 * abs(one.matrix).sum(axis=1)
    if differs.any():
        shown.refuse_row(shown.yearly_rows[differs.argmax()], cause)


@dataclass(frozen=True)
class _Seen:
    """One snapshot's numbers. Costs are per hour: a column for each yearly row, and last their own."""

    own: Program
    costs: sparse.csr_array
    limits: sparse.csr_array
    """With a column for each of the master's, and a last for the constants."""
    infinite: np.ndarray


def raw_hour(shown: SnapshotLayout, probed: SnapshotLayout, period: Period) -> tuple[RawHour, np.ndarray]:
    """With only the parameters that it follows, and their numbers in the period."""
    rows, columns = shown.lined_up(period.shown.positions)
    has_weight = period.shown.weights > 0
    seen = _seen(probed, *probed.lined_up(period.probes.positions), period.probes.weights)
    seen += _seen(shown, rows[has_weight], columns[has_weight], period.shown.weights[has_weight])
    parameters = np.vstack([period.probes.parameters, period.shown.parameters[has_weight]])
    last = seen[-1].own

    def refuse(place: int, cause: str) -> NoReturn:
        """`place` is among the stacked limits."""
        if place < rows.shape[1]:
            shown.refuse_row(rows[0, place], cause)
        shown.refuse_column(columns[0, (place - rows.shape[1]) % columns.shape[1]], cause)

    for one in seen:
        if one.own.matrix.shape != last.matrix.shape:
            raise NotStreamableError("it has constraints or variables that exist in some hours only")
        differs = np.diff((one.own.matrix != last.matrix).indptr) > 0
        differs |= (np.isinf(one.own.row_lower) != np.isinf(last.row_lower)) | (
            np.isinf(one.own.row_upper) != np.isinf(last.row_upper)
        )
        if differs.any():
            refuse(int(differs.argmax()), "has coefficients that change from hour to hour")
        if (differs := one.infinite != seen[-1].infinite).any():
            refuse(int(differs.argmax()), "has a bound in some hours only")
    unknown = "changes from hour to hour in a way that follows none of the network's series"
    limits = _terms([one.limits for one in seen], parameters, lambda place: refuse(place, unknown))
    costs = _terms(
        [one.costs for one in seen],
        parameters,
        lambda column: refuse(
            rows.shape[1] + column, f"has a cost, or a share in a yearly sum, that {unknown}"
        ),
    )
    sides = np.isfinite(last.row_lower), np.isfinite(last.row_upper)
    used = np.unique(np.r_[0, costs.parameter, limits.parameter])
    costs, limits = (replace(one, parameter=np.searchsorted(used, one.parameter)) for one in (costs, limits))
    limits = replace(limits, infinite=seen[-1].infinite)
    return RawHour(last.matrix, *sides, costs, limits, rows=rows, columns=columns), used


def _seen(layout: SnapshotLayout, rows: np.ndarray, columns: np.ndarray, weights: np.ndarray) -> list[_Seen]:
    program, seen = layout.program, []
    costs = sparse.hstack(
        [program.matrix[layout.yearly_rows].T, sparse.csr_array(program.cost[:, None])], format="csr"
    )
    for own_rows, own_columns, weight in zip(rows, columns, weights, strict=True):
        part = program.rows(own_rows)
        own, coupling = part.columns(own_columns), part.matrix[:, layout.master_columns]
        stacked = np.concatenate([own.limit, own.lower, own.upper])
        infinite = np.where(np.isinf(stacked), stacked, 0.0)
        coupling.resize(len(stacked), coupling.shape[1])
        constants = sparse.csr_array(np.where(np.isinf(stacked), 0.0, stacked)[:, None])
        limits = sparse.hstack([-coupling, constants], format="csr")
        seen.append(_Seen(own, costs[own_columns] / weight, limits, infinite))
    return seen


def _terms(
    matrices: Sequence[sparse.csr_array], parameters: np.ndarray, refuse: Callable[[int], NoReturn]
) -> Terms:
    """From a matrix of targets by factors in each snapshot."""
    height, width = matrices[0].shape
    stacked = sparse.vstack(matrices, format="coo")
    snapshot, target = np.divmod(stacked.row.astype(np.int64), height)
    places, place = np.unique(target * width + stacked.col, return_inverse=True)
    values = np.zeros((len(matrices), len(places)))
    values[snapshot, place] = stacked.data
    coefficients, unmatched = follow(values, parameters)
    if unmatched.any():
        refuse(int(places[unmatched.argmax()] // width))
    entries = coefficients.tocoo()
    target, factor = np.divmod(places[entries.row], width)
    products, product = np.unique(factor * parameters.shape[1] + entries.col, return_inverse=True)
    factor, parameter = np.divmod(products, parameters.shape[1])
    matrix = sparse.csr_array((entries.data, (target, product)), shape=(height, len(products)))
    return Terms(matrix, parameter, np.where(factor == width - 1, NONE, factor), np.zeros(height))
