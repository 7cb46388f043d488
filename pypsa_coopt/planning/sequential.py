"""Planning generation and transmission in turn."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from pypsa_coopt.errors import InputError, SolveError
from pypsa_coopt.planning.options import DEFAULT_GAP
from pypsa_coopt.planning.plan import GENERATION_ONLY, SEQUENTIAL, Plan
from pypsa_coopt.planning.planner import Planner
from pypsa_coopt.solver.contract import Outcome

CONVERGED = "converged, as the last iteration saved nothing"
ITERATION_LIMIT = "iteration limit reached"
TIME_LIMIT = "a step reached the time limit"


@dataclass(frozen=True)
class Sequence:
    """A finished run: its first plan, its last, and each iteration's cost."""

    generation_only: Plan
    last: Plan
    costs: list[float]
    stop_reason: str


def check_iterations(iterations: int) -> None:
    if iterations < 1:
        raise InputError(f"iterations must be 1 or more, not {iterations}")


def plan_generation_only(planner: Planner) -> tuple[Outcome, Plan]:
    try:
        return planner.plan(GENERATION_ONLY, planner.sizes("transmission"))
    except SolveError as error:
        if error.status != "infeasible":
            raise
        advice = (
            "This solve allows no new transmission. If the network cannot do without, let it shed load: "
            "set a value_of_lost_load."
        )
        raise SolveError(error.status, f"{error}\n{advice}") from None


def plan_in_turn(planner: Planner, iterations: int) -> Sequence:
    """Start with no new transmission. Then choose all transmission afresh, all generation afresh, and so on.

    Each step pins the other's builds, by decision year, inside the solver, so the model is built once.
    """
    generation, generation_only = plan_generation_only(planner)
    costs = [generation.objective]
    tolerance = min(planner.gap, DEFAULT_GAP)
    while True:
        iteration = len(costs)
        stop = partial(_stop_reason, generation, costs[-1], tolerance, iteration == iterations)
        transmission, plan = planner.solve(
            f"iteration {iteration}, transmission",
            planner.sizes("generation", generation),
            mode=partial(_mode_if_last, stop),
            follows_proven=generation.status == "optimal",
        )
        costs.append(transmission.objective)
        if plan is not None:
            return Sequence(generation_only, plan, costs[1:], stop(transmission))
        pinned = planner.sizes("transmission", transmission)
        generation, _ = planner.solve(f"iteration {iteration + 1}, generation", pinned)


def _mode_if_last(stop: Callable[[Outcome], str], transmission: Outcome) -> str | None:
    return SEQUENTIAL if stop(transmission) else None


def _stop_reason(
    generation: Outcome, last_cost: float, tolerance: float, is_last: bool, transmission: Outcome
) -> str:
    if generation.status != "optimal" or transmission.status != "optimal":
        return TIME_LIMIT
    if last_cost - transmission.objective <= tolerance * abs(last_cost):
        return CONVERGED
    return ITERATION_LIMIT if is_last else ""
