from itertools import combinations, product

import pytest
from combinations.covering import covering_array
from combinations.factors import FACTORS, array, levels_of, pairs_listed, trial_of
from combinations.trial import Trial

from pypsa_coopt import InputError


def pairs_in(rows):
    return {frozenset(pair) for row in rows for pair in combinations(row.items(), 2)}


@pytest.mark.parametrize("number", [0, 1])
def test_an_array_holds_every_allowed_pair_and_no_other(number):
    every = pairs_in(
        {a: x, b: y} for a, b in combinations(FACTORS, 2) for x, y in product(FACTORS[a], FACTORS[b])
    )
    excluded = pairs_listed("refuses", "is_idle_with")
    assert excluded < every
    assert pairs_in(array(number)) == every - excluded


def test_the_seeds_go_on_into_another_array():
    assert [levels_of(seed) for seed in range(len(array(0)) + 1)] == [*array(0), array(1)[0]]
    assert array(0) != array(1)


def test_a_pair_that_no_row_can_hold_must_be_excluded_in_so_many_words():
    """a = 0 leaves only c = 1, and b = 0 only c = 0."""
    excluded = {frozenset([("a", 0), ("c", 0)]), frozenset([("b", 0), ("c", 1)])}
    with pytest.raises(ValueError, match=r"No row can hold \('a', 0\) and \('b', 0\)"):
        covering_array(dict.fromkeys("abc", (0, 1)), excluded, 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "levels",
    [
        {factor: name, other: refused[0]}
        for factor in FACTORS
        for name, level in FACTORS[factor].items()
        for other, refused in level.refuses.items()
    ],
    ids=str,
)
def test_what_is_left_out_as_refused_is_refused(levels):
    with pytest.raises(InputError, match=r"cannot be planned on blocks|kvl_method"):
        trial_of(0, {"circuits": "whole", **levels}).network().coopt.optimize(progress=False)


def test_the_hours_hold_rare_extremes_negative_net_demand_and_zeros():
    trial = Trial(0)
    hours, mw = trial.hourly(), trial.tables["loads"]["mw"]
    at_the_mill = hours["use"] * mw["use"] + hours["own"] * mw["own plant"]
    assert [(at_the_mill > 0).sum(), (at_the_mill == 0).sum(), (at_the_mill < 0).sum()] == [1, 1, 22]
    assert [(hours["demand"] > 1).sum(), (hours["price"] > 1).sum(), (hours["price"] < 0).sum()] == [1, 1, 1]
    assert (hours[["near", "far", "sun"]] == 0).all(axis=1).any()
