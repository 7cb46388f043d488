"""What the contract promises, whichever method keeps it."""

import linopy
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from linopy_models import METHODS, assert_proven, open_solver, pins, solved, two_plants

from pypsa_coopt.errors import InputError, SolveError

pytestmark = [pytest.mark.parametrize("method", METHODS), pytest.mark.usefixtures("never_handed_over")]
ZERO = {"direct": None, "decomposed": None, "interior": 1e-6}
"""An interior point comes near a bound without reaching it."""


def families(model, labels):
    return sorted(model.constraints.get_name_by_label(label) for label in labels)


@pytest.mark.parametrize("dollars", [1.0, 1e9])
def test_two_plants(method, dollars, capfd):
    model = two_plants(dollars=dollars)
    outcome = solved(model, method)
    assert (outcome.status, model.status, model.termination_condition) == ("optimal", "ok", "optimal")
    assert [outcome.objective, outcome.lower_bound, model.objective.value] == pytest.approx(
        [1100 * dollars] * 3
    )
    assert outcome.decisions.to_dict() == pytest.approx({0: 60, 1: 40})
    dispatch = np.array([[60, 40], [60, 0], [20, 0]])
    assert model["output"].solution.values == pytest.approx(dispatch, abs=ZERO[method])
    assert model.constraints["balance"].dual.values / dollars == pytest.approx([9, 3, 1])
    rents = np.array([[-8, -3], [-2, 0], [0, 0]])
    assert model.constraints["ceiling"].dual.values / dollars == pytest.approx(rents, abs=ZERO[method])
    assert capfd.readouterr().out == ""


def test_a_limit_on_an_investment_has_its_shadow_price(method):
    """With 55 MW of base load, one more saves 5 in each of two snapshots, and costs 10 - 3."""
    model = two_plants(most=55)
    solved(model, method)
    assert model.constraints["most"].dual.values == pytest.approx([-3, 0], abs=ZERO[method])


def test_pins_hold_for_one_solve(method):
    model = two_plants()
    solver = open_solver(model, method=method).solver
    assert solver.solve(pins(model, "size", [0, np.nan]), gap=1e-6).objective == pytest.approx(300 + 6 * 180)
    assert solver.solve(gap=1e-6).objective == pytest.approx(1100)
    assert solver.solve(pins(model, "size", [-1, np.nan]), gap=1e-6).status == "infeasible"
    with pytest.raises(InputError, match="investment variables"):
        solver.solve(pins(model, "output", 0), gap=1e-6)


def test_a_constant_in_the_objective(method):
    model = two_plants()
    model.objective += 1e12 * model.add_variables(1, 1, name="constant")
    assert solved(model, method).objective == pytest.approx(1e12 + 1100, rel=1e-9)


def test_an_emission_cap(method):
    """Each MWh cut from the first two snapshots' base load costs (5 + 5 - 7) / 2."""
    model = two_plants()
    model.add_constraints(model["output"].sel(plant="base").sum() <= 120, name="cap")
    outcome = solved(model, method)
    assert outcome.objective == pytest.approx(1100 + 20 * 1.5)
    assert model.constraints["cap"].dual.item() == pytest.approx(-1.5)
    assert_proven(model, outcome)


def test_a_cap_that_cannot_be_met_is_named(method):
    model = two_plants()
    model.add_constraints(model["output"].sum() <= 170, name="cap")
    outcome = solved(model, method)
    assert (outcome.status, families(model, outcome.conflict)) == ("infeasible", [*["balance"] * 3, "cap"])


def test_whole_units(method):
    """Base load comes in units of 25 MW. Two cost 1,118 in all, and three 1,128."""
    model = two_plants((100, 58, 20))
    units = model.add_variables(0, 9, name="units", integer=True)
    model.add_constraints(model["size"].sel(plant="base", drop=True) - 25 * units == 0, name="modular")
    outcome = solved(model, method)
    assert model["units"].solution.item() == pytest.approx(2)
    assert [outcome.objective, outcome.lower_bound] == pytest.approx([500 + 150 + 120 + 6 * 58] * 2)
    assert model.constraints["balance"].dual.values == pytest.approx([9, 6, 1])


def test_an_infeasible_model_names_its_conflict_and_leaves_no_old_solution(method):
    model = two_plants(most=100)
    solver = open_solver(model, method=method).solver
    solver.solve(gap=1e-6)
    solver.write_solution()
    outcome = solver.solve(pins(model, "size", [50, 40]), gap=1e-6)
    assert (outcome.status, outcome.objective, len(outcome.decisions)) == ("infeasible", np.inf, 0)
    assert families(model, outcome.conflict) == ["balance", "ceiling", "ceiling"]
    with pytest.raises(SolveError):
        solver.write_solution()
    assert "solution" not in model["size"].data


def test_bounds_that_an_investment_can_cross(method):
    model = two_plants()
    model.add_constraints(model["output"].sel(snapshot=2, plant="base") >= 20, name="must_run")
    assert solved(model, method).objective == pytest.approx(1100)
    outcome = solved(model, method, pins(model, "size", [10, np.nan]))
    assert (outcome.status, families(model, outcome.conflict)) == ("infeasible", ["ceiling", "must_run"])


def test_a_least_output_that_decides_a_size(method):
    """The peaker must give 70 MW once, which leaves 30 MW to base load. A MW more costs 3 + 10 - 10."""
    model = two_plants()
    model.add_constraints(model["output"].sel(snapshot=0, plant="peak") >= 70, name="must_run")
    outcome = solved(model, method)
    assert outcome.objective == pytest.approx(300 + 210 + 80 + 6 * 100)
    assert model.constraints["must_run"].dual.item() == pytest.approx(3)
    assert_proven(model, outcome)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_an_unbounded_model(method):
    model = two_plants()
    model.objective += -4 * model["size"].sel(plant="peak")
    assert solved(model, method).status == "unbounded"


def test_no_time_is_no_plan(method):
    outcome = open_solver(two_plants(), method=method).solver.solve(gap=1e-6, time_limit=0)
    assert (outcome.status, outcome.objective, len(outcome.decisions)) == ("time_limit", np.inf, 0)


def test_progress_ends_on_the_outcome(method):
    rounds = []
    outcome = open_solver(two_plants(), method=method).solver.solve(gap=1e-6, progress=rounds.append)
    assert (rounds[-1].lower_bound, rounds[-1].upper_bound) == (outcome.lower_bound, outcome.objective)
    assert all(each.lower_bound <= 1100 + 1e-6 <= each.upper_bound + 2e-6 for each in rounds)


def test_only_investments_or_only_operation(method):
    for dim in ("snapshot", "plant"):
        model = linopy.Model()
        index = [pd.RangeIndex(3, name=dim)]
        amount = model.add_variables(0, 4, index, name="amount")
        model.add_constraints(amount >= xr.DataArray([1, 2, 3], index), name="need")
        model.add_objective((xr.DataArray([5, 1, -1], index) * amount).sum())
        assert solved(model, method).objective == pytest.approx(5 + 2 - 4)
        assert model.constraints["need"].dual.values == pytest.approx([5, 1, 0])


def test_a_cost_that_is_not_a_number_is_refused(method):
    model = two_plants()
    model.objective += np.inf * model["size"].sum()
    with pytest.raises(InputError, match="variable size"):
        open_solver(model, method=method)
