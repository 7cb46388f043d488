"""One unit of storage through one year, apart from the grid."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from pypsa_coopt.solver.arrays import dot, picker
from pypsa_coopt.solver.decomposition.presolve import without_singleton_rows
from pypsa_coopt.solver.program import Program

OUT, IN = 0, 1
"""Of a store's hourly variables, the two that the grid sees. The others follow."""
_TOLERANCE, _MOST_VIOLATION = 1e-9, 1e-7


class Schedule(NamedTuple):
    """A feasible year, and prices under which no year costs less than `floor + costs * (out, in)`."""

    values: np.ndarray
    """By hourly variable and hour."""
    costs: np.ndarray
    """Of giving and of taking, in each hour, with what that does to the level."""
    floor: float

    @property
    def output(self) -> np.ndarray:
        return np.asarray(self.values[OUT] - self.values[IN])


@dataclass(frozen=True, eq=False)
class UnitProgram:
    program: Program
    hourly: np.ndarray
    """The program's columns by hourly variable and hour; -1 where there is none."""

    @classmethod
    def of(cls, program: Program, hourly: np.ndarray) -> UnitProgram:
        """Limits on one variable become its bounds. A set point stays a row, so that it has a price."""
        return cls(without_singleton_rows(program, program.row_lower < program.row_upper)[0], hourly)

    @cached_property
    def most(self) -> np.ndarray:
        """By hourly variable and hour."""
        return np.append(self.program.upper, 0.0)[self.hourly]

    @cached_property
    def _output(self) -> sparse.csr_array:
        ones, width = np.ones(self.hourly.shape[1]), len(self.program.cost)
        return picker(self.hourly[OUT], ones, width) - picker(self.hourly[IN], ones, width)

    @cached_property
    def at_rest(self) -> Schedule | None:
        """The least that it can do."""
        costs, nothing = np.zeros(self.hourly.shape), np.zeros(self.hourly.shape[1])
        costs[[OUT, IN]] = 1.0
        return self.operate(costs, nothing, nothing + 1.0, nothing)

    def operate(
        self,
        costs: np.ndarray,
        prices: np.ndarray,
        penalty: np.ndarray,
        wanted: np.ndarray,
        most: np.ndarray | None = None,
    ) -> Schedule | None:
        """min  costs * values - prices * output + penalty / 2 * (output - wanted)^2

        `most` further limits what it gives and takes. None if that leaves no feasible year.
        """
        program, output = self.program, self._output
        own = np.bincount(self.hourly.ravel() + 1, costs.ravel(), len(program.cost) + 1)[1:]
        upper = program.upper.copy()
        if most is not None:
            upper[self.hourly[[OUT, IN]]] = np.minimum(self.most[[OUT, IN]], most)
        linear = own - (prices + penalty * wanted) @ output
        quadratic = output.T @ sparse.diags_array(penalty) @ output
        unit = float(np.abs(prices).mean() + np.abs(costs).mean() + penalty.mean()) or 1.0
        if (found := _solve(replace(program, cost=linear / unit, upper=upper), quadratic / unit)) is None:
            return None
        values, duals = found[0], found[1] * unit
        # By weak duality, whatever the duals. Only a free variable's reduced cost is taken to be rounding.
        reduced = own - duals @ program.matrix
        cheapest = np.where(reduced > 0, program.lower, program.upper)
        cheapest = np.where(np.isinf(cheapest), values, cheapest)
        cheapest[self.hourly[[OUT, IN]]] = 0.0
        floor = dot(duals, program.limit) + dot(reduced, cheapest)
        return Schedule(np.append(values, 0.0)[self.hourly], reduced[self.hourly[[OUT, IN]]], floor)


def _solve(program: Program, quadratic: sparse.sparray) -> tuple[np.ndarray, np.ndarray] | None:
    """Values and row duals. An interior-point method takes time in proportion to the hours."""
    is_equation, is_fixed = program.row_lower == program.row_upper, program.lower == program.upper
    sign = np.where(np.isfinite(program.row_upper), 1.0, -1.0)
    rows = sparse.diags_array(sign) @ program.matrix
    columns = sparse.eye_array(len(program.cost), format="csr")
    has_lower, has_upper = (np.isfinite(side) & ~is_fixed for side in (program.lower, program.upper))
    limit = sign * program.limit
    parts = [
        (columns[is_fixed], program.lower[is_fixed]),
        (rows[is_equation], limit[is_equation]),
        (rows[~is_equation], limit[~is_equation]),
        (columns[has_upper], program.upper[has_upper]),
        (-columns[has_lower], -program.lower[has_lower]),
    ]
    matrix = sparse.csc_matrix(sparse.vstack([part for part, _ in parts]))
    limits, fixed, equations = np.concatenate([side for _, side in parts]), is_fixed.sum(), is_equation.sum()
    cones = [
        clarabel.ZeroConeT(fixed + equations),
        clarabel.NonnegativeConeT(len(limits) - fixed - equations),
    ]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.direct_solve_method, settings.tol_feas = False, "qdldl", _TOLERANCE
    square = sparse.csc_matrix(sparse.triu(quadratic))
    solution = clarabel.DefaultSolver(square, program.cost, matrix, limits, cones, settings).solve()
    values = np.clip(solution.x, program.lower, program.upper)
    if not program.meets_rows(values, _MOST_VIOLATION, _MOST_VIOLATION):
        return None
    duals = np.empty(len(limit))
    duals[np.argsort(~is_equation, kind="stable")] = solution.z[fixed : fixed + len(limit)]
    return values, -sign * duals
