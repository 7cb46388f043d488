import pypsa
import pytest

import pypsa_coopt as co
from pypsa_coopt.model.build import build_model
from pypsa_coopt.model.options import ModelOptions


def lossy():
    n = pypsa.Network()
    n.add("Bus", ["A", "B"])
    n.add("Load", "town", bus="B", p_set=100)
    n.add("Generator", ["cheap", "dear"], bus=["A", "B"], p_nom=500, marginal_cost=[10, 50])
    grows = {"s_nom_extendable": True, "s_nom_max": 300, "capital_cost": 1}
    n.add("Line", "AB", bus0="A", bus1="B", x=0.1, r=0.001, **grows)
    return n


@pytest.mark.parametrize(
    "options",
    [
        {"transmission_losses": -1},
        {"transmission_losses": {"mode": "tangents"}},
        {"transmission_losses": {"x": 1}},
        {"committable_big_m": "x"},
        {"meshed_thresholds": 5},
        {"cycle_basis_method": "any"},
        {"piecewise_options": [{"x": 1}]},
        {"model_kwargs": {"nope": 1}},
        {"model_kwargs": 3},
    ],
    ids=str,
)
def test_a_bad_option_is_an_input_error(options):
    with pytest.raises(co.InputError):
        build_model(lossy(), options=ModelOptions(**options))


@pytest.mark.slow
def test_the_physics_check_keeps_the_losses_that_a_plan_was_made_with():
    stock = lossy()
    stock.optimize(transmission_losses=3, include_objective_constant=False, log_to_console=False)
    plan = lossy().coopt.optimize(transmission_losses=3, progress=False)
    checked = co.check_physics(plan, rounds=0, progress=False)
    assert plan.total_cost == pytest.approx(stock.objective)
    assert checked.table["redispatched_cost"].item() == pytest.approx(stock.objective)


@pytest.mark.slow
def test_an_evaluation_keeps_the_losses_that_a_plan_was_made_with():
    n = lossy()
    n.set_snapshots(range(24))
    n.loads_t.p_set["town"] = [100.0] * 23 + [120.0]
    n.coopt.cluster_blocks(blocks=2, peak_hours=1)
    plan = n.coopt.optimize(transmission_losses=3, progress=False)
    true = co.evaluate(plan, progress=False).costs.set_index("term")["true_cost"]
    assert plan.costs["variable_om"] > (23 * 100 + 120) * 10
    assert true["variable_om"] == pytest.approx(plan.costs["variable_om"])
