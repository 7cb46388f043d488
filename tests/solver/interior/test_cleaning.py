"""A plant of 7 MW and a shortage must make up 10 MW. Two lines bound the cost of the plant's 4 MWh."""

import numpy as np
import pytest
from solver.interior.programs import program_of

from pypsa_coopt.solver.interior.cleaning import with_least_penalties
from pypsa_coopt.solver.program import Answer

ROWS = [
    ([1, 1, 0, 0], ">=", 10),
    ([-1, 0, 1, 0], "<=", 0),
    ([0, 0, 1, 0], "=", 4),
    ([0, 0, 1, -1], "<=", 0),
    ([0, 0, -3, 1], ">=", -7),
]


def test_penalties_fall_to_what_their_rows_need_and_share_no_room():
    found = Answer("optimal", 14 + 17.5 + 5.25, 20.0, np.array([7, 3.5, 4, 5.25]))
    answer = with_least_penalties(program_of([2, 5, 0, 1], ROWS), found)
    assert answer.values == pytest.approx([7, 3, 4, 5])
    assert (answer.objective, answer.lower_bound) == pytest.approx((14 + 15 + 5, 20))
