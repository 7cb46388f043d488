"""Opening the solver that a built model's route names."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from pypsa_coopt.errors import InputError, InputWarning
from pypsa_coopt.solver.contract import Resources, Solver
from pypsa_coopt.solver.decomposed import DecomposedSolver
from pypsa_coopt.solver.direct import DirectSolver
from pypsa_coopt.solver.features import Features, ModelFeatures
from pypsa_coopt.solver.precompile import INTERIOR, KERNEL
from pypsa_coopt.solver.routes import Route, choose_route

if TYPE_CHECKING:
    from linopy import Model


class Choice(NamedTuple):
    solver: Solver
    route: Route
    compiled: str = ""
    """The compiled code that the solver needs, if any."""


def open_solver(
    model: Model, features: Features, resources: Resources, solver_options: Mapping[str, Any] | None = None
) -> Choice:
    """Variables with the dimension `snapshot` are the operation, and all others are the decisions."""
    tuning, built = resources.tuning, ModelFeatures(model, resources.tuning)
    route = choose_route(replace(features, model=built, has_solver_options=bool(solver_options)), tuning)
    if route.engine == "direct":
        if features.method == "decomposed":
            raise InputError(f"The decomposed method cannot be used. {route.reason} Use the direct method.")
        direct = DirectSolver(
            model, built.program, built.labels, features.solver_name, solver_options, tuning
        )
        return Choice(direct, route._replace(reason=route.reason + direct.remark))
    if solver_options:
        warnings.warn(
            f"The {route.method} method sets its own options and ignores solver_options", InputWarning, 2
        )
    if route.engine == "benders":
        solver = DecomposedSolver(model, built.program, built.labels, built.partition, resources)
        by_kernel = any(one.by_kernel for one in solver.problem.subproblems)
        return Choice(solver, route, KERNEL if by_kernel else "")
    from pypsa_coopt.solver.interior.solver import InteriorSolver  # Numba takes a second to import.

    interior = InteriorSolver(model, built.program, built.labels, resources, built.prepared)
    return Choice(interior, route, INTERIOR)
