"""A linear program, made ready for the method."""

from __future__ import annotations

import numpy as np

from pypsa_coopt.solver.interior.form import standard_form
from pypsa_coopt.solver.interior.layout import SegmentLayout
from pypsa_coopt.solver.interior.presolve import InfeasibleError, Presolved
from pypsa_coopt.solver.interior.states import with_states
from pypsa_coopt.solver.program import Program
from pypsa_coopt.solver.tuning import Tuning


def prepared_if_feasible(program: Program, snapshot: np.ndarray, tuning: Tuning) -> Prepared | None:
    try:
        return Prepared(program, with_states(program, snapshot), tuning)
    except InfeasibleError:
        return None


class Prepared:
    def __init__(self, program: Program, snapshot: np.ndarray, tuning: Tuning) -> None:
        """Raises `InfeasibleError` where presolve sees that."""
        self.program, self.snapshot, self._presolved = program, snapshot, Presolved(program, snapshot)
        self.form = standard_form(self._presolved)
        self.layout = SegmentLayout(self.form, tuning.segment_variables)
        self.size = self.layout.size()

    def is_of(self, program: Program) -> bool:
        """Of the same model, whose rows never change."""
        parts = ("cost", "lower", "upper")
        return all(np.array_equal(getattr(program, part), getattr(self.program, part)) for part in parts)

    @property
    def investments(self) -> np.ndarray:
        """The program's columns that are the standard form's investments."""
        return self._presolved.kept_columns(np.arange(len(self.program.cost)))[self._presolved.snapshot < 0]

    def point(self, values: np.ndarray, duals: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The standard form's operating columns, investments and prices, from the program's."""
        form, program, operating = self.form, self._presolved.program, self._presolved.snapshot >= 0
        values = self._presolved.kept_columns(values)
        slacks = (form.row_scale * (program.matrix @ values) - form.limits)[
            program.row_lower < program.row_upper
        ]
        columns, investments = np.r_[values[operating], slacks], values[~operating]
        rest = slice(len(columns), None)
        middles = (form.bounds[1, rest] + form.slopes[1, rest] * investments[form.investment[rest]]) / 2
        return np.r_[columns, middles], investments, self._presolved.kept_rows(duals) / form.row_scale

    def values(self, columns: np.ndarray, investments: np.ndarray) -> np.ndarray:
        """The program's, from the standard form's."""
        operating = self._presolved.snapshot >= 0
        values = np.empty(len(operating))
        values[operating] = columns[: np.count_nonzero(operating)]
        values[~operating] = np.clip(investments, *self.form.investment_bounds)
        return self._presolved.values(values)

    def duals(self, prices: np.ndarray, cost_weight: float = 1.0) -> np.ndarray:
        return self._presolved.duals(prices * self.form.row_scale, cost_weight)
