"""`resolution="hours"` on a network that has no blocks, and so is its own hours."""

import json

import numpy as np
import pandas as pd
import pypsa
import pytest
from hourly_cases import direct_optimum, own_network

import pypsa_coopt as co
from pypsa_coopt.cli import main

STREAMED = "streamed over"


def town():
    """It takes 10 and 20 MW by turns, for 48 hours, from gas at 10 a MWh: 7,200 in all."""
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=48, freq="h"))
    n.add("Bus", "A")
    n.add("Load", "town", bus="A", p_set=[10, 20] * 24)
    n.add("Generator", "gas", bus="A", p_nom=50, marginal_cost=10)
    return n


def test_the_plan_covers_the_snapshots_and_leaves_them_as_they_are():
    n = town()
    n.coopt.update_settings(resolution="hours")
    plan = n.coopt.optimize(progress=False)
    assert plan.total_cost == pytest.approx(7200) == plan.costs.sum()
    assert plan.resolution == "hours" and STREAMED in plan.method_reason
    assert n.snapshots.equals(town().snapshots)
    assert n.c["Generator"].dynamic["p"]["gas"].tolist() == pytest.approx([10, 20] * 24)
    assert n.c["Bus"].dynamic["marginal_price"]["A"].tolist() == pytest.approx([10] * 48)
    assert co.evaluate(plan, progress=False).totals["true_cost"].item() == pytest.approx(7200)


def with_candidates_and_a_reserve(n):
    """The weights differ, and the hour of the highest demand sets the margin."""
    n.snapshot_weightings.loc[:] = np.arange(1.0, 25)[:, None]
    n.coopt.set_horizon([2030, 2040], value_of_lost_load=500)
    n.coopt.add_candidate_generators(["peaker"], bus="B", technology="peaker", capex=100, vom=80)
    n.coopt.add_reserve_region("all", ["A", "B"], 0.1, capacity_credit={"peaker": 1.0})


def with_storage_and_uneven_weights(n):
    n.snapshot_weightings["objective"] = np.arange(24.0)
    n.add("StorageUnit", "battery", bus="B", p_nom=20, max_hours=2, cyclic_state_of_charge=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("edit", "is_streamed"), [(with_candidates_and_a_reserve, True), (with_storage_and_uneven_weights, False)]
)
def test_it_may_be_set_first_and_costs_what_the_snapshots_do_once_it_is_unset(edit, is_streamed):
    n = own_network()
    n.coopt.update_settings(resolution="hours")
    edit(n)
    plan = n.coopt.optimize(progress=False, gap=1e-8)
    assert plan.resolution == "hours" and (STREAMED in plan.method_reason) == is_streamed
    n.coopt.update_settings(resolution="blocks")
    expected = direct_optimum(n)
    assert (plan.total_cost, plan.costs.sum()) == pytest.approx((expected, expected), rel=1e-7)
    hours = co.dispatch(plan, hours=range(5, 8), progress=False)
    assert hours.snapshot_weightings["objective"].tolist() == n.snapshot_weightings["objective"].tolist()[5:8]


@pytest.mark.slow
def test_the_command_takes_a_plain_file(tmp_path, capsys):
    town().export_to_netcdf(file := tmp_path / "town.nc")
    with pytest.raises(SystemExit) as ending:
        main(
            [
                "solve",
                str(file),
                "--set",
                "resolution=hours",
                "--out",
                str(tmp_path / "out"),
                "--json",
                "--no-report",
            ]
        )
    assert not ending.value.code
    summary = json.loads(capsys.readouterr().out)
    assert (summary["total_cost"], summary["resolution"]) == (pytest.approx(7200), "hours")
