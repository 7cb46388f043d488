import linopy
import numpy as np
import pandas as pd
import pytest
from linopy_models import open_solver, pins, solved, two_plants

from pypsa_coopt.errors import InputError
from pypsa_coopt.solver.deadline import Deadline
from pypsa_coopt.solver.program import read_model
from pypsa_coopt.solver.through_linopy import solve_through_linopy


def test_quadratic_costs():
    """Marginal costs of 2 x and 4 y meet at 40 where x + y = 30."""
    model = linopy.Model()
    x, y = (model.add_variables(0, name=name) for name in "xy")
    model.add_constraints(x + y == 30, name="balance")
    model.add_objective(x * x + 2 * y * y)
    assert solved(model, "direct").objective == pytest.approx(600)
    assert model.constraints["balance"].dual.item() == pytest.approx(40, rel=1e-5)


def test_ordered_sets_go_through_linopy(capfd):
    model = linopy.Model()
    amount = model.add_variables(0, 5, [pd.RangeIndex(3, name="option")], name="amount")
    model.add_sos_constraints(amount, 1, "option")
    model.add_constraints(amount.sum() <= 12)
    model.add_objective(-1 * amount.sum())
    assert solved(model, "direct").objective == pytest.approx(-5)
    assert capfd.readouterr().out == ""


def test_the_way_to_other_solvers_pins_prices_and_restores():
    model = two_plants((100, 58, 20))
    units = model.add_variables(0, 9, name="units", integer=True)
    model.add_constraints(model["size"].sel(plant="base", drop=True) - 25 * units == 0)
    program, labels = read_model(model, "snapshot")
    held = program.held(*labels.pins(pins(model, "size", [75, np.nan])))
    answer = solve_through_linopy(model, held, 1e-6, Deadline(), "highs", {})
    assert [answer.objective, answer.lower_bound] == pytest.approx([1128, 1128])
    balance = np.isin(labels.constraints, model.constraints["balance"].labels)
    assert answer.duals[balance] == pytest.approx([9, 1, 1])
    after = read_model(model, "snapshot")[0]
    for part in ("lower", "upper", "integer"):
        assert np.array_equal(getattr(after, part), getattr(program, part))


def test_a_misspelt_option_is_refused():
    with pytest.raises(InputError, match="no option presolv"):
        solved(two_plants(), "direct", solver_options={"presolv": "off"})


def knapsack(scale):
    """Forty whole units, at costs so close that proving the best choice takes a search."""
    draws = np.random.default_rng(1)
    size, price = draws.integers(60, 200, 40), scale * (100 + 10 * draws.random(40))
    model = linopy.Model()
    built = model.add_variables(coords=[pd.RangeIndex(40, name="unit")], binary=True, name="built")
    model.add_constraints((built * size).sum() >= 2503)
    model.add_objective((built * size * price).sum())
    return model


def test_an_absolute_gap_is_in_the_units_of_the_objective():
    solver = open_solver(knapsack(1e7), method="direct", solver_options={"mip_abs_gap": 1e6}).solver
    outcome = solver.solve(gap=1e-6)
    assert outcome.status == "optimal"
    assert outcome.objective - outcome.lower_bound <= max(1e6, 1e-6 * outcome.objective)


def test_a_limit_other_than_time_gives_the_best_plan_so_far():
    solver = open_solver(knapsack(1), method="direct", solver_options={"mip_max_improving_sols": 1}).solver
    outcome = solver.solve(gap=1e-9)
    assert outcome.status == "time_limit" and "limit" in outcome.message
    assert outcome.lower_bound < outcome.objective < np.inf


@pytest.mark.parametrize(
    "options", [{"time_limit": "soon"}, {"threads": [2]}, {"solve_relaxation": True}, {1: 2}]
)
def test_a_bad_option_is_an_input_error(options):
    with pytest.raises(InputError):
        open_solver(knapsack(1), method="direct", solver_options=options).solver.solve(gap=1e-6)
