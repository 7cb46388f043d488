"""Opening the solver that a built model's route names."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from scipy import sparse

from pypsa_coopt.errors import InputError, InputWarning
from pypsa_coopt.solver.benders_solver import BendersSolver
from pypsa_coopt.solver.built import BuiltSolver, WholeSolver
from pypsa_coopt.solver.contract import Resources, Solver
from pypsa_coopt.solver.decomposed import DecomposedSolver
from pypsa_coopt.solver.decomposition.partition import partition
from pypsa_coopt.solver.direct import DirectSolver
from pypsa_coopt.solver.features import Features, ModelFeatures, obstacle
from pypsa_coopt.solver.futures.benders import StackedBenders, StackedStorage
from pypsa_coopt.solver.futures.programs import ProgramStack, StackedSolver
from pypsa_coopt.solver.futures.stacking import Stacking
from pypsa_coopt.solver.precompile import INTERIOR, KERNEL
from pypsa_coopt.solver.program import read_model
from pypsa_coopt.solver.routes import Route, choose_route
from pypsa_coopt.solver.storage.solver import StorageSolver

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
    program, labels = read_model(model, "snapshot")
    built = ModelFeatures(program, labels, obstacle(model, program, labels), resources.tuning)
    route = _route(built, features, resources, solver_options)
    if route.engine != "benders":
        return _whole(model, built, route, features, resources, solver_options)
    return _by_benders(DecomposedSolver(model, program, labels, built.partition, resources), route)


def open_stack(
    members: Sequence[Solver],
    stacking: Stacking,
    features: Features,
    resources: Resources,
    solver_options: Mapping[str, Any] | None = None,
) -> Choice:
    """A solver of all futures at once, from the solver of each. Its route is that of the stacked model."""
    solvers = cast(list[BuiltSolver], members)
    if any(one.labels.is_scaled for one in solvers):
        raise InputError("A model that is scaled cannot be hedged.")
    if all(isinstance(one, BendersSolver) for one in members):
        kind = StackedStorage if isinstance(members[0], StorageSolver) else StackedBenders
        solver = kind(cast(list[StorageSolver], members), stacking, resources)
        route = choose_route(features, resources.tuning)
        reason = (
            route.reason
            if route.is_streamed
            else f"The model splits into {len(solver.problem.subproblems):,} subproblems."
        )
        return _by_benders(solver, route._replace(engine="benders", method="decomposed", reason=reason))
    stack = ProgramStack(solvers, stacking)
    cause = next(filter(None, (obstacle(one.model, one.program, one.labels) for one in solvers)), "")
    built = ModelFeatures(stack.program, stack.labels, cause, resources.tuning)
    route = _route(built, features, resources, solver_options)
    if route.engine != "benders":
        choice = _whole(None, built, route, features, resources, solver_options, stack.hessian)
        return choice._replace(solver=StackedSolver(stack, cast(WholeSolver, choice.solver)))
    split = [
        DecomposedSolver(
            one.model, one.program, one.labels, partition(one.program, one.labels.snapshot), resources
        )
        for one in solvers
    ]
    return _by_benders(StackedBenders(split, stacking, resources), route)


def _route(
    built: ModelFeatures, features: Features, resources: Resources, solver_options: Mapping[str, Any] | None
) -> Route:
    features = replace(features, model=built, has_solver_options=bool(solver_options))
    route = choose_route(features, resources.tuning)
    if route.engine == "direct" and features.method == "decomposed":
        raise InputError(f"The decomposed method cannot be used. {route.reason} Use the direct method.")
    if route.engine != "direct" and solver_options:
        message = f"The {route.method} method sets its own options and ignores solver_options"
        warnings.warn(message, InputWarning, 3)
    return route


def _by_benders(solver: BendersSolver, route: Route) -> Choice:
    return Choice(solver, route, KERNEL if any(one.by_kernel for one in solver.problem.subproblems) else "")


def _whole(
    model: Model | None,
    built: ModelFeatures,
    route: Route,
    features: Features,
    resources: Resources,
    solver_options: Mapping[str, Any] | None,
    hessian: sparse.csc_matrix | None = None,
) -> Choice:
    program, labels = built.program, built.labels
    if route.engine == "direct":
        direct = DirectSolver(
            model, program, labels, features.solver_name, solver_options, resources.tuning, hessian
        )
        return Choice(direct, route._replace(reason=route.reason + direct.remark))
    from pypsa_coopt.solver.interior.solver import InteriorSolver  # Numba takes a second to import.

    return Choice(InteriorSolver(model, program, labels, resources, built.prepared), route, INTERIOR)
