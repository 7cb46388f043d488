"""Planning generation and transmission in turn."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import pandas as pd

from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.errors import SolveError
from pypsa_coopt.planning.options import DEFAULT_GAP
from pypsa_coopt.planning.plan import GENERATION_ONLY, SEQUENTIAL, Plan
from pypsa_coopt.planning.planner import Planner
from pypsa_coopt.solver.contract import Outcome

CONVERGED = "converged, as the last iteration saved nothing"
ITERATION_LIMIT = "iteration limit reached"
STALLED = "the last iteration saved nothing, but not every step was proven optimal"
_SHARES_OF_RISK = (0.5, 0.5, 0.25, 0.25, 0.1, 0.8)


@dataclass(frozen=True)
class Sequence:
    """A finished run: its first plan, its last, and each iteration's cost."""

    generation_only: Plan | None
    plan: Plan | None
    costs: list[float]
    stop_reason: str
    outcome: Outcome
    pinned: pd.Series
    """Of the last step. Across several futures, that is all there is of its plan."""

    @property
    def last(self) -> Plan:
        assert self.plan is not None
        return self.plan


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
        mode = partial(_mode_if_last, -math.inf if iteration == iterations else no_saving)
        pinned = planner.sizes("generation", generation)
        transmission, plan = planner.solve(f"iteration {iteration}, transmission", pinned, mode, proven)
        costs.append(transmission.objective)
        proven &= transmission.status == "optimal"
        if mode(transmission):
            settled = CONVERGED if proven else STALLED
            reason = settled if costs[-1] >= no_saving else ITERATION_LIMIT
            if not proven and transmission.status == "optimal":
                transmission = replace(transmission, status=planner.doubt)
            return Sequence(generation_only, plan, costs[1:], reason, transmission, pinned)
        pinned = planner.sizes("transmission", transmission)
        generation, _ = planner.solve(f"iteration {iteration + 1}, generation", pinned)


def _first_step(planner: Planner) -> tuple[Outcome, Plan | None]:
    """A network that cannot do without new transmission starts with the least that it needs."""
    try:
        return planner.solve(GENERATION_ONLY, planner.sizes("transmission"), lambda _: GENERATION_ONLY)
    except SolveError as error:
        if error.status != "infeasible":
            raise
    # Under a standard, lines that just meet the cuts so far would not meet the next ones.
    for share in _SHARES_OF_RISK if planner.has_standard else ():
        try:
            return planner.solve("iteration 1, generation", planner.least_transmission(share))
        except SolveError as error:
            if error.status != "infeasible":
                raise
    return planner.solve("iteration 1, generation", planner.least_transmission())


def _mode_if_last(stop_from_cost: float, transmission: Outcome) -> str | None:
    return SEQUENTIAL if transmission.objective >= stop_from_cost else None
