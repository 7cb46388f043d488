"""A linear program, made ready for the method."""

from __future__ import annotations

import numpy as np

from pypsa_coopt.solver.interior.form import standard_form
from pypsa_coopt.solver.interior.layout import Layout
from pypsa_coopt.solver.interior.presolve import Presolved
from pypsa_coopt.solver.program import Program


class Prepared:
    def __init__(self, program: Program, snapshot: np.ndarray) -> None:
        """Raises `InfeasibleError` where presolve sees that."""
        self.program, self._presolved = program, Presolved(program, snapshot)
        self.form = standard_form(self._presolved)
        self.layout = Layout(self.form)
        self.size = self.layout.size()

    def is_of(self, program: Program) -> bool:
        """Of the same model, which only pins can change."""
        return np.array_equal(program.lower, self.program.lower) and np.array_equal(
            program.upper, self.program.upper
        )

    def values(self, columns: np.ndarray, investments: np.ndarray) -> np.ndarray:
        """The program's, from the standard form's."""
        operating = self._presolved.snapshot >= 0
        values = np.empty(len(operating))
        values[operating] = columns[: np.count_nonzero(operating)]
        values[~operating] = np.clip(investments, *self.form.investment_bounds)
        return self._presolved.values(values)

    def duals(self, prices: np.ndarray, cost_weight: float = 1.0) -> np.ndarray:
        return self._presolved.duals(prices * self.form.row_scale, cost_weight)
