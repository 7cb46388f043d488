import linopy
import numpy as np
import pandas as pd
import pytest
from linopy_models import assert_proven, in_whole_units, open_solver, solved, two_plants
from tuned import tune

from pypsa_coopt.errors import InputError, InputWarning
from pypsa_coopt.solver import direct, highs
from pypsa_coopt.solver.decomposed import DecomposedSolver
from pypsa_coopt.solver.features import Features
from pypsa_coopt.solver.interior.solver import InteriorSolver
from pypsa_coopt.solver.routes import TABLE, choose_route
from pypsa_coopt.solver.tuning import Tuning

LONG = np.arange(5000.0)


HOURS = {"resolution": "hours", "buses": 300, "size": 2_000_000}
UNITS = {**HOURS, "ties": "storage", "are_ties_storage_units": True}


@pytest.mark.parametrize(
    ("features", "hours"),
    [
        ({}, "snapshots"),
        ({**UNITS, "resolution": "days", "size": 299_999}, "snapshots"),
        ({**UNITS, "resolution": "days", "size": 300_000}, "streamed with storage"),
        (HOURS, "streamed"),
        ({**HOURS, "method": "decomposed"}, "streamed"),
        ({**HOURS, "method": "interior"}, "built"),
        ({**HOURS, "solver_name": "abacus"}, "built"),
        ({**HOURS, "obstacle": "a row skips an hour"}, "built"),
        ({**HOURS, "ties": "ramp limits"}, "built"),
        (UNITS, "streamed with storage"),
        ({**UNITS, "size": 999_999}, "built"),
        ({**UNITS, "buses": 100}, "built"),
    ],
)
def test_how_the_hours_are_held(features, hours):
    route = choose_route(Features(**features), Tuning())
    assert (route.hours, bool(route.unstreamed)) == (hours, hours == "built")
    assert route.engine == ("benders" if route.is_streamed else "")


@pytest.mark.parametrize(
    ("features", "grid"),
    [
        ({}, "one solve"),
        ({"is_secured": True}, "row generation"),
        ({"has_circuits": True}, "row generation"),
        ({"has_circuits": True, "chooses_circuits": True, "is_secured": True}, "search"),
    ],
)
def test_how_the_grid_is_held_whatever_the_hours(features, grid):
    assert {choose_route(Features(**features, **hours), Tuning()).grid for hours in ({}, UNITS)} == {grid}


def test_each_question_has_an_answer_when_nothing_else_holds():
    assert all(rules[-1].holds(None, None, None) for rules in TABLE.values())


def test_a_small_model_goes_direct():
    choice = open_solver(two_plants())
    assert choice.route.method == "direct" and "small (8 variables)" in choice.route.reason


def test_a_large_model_is_split_and_its_tiny_subproblems_are_bundled():
    choice = open_solver(two_plants(LONG))
    assert (choice.route.method, choice.route.reason) == (
        "decomposed",
        "The model splits into 400 subproblems.",
    )


def ramped(model, every=np.inf):
    """Each snapshot is tied to the one before, but for one in `every`."""
    output = model["output"]
    is_tied = output.coords["snapshot"] % every > 0
    model.add_constraints(output - output.roll(snapshot=1) <= 1e4, mask=is_tied.broadcast_like(output.labels))
    return model


@pytest.mark.parametrize(("asked", "named"), [("auto", "interior"), ("decomposed", "decomposed")])
def test_snapshots_that_ramping_ties_go_to_the_interior_point_method(asked, named):
    choice = open_solver(ramped(two_plants(LONG)), method=asked)
    assert (choice.route.method, type(choice.solver)) == (named, InteriorSolver)
    assert "tie 5,000 snapshots together. The interior-point method solves it" in choice.route.reason


def test_days_that_are_not_tied_to_each_other_are_subproblems():
    choice = open_solver(ramped(two_plants(LONG), every=24))
    assert (choice.route.method, type(choice.solver)) == ("decomposed", DecomposedSolver)


def test_a_small_tied_model_goes_to_the_interior_point_method_only_if_asked():
    model = ramped(two_plants(LONG[:100]))
    assert open_solver(model).route.method == "direct"
    assert type(open_solver(model, method="decomposed").solver) is DecomposedSolver
    choice = open_solver(model, method="interior")
    assert (choice.route.method, choice.route.reason) == ("interior", "It was asked for.")


