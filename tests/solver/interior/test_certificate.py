"""A MW costs 2 and gives half a MW at 1; buying costs 9. So 10 MW cost 50, at a price of 5."""

from dataclasses import replace

import numpy as np
import pytest
from linopy_models import solved, tied_arrays, with_storage
from solver.interior.programs import INF, from_tuple, program_of

from pypsa_coopt.solver.deadline import Deadline
from pypsa_coopt.solver.direct import solve_with_highs
from pypsa_coopt.solver.interior.certificate import (
    dual_bound,
    is_endless_descent,
    is_feasible,
    least_violation,
)
from pypsa_coopt.solver.interior.prepared import Prepared

ROWS = [([-0.5, 1, 0], "<=", 0), ([0, 1, 1], "=", 10)]
PROGRAM = program_of([2, 1, 9], ROWS)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
@pytest.mark.parametrize(
    ("values", "holds"),
    [
        ([20, 10, 0], True),
        ([20, 10, 1e-8], True),
        ([19.999, 10, 0], False),
        ([20, 9.999, 0], False),
        ([20, 10, 0.001], False),
        ([22, 10.001, -0.001], False),
        ([20, np.nan, 0], False),
    ],
)
def test_a_broken_plan_is_rejected_whatever_the_scale_of_its_rows(values, holds, scale):
    rows = [(scale * np.array(entries), sign, scale * limit) for entries, sign, limit in ROWS]
    assert is_feasible(program_of([2, 1, 9], rows), np.array(values, dtype=float)) == holds


@pytest.mark.parametrize(
    ("duals", "bound"),
    [([-4, 5], 50), ([-3, 4], 40), ([0, 0], 0), ([-4, 5.001], -INF), ([-4.001, 5.001], -INF), ([1, 0], -INF)],
)
def test_what_duals_prove(duals, bound):
    assert dual_bound(PROGRAM, np.array(duals, dtype=float)) == pytest.approx(bound, rel=1e-12)


def test_a_price_that_is_too_high_is_paid_for_at_a_bound():
    program = replace(PROGRAM, upper=np.array([INF, 30, INF]))
    assert dual_bound(program, np.array([-4.0, 6.0])) == pytest.approx(60 - 30, rel=1e-12)


def test_a_dear_slack_does_not_hide_a_wrong_price():
    """Only the purchases cost more, and they are not used."""
    program = program_of([2, 1, 1e9], ROWS)
    assert dual_bound(program, np.array([-4, 5.001])) <= 50


@pytest.mark.parametrize("seed", range(3))
def test_wrong_duals_give_no_false_bound(seed):
    rng, (program, _) = np.random.default_rng(seed), from_tuple(*tied_arrays(seed))
    answer = solve_with_highs(program, 0.0, Deadline())
    for each in (program, replace(program, upper=np.maximum(np.minimum(program.upper, 1e3), answer.values))):
        noise = 10 ** rng.uniform(-12, 0, (40, 1)) * rng.normal(size=(40, len(answer.duals)))
        bounds = [dual_bound(each, answer.duals * (1 + one)) for one in noise]
        assert max(bounds) == pytest.approx(answer.objective, rel=1e-8)


@pytest.mark.parametrize(("most", "is_refuted"), [(19.9, True), (20, False), (21, False)])
def test_a_ray_refutes_only_an_infeasible_program(most, is_refuted):
    program = replace(PROGRAM, upper=np.array([most, INF, 0]))
    assert (least_violation(program, np.array([-1.0, 1.0])) > 0) == is_refuted


@pytest.mark.parametrize("huge", 10.0 ** np.arange(12, 22))
def test_huge_duals_that_cancel_give_no_false_bound(huge):
    program = program_of([2, 1, 9], [*ROWS, ([0.1, 0.7, 0], "<=", 9), ([0.3, 2.1, 0], ">=", 27)], upper=100)
    assert dual_bound(program, np.array([-4, 5, -3 * huge, huge])) <= 50


def test_prices_that_only_show_a_high_cost_refute_nothing():
    assert least_violation(PROGRAM, 1e3 * np.array([-4.0, 5.0])) < 0


@pytest.mark.parametrize(
    ("cost", "direction", "is_endless"),
    [(-2, [1, 0, 0], True), (-2, [1e12, 10, 0], True), (2, [1, 0, 0], False), (-2, [20, 10, 0], False)],
)
def test_a_descent_is_endless_only_if_no_row_stops_it(cost, direction, is_endless):
    assert is_endless_descent(program_of([cost, 1, 9], ROWS), np.array(direction, float)) == is_endless


def test_a_plan_that_fails_the_check_is_not_returned(monkeypatch):
    values, model = Prepared.values, with_storage(24)
    optimum = solved(model, "direct").objective
    monkeypatch.setattr(Prepared, "values", lambda *arguments: 0.99 * values(*arguments))
    outcome = solved(model, "interior")
    assert "HiGHS took over" in outcome.message and "did not pass the check" in outcome.message
    assert outcome.objective == pytest.approx(optimum)
