"""A model with storage, cut into stretches, against the same model whole."""

from functools import cache

import numpy as np
import pandas as pd
import pypsa
import pytest
from linopy_models import assert_proven, solved

from pypsa_coopt.solver import rounds
from pypsa_coopt.solver.choose import open_solver
from pypsa_coopt.solver.program import read_model
from pypsa_coopt.solver.split import partition
from pypsa_coopt.solver.split.coarse import coarsened

pytestmark = pytest.mark.slow
HOURS = 48


@pytest.fixture(autouse=True)
def short_stretches(monkeypatch):
    monkeypatch.setattr(partition, "SHORTEST_STRETCH", 12)
    monkeypatch.setattr(partition, "LONGEST_STRETCH", 12)


@cache
def random_model(seed):
    """The seed's bits say: cyclic, two periods, uneven weightings, ramps, and no way to shed."""
    rng, n = np.random.default_rng(seed), pypsa.Network()
    cyclic, periods, uneven, ramps, firm = (bool(seed >> bit & 1) for bit in range(5))
    n.set_snapshots(pd.date_range("2030-01-01", periods=HOURS, freq="h"))
    if periods:
        n.investment_periods = [2030, 2035]
    count = len(n.snapshots)
    if uneven:
        weights = rng.integers(1, 4, count).astype(float)
        for column in n.snapshot_weightings:
            n.snapshot_weightings[column] = weights

    def series(low, high):
        return pd.Series(rng.uniform(low, high, count), n.snapshots)

    new = {"p_nom_extendable": True}
    n.add("Carrier", ["AC", "gas"], co2_emissions=[0, 1])
    n.add("Bus", ["a", "b"])
    n.add("Line", "ab", bus0="a", bus1="b", x=0.1, r=0.01, s_nom_extendable=True, capital_cost=100)
    n.add("Load", "city", bus="b", p_set=series(40, 120))
    n.add("Generator", "wind", bus="a", p_max_pu=series(0, 1) ** 2, capital_cost=400, **new)
    ramp = 0.2 if ramps else np.nan
    gas = {"carrier": "gas", "marginal_cost": 40, "ramp_limit_up": ramp, "ramp_limit_down": ramp}
    n.add("Generator", "gas", bus="b", p_nom=70, **gas)
    if not firm:
        n.add("Generator", "shed", bus="b", p_nom=200, marginal_cost=1000)
    n.add(
        "StorageUnit",
        "lake",
        bus="a",
        p_nom=15,
        p_min_pu=0,
        max_hours=20,
        inflow=series(0, 80) * (series(0, 1) > 0.7),
        state_of_charge_initial=100,
        cyclic_state_of_charge=cyclic,
    )
    losses = {"efficiency_store": 0.9, "efficiency_dispatch": 0.95, "standing_loss": 0.01}
    n.add("StorageUnit", "pack", bus="b", max_hours=3, capital_cost=150, **losses, **new)
    n.add("Store", "tank", bus="a", e_nom_extendable=True, capital_cost=60, e_cyclic_per_period=cyclic)
    limit = 8 * n.snapshot_weightings["generators"].sum()
    n.add("GlobalConstraint", "co2", carrier_attribute="co2_emissions", sense="<=", constant=limit)
    return n.optimize.create_model(multi_investment_periods=periods, include_objective_constant=False)


def check(seed):
    model = random_model(seed)
    program, labels = read_model(model, "snapshot")
    parts = partition.partition(program, labels.snapshot)
    assert parts.count >= 4 and len(parts.borders)
    whole, split = solved(model, "direct"), solved(model, "decomposed")
    assert (split.status, whole.status) == ("optimal", "optimal")
    assert "solved whole" not in split.message
    assert split.objective == pytest.approx(whole.objective, rel=2e-6)
    assert split.lower_bound <= whole.objective * (1 + 1e-8)
    assert_proven(model, split)


def further(*seeds):
    return [pytest.param(seed, marks=pytest.mark.long) for seed in seeds]


@pytest.mark.parametrize("seed", [26, *further(0, 7, 13, *range(32, 64, 6))])
def test_the_split_finds_the_optimum(seed):
    check(seed)


@pytest.mark.parametrize("seed", [5, *further(30, *range(35, 64, 6))])
def test_it_does_so_from_a_coarse_plan_too(seed, monkeypatch):
    monkeypatch.setattr(rounds, "_SMALL_COLUMNS", 0)
    check(seed)


def test_a_coarse_copy_keeps_the_master_and_the_links():
    program, labels = read_model(random_model(5), "snapshot")
    parts = partition.partition(program, labels.snapshot)
    coarse, its_parts = coarsened(program, labels, parts)
    assert len(coarse.cost) < len(program.cost) / 2
    assert coarse.cost.sum() == pytest.approx(program.cost.sum())
    assert coarse.cost[its_parts.subproblem < 0].tolist() == program.cost[parts.subproblem < 0].tolist()
    assert len(set(its_parts.linking)) == len(parts.linking)


def test_threads_and_dask_agree_bit_for_bit(monkeypatch, local_client):
    monkeypatch.setattr(rounds, "_SMALL_COLUMNS", 0)
    model = random_model(5)

    def cost(**staff):
        return open_solver(model, method="decomposed", **staff).solver.solve(gap=1e-6).objective

    with local_client(n_workers=2) as client:
        assert cost(workers=1) == cost(workers=2) == cost(client=client)
