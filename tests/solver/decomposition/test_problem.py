import numpy as np
import pandas as pd
import pytest
import xarray as xr
from linopy import Model
from linopy_models import assert_proven, decomposition_of, solved, two_plants


def test_rows_of_one_operating_variable_become_bounds():
    problem = decomposition_of(two_plants())
    assert [subproblem.program.matrix.shape for subproblem in problem.subproblems] == [(1, 2)] * 3
    assert problem.master.matrix.shape == (0, 2)


def test_a_row_over_two_snapshots_joins_them_and_a_wider_one_gets_budgets():
    model = two_plants((5, 4, 3, 2, 1))
    base = model["output"].sel(plant="base")
    model.add_constraints(base.sel(snapshot=[0, 1]).sum() <= 8)
    model.add_constraints(base.sum() <= 12)
    problem = decomposition_of(model)
    assert [len(subproblem.variables) for subproblem in problem.subproblems] == [4, 2, 2, 2]
    assert problem.budgets.subproblem.tolist() == [0, 1, 2, 3]


def test_too_many_wide_rows_join_their_subproblems():
    model = two_plants((5, 4, 3, 2, 1))
    limits = xr.DataArray(np.arange(50.0, 80), [pd.RangeIndex(30, name="limit")])
    model.add_constraints(model["output"].sel(snapshot=[0, 1, 2]).sum() * (limits / limits) <= limits)
    problem = decomposition_of(model)
    assert ([len(subproblem.variables) for subproblem in problem.subproblems], len(problem.links)) == (
        [6, 2, 2],
        0,
    )


def test_vintages_merge_and_share_the_output_by_size():
    model = Model()
    vintages, snapshots = pd.RangeIndex(2, name="vintage"), pd.RangeIndex(2, name="snapshot")
    size = model.add_variables(0, 30, [vintages], name="size")
    output = model.add_variables(0, coords=[snapshots, vintages], name="output")
    model.add_constraints(output - size <= 0)
    model.add_constraints(output.sum("vintage") == xr.DataArray([40, 20], [snapshots]))
    model.add_objective((size * xr.DataArray([2, 3], [vintages])).sum() + output.sum())
    problem = decomposition_of(model)
    assert [len(subproblem.variables) for subproblem in problem.subproblems] == [1, 1]
    assert problem.totals.toarray().tolist() == [[1, 1]]
    assert_proven(model, solved(model, "decomposed"))
    assert model["output"].solution.values == pytest.approx(np.array([[30, 10], [15, 5]]))
