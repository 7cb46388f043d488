"""Seeded cases that combine the capabilities in pairs. `COOPT_SEEDS=0-299` or `7,12` runs just those."""

import os

import pytest
from combinations.factors import array, levels_of, trial_of
from combinations.judge import judge
from combinations.outcome import constants, outcome_of, reference_of
from combinations.trial import SHORTCUTS

QUICK = (0, 1)


def seeds():
    if asked := os.environ.get("COOPT_SEEDS"):
        ranges = [part.split("-") for part in asked.split(",")]
        return [seed for ends in ranges for seed in range(int(ends[0]), int(ends[-1]) + 1)]
    return [
        pytest.param(seed, marks=[] if seed in QUICK else pytest.mark.slow) for seed in range(len(array(0)))
    ]


@pytest.mark.parametrize("seed", seeds())
def test_a_combination_is_planned_right(seed, request):
    levels = levels_of(seed)
    print(f"Seed {seed}: {levels}")
    print(f"Run it alone: COOPT_SEEDS={seed} pytest tests/combinations/test_combinations.py")
    trial = trial_of(seed, levels)
    with constants(SHORTCUTS):
        reference = reference_of(trial)
        if trial.is_large:
            request.getfixturevalue("as_if_large")
        with constants(trial.constants):
            judge(outcome_of(trial, reference))
