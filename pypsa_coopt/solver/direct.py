"""Handing the whole model to one solver."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_coopt.errors import InputError
from pypsa_coopt.solver import highs
from pypsa_coopt.solver.built import WholeSolver
from pypsa_coopt.solver.conflict import find_conflict
from pypsa_coopt.solver.contract import Outcome, Report, Round, Status, silence
from pypsa_coopt.solver.deadline import Deadline, TimeLimit
from pypsa_coopt.solver.program import (
    Answer,
    Conflict,
    Labels,
    Program,
    has_special_constraints,
)
from pypsa_coopt.solver.through_linopy import as_model, check_installed, solve_through_linopy
from pypsa_coopt.solver.tuning import Tuning

if TYPE_CHECKING:
    from linopy import Model

# HiGHS's tolerances are absolute. It warns of costs above 1e6 and below 1e-4.
_LARGEST_COST = 1e6
# These options are in the units of the objective, or show its values, so they rule out scaling the costs.
_ABOUT_COSTS = re.compile(r".*(abs_gap|objective|cost|dual_feas|dual_resid|kkt_tol|_file|log_to_console).*")
_ABOUT_INTERIOR_POINT: dict[str | None, str] = {
    "hipo": " It is solved whole by the interior-point method HiPO.",
    "ipx": " It is solved whole by the interior-point method IPX. The extra [hipo] installs a faster one.",
}


class DirectSolver(WholeSolver):
    """Solves from scratch each time, so that no solve depends on an earlier one."""

    def __init__(
        self,
        model: Model | None,
        program: Program,
        labels: Labels,
        solver_name: str,
        solver_options: Mapping[str, Any] | None,
        tuning: Tuning,
        hessian: sparse.csc_matrix | None = None,
    ) -> None:
        """Without a `model`, the program and the `hessian` are all that there is to it."""
        super().__init__(model, program, labels)
        check_installed(solver_name)
        self._name, self._options, self._tuning = solver_name, dict(solver_options or {}), tuning
        self._in_process = solver_name == "highs" and (model is None or not has_special_constraints(model))
        self._hessian = model.matrices.Q if model is not None and model.is_quadratic else hessian
        if model is None and not self._in_process:
            if hessian is not None:
                raise InputError("With quadratic costs, only HiGHS can plan for several futures.")
            self.model = as_model(program)

    @property
    def remark(self) -> str:
        """Names HiGHS's interior-point method, if that is chosen for this model."""
        method = _interior_point(self.program, self._options, self._hessian, self._tuning)
        return _ABOUT_INTERIOR_POINT.get(method, "") if self._in_process else ""

    def solve(
        self,
        pinned: pd.Series | None = None,
        *,
        gap: float,
        time_limit: TimeLimit = None,
        progress: Report = silence,
        start: pd.Series | None = None,
    ) -> Outcome:
        self.answer, deadline, labels = None, Deadline.of(time_limit), self.labels
        program = self.program.held(*labels.pins(pinned))
        if self._in_process:
            answer = solve_with_highs(program, gap, deadline, self._tuning, self._options, self._hessian)
        else:
            answer = solve_through_linopy(self.model, program, gap, deadline, self._name, self._options)
        self.answer, conflict = answer, Conflict()
        if answer.status == "infeasible":
            conflict = find_conflict([(program, labels.constraints)], deadline)
        if answer.values is not None:
            labels.unscaled(progress)(Round(1, answer.lower_bound, answer.objective))
        return labels.outcome(answer, labels.plan_in(answer), 1, conflict)

    def close(self) -> None:
        self.answer = None


