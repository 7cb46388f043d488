"""A study's worth of solves on a planning model: memory, workers, interruptions."""

import os
import signal
import threading

import highspy
import numpy as np
import pypsa
import pytest
import xarray as xr
from linopy_models import assert_proven, open_solver, pins, two_plants
from scipy import sparse
from tuned import tune

from pypsa_coopt import read_case
from pypsa_coopt.errors import InputError
from pypsa_coopt.model.build import build_model
from pypsa_coopt.solver import checkpoint, highs
from pypsa_coopt.solver.benders.master import simplex
from pypsa_coopt.solver.benders.master.generation import GeneratingMaster
from pypsa_coopt.solver.deadline import Deadline, OutOfTimeError
from pypsa_coopt.solver.program import Program

COOPTIMIZED, GENERATION_ONLY = 37013892278, 131839497887


@pytest.fixture(scope="module")
def network(cases):
    n = read_case(cases / "mixed-0")
    build_model(n)
    return n


@pytest.fixture
def model(network):
    return network.model


def decomposed(model, **options):
    return open_solver(model, method="decomposed", **options).solver


def step(solver, model, number, last):
    """Pin the lines in even steps and the generators in odd ones."""
    labels = pins(model, "Generator-p_nom" if number % 2 else "Link-p_nom", 0.0)
    return solver.solve(labels if last is None else last.decisions[labels.index], gap=1e-6)


def study(solver, model, numbers, last=None):
    return [last := step(solver, model, number, last) for number in numbers]


def exactly(outcomes):
    return [(each.objective, each.lower_bound, each.rounds, each.decisions.tolist()) for each in outcomes]


@pytest.fixture(scope="module")
def sequence(network):
    return study(decomposed(network.model, workers=1), network.model, range(4))


@pytest.mark.slow
def test_pypsa_reads_the_solution_and_the_duals_prove_it(network, model):
    solver = decomposed(model)
    outcome = solver.solve(gap=1e-6)
    assert outcome.objective == pytest.approx(COOPTIMIZED, rel=1e-6)
    solver.write_solution()
    assert_proven(model, outcome)
    network.optimize.assign_solution()
    network.optimize.assign_duals(assign_all_duals=True)
    network.optimize.post_processing()
    assert network.objective == outcome.objective
    assert network.buses_t.marginal_price.to_numpy().max() > 0


@pytest.mark.slow
def test_costs_never_rise_along_a_sequence(sequence):
    costs = [outcome.objective for outcome in sequence]
    assert costs[0] == pytest.approx(GENERATION_ONLY, rel=1e-6)
    assert costs == sorted(costs, reverse=True) and costs[-1] < costs[0]


@pytest.mark.slow
def test_the_number_of_workers_changes_no_digit(model, sequence):
    assert exactly(study(decomposed(model, workers=3), model, range(4))) == exactly(sequence)


@pytest.mark.slow
def test_a_resumed_run_changes_no_digit(model, sequence, tmp_path):
    first, second = decomposed(model), decomposed(model)
    last = study(first, model, range(2))[-1]
    first.write_solution()
    checkpoint.save(first.state(), tmp_path / "state.npz")
    second.restore(checkpoint.load(tmp_path / "state.npz"))
    assert exactly(study(second, model, range(2, 4), last)) == exactly(sequence[2:])


def test_the_state_of_another_model_is_refused():
    with pytest.raises(InputError, match="another model"):
        decomposed(two_plants((1, 2, 3))).restore(decomposed(two_plants()).state())


@pytest.mark.slow
def test_the_cuts_of_another_solver_spare_the_rounds(model):
    first, second = decomposed(model), decomposed(model)
    cold = first.solve(gap=1e-6)
    second.restore(first.state(), "other")
    first.close()
    warm = second.solve(gap=1e-6)
    assert warm.objective == pytest.approx(cold.objective, rel=1e-9)
    assert warm.rounds <= 2 < cold.rounds


@pytest.mark.parametrize("weights", [(1, 1, 1, 1), (0.1, 7, 2, 1), (-1, 1, 0, 1)])
def test_they_are_valid_after_subproblems_are_reweighted_and_added(weights):
    first = decomposed(two_plants())
    first.solve(gap=1e-6)
    model = two_plants((100, 60, 20, 80))
    extra = xr.DataArray(np.outer(np.subtract(weights, 1), [1, 6]), model["output"].coords)
    model.objective += (extra * model["output"]).sum()
    second = decomposed(model)
    second.restore(first.state(), "other")
    outcome = second.solve(gap=1e-6)
    second.write_solution()
    assert_proven(model, outcome)


