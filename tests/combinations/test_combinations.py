"""Seeded cases that combine the capabilities in pairs. `COOPT_SEEDS=0-199` or `7,12` runs just those."""

import os

import pytest
from combinations.factors import FACTORS, array, levels_of, trial_of
from combinations.hedging import HEDGING_FACTORS, hedging_array, judge_hedge, reference_hedge
from combinations.judge import judge
from combinations.outcome import constants, outcome_of, reference_of
from combinations.projects import PROJECT_FACTORS, project_array
from combinations.standards import STANDARD_FACTORS, judge_standard, standard_array
from combinations.trial import SHORTCUTS
from tuned import tune

QUICK, SLOW = [12], [3, 6, 10, 24, 25]
SLOW_HEDGES = [1, 5, 13, 18, 25]
SLOW_PROJECTS = [5, 6, 14, 22, 26]
SLOW_STANDARDS = [14, 15, 16]
RETIRING = {
    "resolution": "hours",
    "storage": "fixed duration",
    "retirement": "early",
    "lifetimes": "stated",
    "then": "compare",
}


def seeds(rows, quick, slow):
    if asked := os.environ.get("COOPT_SEEDS"):
        ranges = [part.split("-") for part in asked.split(",")]
        return [seed for ends in ranges for seed in range(int(ends[0]), int(ends[-1]) + 1)]
    marks = dict.fromkeys(quick, ()) | dict.fromkeys(slow, pytest.mark.slow)
    return [pytest.param(seed, marks=marks.get(seed, pytest.mark.long)) for seed in range(len(rows))]


@pytest.mark.parametrize("factor", ["route", "resolution"])
def test_the_seeds_of_ci_take_every_level(factor):
    """A new factor gives the seeds other rows, so they may need choosing again."""
    assert {levels_of(seed)[factor] for seed in QUICK + SLOW} == set(FACTORS[factor])


@pytest.mark.parametrize("seed", seeds(array(0), QUICK, SLOW))
def test_a_combination_is_planned_right(seed, request):
    levels = levels_of(seed)
    print(f"Seed {seed}: {levels}")
    print(f"Run it alone: COOPT_SEEDS={seed} pytest tests/combinations/test_combinations.py")
    check(trial_of(seed, levels), request)


@pytest.mark.parametrize("seed", seeds(hedging_array(0), [], SLOW_HEDGES))
def test_a_combination_is_hedged_right(seed, request, never_handed_over):
    levels = levels_of(seed, hedging_array)
    print(f"Seed {seed}: {levels}")
    trial = trial_of(seed, levels, HEDGING_FACTORS)
    with constants(SHORTCUTS):
        reference = reference_hedge(trial)
        _take_its_route(trial, request)
        judge_hedge(trial, reference)


@pytest.mark.parametrize("seed", seeds(project_array(0), [], SLOW_PROJECTS))
def test_a_combination_with_projects_is_planned_right(seed, request):
    levels = levels_of(seed, project_array)
    print(f"Seed {seed}: {levels}")
    # The solves behind a benefit or a range can be degenerate, and HiGHS may then finish them.
    check(trial_of(seed, levels, PROJECT_FACTORS), request, may_hand_over=True)


@pytest.mark.parametrize("seed", seeds(standard_array(0), [], SLOW_STANDARDS))
def test_a_combination_is_planned_to_a_standard(seed, request):
    levels = levels_of(seed, standard_array)
    print(f"Seed {seed}: {levels}")
    trial = trial_of(seed, levels, STANDARD_FACTORS)
    with constants(SHORTCUTS):
        _take_its_route(trial, request)
        judge_standard(trial)


@pytest.mark.slow
def test_a_share_that_streamed_storage_cannot_reach_is_not_called_unbounded(request):
    levels = {**RETIRING, "route": "streamed storage", "policies": "both", "outages": "n-1"}
    check(trial_of(23, levels), request)


@pytest.mark.slow
def test_a_search_returns_a_known_plan_no_dearer_than_it_was(request):
    """By the interior-point method, the same builds are dispatched only to within the gap."""
    lines = {"lines": "search", "shifters": "offered"}
    levels = {**RETIRING, **lines, "route": "interior", "policies": "share", "rows": "split"}
    check(trial_of(52, levels), request)


@pytest.mark.long
def test_a_sequence_with_streamed_storage_starts_on_the_least_real_lines_that_meet_a_share(request):
    lines = {"lines": "search", "shifters": "offered", "outages": "n-1", "policies": "share"}
    storage = {"resolution": "days", "route": "streamed storage", "storage": "unit", "weather years": "two"}
    outcome = check(trial_of(196, {**lines, **storage, "then": "compare"}), request)
    assert outcome.study is not None, outcome.plan  # The judge would let a search give up here.


def check(trial, request, may_hand_over=False):
    if not may_hand_over:
        request.getfixturevalue("never_handed_over")
    with constants(SHORTCUTS):
        reference = reference_of(trial)
        _take_its_route(trial, request)
        judge(outcome := outcome_of(trial, reference))
    return outcome


def _take_its_route(trial, request):
    if trial.is_large:
        request.getfixturevalue("as_if_large")
    tune(request.getfixturevalue("monkeypatch"), **trial.tuning)
