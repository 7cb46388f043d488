"""Rows that are hard on an interior-point method, against the direct method on the plain rows."""

import numpy as np
import pytest
from linopy_models import assert_proven, from_arrays, solved, solved_by_interior, tied_arrays


def plain(rng, rows, signs, limits, optimum):
    return rows, signs, limits


def badly_scaled(rng, rows, signs, limits, optimum):
    factors = 10 ** rng.uniform(-6, 6, len(rows))
    return factors[:, None] * rows, signs, factors * limits


def dependent(rng, rows, signs, limits, optimum):
    """Equations again, and sums of two that are near in time or far apart."""
    first = rng.choice(np.flatnonzero(signs == "="), 12)
    equations = np.flatnonzero(signs == "=")
    second = equations[np.searchsorted(equations, first) - rng.choice([0, 1, 2, 15], len(first))]
    more = [side[first] + 0.5 * side[second] for side in (rows, limits)]
    return np.r_[rows, more[0]], np.r_[signs, signs[first]], np.r_[limits, more[1]]


def without_interior(rng, rows, signs, limits, optimum):
    """A third of the equations become two inequalities."""
    chosen = (signs == "=") & (rng.random(len(rows)) < 1 / 3)
    signs = np.r_[np.where(chosen, "<=", signs), [">="] * chosen.sum()]
    return np.r_[rows, rows[chosen]], signs, np.r_[limits, limits[chosen]]


def tied(rng, rows, signs, limits, optimum):
    """Half of the inequalities pass through the optimum, and some are there twice."""
    limits = np.where((signs != "=") & (rng.random(len(rows)) < 0.5), rows @ optimum, limits)
    twice = (signs != "=") & (rng.random(len(rows)) < 0.2)
    return np.r_[rows, rows[twice]], np.r_[signs, signs[twice]], np.r_[limits, limits[twice]]


def all_at_once(rng, *arrays):
    *rows, optimum = arrays
    for change in (tied, dependent, without_interior, badly_scaled):
        rows = change(rng, *rows, optimum)
    return rows


def further(seeds):
    return [pytest.param(seed, marks=pytest.mark.long) for seed in seeds]


def check(seed, change, costs=lambda cost: cost):
    cost, lower, upper, *rows, masters, snapshots, _ = tied_arrays(seed)
    model = from_arrays(costs(cost), lower, upper, *rows, masters, snapshots)
    optimum = solved(model, "direct").objective
    if change is not plain:
        rows = change(np.random.default_rng(seed), *rows, model.matrices.sol)
        model = from_arrays(costs(cost), lower, upper, *rows, masters, snapshots)
    outcome = solved_by_interior(model)
    assert outcome.status == "optimal"
    assert outcome.objective == pytest.approx(optimum, rel=1.1e-6)
    assert outcome.lower_bound <= optimum + 1e-8 * abs(optimum)
    assert_proven(model, outcome)


@pytest.fixture(autouse=True)
def paths(seed, request):
    """The seed's bits say: in several segments, and stopping at the gap as a large model does."""
    for bit, fixture in enumerate(["short_segments", "as_if_large"]):
        if seed >> bit & 1:
            request.getfixturevalue(fixture)


@pytest.mark.parametrize("seed", [*range(4), *further(range(4, 24))])
@pytest.mark.parametrize("change", [plain, badly_scaled, dependent, without_interior, tied, all_at_once])
def test_the_optimum_is_found_and_proven(change, seed):
    check(seed, change)


@pytest.mark.parametrize("seed", [0, 1, *further(range(2, 12))])
def test_many_optima_of_one_cost(seed):
    check(seed, plain, lambda cost: 5.0 * (cost > 3))
