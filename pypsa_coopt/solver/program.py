"""A linopy model as plain arrays, and the way back for its solution."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_coopt.errors import InputError, SolveError
from pypsa_coopt.solver.contract import Outcome, Report, Round, Status

if TYPE_CHECKING:
    from linopy import Model, Variable
    from numpy.typing import ArrayLike

# As in `Model.solve`, which drops these as the rounding errors of the model's own arithmetic.
_NEGLIGIBLE_COEFFICIENT = 1e-10
_VECTORS = ("cost", "lower", "upper", "row_lower", "row_upper", "integer")


@dataclass(frozen=True)
class Program:
    """Minimise `cost @ x` with `row_lower <= matrix @ x <= row_upper` and `lower <= x <= upper`."""

    cost: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    matrix: sparse.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    integer: np.ndarray

    def rows(self, chosen: np.ndarray) -> Program:
        """The program with only these rows."""
        lower, upper = self.row_lower[chosen], self.row_upper[chosen]
        return replace(self, matrix=self.matrix[chosen], row_lower=lower, row_upper=upper)

    def columns(self, chosen: np.ndarray) -> Program:
        """The program with only these columns."""
        return replace(
            self,
            cost=self.cost[chosen],
            lower=self.lower[chosen],
            upper=self.upper[chosen],
            matrix=self.matrix[:, chosen],
            integer=self.integer[chosen],
        )

    def around(self, point: np.ndarray, free: np.ndarray) -> Program:
        """The program of the `free` columns, with the others where `point` has them."""
        rest = self.matrix @ np.where(free, 0.0, point)
        return self.with_row_limits(self.row_lower - rest, self.row_upper - rest).columns(free)

    def extended(self, other: Program, entries: sparse.csr_array) -> Program:
        """With the columns and rows of another. Those rows have these `entries` in our own columns."""
        matrix = sparse.block_array([[self.matrix, None], [entries, other.matrix]], format="csr")
        vectors = {name: np.r_[getattr(self, name), getattr(other, name)] for name in _VECTORS}
        return Program(matrix=matrix, **vectors)

    def within(self, lower: np.ndarray, upper: np.ndarray) -> Program:
        return replace(self, lower=lower, upper=upper)

    def with_row_limits(self, lower: np.ndarray, upper: np.ndarray) -> Program:
        return replace(self, row_lower=lower, row_upper=upper)

    def tied_pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The columns and coefficients of the equations in two variables, as of a size and its circuits."""
        equations = self.matrix[self.row_lower == self.row_upper]
        equations = equations[np.diff(equations.indptr) == 2]
        return equations.indices.reshape(-1, 2), equations.data.reshape(-1, 2)

    def with_integers_held(self, point: np.ndarray) -> Program:
        return self.held(np.flatnonzero(self.integer), point[self.integer].round())

    def meets_rows(self, point: np.ndarray, absolute: ArrayLike = 1e-7, relative: float = 1e-9) -> bool:
        """`relative` is a share of the size of a row's terms."""
        activity = self.matrix @ point
        violation = np.maximum(self.row_lower - activity, activity - self.row_upper)
        return bool((violation <= absolute + relative * (abs(self.matrix) @ np.abs(point))).all())

    def relaxed(self) -> Program:
        return replace(self, integer=np.zeros_like(self.integer))

    @property
    def limit(self) -> np.ndarray:
        """The right-hand sides. A linopy row has only one, so it is an equation or has one open side."""
        return np.where(np.isfinite(self.row_lower), self.row_lower, self.row_upper)

    def held(self, columns: np.ndarray, values: np.ndarray) -> Program:
        """The program with these columns held at these values. One outside its bounds leaves them crossed."""
        lower, upper = self.lower.copy(), self.upper.copy()
        within = np.clip(values, lower[columns], upper[columns])
        values = np.where(np.isclose(values, within, rtol=1e-9, atol=1e-7), within, values)
        lower[columns] = np.maximum(lower[columns], values)
        upper[columns] = np.minimum(upper[columns], values)
        return self.within(lower, upper)


