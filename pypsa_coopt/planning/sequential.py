"""Planning generation and transmission in turn."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.errors import SolveError
from pypsa_coopt.planning.options import DEFAULT_GAP
from pypsa_coopt.planning.plan import GENERATION_ONLY, SEQUENTIAL, Plan
from pypsa_coopt.planning.planner import Planner
from pypsa_coopt.solver.contract import Outcome

CONVERGED = "converged, as the last iteration saved nothing"
ITERATION_LIMIT = "iteration limit reached"
STALLED = "the last iteration saved nothing, but not every step was proven optimal"


@dataclass(frozen=True)
class Sequence:
    """A finished run: its first plan, its last, and each iteration's cost."""

    generation_only: Plan | None
    last: Plan
    costs: list[float]
    stop_reason: str


def plan_generation_only(planner: Planner) -> tuple[Outcome, Plan]:
    try:
        return planner.plan(GENERATION_ONLY, planner.sizes("transmission"))
    except SolveError as error:
        if error.status != "infeasible":
            raise
        advice = "This solve allows no new transmission."
        if PlanningData(planner.n).settings.value_of_lost_load is None:
            advice += " If the network cannot do without, let it shed load: set a value_of_lost_load."
        raise SolveError(error.status, f"{error}\n{advice}") from None


def plan_in_turn(planner: Planner, iterations: int) -> Sequence:
    """Start with no new transmission. Then choose all transmission afresh, all generation afresh, and so on.

    Each step pins the other's builds, by decision year, inside the solver, so the model is built once.
    """
    generation, generation_only = _first_step(planner)
    costs, proven = [generation.objective], True
    tolerance = min(planner.gap, DEFAULT_GAP)
    while True:
        iteration = len(costs)
        proven &= generation.status == "optimal"
        no_saving = costs[-1] - tolerance * abs(costs[-1])
        transmission, plan = planner.solve(
            f"iteration {iteration}, transmission",
            planner.sizes("generation", generation),
            mode=partial(_mode_if_last, -math.inf if iteration == iterations else no_saving),
            follows_proven=proven,
        )
        costs.append(transmission.objective)
        proven &= transmission.status == "optimal"
        if plan is not None:
            settled = CONVERGED if proven else STALLED
            reason = settled if costs[-1] >= no_saving else ITERATION_LIMIT
            return Sequence(generation_only, plan, costs[1:], reason)
        pinned = planner.sizes("transmission", transmission)
        generation, _ = planner.solve(f"iteration {iteration + 1}, generation", pinned)


def _first_step(planner: Planner) -> tuple[Outcome, Plan | None]:
    """A network that cannot do without new transmission starts with the least that it needs."""
    try:
        return planner.plan(GENERATION_ONLY, planner.sizes("transmission"))
    except SolveError as error:
        if error.status != "infeasible":
            raise
    return planner.solve("iteration 1, generation", planner.least_transmission())


def _mode_if_last(stop_from_cost: float, transmission: Outcome) -> str | None:
    return SEQUENTIAL if transmission.objective >= stop_from_cost else None
