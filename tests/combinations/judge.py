"""What must hold of a trial's outcome."""

import tempfile
import warnings
from itertools import pairwise
from pathlib import Path

import pandas as pd
import pytest
from combinations import physics
from combinations.outcome import QUIET, attempt

import pypsa_coopt as co
from pypsa_coopt.core import fixing
from pypsa_coopt.core.copies import detached_copy
from pypsa_coopt.core.planning_data import PlanningData, keep
from pypsa_coopt.temporal.resolution import leave_days

ROUNDING = 2e-7


def judge(outcome):
    if isinstance(outcome.plan, co.SolveError):
        return no_plan_exists(outcome)
    for check in (agrees_with_the_direct_method, status_is_earned, cost_terms_add_up):
        check(outcome)
    for operation in outcome.operations:
        for check in physics.CHECKS:
            check(outcome, operation)
    for check in outcome.trial.checks:
        check(outcome)


def in_order(what, *costs):
    assert all(a <= b + ROUNDING * abs(b) for a, b in pairwise(costs)), f"{what}: {costs}"


def is_infeasible(result):
    return isinstance(result, co.SolveError) and result.status == "infeasible"


def no_plan_exists(outcome):
    """A search proves nothing, but it may only give up if building no lines is infeasible.

    Streamed storage cannot prove that it lacks the energy, but it may only give up if there is no plan.
    """
    error, trial = outcome.plan, outcome.trial
    if trial.is_searched and "found no real circuits" in str(error):
        without_lines = attempt(trial.network().coopt.optimize, "direct", mode="generation-only")
        assert is_infeasible(without_lines), f"the search gave up, though a plan needs no lines: {error}"
    elif is_streamed in trial.checks and "may be out of reach" in str(error):
        assert is_infeasible(outcome.reference), f"it gave up, though there is a plan: {error}"
    else:
        assert is_infeasible(error), f"the solve failed: {error}"
        assert is_infeasible(outcome.reference), f"falsely infeasible: {error}"


def agrees_with_the_direct_method(outcome):
    plan, reference = outcome.plan, outcome.reference
    assert isinstance(reference, co.Plan), f"the direct method finds no plan: {reference}"
    if not outcome.trial.is_tightened:
        in_order("the bound is above the optimum", plan.lower_bound, reference.total_cost)
    in_order("the cost is below the optimum", reference.lower_bound, plan.total_cost)


def status_is_earned(outcome):
    """A search proves no optimum. Nor need streamed storage or an interior point where circuits are whole.

    But they come close.
    """
    plan, trial = outcome.plan, outcome.trial
    in_order("the bound is above the cost", plan.lower_bound, plan.total_cost)
    if plan.status == "optimal":
        gap = (plan.total_cost - plan.lower_bound) / abs(plan.total_cost)
        assert gap <= plan.solver["gap"] + 1e-9, f"called optimal at a gap of {gap}"
        return
    assert plan.status == "feasible", f"ended as {plan.status}"
    if not trial.is_searched:
        rounds = is_streamed in trial.checks or plan.method == "interior"
        assert rounds and trial.settings.get("whole_circuits"), f"unproven at {plan.gap}"
        best = outcome.reference.total_cost
        in_order("an unproven plan is far off", plan.total_cost, best * (1 + 2 * plan.solver["gap"]))


def cost_terms_add_up(outcome):
    plan = outcome.plan
    terms = plan.costs_by_bus.to_numpy().sum()
    assert terms == pytest.approx(plan.total_cost, rel=ROUNDING), "the terms miss the total"


def is_streamed(outcome):
    assert "is streamed over" in outcome.plan.method_reason, f"not streamed: {outcome.plan.method_reason}"


def is_by_interior_point(outcome):
    """Only a small model with whole numbers may be left to HiGHS."""
    plan, trial = outcome.plan, outcome.trial
    is_spared = not trial.is_large and trial.settings.get("whole_circuits")
    assert plan.method == "interior" or is_spared, f"solved otherwise: {plan.method_reason}"


def more_choice_never_costs_more(outcome):
    study = outcome.study
    plans = [plan for plan in (outcome.plan, study.sequential, study.generation_only) if plan is not None]
    in_order("more choice costs more", *(plan.total_cost for plan in plans))
    assert not any("other" in plan.costs for plan in plans), "the terms miss the total"


def evaluation_gives_the_cost_of_the_builds(outcome):
    """That is the direct method's, on every hour with the builds held.

    `evaluate` only prices a policy in hours that the plan has not seen, so their costs then differ.
    """
    plan = outcome.plan
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Dispatching the .* again changes its cost")
        evaluation = co.evaluate(plan, **QUIET)
    if plan.resolution != "hours" and len(evaluation.policies):
        return
    n = detached_copy(plan.network)
    fixing.hold(n, "generation")
    fixing.hold(n, "transmission")
    # `update_settings` would free the builds again.
    leave_days(n)
    keep(n, settings=PlanningData(n).settings.changed(resolution="hours"))
    held = n.coopt.optimize("direct", **QUIET).total_cost
    found, gap = evaluation.totals["true_cost"].item(), plan.solver["gap"]
    in_order("the evaluation is not the builds' cost", held, found, held * (1 + 2 * gap))


def saved_plan_opens_the_same(outcome):
    plan = outcome.plan
    with tempfile.TemporaryDirectory() as folder:
        plan.save(path := Path(folder) / "plan.nc")
        opened = co.Plan.load(path)
    assert repr(opened) == repr(plan), "a saved plan opens otherwise"
    assert (opened.total_cost, opened.lower_bound) == (plan.total_cost, plan.lower_bound)
    for name in ("costs_by_bus", "generation", "transmission", "retirements", "outages"):
        tables = getattr(opened, name), getattr(plan, name)
        pd.testing.assert_frame_equal(*tables, check_dtype=False, check_index_type=False, obj=name)