def solve_with_highs(
    program: Program,
    gap: float,
    deadline: Deadline,
    tuning: Tuning | None = None,
    options: Mapping[str, Any] | None = None,
    hessian: sparse.csc_matrix | None = None,
) -> Answer:
    """With integers, the duals are those of the program with the integers held at their values.

    Without a `tuning`, HiGHS chooses its own method.
    """
    if hessian is not None and program.integer.any():
        return Answer(
            "failed", message="HiGHS cannot solve quadratic costs with integers; name another solver."
        )
    if (options or {}).get("solve_relaxation"):
        raise InputError("solve_relaxation would give fractions of whole units, which are no plan")
    answer = _run(program, gap, deadline, tuning, options or {}, hessian)
    if answer.values is None or not program.integer.any():
        return answer
    whole = program.with_integers_held(answer.values).relaxed()
    priced = _run(whole, gap, deadline.overtime(), tuning, options or {}, None)
    if priced.status != "optimal":
        return answer
    return replace(
        priced,
        status=answer.status,
        lower_bound=min(answer.lower_bound, priced.objective),
        message=answer.message,
        gave_up=answer.gave_up,
    )


def _interior_point(
    program: Program, options: Mapping[str, Any], hessian: sparse.csc_matrix | None, tuning: Tuning | None
) -> str | None:
    """The method for a large linear program, unless the user's options name one or tune the simplex."""
    is_chosen = any(name == "solver" or str(name).startswith("simplex_") for name in options)
    is_linear = hessian is None and not program.integer.any()
    if is_chosen or not is_linear or tuning is None or len(program.cost) < tuning.highs_interior_variables:
        return None
    return "hipo" if highs.has_hipo() else "ipx"


def _run(
    program: Program,
    gap: float,
    deadline: Deadline,
    tuning: Tuning | None,
    options: Mapping[str, Any],
    hessian: sparse.csc_matrix | None,
) -> Answer:
    unit = 1.0 if any(_ABOUT_COSTS.fullmatch(str(name)) for name in options) else _cost_unit(program)
    defaults: dict[str, Any] = {"mip_rel_gap": gap, "mip_abs_gap": 0.0}
    if method := _interior_point(program, options, hessian, tuning):
        defaults["solver"] = method
    if "log_file" in options or options.get("log_to_console"):
        defaults |= {"output_flag": True, "log_to_console": False}
    instance = highs.load(replace(program, cost=program.cost / unit), {**defaults, **options})
    if hessian is not None:
        lower = sparse.csc_array(sparse.tril(hessian / unit))
        instance.passHessian(lower.shape[0], lower.nnz, 1, lower.indptr, lower.indices, lower.data)
    deadline = deadline.within(instance.getOptionValue("time_limit")[1])
    if deadline.left == 0:
        return Answer("time_limit")
    status = highs.run(instance, deadline)
    if status == highs.UNBOUNDED_OR_INFEASIBLE and program.cost.any():
        feasible = _run(
            replace(program, cost=np.zeros_like(program.cost)), gap, deadline, tuning, options, None
        )
        return Answer("unbounded") if feasible.values is not None else feasible
    if status in (highs.INFEASIBLE, highs.UNBOUNDED_OR_INFEASIBLE):
        return Answer("infeasible")
    if status == highs.UNBOUNDED:
        return Answer("unbounded")
    answer = _read(instance, unit, status == highs.OPTIMAL, bool(program.integer.any()))
    if status in (highs.OPTIMAL, highs.TIME_LIMIT):
        return answer
    # Any other limit also leaves the best point so far, if there is one.
    message = f"HiGHS ended with: {instance.modelStatusToString(status)}."
    if answer.values is None:
        return Answer("failed", message=message)
    return replace(answer, message=message, gave_up=True)


def _read(instance: highs.Highs, unit: float, optimal: bool, has_integers: bool) -> Answer:
    objective = instance.getObjectiveValue() * unit
    bound = instance.getInfo().mip_dual_bound * unit if has_integers else objective if optimal else -np.inf
    if not optimal and not highs.has_feasible_point(instance):
        return Answer("time_limit", lower_bound=bound)
    solution = instance.getSolution()
    duals = np.array(solution.row_dual) * unit if optimal and solution.dual_valid else None
    status: Status = "optimal" if optimal else "time_limit"
    return Answer(status, objective, min(bound, objective), np.array(solution.col_value), duals)


def _cost_unit(program: Program) -> float:
    largest = np.abs(program.cost[program.lower < program.upper]).max(initial=0.0)
    return highs.power_of_two(largest / np.clip(largest, 1.0, _LARGEST_COST))
