import linopy
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pypsa_coopt.solver.snapshots import solve_by_snapshot


def market(seed=0, demand=5.0):
    """Costs, limits and demand vary by snapshot, and from the fourth on so does a coefficient."""
    rng, model = np.random.default_rng(seed), linopy.Model()
    coords = [pd.RangeIndex(6, name="snapshot"), pd.RangeIndex(4, name="plant")]
    cost, limit = (xr.DataArray(rng.uniform(2, 4, (6, 4)), coords) for _ in range(2))
    output = model.add_variables(0, coords=coords, name="output")
    model.add_constraints(-2 * output >= -2 * limit)
    efficiency = xr.DataArray([1, 1, 1, 0.9, 0.9, 0.9], coords[:1])
    needed = xr.DataArray(demand + rng.random(6), coords[:1])
    model.add_constraints((output * efficiency).sum("plant") == needed, name="balance")
    model.objective = (1e4 * cost * output).sum() + model.add_variables(7, 7, name="constant")
    return model


@pytest.mark.parametrize("seed", range(2))
def test_values_and_prices_are_those_of_the_whole_model(seed):
    model, whole = market(seed), market(seed)
    assert solve_by_snapshot(model)
    whole.solve("highs", io_api="direct", output_flag=False)
    assert model.objective.value == pytest.approx(whole.objective.value)
    np.testing.assert_allclose(model["output"].solution, whole["output"].solution, atol=1e-9)
    np.testing.assert_allclose(model.constraints["balance"].dual, whole.constraints["balance"].dual)


def test_other_models_are_declined():
    tied, open_decision = market(), market()
    tied.add_constraints(tied["output"].sel(plant=0).sum() <= 3)
    open_decision.add_variables(0, 1, name="size")
    assert not any(map(solve_by_snapshot, (tied, open_decision, market(demand=50))))
