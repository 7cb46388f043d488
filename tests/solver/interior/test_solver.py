"""What the interior-point method promises beyond the contract of all methods."""

from functools import cache

import numpy as np
import pytest
from fake_clock import Clock
from linopy_models import (
    assert_certificate,
    assert_proven,
    in_whole_units,
    open_solver,
    pins,
    solved,
    solved_by_interior,
    two_plants,
    with_storage,
)
from tuned import tune

from pypsa_coopt.errors import InputError, SolveError
from pypsa_coopt.solver import checkpoint
from pypsa_coopt.solver.deadline import Deadline
from pypsa_coopt.solver.direct import solve_with_highs
from pypsa_coopt.solver.highs import BreakdownError
from pypsa_coopt.solver.interior import iteration, layout
from pypsa_coopt.solver.program import read_model

pytestmark = pytest.mark.usefixtures("short_segments")
shared_model = cache(with_storage)


@cache
def optimum():
    return open_solver(shared_model(), method="direct").solver.solve(gap=1e-6).objective


def opened(**options):
    return open_solver(shared_model(), method="interior", **options).solver


def bits(**staff):
    outcome = solved_by_interior(model := shared_model(), **staff)
    return outcome.objective, outcome.lower_bound, model.matrices.sol.tobytes(), model.matrices.dual.tobytes()


@pytest.mark.parametrize("gap", [1e-3, 1e-6])
def test_the_gap_is_proven_and_what_does_not_pay_is_not_built(gap, as_if_large):
    outcome = solved_by_interior(model := shared_model(), gap=gap)
    assert outcome.status == "optimal" and outcome.lower_bound <= optimum() <= outcome.objective
    assert_certificate(
        read_model(model, "snapshot")[0], model.matrices.sol, model.matrices.dual, outcome.objective, gap
    )
    assert model["size"].solution.sel(plant="nuclear") == 0
    assert outcome.objective == pytest.approx(optimum(), rel=gap)


def test_any_number_of_threads_gives_the_same_bits(monkeypatch):
    counts, pieces = [], layout.SegmentLayout.pieces
    monkeypatch.setattr(
        layout.SegmentLayout, "pieces", lambda self: counts.append(self.segments) or pieces(self)
    )
    assert bits(workers=1) == bits(workers=2) == bits(workers=3)
    assert set(counts) == {8}


@pytest.mark.slow
def test_dask_gives_the_same_bits(local_client):
    with local_client(n_workers=2) as client:
        assert bits(client=client) == bits(workers=1)


def test_progress_has_a_gap_from_the_first_iteration():
    rounds = []
    outcome = opened().solve(gap=1e-6, progress=rounds.append)
    assert rounds[0].number <= 1 and len(rounds) >= outcome.rounds > 5
    assert all(each.lower_bound <= optimum() * (1 + 1e-9) <= each.upper_bound * (1 + 1e-7) for each in rounds)
    unproven = [each for each in rounds if np.isinf(each.upper_bound - each.lower_bound)]
    assert unproven and all(0 < each.estimated_gap < np.inf for each in unproven)


def test_a_time_limit_leaves_a_feasible_plan_with_a_true_gap(monkeypatch):
    opened().solve(gap=1e-6, progress=(rounds := []).append)
    iterations = next(each.number for each in rounds if np.isfinite(each.upper_bound))
    Clock(monkeypatch).runs_on_in(iteration.Path, "advance", 100)
    solver = opened()
    outcome = solver.solve(gap=1e-6, time_limit=100 * iterations - 1)
    assert outcome.is_cut_short and "HiGHS" not in outcome.message
    assert 0 < outcome.lower_bound < optimum() < outcome.objective < np.inf
    solver.write_solution()
    program, values = read_model(shared_model(), "snapshot")[0], shared_model().matrices.sol
    activity = program.matrix @ values
    assert (
        max(*(program.row_lower - activity), *(activity - program.row_upper), *(program.lower - values))
        < 1e-5
    )
    assert program.cost @ values == pytest.approx(outcome.objective)


def test_a_time_limit_before_any_feasible_point_leaves_no_plan(monkeypatch):
    Clock(monkeypatch).runs_on_in(iteration.Path, "advance", 100)
    outcome = opened().solve(gap=1e-6, time_limit=50)
    assert (outcome.status, outcome.objective, len(outcome.decisions)) == ("time_limit", np.inf, 0)


def test_a_numerical_failure_is_handed_over_and_said(monkeypatch):
    def broken(*_):
        raise BreakdownError("its step was not a number")

    monkeypatch.setattr(iteration.Path, "advance", broken)
    outcome = solved(shared_model(), "interior")
    assert "HiGHS" in outcome.message and "its step was not a number" in outcome.message
    assert_proven(shared_model(), outcome)
    assert (outcome.status, outcome.objective) == ("optimal", pytest.approx(optimum()))


def test_a_model_that_cannot_fit_is_refused_before_any_work(monkeypatch):
    monkeypatch.setattr("pypsa_coopt.solver.interior.solver.available_memory", lambda: 1000)
    monkeypatch.delattr(layout.SegmentLayout, "pieces")
    with pytest.raises(SolveError, match="memory") as refusal:
        opened().solve(gap=1e-6)
    assert refusal.value.status == "failed"


