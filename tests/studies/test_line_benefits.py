"""Corridors that a plan cannot do without, and dispatches that run out of time."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa
import pytest
from storage_cases import row, storage_network
from tuned import storage_streamed_from, tune

import pypsa_coopt as co
from pypsa_coopt.solver.direct import DirectSolver
from pypsa_coopt.solver.storage.solver import StorageSolver

pytestmark = pytest.mark.slow


def benefits(plan, **options):
    return co.line_benefits(plan, progress=False, workers=1, **options)


def with_a_share(on_hours):
    """Half of 100 MW must be wind. For each hour, a MW of it costs 20, a MW of the tie 2, and gas 10."""
    n, hours = pypsa.Network(), 1 + on_hours
    n.set_snapshots(pd.date_range("2030-01-01", periods=hours, freq="h"))
    n.add("Bus", ["A", "B"])
    n.add("Load", "town", bus="B", p_set=100)
    n.add("Generator", "gas", bus="B", p_nom=300, marginal_cost=10)
    n.add("Link", "tie", bus0="A", bus1="B", p_nom_extendable=True, capital_cost=2 * hours)
    if on_hours:
        n.coopt.cluster_blocks(1, 0)
    n.coopt.set_horizon([2030], final_years=1, renewable_share=0.5, value_of_lost_load=10_000)
    n.coopt.add_candidate_generators("far", bus="A", technology="wind", kind="curtailable", capex=20 * hours)
    n.coopt.update_settings(resolution="hours" if on_hours else "blocks")
    return n.coopt.optimize(progress=False, workers=1)


@pytest.fixture(scope="module")
def plan():
    return with_a_share(False)


@pytest.mark.parametrize("on_hours", [False, pytest.param(True, marks=pytest.mark.long)])
def test_a_share_that_is_missed_without_a_line_costs_its_shadow_price(plan, on_hours):
    """That is 20 + 2 - 10. Without the tie, which costs 100, 50 MWh cost 10 + 12 each."""
    found = benefits(with_a_share(True) if on_hours else plan)
    figures = found.corridors[["benefit", "ratio", "relaxed"]].iloc[0].tolist()
    assert figures == pytest.approx([1100 * (1 + on_hours), 11, True], rel=1e-3)
    assert "shadow price" in repr(found)


def test_a_cap_a_surplus_and_a_shortfall_are_priced_in_a_network_that_cannot_shed():
    """B takes 100 MW and D 5. The river gives 20, gas the 50 that the cap allows, and C 35 at 30 + 1.

    So a ton is worth 31 - 10, and more gas costs 31 in all. Without B-C, 35 MWh cost 31 and not 30.
    Without A-B, 20 MWh are left over at 10,000, and replaced at 31. Without B-D, 5 are short, and C saves 30.
    """
    n = pypsa.Network()
    n.add("Bus", list("ABCD"))
    n.add("Carrier", "gas", co2_emissions=1)
    n.add("Load", ["city", "village"], bus=["B", "D"], p_set=[100, 5])
    n.add("Generator", "river", bus="A", p_nom=20, p_min_pu=1)
    n.add("Generator", "gas", bus="B", carrier="gas", p_nom=200, marginal_cost=10)
    n.add("Generator", "clean", bus="C", p_nom=200, marginal_cost=30)
    n.add("GlobalConstraint", "cap", carrier_attribute="co2_emissions", sense="<=", constant=50)
    links = {"bus0": list("ACB"), "bus1": list("BBD"), "capital_cost": [0, 1, 2], "p_nom_max": [20, 99, 99]}
    n.add("Link", ["free", "clean", "spur"], p_nom_extendable=True, **links)
    table = benefits(n.coopt.optimize(progress=False)).corridors.set_index(["from_bus", "to_bus"])
    expected = {("B", "C"): 35, ("B", "D"): 5 * (10_000 - 30), ("A", "B"): 20 * (10_000 + 31)}
    assert table["benefit"].to_dict() == pytest.approx(expected)
    assert table["ratio"].tolist() == pytest.approx([1, 4985, np.nan], nan_ok=True)


def test_a_dispatch_that_runs_out_of_time_is_no_benefit(plan, monkeypatch):
    solve, limits = DirectSolver.solve, []

    def hurried(self, pinned, *, gap, time_limit):
        limits.append(time_limit)
        return solve(self, pinned, gap=gap, time_limit=0 if len(limits) > 1 else time_limit)

    monkeypatch.setattr(DirectSolver, "solve", hurried)
    with pytest.raises(co.SolveError, match="without A to B solve reached the time limit"):
        benefits(plan, time_limit=60)
    assert limits == [60, 60]


def test_streamed_storage_gets_a_gap_it_can_reach_and_says_what_it_has_not_proven(monkeypatch):
    tune(monkeypatch, **storage_streamed_from(0))
    n = storage_network(storage=row(capacity_mw=40, energy_mwh=100, charge_efficiency=0.8))
    n.add("Bus", "far")
    n.add("Generator", "free", bus="far", p_nom=10)
    n.add(
        "Link",
        "tie",
        bus0="far",
        bus1=n.c["Load"].static["bus"].iloc[0],
        p_nom_extendable=True,
        capital_cost=1,
    )
    plan, solve, gaps = n.coopt.optimize(progress=False, workers=1), StorageSolver.solve, []

    def cut_short(self, pinned, *, gap, time_limit):
        gaps.append(gap)
        outcome = solve(self, pinned, gap=gap, time_limit=time_limit)
        return replace(outcome, status="time_limit", lower_bound=outcome.objective - 7)

    monkeypatch.setattr(StorageSolver, "solve", cut_short)
    with pytest.warns(co.InputWarning, match=r"stopped at the time limit.* up to \$7\."):
        found = benefits(plan)
    assert gaps == [5e-5, 5e-5]
    # 10 MW for an hour at 10 and one at 50.
    assert found.corridors["benefit"].item() == pytest.approx(600, rel=1e-3)
