"""Two vintages of a line: one serves both years for 30 a circuit, the other only the last year for 20."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from linopy import Model
from linopy_models import decomposition_of

from pypsa_coopt.solver.decomposition import totals
from pypsa_coopt.solver.integer.counts import Counts

MW = 10


def plan(*circuits):
    return np.r_[circuits, MW * np.array(circuits)].astype(float)


@pytest.fixture
def problem(monkeypatch):
    # Otherwise, years this small would share their totals.
    monkeypatch.setattr(totals, "_ALLOWANCE", 0)
    monkeypatch.setattr(totals, "_GROWTH", 1)
    model = Model()
    vintages, years = pd.RangeIndex(2, name="vintage"), pd.RangeIndex(2, name="snapshot")
    circuits = model.add_variables(0, 5, [vintages], name="circuits", integer=True)
    size = model.add_variables(0, coords=[vintages], name="size")
    flow, local = (model.add_variables(0, coords=[years], name=name) for name in ("flow", "local"))
    in_service = xr.DataArray([[1, 0], [1, 1]], [years, vintages])
    model.add_constraints(size == MW * circuits)
    model.add_constraints(flow <= (size * in_service).sum("vintage"))
    model.add_constraints(flow + local == 25)
    model.add_objective((size * xr.DataArray([3, 2], [vintages])).sum() + 9 * local.sum())
    return decomposition_of(model)


def test_a_count_is_the_circuits_in_service_and_an_early_one_costs_only_its_extra_year(problem):
    counts = Counts(problem, problem.master, plan(0, 0))
    assert counts.at(plan(1.5, 2)) == pytest.approx([1.5, 3.5])
    assert counts.slopes @ plan(1.5, 2) == pytest.approx([1.5, 3.5])
    assert counts.price / counts.price.sum() == pytest.approx([10 / 30, 20 / 30])


def test_limits_hold_each_count_on_both_sides(problem):
    limited = Counts(problem, problem.master, plan(1, 1)).between(np.array([1, 3]), np.array([2, 3]))
    allowed = [(a, b) for a in range(5) for b in range(5) if limited.meets_rows(plan(a, b))]
    assert allowed == [(1, 2), (2, 1)]


def test_pinned_integers_are_not_counted(problem):
    counts = Counts(problem, problem.master.held(np.array([0]), np.array([2.0])), plan(2, 0))
    assert counts.at(plan(2, 1)) == pytest.approx([1])
    assert counts.between(np.ones(1), np.ones(1)).meets_rows(plan(2, 1))