def too_little_energy(model):
    model.add_constraints(model["output"].sum() <= 1000, name="little")


def paid_to_build(model):
    model.objective += -1e3 * model["energy"]


@pytest.mark.parametrize(
    ("change", "status"), [(too_little_energy, "infeasible"), (paid_to_build, "unbounded")]
)
def test_a_model_without_an_optimum_ends_as_with_the_direct_method(change, status):
    change(model := with_storage(24))
    found, expected = solved_by_interior(model), solved(model, "direct")
    assert (found.status, found.objective, found.conflict) == (status, np.inf, expected.conflict)
    assert found.message == expected.message


def test_its_own_prices_prove_a_model_infeasible(monkeypatch, as_if_large):
    monkeypatch.delattr("pypsa_coopt.solver.interior.solver.solve_with_highs")
    too_little_energy(model := with_storage(24))
    outcome = solved_by_interior(model)
    assert outcome.status == "infeasible"
    assert "little" in {model.constraints.get_name_by_label(label) for label in outcome.conflict}


def test_a_conflict_of_very_many_rows_is_named_from_the_proof(monkeypatch, as_if_large):
    monkeypatch.setattr("pypsa_coopt.solver.interior.solver._MOST_ROWS_TO_SEARCH", 5)
    monkeypatch.delattr("pypsa_coopt.solver.interior.solver.find_conflict")
    too_little_energy(model := with_storage(24))
    outcome = solved_by_interior(model)
    program, labels = read_model(model, "snapshot")
    named = program.rows(np.isin(labels.constraints, outcome.conflict))
    assert "Some may play no part" in outcome.message
    assert solve_with_highs(named, 1e-6, Deadline.of(None)).status == "infeasible"


@pytest.mark.parametrize(("has_plan", "status"), [(True, "unbounded"), (False, "infeasible")])
def test_its_own_point_proves_a_model_unbounded_if_it_has_a_plan(has_plan, status, monkeypatch):
    monkeypatch.delattr("pypsa_coopt.solver.interior.solver.solve_with_highs")
    paid_to_build(model := with_storage(24))
    if not has_plan:
        too_little_energy(model)
    assert solved_by_interior(model).status == status


def test_a_point_that_rounding_keeps_infeasible_is_projected(monkeypatch, as_if_large):
    advance = iteration.Path.advance

    def inexact(path, least):
        advance(path, least)
        path._each.__self__._segments[0]._point.values[:] += 1e-5
        path.state = path._measure()

    monkeypatch.setattr(iteration.Path, "advance", inexact)
    outcome = solved_by_interior(model := with_storage())
    assert outcome.objective == pytest.approx(optimum(), rel=1e-6)
    assert_proven(model, outcome)


@pytest.mark.parametrize("is_reopened", [False, True])
def test_a_later_solve_is_never_dearer_than_a_plan_that_it_allows(is_reopened, tmp_path, as_if_large):
    solver = opened()
    first = solver.solve(pins(shared_model(), "size", [np.nan, np.nan, 0]), gap=1e-8)
    assert opened().solve(gap=0.05).objective > first.objective
    if is_reopened:
        checkpoint.save(solver.state(), tmp_path / "state.npz")
        (solver := opened()).restore(checkpoint.load(tmp_path / "state.npz"))
    later = solver.solve(gap=0.05)
    assert later.status == "optimal" and later.objective <= first.objective
    solver.write_solution()
    assert shared_model().matrices.c @ shared_model().matrices.sol == pytest.approx(later.objective)

    other = solver.solve(pins(shared_model(), "size", [np.nan, np.nan, 10]), gap=0.05)
    assert other.decisions[2] == 10 and other.objective > first.objective


def test_the_state_of_another_model_is_refused():
    (solver := opened()).solve(gap=1e-6)
    with pytest.raises(InputError, match="another model"):
        open_solver(two_plants(), method="interior").solver.restore(solver.state())


def test_the_builds_of_a_plan_can_be_held():
    first = solved_by_interior(shared_model())
    again = solved_by_interior(shared_model(), first.decisions)
    assert (again.status, again.objective) == ("optimal", pytest.approx(first.objective, rel=1e-6))


@pytest.mark.slow
def test_whole_units_in_a_large_model(as_if_large):
    model = in_whole_units(in_whole_units(with_storage(), "wind", 70), "gas", 25)
    best, outcome = solved(model, "direct").objective, solved_by_interior(model)
    assert outcome.status == "optimal" and best > 1.0001 * optimum()
    assert outcome.objective == pytest.approx(best, rel=2e-6) and outcome.lower_bound <= best * (1 + 1e-8)
    assert_proven(model, outcome)


def test_the_decomposed_method_still_solves_a_long_model_with_storage(monkeypatch):
    tune(monkeypatch, direct_variables=0)
    model = shared_model()
    choice = open_solver(model, method="decomposed")
    assert choice.route.method == "decomposed" and "interior-point" in choice.route.reason
    outcome = choice.solver.solve(gap=1e-6)
    assert outcome.status == "optimal" and "HiGHS" not in outcome.message
    assert outcome.objective == pytest.approx(optimum(), rel=1e-6)
