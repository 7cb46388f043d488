"""The two jobs: one plan, and a study."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from pypsa_coopt.assemble.vintages import charge_replacements
from pypsa_coopt.core import internals
from pypsa_coopt.core.copies import detached_copy
from pypsa_coopt.core.fixing import release
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.errors import InputError
from pypsa_coopt.model.build import Callback
from pypsa_coopt.model.results import clear_results, record_shadow_prices
from pypsa_coopt.planning.options import SolveOptions, check_callback, check_count, check_mode
from pypsa_coopt.planning.plan import COOPTIMIZED, GENERATION_ONLY, SEQUENTIAL, Plan, recorded_plan
from pypsa_coopt.planning.planner import Planner, versions
from pypsa_coopt.planning.progress import Progress
from pypsa_coopt.planning.pypsa_checks import warn_of_inconsistencies
from pypsa_coopt.planning.record import PlanRecord
from pypsa_coopt.planning.sequential import plan_generation_only, plan_in_turn
from pypsa_coopt.planning.study import BASE, Study, iteration_table

if TYPE_CHECKING:
    from pypsa import Network


def optimize(
    n: Network,
    options: SolveOptions,
    mode: str = COOPTIMIZED,
    iterations: int = 10,
    extra_functionality: Callback | None = None,
    checkpoint: Path | None = None,
) -> Plan:
    """Solve `n` in place."""
    check_mode(mode)
    check_count("iterations", iterations)
    check_callback(extra_functionality)
    charge_replacements(n)
    try:
        with (
            Progress(options.progress).doing("planning"),
            Planner(n, options, extra_functionality, checkpoint) as planner,
        ):
            warn_of_inconsistencies(n)
            if mode == SEQUENTIAL:
                planner.resume(iterations=iterations)
            _cost_without_standard(planner, [mode], iterations)
            if mode == COOPTIMIZED:
                return planner.plan(COOPTIMIZED)[1]
            if mode == GENERATION_ONLY:
                return plan_generation_only(planner)[1]
            return plan_in_turn(planner, iterations).last
    except BaseException:
        clear_results(n)
        raise


def compare(
    n: Network,
    options: SolveOptions,
    iterations: int = 10,
    extra_functionality: Callback | None = None,
    checkpoint: Path | None = None,
) -> Study:
    """Plan a copy of `n` both ways, with every investment free."""
    check_count("iterations", iterations)
    check_callback(extra_functionality)
    name = PlanningData(n).scenario
    with Progress(options.progress, name).doing("planning"):
        n = detached_copy(n)
        charge_replacements(n)
        release(n, "generation")
        release(n, "transmission")
        with Planner(n, options, extra_functionality, checkpoint, name) as planner:
            return study_with(planner, iterations, name or BASE)


def study_with(planner: Planner, iterations: int, name: str) -> Study:
    warn_of_inconsistencies(planner.n)
    planner.resume(iterations=iterations)
    _cost_without_standard(planner, [SEQUENTIAL, COOPTIMIZED], iterations)
    sequence = plan_in_turn(planner, iterations)
    # Last, so that the sequence is the same as when it runs alone, and its best plan is one to beat.
    _, cooptimized = planner.plan(COOPTIMIZED)
    table = iteration_table(sequence.costs, cooptimized, sequence.generation_only)
    return Study(cooptimized, sequence.generation_only, sequence.last, table, sequence.stop_reason, name)


def _cost_without_standard(planner: Planner, modes: list[str], iterations: int) -> None:
    """So that each plan can say what its standard of adequacy costs."""
    if not planner.has_standard:
        return
    costs = planner.costs_without_standard
    with planner.without_standard():
        if SEQUENTIAL in modes:
            sequence = plan_in_turn(planner, iterations)
            costs |= {
                plan.mode: plan.total_cost for plan in (sequence.generation_only, sequence.plan) if plan
            }
        if GENERATION_ONLY in modes:
            costs[GENERATION_ONLY] = plan_generation_only(planner)[0].objective
        if COOPTIMIZED in modes:
            costs[COOPTIMIZED] = planner.solve(COOPTIMIZED)[0].objective


def plan_after_stock_solve(n: Network) -> Plan:
    """The plan that `n.optimize` has just found, with its shadow prices written to `n`."""
    model = n.model
    if model.termination_condition != "optimal":
        raise InputError(f"The last solve ended as {model.termination_condition!r}, so it gave no plan.")
    total = float(model.objective.value) + float(n.objective_constant or 0.0)
    is_integer = len(model.integers) + len(model.binaries) > 0
    record_shadow_prices(n)
    PlanRecord(
        status="optimal",
        total_cost=total,
        lower_bound=float("-inf") if is_integer else total,
        mode=COOPTIMIZED,
        method="direct",
        method_reason="Solved by n.optimize.",
        solver={"name": str(model.solver_name), "versions": versions()},
    ).write(n)
    return recorded_plan(detached_copy(n))


def failed_since(n: Network) -> bool:
    """Whether `n.optimize` has since ended without an optimum, which leaves older results in place."""
    return internals.has_model(n) and n.model.termination_condition not in ("optimal", "time_limit")
