"""The judge can fail: each check catches a sound outcome that has been made wrong in one way."""

from copy import deepcopy
from dataclasses import replace

import pytest
from combinations import judge, physics
from combinations.factors import trial_of
from combinations.outcome import outcome_of
from combinations.trial import HOURS

from pypsa_coopt import SolveError

pytestmark = pytest.mark.slow
LEVELS = {
    "resolution": "hours",
    "policies": "both",
    "outages": "n-1",
    "storage": "reservoir",
    "weather years": "two",
}


@pytest.fixture(scope="module")
def sound():
    return outcome_of(trial_of(1, LEVELS), None)


@pytest.fixture
def outcome(sound):
    return replace(sound, trial=deepcopy(sound.trial), operations=deepcopy(sound.operations))


def test_the_sound_outcome_passes(outcome):
    judge.judge(outcome)


@pytest.mark.parametrize(
    ("cost", "bound", "verdict"),
    [
        (1.0001, 1.0001, "bound is above the optimum"),
        (0.9999, 0.9999, "cost is below the optimum"),
        (1, 0.999, "called optimal at a gap"),
        (1.000002, 1, "terms miss the total"),
    ],
)
def test_a_false_claim_is_caught(outcome, cost, bound, verdict):
    right = outcome.plan.total_cost
    outcome.plan = replace(outcome.plan, total_cost=cost * right, lower_bound=bound * right)
    with pytest.raises(AssertionError, match=verdict):
        judge.judge(outcome)


@pytest.mark.parametrize(
    ("side", "status", "verdict"),
    [
        ("plan", "infeasible", "falsely infeasible"),
        ("plan", "failed", "the solve failed"),
        ("reference", "infeasible", "direct method finds no plan"),
    ],
)
def test_methods_that_disagree_on_feasibility_are_caught(outcome, side, status, verdict):
    with pytest.raises(AssertionError, match=verdict):
        judge.judge(replace(outcome, **{side: SolveError(status, "")}))


@pytest.mark.parametrize(
    ("check", "series", "names", "mw", "verdict"),
    [
        (physics.power_balances, "Generator p", ["gas"], 0.1, "out of balance"),
        (physics.plants_keep_their_limits, "Generator p", ["wind"], 300, "exceeds what is available"),
        (physics.plants_keep_their_limits, "Generator p", ["mill shedding"], 3, "exceeds demand"),
        (physics.caps_are_kept, "Generator p", ["coal"], 1e4, "cap is exceeded"),
        (physics.shares_are_met, "StorageUnit p_store", ["old"], 1e4, "share is missed"),
        (physics.lines_keep_their_ratings, "Link p0", ["export"], -33, "line is overloaded"),
        (physics.flows_obey_kvl, "Line p0", ["l0", "l1", "l2", "l3"], 0.1, "departs from KVL"),
        (physics.storage_closes_each_weather_year, "StorageUnit state_of_charge", ["old"], 1, "departs"),
    ],
)
def test_a_wrong_dispatch_is_caught(outcome, check, series, names, mw, verdict):
    operation = outcome.operations[-1]
    outcome.trial.tables["policies"]["states"] = ""
    operation.series[tuple(series.split())].loc[3, names] += mw
    with pytest.raises(AssertionError, match=verdict):
        check(outcome, operation)


def test_water_that_is_carried_into_another_weather_year_is_caught(outcome):
    """Each year's first hour is changed, which the levels of the hours after it do not show."""
    outcome.operations[-1].series["StorageUnit", "inflow"].loc[[0, HOURS], "old"] += [1, -0.1]
    with pytest.raises(AssertionError, match="ends a weather year off its start"):
        judge.judge(outcome)


def test_a_plan_that_counts_on_higher_emergency_ratings_is_caught(outcome):
    outcome.trial.settings["emergency_factor"] = 1.19
    with pytest.raises(AssertionError, match="overloads a line"):
        judge.judge(outcome)
