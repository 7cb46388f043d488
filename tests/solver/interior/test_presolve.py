"""Each step on a program that can be worked on paper. Its first columns are investments."""

import numpy as np
import pytest
from solver.interior.programs import INF, program_of

from pypsa_coopt.solver.interior.presolve import InfeasibleError, Presolved


def presolved(investments, cost, rows, **bounds):
    return Presolved(program_of(cost, rows, **bounds), np.where(np.arange(len(cost)) < investments, -1, 0))


def test_a_row_on_one_variable_becomes_a_bound_and_gets_its_price_back():
    """The cheap plant makes 4 of the 10. A unit more of its row's limit is half a MW, and saves 2 / 2."""
    small = presolved(0, [1, 3], [([2, 0], "<=", 8), ([1, 0], "<=", 7), ([1, 1], "=", 10)])
    assert (small.program.matrix.shape, small.program.upper.tolist()) == ((1, 2), [4, INF])
    assert small.duals(np.array([3.0])).tolist() == [-1, 0, 3]


def test_a_fixed_column_leaves_and_its_cost_stays():
    small = presolved(0, [5, 1, 3], [([2, 0, 0], "=", 4), ([1, 1, 1], "=", 10)])
    assert (small.constant, small.program.row_lower.tolist()) == (10, [8])
    assert small.values(np.array([8.0, 0.0])).tolist() == [2, 8, 0]
    assert small.duals(np.array([1.0])).tolist() == [(5 - 1) / 2, 1]


def test_one_fixed_column_fixes_the_next():
    small = presolved(0, [1, 10], [([1, 0], "=", 2), ([1, 1], "=", 5)])
    assert (small.program.matrix.shape, small.constant) == ((0, 0), 32)
    assert small.values(np.zeros(0)).tolist() == [2, 3]
    assert small.duals(np.zeros(0)).tolist() == [-9, 10]


@pytest.mark.parametrize(
    "rows",
    [
        [([1, 0], "<=", 1), ([1, 0], ">=", 2)],
        [([0, 0], ">=", 1)],
        [([1, 0], "=", 1), ([0, 1], "=", 1), ([1, 1], "<=", 1.9)],
    ],
)
def test_rows_that_plainly_cannot_hold(rows):
    with pytest.raises(InfeasibleError):
        presolved(0, [1, 1], rows)


FREE_SIZE = [([-1, 1, 0], "<=", 0), ([-0.5, 0, 1], "<=", 0), ([0, 1, 1], "=", 10)]


@pytest.mark.parametrize(("values", "least", "size"), [([7, 3], 0, 7), ([2, 8], 0, 16), ([7, 3], 9, 9)])
def test_a_size_that_costs_nothing_leaves_and_ends_as_small_as_it_may(values, least, size):
    small = presolved(1, [0, 1, 1], FREE_SIZE, lower=[least, 0, 0])
    assert small.program.matrix.shape == (1, 2)
    assert small.values(np.array(values, dtype=float)) == pytest.approx([size, *values], rel=1e-6)
    assert small.duals(np.array([1.0])).tolist() == [0, 0, 1]


def test_the_limit_of_a_size_that_costs_nothing_still_binds():
    small = presolved(1, [0, 1, 2], FREE_SIZE, upper=[8, INF, INF])
    assert small.program.upper.tolist() == [8, 4]
    assert small.values(np.array([8.0, 2.0])).tolist() == [8, 8, 2]
    assert small.duals(np.array([2.0])).tolist() == [-1, 0, 2]


def test_a_size_that_also_forces_output_stays():
    small = presolved(1, [0, 1, 1], [*FREE_SIZE, ([-0.3, 1, 0], ">=", 0)])
    assert small.snapshot.tolist() == [-1, 0, 0]


def test_a_capacity_limit_becomes_a_bound_that_moves():
    """A MW costs 2 and gives half a MW, so the price is 1 + 4, and the doubled row's is -4 / 2."""
    small = presolved(1, [2, 1, 9], [([-1, 2, 0], "<=", 0), ([0, 1, 1], "=", 10)])
    assert (small.program.matrix.shape, small.investment.tolist()) == ((1, 3), [-1, 0, -1])
    assert (small.slopes[1, 1], small.program.upper[1]) == (0.5, 0)
    assert small.duals(np.array([5.0])).tolist() == [-2, 5]


def test_a_column_between_two_investments_keeps_one_as_a_row():
    rows = [([-1, 0, 1, 0], "<=", 0), ([0, -1, 1, 0], "<=", 0), ([0, 0, 1, 1], "=", 10)]
    small = presolved(2, [1, 1, 1, 9], rows)
    assert (small.program.matrix.shape, small.investment.tolist()) == ((2, 4), [-1, -1, 0, -1])


def test_the_flow_of_a_store_is_substituted():
    """The flow is 6 less the level. A unit of it costs 4 and spares two of the plant, at 3 each."""
    rows = [([1, 1, 0], "=", 6), ([2, 0, 1], ">=", 20)]
    small = presolved(0, [4, 0, 3], rows, lower=[-INF, 0, 0])
    assert small.program.matrix.toarray().tolist() == [[-2, 1]]
    assert (small.program.cost.tolist(), small.program.row_lower.tolist()) == ([-4, 3], [8])
    assert small.constant == 24
    assert small.values(np.array([0.0, 8.0])).tolist() == [6, 0, 8]
    assert small.duals(np.array([3.0])).tolist() == [-2, 3]
