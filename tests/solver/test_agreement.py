"""The decomposed and the interior-point method against the direct one, on seeded random models."""

import numpy as np
import pytest
from linopy_models import assert_proven, from_arrays, pins, random_arrays, solved, solved_by_interior
from tuned import tune


def by_decomposition(model, pinned):
    return solved(model, "decomposed", pinned)


def check(seed, integers, methods=(by_decomposition,)):
    model = from_arrays(*random_arrays(seed, integers=integers))
    pinned = None
    if seed % 3 == 0 and "size" in model.variables:
        pinned = pins(model, "size", 3.0).iloc[:1]
    expected = solved(model, "direct", pinned)
    for method in methods:
        outcome = method(model, pinned)
        assert outcome.status == expected.status
        if outcome.status == "optimal":
            assert outcome.objective == pytest.approx(expected.objective, rel=2e-6, abs=1e-7)
            assert outcome.lower_bound <= expected.objective + 1e-8 * abs(expected.objective) + 1e-7
            assert "solved whole" not in outcome.message
            assert_proven(model, outcome, pinned)
        else:
            assert np.isinf(outcome.objective)


@pytest.mark.parametrize("seed", [*range(17), 251])
def test_linear_models(seed):
    check(seed, integers=False, methods=(by_decomposition, solved_by_interior))


def further(seeds):
    return [pytest.param(seed, marks=pytest.mark.long) for seed in seeds]


@pytest.mark.parametrize("seed", [*range(100, 112), *further(range(112, 300))])
def test_linear_models_in_several_segments(seed, short_segments):
    check(seed, integers=False, methods=(solved_by_interior,))


@pytest.mark.parametrize("seed", [*range(6, 12), 40, 45, *further(sorted({*range(12, 60)} - {40, 45}))])
def test_integers_by_the_interior_point_method(seed, as_if_large, short_segments):
    """In 40 and 45, the best choice breaks its own cut by less than the usual tolerance of HiGHS."""
    check(seed, integers=True, methods=(solved_by_interior,))


@pytest.mark.parametrize("seed", [*range(6, 12), 306, 359])
def test_models_with_integers(seed):
    check(seed, integers=True)


@pytest.mark.parametrize("seed", [3, 50, *(pytest.param(s, marks=pytest.mark.slow) for s in (1, 4, 8, 46))])
def test_models_with_integers_searched_as_large_ones_are(seed, monkeypatch):
    tune(monkeypatch, small_variables=0)
    check(seed, integers=True)


@pytest.mark.parametrize("seed", range(60, 76))
def test_models_whose_subproblems_go_to_the_kernel(seed, monkeypatch):
    tune(monkeypatch, kernel_variables=0)
    check(seed, integers=seed % 4 == 0)


@pytest.mark.parametrize("seed", [*range(76, 92), *further(range(400, 700))])
def test_models_whose_master_goes_to_the_interior_point_method(seed, monkeypatch):
    tune(
        monkeypatch, interior_master_entries=0, interior_master_columns=100, kernel_variables=seed % 2 * 1000
    )
    check(seed, integers=seed % 5 == 0)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24, 56))
def test_more_models(seed):
    check(seed, seed % 2 == 1, (by_decomposition,) if seed % 2 else (by_decomposition, solved_by_interior))