@pytest.mark.slow
def test_a_time_limit_returns_the_best_plan_and_its_bound(model, monkeypatch):
    def run_out(progress):
        if progress.number == 4:
            monkeypatch.setattr(Deadline, "left", 0.0)

    solver = decomposed(model)
    outcome = solver.solve(gap=1e-6, time_limit=1e6, progress=run_out)
    monkeypatch.undo()
    assert (outcome.status, outcome.rounds) == ("time_limit", 4)
    assert outcome.lower_bound < COOPTIMIZED < outcome.objective < np.inf
    solver.write_solution()
    assert model.termination_condition == "time_limit"
    assert model.matrices.c @ model.matrices.sol == pytest.approx(outcome.objective)


def test_a_rough_plan_pays_for_no_more_shortage_than_it_has():
    model = two_plants()
    shortage = model.add_variables(0, name="shortage")
    model.add_constraints(model["size"].sum() + shortage >= 200)
    model.objective = model.objective.expression + 0.5 * shortage
    solver = open_solver(model, method="decomposed").solver
    outcome = solver.solve(gap=0.05)
    solver.write_solution()
    assert float(shortage.solution) == pytest.approx(200 - float(model["size"].solution.sum()))
    assert outcome.objective == pytest.approx(model.matrices.c @ model.matrices.sol)


def test_an_earlier_plan_stands_even_if_the_first_penalties_are_too_low_for_its_cap(monkeypatch):
    model = two_plants()
    model.add_constraints(model["output"].sel(plant="base").sum() <= 90)
    solver = open_solver(model, method="decomposed").solver
    first = solver.solve(gap=1e-6)

    def out_of_time(*_, **__):
        raise OutOfTimeError

    monkeypatch.setattr(GeneratingMaster, "solve", out_of_time)
    assert solver.solve(gap=1e-6, time_limit=100).objective == pytest.approx(first.objective)


def test_an_integer_master_too_large_to_branch_on_is_not_called_optimal(monkeypatch):
    tune(monkeypatch, integer_master_entries=0)
    model = two_plants((100, 58, 20))
    units = model.add_variables(0, 9, name="units", integer=True)
    model.add_constraints(model["size"].sel(plant="base", drop=True) - 25 * units == 0)
    outcome = decomposed(model).solve(gap=1e-6)
    assert outcome.status == "time_limit" and "whole numbers" in outcome.message
    assert outcome.lower_bound == pytest.approx(1094)
    assert round(outcome.objective, 6) in (1118, 1128)


def test_a_search_for_integers_ends_once_its_bound_is_enough():
    draws, ones = np.random.default_rng(0), np.ones(30)
    rows = draws.integers(1, 100, (5, 30)).astype(float)
    limits = rows.sum(axis=1) / 2, np.full(5, np.inf)
    program = Program(draws.uniform(40, 60, 30), 0 * ones, ones, sparse.csr_array(rows), *limits, ones > 0)

    def bound(enough):
        instance = highs.load(program, {"mip_rel_gap": 0.0})
        return highs.run(instance, Deadline(), enough), instance.getInfo().mip_dual_bound

    status, optimum = bound(np.inf)
    assert status == highs.OPTIMAL
    assert bound(optimum + 1) == (highs.OPTIMAL, optimum)
    status, proven = bound(0.9 * optimum)
    assert status == highs.INTERRUPTED and 0.9 * optimum < proven < optimum


@pytest.mark.slow
def test_an_integer_master_that_is_cut_short_still_gives_a_true_bound(cases, monkeypatch):
    run, statuses = highs.run, []
    monkeypatch.setattr(highs, "run", lambda *given: statuses.append(run(*given)) or statuses[-1])
    model = build_model(read_case(cases / "mixed-3", overrides={"whole_circuits": True}))
    outcome = decomposed(model).solve(gap=0.01)
    assert (outcome.status, outcome.message) == ("optimal", "") and highs.INTERRUPTED in statuses
    exact = open_solver(model, method="direct").solver.solve(gap=1e-6).objective
    assert 0.99 * outcome.objective <= outcome.lower_bound < exact < outcome.objective * (1 + 1e-6)


def test_ctrl_c_stops_highs():
    class Endless:
        """Runs until its interrupt callback says stop."""

        def __init__(self):
            self.stopped, self.data_out, self.mip_dual_bound = False, self, 0.0
            self.cbSimplexInterrupt = self.cbIpmInterrupt = self.cbMipInterrupt = self
            self.clear = self.setOptionValue = self.getRunTime = lambda *_: 0.0

        def subscribe(self, callback):
            self.callback = callback

        def interrupt(self, stop):
            self.stopped = stop

        def run(self):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            while not self.stopped:
                self.callback(self)

    instance, handler = Endless(), signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            highs.run(instance, Deadline())
    finally:
        signal.signal(signal.SIGINT, handler)
    assert instance.stopped