def test_few_subproblems_do_not_price_many_decisions(monkeypatch):
    tune(monkeypatch, decisions_per_subproblem=1)
    model = two_plants(LONG)
    model.add_variables(0, 1, coords=[pd.RangeIndex(500, name="site")], name="candidates")
    choice = open_solver(model)
    assert (
        choice.route.method == "interior"
        and "400 subproblems would take too many rounds" in choice.route.reason
    )


@pytest.mark.parametrize(("sites", "method"), [(0, "decomposed"), (20, "interior"), (200, "decomposed")])
def test_many_small_snapshots_go_to_the_interior_point_method_with_tens_of_investments(sites, method):
    model = two_plants(np.arange(50_000.0))
    if sites:
        model.add_variables(0, 1, coords=[pd.RangeIndex(sites, name="site")], name="candidates")
    assert open_solver(model).route.method == method


def test_options_for_highs_keep_a_tied_model_with_highs():
    choice = open_solver(ramped(two_plants(LONG)), solver_options={"solver": "ipm"})
    assert choice.route.method == "direct" and "solver_options are for HiGHS" in choice.route.reason


@pytest.mark.parametrize("method", ["auto", "interior"])
def test_highs_branches_on_the_whole_numbers_of_a_small_tied_model(method):
    choice = open_solver(in_whole_units(ramped(two_plants(LONG)), "base", 250), method=method)
    assert choice.route.method == "direct" and "whole numbers" in choice.route.reason


def test_a_large_sparse_grid_does_not_get_dense_blocks():
    model = linopy.Model()
    index = [pd.RangeIndex(2, name="snapshot"), pd.RangeIndex(2000, name="bus")]
    output, flow = (model.add_variables(0, 9, index, name=name) for name in ("output", "flow"))
    model.add_constraints(output + flow - flow.roll(bus=1) == 1)
    model.add_objective(output.sum())
    choice = open_solver(model, method="interior")
    assert choice.route.method == "direct" and "up to 2,000 rows in a snapshot" in choice.route.reason


def test_another_solver_gets_the_whole_model(monkeypatch):
    monkeypatch.setattr(direct, "check_installed", lambda name: None)
    choice = open_solver(two_plants(), method="interior", solver_name="abacus")
    assert choice.route.method == "direct" and "abacus was named" in choice.route.reason


def quadratic(model):
    model.objective = model.objective.expression + (model["output"] * model["output"]).sum()


def committed(model):
    model.add_variables(coords=model["output"].coords, name="status", binary=True)


@pytest.mark.parametrize(("change", "words"), [(quadratic, "quadratic"), (committed, "unit commitment")])
def test_what_cannot_be_split(change, words):
    model = two_plants()
    change(model)
    for method in ("auto", "interior"):
        choice = open_solver(model, method=method)
        assert choice.route.method == "direct" and words in choice.route.reason
    with pytest.raises(InputError, match=words):
        open_solver(model, method="decomposed")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "benders"}, "method must be"),
        ({"workers": 0}, "workers must be"),
        ({"solver_name": "abacus"}, "not installed"),
        ({"solver_name": "abacus", "method": "decomposed"}, "only HiGHS"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(InputError, match=words):
        open_solver(two_plants(), **options)


@pytest.mark.parametrize("method", ["decomposed", "interior"])
def test_options_are_not_ignored_in_silence(method):
    with pytest.warns(InputWarning, match=f"The {method} method .* solver_options"):
        open_solver(two_plants(), method=method, solver_options={"solver": "ipm"})


@pytest.mark.parametrize(
    ("installed", "options", "words"),
    [
        (True, {}, "HiPO."),
        (False, {}, "[hipo] installs a faster one."),
        (True, {"solver": "simplex"}, "asked for."),
        (True, {"simplex_strategy": 4}, "asked for."),
    ],
)
def test_a_large_whole_model_goes_to_an_interior_point_method(installed, options, words, monkeypatch):
    monkeypatch.setattr(highs, "has_hipo", lambda: installed)
    model = two_plants(np.arange(25_000.0))
    assert open_solver(model, method="direct", solver_options=options).route.reason.endswith(words)


def test_the_interior_point_method_is_run_and_proves_the_same_optimum(monkeypatch):
    model, run, methods = two_plants(), highs.run, []
    by_simplex = solved(model, "direct")

    def noted(instance, deadline):
        methods.append(instance.getOptionValue("solver")[1])
        return run(instance, deadline)

    tune(monkeypatch, highs_interior_variables=0)
    monkeypatch.setattr(highs, "run", noted)
    outcome = solved(model, "direct")
    assert methods == ["hipo" if highs.has_hipo() else "ipx"]
    assert outcome.objective == pytest.approx(by_simplex.objective)
    assert_proven(model, outcome)
