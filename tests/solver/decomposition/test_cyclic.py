import numpy as np
import pandas as pd
import pytest
import xarray as xr
from linopy import Model

from pypsa_coopt.solver.deadline import Deadline
from pypsa_coopt.solver.decomposition.cyclic import approximate_decomposition, in_cycles
from pypsa_coopt.solver.direct import solve_with_highs
from pypsa_coopt.solver.program import read_model
from pypsa_coopt.solver.tuning import Tuning


def test_a_long_chain_is_cut_into_stretches_whose_storage_is_cyclic():
    model, snapshots = Model(), pd.RangeIndex(13, name="snapshot")
    output, level = (model.add_variables(0, coords=[snapshots], name=name) for name in ("output", "level"))
    size = model.add_variables(0, name="size")
    model.add_constraints(level - size <= 0)
    model.add_constraints(level - level.roll(snapshot=1) - output == -1)
    model.add_constraints(output - output.roll(snapshot=1) <= 100)
    model.add_constraints(output.sum() <= 100)
    prices = np.array([9, 9, 1, 9, 9, 9, 9, 2, 9, 3, 9, 9, 9])
    model.add_objective((output * xr.DataArray(prices, [snapshots])).sum() + 0.1 * size)
    program, labels = read_model(model, "snapshot")
    assert len(approximate_decomposition(program, labels, Tuning()).subproblems) == 1

    short = Tuning(cycle_snapshots=(4, 4))
    found = approximate_decomposition(program, labels, short)
    assert [len(one.variables) for one in found.subproblems] == [8, 8, 10]
    assert found.budgets.subproblem.tolist() == [0, 1, 2]
    # Each stretch buys all that it needs in its own cheapest snapshot, and the longest stores 4.
    answer = solve_with_highs(in_cycles(program, labels, short), 0.0, Deadline())
    assert answer.objective == pytest.approx(4 * 1 + 4 * 2 + 5 * 3 + 0.1 * 4)
