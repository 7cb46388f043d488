import linopy
import numpy as np
import pandas as pd
import pytest
from linopy_models import pins, solved, two_plants

from pypsa_coopt.errors import InputError
from pypsa_coopt.solver.highs import Deadline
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
