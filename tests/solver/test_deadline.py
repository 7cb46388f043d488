"""Time limits in the solver, on a clock that the tests move."""

import math

import linopy
import loky
import pytest
from fake_clock import Clock
from linopy_models import METHODS, open_solver, pins, two_plants

from pypsa_coopt.solver import conflict, resources
from pypsa_coopt.solver.benders.descent import Descent
from pypsa_coopt.solver.benders.oracle import dask
from pypsa_coopt.solver.deadline import Deadline, clock_stopped
from pypsa_coopt.solver.kernel import warm_up
from pypsa_coopt.solver.program import read_model
from pypsa_coopt.solver.through_linopy import solve_through_linopy


@pytest.fixture
def clock(monkeypatch):
    return Clock(monkeypatch)


def test_a_share_ends_sooner_and_overtime_is_given_once(clock):
    long, short = Deadline.after(100), Deadline.after(1)
    clock.now = 60
    assert [long.left, long.share(0.25).left, short.left] == [40, 10, 0]
    overtime = long.share(0.25).overtime()
    assert [overtime.left, short.overtime().left, Deadline().share(0.5).overtime().left] == [
        100,
        30,
        math.inf,
    ]
    clock.now = 160
    assert overtime.overtime().left == 0


def test_compiling_the_kernel_takes_none_of_the_time(clock):
    deadline = Deadline.after(3)
    clock.runs_on_in(warm_up, "sweep", 40)
    clock.now = 1
    with clock_stopped():  # As another thread would.
        warm_up.warm_up.__wrapped__()
        clock.now += 5
    assert deadline.left == 2
    warm_up.warm_up.__wrapped__()
    assert (clock.now, deadline.left) == (86, 2)


def test_threads_are_counted_within_the_quota(monkeypatch):
    monkeypatch.setattr(loky, "cpu_count", lambda: 3)
    assert resources.default_threads() == 3


def test_another_solver_gets_the_shorter_limit_and_one_for_its_prices(clock, monkeypatch):
    model = two_plants()
    units = model.add_variables(0, 9, name="units", integer=True)
    model.add_constraints(model["size"].sel(plant="base", drop=True) - 25 * units == 0)
    program, solve, limits = read_model(model, "snapshot")[0], linopy.Model.solve, []

    def timed(*args, **options):
        limits.append(options["time_limit"])
        clock.now += 100
        return solve(*args, **options)

    monkeypatch.setattr(linopy.Model, "solve", timed)
    answer = solve_through_linopy(model, program, 1e-6, Deadline.after(20), "highs", {"time_limit": 25})
    assert answer.duals is not None
    assert solve_through_linopy(model, program, 1e-6, Deadline.after(0), "highs", {}).status == "time_limit"
    assert limits == [20, 25]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("time_limit", "step", "words"),
    [
        (10, "elastic", "gave up at the time limit."),
        (None, "elastic", "gave up after 30 seconds."),
        (None, "_needed", "gave up after 30 seconds, so some of those named may play no part."),
    ],
)
def test_a_search_for_a_conflict_that_gives_up_says_so(clock, method, time_limit, step, words):
    model = two_plants()
    model.add_constraints(model["size"].sum() <= 10, name="little")
    clock.runs_on_in(conflict, step, 31)
    outcome = open_solver(model, method=method).solver.solve(gap=1e-6, time_limit=time_limit)
    assert outcome.status == "infeasible" and outcome.message.endswith(words)
    assert clock.now == 31
    assert outcome.conflict or step == "elastic"


@pytest.mark.slow
def test_a_dask_worker_compiles_before_its_tasks_and_off_the_clock(clock, as_if_large, local_client):
    clock.runs_on_in(dask, "_warm_up", 40)
    with local_client() as client:
        solver = open_solver(two_plants(), method="decomposed", client=client).solver
        outcome = solver.solve(gap=1e-6, time_limit=30)
        solver.write_solution()
    assert (outcome.status, outcome.objective, clock.now) == ("optimal", pytest.approx(1100), 40)


def test_the_bound_is_raised_once_the_time_is_up(clock):
    """Only one round is made, in which no master is solved."""
    clock.runs_on_in(Descent, "run")
    solver = open_solver(model := two_plants(), method="decomposed").solver
    outcome = solver.solve(gap=1e-6, time_limit=1, start=pins(model, "size", 100.0))
    assert outcome.status == "time_limit" and 0 < outcome.lower_bound <= 1100 < outcome.objective