@dataclass(frozen=True)
class Answer:
    """How the solve of a program ended. A dual is the change in cost per unit of its row's limit."""

    status: Status
    objective: float = np.inf
    lower_bound: float = -np.inf
    values: np.ndarray | None = None
    duals: np.ndarray | None = None
    message: str = ""
    gave_up: bool = False
    """As for `Outcome`."""


class Conflict(NamedTuple):
    labels: tuple[int, ...] = ()
    """Of rows that cannot all hold."""
    message: str = ""
    """Why there are none, or more than needed."""


@dataclass(frozen=True)
class Labels:
    """What ties a program's columns and rows to its model. Programs are in linopy's scaled units."""

    variables: np.ndarray
    constraints: np.ndarray
    snapshot: np.ndarray
    """Each column's position along the operating dimension, or -1 if it has none."""
    series: np.ndarray
    """Shared by the columns that differ in their snapshot alone."""
    variable_scale: np.ndarray | None
    objective_scale: float

    @classmethod
    def of_decisions(cls, variables: np.ndarray) -> Labels:
        """Of a master that stands for no one model."""
        none = np.full(len(variables), -1)
        return cls(variables, none[:0], none, none, None, 1.0)

    @property
    def is_scaled(self) -> bool:
        return self.variable_scale is not None or self.objective_scale != 1

    @cached_property
    def operating(self) -> np.ndarray:
        return self.snapshot >= 0

    def pins(self, pinned: pd.Series | None) -> tuple[np.ndarray, np.ndarray]:
        """The columns and values of variables given by label."""
        if pinned is None or pinned.empty:
            return np.zeros(0, dtype=np.int64), np.zeros(0)
        columns = pd.Index(self.variables).get_indexer(pinned.index)
        values = pinned.to_numpy(dtype=float)
        if (columns < 0).any() or self.operating[columns].any() or not np.isfinite(values).all():
            raise InputError("Only the model's own investment variables can be pinned, to finite values")
        return columns, values if self.variable_scale is None else values * self.variable_scale[columns]

    def decisions(self, values: np.ndarray | None) -> pd.Series:
        """By label, the values of the columns without the operating dimension, given in their order."""
        if values is None:
            return pd.Series(dtype=float, index=pd.Index([], dtype=np.int64))
        scale = 1.0 if self.variable_scale is None else self.variable_scale[~self.operating]
        return pd.Series(values / scale, index=self.variables[~self.operating].astype(np.int64))

    def slopes(self, values: np.ndarray) -> pd.Series:
        """As `decisions`, for costs per unit of them."""
        scale = 1.0 if self.variable_scale is None else self.variable_scale[~self.operating]
        return pd.Series(
            values * scale / self.objective_scale, self.variables[~self.operating].astype(np.int64)
        )

    def unscaled(self, progress: Report) -> Report:
        """Takes rounds in the program's units, and reports them in the model's."""

        def report(state: Round) -> None:
            costs = ("lower_bound", "upper_bound", "estimated_cost")
            progress(replace(state, **{name: getattr(state, name) / self.objective_scale for name in costs}))

        return report

    def outcome(self, answer: Answer, plan: np.ndarray | None, rounds: int, conflict: Conflict) -> Outcome:
        """`plan` has the values of the columns without the operating dimension."""
        return Outcome(
            answer.status,
            answer.objective / self.objective_scale,
            answer.lower_bound / self.objective_scale,
            self.decisions(plan),
            rounds=rounds,
            message=f"{answer.message} {conflict.message}".strip(),
            conflict=conflict.labels,
            gave_up=answer.gave_up,
        )

    def plan_in(self, answer: Answer) -> np.ndarray | None:
        return None if answer.values is None else answer.values[~self.operating]


