import numpy as np
import pytest
from hourly_cases import every_hour_a_block, own_network, weather, windy_case, windy_network

import pypsa_coopt as co
from pypsa_coopt.formats.sources import network_for
from pypsa_coopt.temporal.misjudged import add_misjudged


def test_the_missing_extreme_is_added_with_its_own_weight():
    measures = np.array([[1.0]] * 9 + [[101.0]])
    rows, sizes = add_misjudged(measures, measures.mean(axis=0), np.array([0]), hours=10, most=5, close=0.01)
    assert rows.tolist() == [0, 9]
    assert sizes == pytest.approx([9, 1])


def test_chosen_hours_match_the_means_better_than_random_ones():
    rng = np.random.default_rng(0)
    measures = rng.normal(size=(2000, 30))
    target = measures.mean(axis=0)
    rows, sizes = add_misjudged(measures, target, np.arange(5), hours=2000, most=25, close=1e-9)
    assert len(set(rows)) == 30 and sizes.sum() == pytest.approx(2000) and sizes.min() >= 0.49
    missed = np.average(measures[rows], axis=0, weights=sizes) - target
    assert np.linalg.norm(missed) < 0.1 * np.linalg.norm(measures[:30].mean(axis=0) - target)


def test_hours_that_repeat_are_weighed_at_any_tolerance():
    measures = np.zeros((1000, 3))
    measures[:, 0] = np.tile([1e6, 2e6, 5e6, 9e6], 250)
    rows, sizes = add_misjudged(measures, measures.mean(axis=0), np.arange(3), hours=1000, most=9, close=1e-3)
    assert np.average(measures[rows, 0], weights=sizes) == pytest.approx(4.25e6)


@pytest.mark.slow
def test_a_refined_plan_comes_close_to_the_optimum_over_all_hours():
    hours = weather(150)
    plan = windy_network(hours, years=[2040], final_years=8).coopt.optimize(progress=False)
    snapshots = plan.network.snapshots.copy()
    refinement = co.refine(plan, hours=50, method="decomposed", progress=False)

    first, last = refinement.rounds.iloc[0], refinement.rounds.iloc[-1]
    assert abs(first["error"]) > 0.02 and abs(last["error"]) <= 0.005 and refinement.converged
    best = network_for(every_hour_a_block(windy_case(hours, years=[2040], final_years=8))).coopt.optimize(
        "direct", progress=False
    )
    assert best.total_cost <= last["true_cost"] <= 1.005 * best.total_cost < first["true_cost"]
    refined = refinement.plan.network
    assert snapshots.isin(refined.snapshots).all() and plan.network.snapshots.equals(snapshots)
    assert refined.snapshot_weightings.objective.sum() == pytest.approx(150)


def test_only_a_cooptimized_plan_is_refined_to_a_sensible_tolerance():
    plan = co.Plan("optimal", 0.0, 0.0, "direct", own_network(), mode="generation-only")
    with pytest.raises(co.InputError, match="this one is generation-only"):
        co.refine(plan)
    with pytest.raises(co.InputError, match="tolerance must lie between"):
        co.refine(plan, tolerance=5)
