"""What the solvers of a model that is built with all its snapshots have in common."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_coopt.solver.contract import Solver
from pypsa_coopt.solver.program import Answer, Labels, Program, write_answer

if TYPE_CHECKING:
    from linopy import Model


class BuiltSolver(Solver):
    model: Model
    program: Program
    labels: Labels

    @abstractmethod
    def adopt_answer(self, answer: Answer) -> None:
        """Take this for the answer of the last solve. It is a future's part of a hedged plan."""


class WholeSolver(BuiltSolver):
    """One that solves the program whole. A stack of futures may have no `model`, and then writes nothing."""

    def __init__(self, model: Model | None, program: Program, labels: Labels) -> None:
        super().__init__()
        self.model, self.program, self.labels = model, program, labels
        self.answer: Answer | None = None

    def adopt_answer(self, answer: Answer) -> None:
        self.answer = answer

    def operating_slopes(self) -> pd.Series:
        program, labels = self.program, self.labels
        duals = (
            np.zeros(len(program.row_lower))
            if self.answer is None or self.answer.duals is None
            else self.answer.duals
        )
        is_hourly = program.matrix.astype(bool) @ labels.operating
        return labels.slopes(-((duals * is_hourly) @ program.matrix)[~labels.operating])

    def write_solution(self) -> None:
        write_answer(self.model, self.labels, self.answer)