@pytest.mark.slow
def test_a_cluster_changes_no_digit_and_outlives_a_worker(model, sequence, local_client):
    with local_client(n_workers=2, processes=True) as client:
        solver = decomposed(model, client=client)
        assert exactly(study(solver, model, range(2))) == exactly(sequence[:2])
        victims = list(client.run(os.getpid).values())[:1]

        def kill(progress):
            if progress.number == 2 and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        outcome = solver.solve(gap=1e-6, progress=kill)
        solver.write_solution()
        solver.close()
    assert not victims and outcome.rounds > 2
    assert (outcome.status, outcome.objective) == ("optimal", pytest.approx(COOPTIMIZED, rel=1e-6))
    assert_proven(model, outcome)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["storage-hvdc", "ac-dc-meshed"])
def test_networks_whose_optimum_lies_on_feasibility_cuts(reference, name):
    model = build_model(pypsa.Network(reference / "data" / "pypsa_examples" / f"{name}.nc"))
    solver = decomposed(model)
    outcome = solver.solve(gap=1e-6)
    assert (outcome.status, outcome.message) == ("optimal", "")
    solver.write_solution()
    assert_proven(model, outcome)
    for held in (outcome.decisions.iloc[::2], outcome.decisions.iloc[1::2], outcome.decisions):
        again = solver.solve(held * (1 - 1e-12), gap=1e-6)
        assert (again.status, again.message) == ("optimal", "")
        assert again.objective == pytest.approx(outcome.objective, rel=1e-6)


def holds_subproblem(instance):
    """Only the master turns scaling off."""
    return instance.getOptionValue("simplex_scale_strategy")[1] != 0


def test_a_subproblem_that_defeats_the_simplex_method_is_solved_with_presolve(monkeypatch):
    class Stubborn(highs.Highs):
        def getModelStatus(self):
            fails = holds_subproblem(self) and self.presolve == "off"
            return highspy.HighsModelStatus.kUnknown if fails else super().getModelStatus()

        def run(self):
            self.presolve = self.getOptionValue("presolve")[1]
            return super().run()

    monkeypatch.setattr(highs, "Highs", Stubborn)
    outcome = decomposed(two_plants()).solve(gap=1e-6)
    assert (outcome.objective, outcome.message) == (pytest.approx(1100), "")


class Drifting(highs.Highs):
    """Its duals are off by a thousandth from its second run on, until it starts from nothing."""

    runs = 0

    def run(self):
        self.runs += 1
        return super().run()

    def clearSolver(self):
        self.runs = 0
        return super().clearSolver()

    def getSolution(self):
        solution = super().getSolution()
        if holds_subproblem(self) and self.runs > 1:
            solution.row_dual = [dual + 1e-3 for dual in solution.row_dual]
        return solution


@pytest.fixture
def with_free_variables():
    model = two_plants()
    total = model.add_variables(coords=[model["output"].indexes["snapshot"]], name="total")
    model.add_constraints(total - model["output"].sum("plant") == 0)
    return model


def test_a_subproblem_whose_duals_have_drifted_is_solved_afresh(with_free_variables, monkeypatch):
    monkeypatch.setattr(highs, "Highs", Drifting)
    solver = decomposed(with_free_variables)
    outcome = solver.solve(gap=1e-6)
    assert (outcome.objective, outcome.message) == (pytest.approx(1100), "")
    solver.write_solution()
    assert_proven(with_free_variables, outcome)


def test_the_masters_second_attempt_takes_tiny_entries():
    rows, ones = sparse.csr_array([[1.0, 1e-11], [1.0, 1.0]]), np.ones(2)
    program = Program(ones, 0 * ones, 9 * ones, rows, np.array([1.0, 3.0]), np.inf * ones, ones < 0)
    instance = highs.load(program, {**simplex._OPTIONS, "simplex_iteration_limit": 0})
    assert simplex._run(instance, Deadline()) == highs.OPTIMAL
    assert instance.getObjectiveValue() == pytest.approx(3)


@pytest.mark.slow
def test_a_time_limit_ends_a_solve_that_waits_behind_other_peoples_tasks(local_client):
    distributed = pytest.importorskip("distributed")
    with local_client() as client:
        release = distributed.Event()
        other = client.submit(lambda: release.wait(120))
        solver = open_solver(two_plants(), method="decomposed", client=client).solver
        outcome = solver.solve(gap=1e-6, time_limit=0.5)
        assert (outcome.status, other.done()) == ("time_limit", False)
        release.set()
        assert solver.solve(gap=1e-6).objective == pytest.approx(1100)
