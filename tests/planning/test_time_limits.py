"""On `pair`, building nothing costs 40 * 10 + 60 * 50 = 3,400, and a real circuit saves 20 * 40 = 800."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa
import pytest
from circuit_cases import KVL, WHOLE, pair
from fake_clock import Clock

from pypsa_coopt import SolveError, refine
from pypsa_coopt.planning.physics.outages import OutageSeparator
from pypsa_coopt.planning.physics.search import CircuitSearch
from pypsa_coopt.solver.direct import DirectSolver
from pypsa_coopt.solver.integer import branching

REAL = {"candidate_kvl": True}


def plan_of(n, method="direct", **options):
    return n.coopt.optimize(method, progress=False, workers=1, **{"time_limit": 100, **options})


@pytest.fixture
def clock(monkeypatch):
    return Clock(monkeypatch)


@pytest.mark.slow
def test_without_time_only_the_time_is_blamed():
    with pytest.raises(SolveError) as caught:
        plan_of(pair(REAL), "decomposed", time_limit=0)
    assert str(caught.value) == "The cooptimized solve reached the time limit before it found any plan."


def test_a_search_that_is_cut_short_gives_way_to_building_no_lines(clock):
    """It has got as far as the hybrid circuit, which as a real one costs 3,400 - 800 + 1,000."""
    clock.runs_on_in(CircuitSearch, "tighten")
    plan = plan_of(pair(REAL, cost=1000))
    assert (plan.status, plan.total_cost) == ("time_limit", pytest.approx(3400))
    assert plan.lower_bound == pytest.approx(2000)
    assert plan.transmission.empty and plan.costs.sum() == pytest.approx(3400)


@pytest.mark.slow
def test_a_poor_plan_in_whole_circuits_gives_way_too(monkeypatch):
    """Every solve with a choice of circuits ends on one circuit, at 3,600."""
    solve, n = DirectSolver.solve, pair(KVL, cost=1000)

    def poor(self, pinned=None, **options):
        circuit = pd.Series(60.0, n.model["Link-p_nom"].labels.to_numpy())
        if pinned is not None and circuit.index.isin(pinned.index).all():
            return solve(self, pinned, **options)
        outcome = solve(self, circuit, **options)
        assert outcome.objective == pytest.approx(3600)
        return replace(outcome, status="time_limit", lower_bound=2000.0)

    monkeypatch.setattr(DirectSolver, "solve", poor)
    plan = plan_of(n)
    assert [plan.total_cost, plan.costs.sum(), plan.lower_bound] == pytest.approx([3400, 3400, 2000])
    assert plan.status == "time_limit" and plan.transmission.empty


@pytest.mark.slow
def test_a_study_outlives_solves_that_find_no_plan_in_time(monkeypatch):
    """Only the generation-only solve has time, and every later one returns its plan."""
    solve, n = DirectSolver.solve, pair()

    def hurried(self, pinned=None, **options):
        is_open = pinned is None or pinned.empty
        return solve(self, pinned, **(options | {"time_limit": 0} if is_open else options))

    monkeypatch.setattr(DirectSolver, "solve", hurried)
    study = n.coopt.compare(method="direct", time_limit=100, progress=False)
    assert [study.cooptimized.total_cost, study.sequential.total_cost] == pytest.approx([3400, 3400])
    assert (study.status, study.cooptimized.lower_bound) == ("time_limit", -np.inf)


@pytest.mark.slow
def test_a_limit_that_was_not_reached_is_not_blamed(clock, monkeypatch, as_if_large):
    """A circuit for 300 saves 40 * 60, and 5/6 of it would do: the integer master must close the gap."""

    def breaks_down(*_):
        raise branching.BreakdownError("of a test")

    monkeypatch.setattr(branching, "_solve_master", breaks_down)
    plan = plan_of(pair(WHOLE, max_mw=72), "decomposed")
    assert (plan.status, plan.total_cost) == ("feasible", pytest.approx(1300))


@pytest.mark.slow
def test_a_dispatch_is_a_plan_only_if_overtime_makes_it_secure(clock, monkeypatch):
    lines = "line,from_bus,to_bus,kind,x_pu,max_mw\none,A,B,preserved,0.1,40\ntwo,A,B,preserved,0.1,40"
    clock.runs_on_in(DirectSolver, "write_solution")
    plan = plan_of(pair({"security": "n-1"}, {"lines": lines}), mode="generation-only")
    assert plan.status == "time_limit" and plan.network.lines_t.p0.sum(axis=1).item() == pytest.approx(40)

    add_violated = OutageSeparator.add_violated
    monkeypatch.setattr(OutageSeparator, "add_violated", lambda self: add_violated(self) or True)
    with pytest.raises(SolveError, match="reached the time limit before it found any plan"):
        plan_of(pair({"security": "n-1"}, {"lines": lines}), mode="generation-only")


@pytest.mark.slow
def test_a_dispatch_of_every_hour_keeps_the_limit_and_blames_only_that():
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=2, freq="h"))
    n.add("Bus", "A")
    n.add("Load", "town", bus="A", p_set=[100, 50])
    n.add("Generator", "gas", bus="A", p_nom=200, marginal_cost=10)
    n.coopt.cluster_blocks(1, 0)
    with pytest.raises(SolveError) as caught:
        refine(plan_of(n), time_limit=0, progress=False, workers=1)
    assert str(caught.value) == "The hourly solve reached the time limit before it found any plan."
