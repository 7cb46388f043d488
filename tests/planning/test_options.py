import math

import numpy as np
import pypsa
import pytest

import pypsa_coopt as co
from pypsa_coopt.model.options import ModelOptions
from pypsa_coopt.planning.options import SolveOptions


def two_buses():
    n = pypsa.Network()
    n.add("Bus", ["A", "B"])
    n.add("Load", "town", bus="B", p_set=100)
    n.add("Generator", ["cheap", "dear"], bus=["A", "B"], p_nom=500, marginal_cost=[10, 50])
    n.add("Line", "AB", bus0="A", bus1="B", x=0.1, r=0.001, s_nom=50)
    return n


@pytest.mark.slow
def test_losses_cost_what_they_do_in_pypsa_and_a_stored_plan_remembers_them(tmp_path):
    stock, losses = two_buses(), {"mode": "tangents", "segments": 2}
    stock.optimize(transmission_losses=losses, include_objective_constant=False, log_to_console=False)
    study = two_buses().coopt.compare(transmission_losses=losses, progress=False)
    assert stock.objective > 50 * 10 + 50 * 50 + 1
    assert [study.cooptimized.total_cost, study.sequential.total_cost] == pytest.approx([stock.objective] * 2)
    study.cooptimized.save(tmp_path / "plan.nc")
    plan = co.Plan.load(tmp_path / "plan.nc")
    assert SolveOptions().for_plan(plan).model == ModelOptions(transmission_losses=losses)
    assert SolveOptions.of(transmission_losses=False).for_plan(plan).model == ModelOptions()


def test_numpys_numbers_and_an_infinite_limit_are_taken(tmp_path):
    numbers = {"gap": np.float32(0.01), "workers": np.int64(1), "time_limit": math.inf, "iterations": 2.0}
    two_buses().coopt.optimize(mode="sequential", progress=False, **numbers).save(tmp_path)
    assert co.Plan.load(tmp_path).total_cost == pytest.approx(3000)


def test_a_bad_option_is_named():
    n = two_buses()
    for name, value, message in [
        ("gap", "1%", "gap must be"),
        ("time_limit", "1h", "time limit must be"),
        ("workers", 1.5, "workers must be"),
        ("iterations", 2.5, "iterations must be"),
        ("iterations", None, "iterations must be"),
        ("method", ["direct"], "method must be"),
        ("solver_name", None, "solver_name must be"),
        ("solver_options", "threads=1", "solver_options must be"),
        ("client", "a cluster", "client must be"),
        ("extra_functionality", "mine", "must be a function"),
        ("transmission_loses", 2, "did you mean 'transmission_losses'"),
        ("multi_investment_periods", True, "always planned over them"),
        ("threads", 2, "go in solver_options"),
    ]:
        for call in (n.coopt.optimize, n.coopt.compare):
            with pytest.raises(co.InputError, match=message):
                call(**{name: value})
