"""The columns are a size, three offsets, and the last level and a flow in each of two snapshots."""

import numpy as np
from solver.interior.programs import INF, program_of

from pypsa_coopt.solver.interior.states import with_states

SNAPSHOT = np.array([-1, -1, -1, -1, 0, 0, 1, 1])
LIMITS = [([-1, 0, 0, 0, 1, 0, 0, 0], "<=", 0), ([-1, 0, 0, 0, 0, 0, 1, 0], "<=", 0)]


def snapshots_with(rows):
    return with_states(program_of(np.ones(8), LIMITS + rows, lower=-INF), SNAPSHOT).tolist()


def test_each_chain_gets_a_snapshot_with_the_levels_that_it_meets():
    rows = [([0, 1, -1, 0, 1, 0, 0, 0], "=", 0), ([0, 0, 0, 1, 0, 0, 1, 0], "=", 0)]
    assert snapshots_with(rows) == [-1, 2, 2, 3, 2, 0, 3, 1]


def test_sizes_that_an_equation_ties_stay_investments():
    assert snapshots_with([([1, -2, 0, 0, 0, 0, 0, 0], "=", 0)]) == SNAPSHOT.tolist()


def test_a_column_in_a_balance_is_no_state():
    assert snapshots_with([([0, 1, 0, 0, 1, 1, 0, 0], "=", 0)]) == SNAPSHOT.tolist()