def read_model(model: Model, operating_dim: str) -> tuple[Program, Labels]:
    """The linear part of a model."""
    if model.objective.sense != "min":
        raise InputError("The objective must be a cost to minimise; this model maximises")
    arrays = model.matrices
    matrix = sparse.csr_array((0, len(arrays.vlabels)) if arrays.A is None else arrays.A)
    matrix.data[np.abs(matrix.data) <= _NEGLIGIBLE_COEFFICIENT] = 0.0
    matrix.eliminate_zeros()
    program = Program(
        cost=arrays.c,
        lower=arrays.lb,
        upper=arrays.ub,
        matrix=matrix,
        row_lower=np.where(arrays.sense == "<", -np.inf, arrays.b),
        row_upper=np.where(arrays.sense == ">", np.inf, arrays.b),
        integer=np.isin(arrays.vtypes, ("B", "I")),
    )
    snapshots = [_snapshots(variable, operating_dim) for _, variable in model.variables.items()]
    series = [_series(variable, operating_dim) for _, variable in model.variables.items()]
    labels = Labels(
        variables=arrays.vlabels,
        constraints=arrays.clabels,
        snapshot=np.concatenate([np.zeros(0, dtype=np.int32), *snapshots]),
        series=np.concatenate([np.zeros(0, dtype=np.int32), *series]),
        variable_scale=None if (arrays.var_scaling == 1).all() else arrays.var_scaling,
        objective_scale=float(model.objective.scaling),
    )
    _refuse_missing_numbers(model, program, labels)
    return program, labels


def _snapshots(variable: Variable, operating_dim: str) -> np.ndarray:
    used = variable.labels.values != -1
    if operating_dim not in variable.labels.dims:
        return np.full(np.count_nonzero(used), -1, dtype=np.int32)
    positions = np.indices(used.shape, dtype=np.int32, sparse=True)[variable.labels.dims.index(operating_dim)]
    return np.broadcast_to(positions, used.shape)[used]


def _series(variable: Variable, operating_dim: str) -> np.ndarray:
    labels = variable.labels
    shape = [1 if dim == operating_dim else size for dim, size in zip(labels.dims, labels.shape, strict=True)]
    numbers = variable.range[0] + np.arange(np.prod(shape, dtype=int), dtype=np.int32).reshape(shape)
    return np.asarray(np.broadcast_to(numbers, labels.shape)[labels.values != -1])


def _refuse_missing_numbers(model: Model, program: Program, labels: Labels) -> None:
    columns = ~np.isfinite(program.cost) | np.isnan(program.lower) | np.isnan(program.upper)
    if columns.any():
        name = model.variables.get_name_by_label(int(labels.variables[columns.argmax()]))
        raise InputError(f"The variable {name} has a cost or a bound that is not a number")
    rows = ~(program.row_lower < np.inf) | ~(program.row_upper > -np.inf)
    entries = np.flatnonzero(~np.isfinite(program.matrix.data))
    rows[np.searchsorted(program.matrix.indptr, entries, side="right") - 1] = True
    if rows.any():
        name = model.constraints.get_name_by_label(int(labels.constraints[rows.argmax()]))
        raise InputError(f"The constraint {name} has a coefficient or a limit that is not a finite number")


def has_special_constraints(model: Model) -> bool:
    """Whether the model holds anything beyond rows, bounds and integers."""
    return bool(len(model.variables.sos) or len(model.semi_continuous) or len(model.indicator_constraints))


def write_answer(model: Model, labels: Labels, answer: Answer | None) -> None:
    """Put an answer on the model, through the same door as `Model.solve`."""
    from linopy.constants import Result, Solution
    from linopy.constants import Status as LinopyStatus

    model.reset_solution()
    if answer is None or answer.values is None:
        raise SolveError(answer.status if answer else "failed", "There is no solution to write")
    values = _by_label(answer.values, labels.variables, model.variables)
    solution = Solution(values, objective=answer.objective)
    if answer.duals is not None:
        solution.dual = _by_label(answer.duals, labels.constraints, model.constraints)
    model.assign_result(Result(LinopyStatus.from_termination_condition(answer.status), solution))


def _by_label(values: np.ndarray, labels: np.ndarray, families: Model) -> np.ndarray:
    spread = np.full(max((family.range[1] for _, family in families.items()), default=0), np.nan)
    spread[labels] = values
    return spread
