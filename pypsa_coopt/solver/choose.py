"""Choosing the method for a model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pypsa_coopt.solver.contract import Solver
from pypsa_coopt.solver.direct import DirectSolver
from pypsa_coopt.solver.program import read_model

if TYPE_CHECKING:
    from linopy import Model


@dataclass(frozen=True)
class Choice:
    solver: Solver
    method: str
    reason: str


def open_solver(
    model: Model,
    *,
    method: str = "auto",
    solver_name: str = "highs",
    solver_options: Mapping[str, Any] | None = None,
    workers: int | None = None,
    client: Any = None,
    operating_dim: str = "snapshot",
) -> Choice:
    program, labels = read_model(model, operating_dim)
    solver = DirectSolver(model, program, labels, solver_name, solver_options)
    return Choice(solver, "direct", "It is the only method so far.")
