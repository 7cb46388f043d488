"""Seeded random networks against stock PyPSA."""

import numpy as np
import pandas as pd
import pypsa
import pytest
import xarray as xr
from linopy_models import assert_proven, solved_by_interior

pytestmark = pytest.mark.slow
HOURS = 48
FEATURES = [
    "cyclic",
    "periods",
    "uneven",
    "ramps",
    "firm",
    "delay",
    "commitment",
    "scenarios",
    "sectors",
    "daily",
]
STOCK = {"include_objective_constant": False, "log_to_console": False, "io_api": "direct"}


def random_network(seed, features):
    """Each has a reservoir, a battery, a store, a loop of lines and a cap. A firm one cannot shed load."""
    rng, n = np.random.default_rng(seed), pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=HOURS, freq="h"))
    if "periods" in features:
        n.investment_periods = [2030, 2035]
    count, cyclic = len(n.snapshots), "cyclic" in features
    if "uneven" in features:
        weights = rng.integers(1, 4, count).astype(float)
        for column in n.snapshot_weightings:
            n.snapshot_weightings[column] = weights

    def series(low, high):
        return pd.Series(rng.uniform(low, high, count), n.snapshots)

    new = {"p_nom_extendable": True}
    n.add("Carrier", ["AC", "gas", "heat", "H2"], co2_emissions=[0, 1, 0, 0])
    n.add("Bus", ["a", "b", "c"])
    ends = {"bus0": ["a", "b", "c"], "bus1": ["b", "c", "a"], "x": rng.uniform(0.05, 0.2, 3)}
    n.add("Line", ["ab", "bc", "ca"], r=0.01, s_nom_extendable=True, capital_cost=[100, 40, 50], **ends)
    n.add("Load", "city", bus="b", p_set=series(40, 120))
    n.add("Generator", "wind", bus="a", p_max_pu=series(0, 1) ** 2, capital_cost=400, **new)
    n.add("Generator", "nuclear", bus="c", marginal_cost=10, capital_cost=1e5, **new)
    ramp = 0.2 if "ramps" in features else np.nan
    gas = {"carrier": "gas", "marginal_cost": series(35, 45), "ramp_limit_up": ramp, "ramp_limit_down": ramp}
    n.add("Generator", "gas", bus="b", p_nom=70, **gas)
    if "firm" not in features:
        n.add("Generator", "shed", bus="b", p_nom=200, marginal_cost=1000)
    water = {"inflow": series(0, 80) * (series(0, 1) > 0.7), "cyclic_state_of_charge": cyclic}
    n.add(
        "StorageUnit",
        "lake",
        bus="a",
        p_nom=15,
        p_min_pu=0,
        max_hours=20,
        state_of_charge_initial=100,
        **water,
    )
    losses = {"efficiency_store": 0.9, "efficiency_dispatch": 0.95, "standing_loss": 0.01}
    n.add("StorageUnit", "pack", bus="b", max_hours=3, capital_cost=150, **losses, **new)
    n.add("Store", "tank", bus="a", e_nom_extendable=True, capital_cost=60, e_cyclic_per_period=cyclic)
    limit = 8 * n.snapshot_weightings["generators"].sum()
    n.add("GlobalConstraint", "co2", carrier_attribute="co2_emissions", sense="<=", constant=limit)
    if "delay" in features:
        n.add("Link", "barge", bus0="a", bus1="b", efficiency=0.9, delay=5, capital_cost=20, **new)
    if "commitment" in features:
        times = {"min_up_time": 4, "min_down_time": 3, "start_up_cost": 200, "shut_down_cost": 200}
        running = {"p_nom": 30, "p_min_pu": 0.4, "marginal_cost": series(10, 90), "up_time_before": 0}
        n.add("Generator", "biomass", bus="c", committable=True, **running, **times)
    if "sectors" in features:
        n.add("Bus", ["heat", "H2"], carrier=["heat", "H2"])
        n.add("Load", "homes", bus="heat", p_set=series(10, 40))
        n.add("Link", "pump", bus0="c", bus1="heat", efficiency=series(2, 4), capital_cost=200, **new)
        n.add("Link", "electrolysis", bus0="a", bus1="H2", efficiency=0.7, **new)
        both = {"bus1": "b", "bus2": "heat", "efficiency": 0.5, "efficiency2": 0.3}
        n.add("Link", "fuel cell", bus0="H2", capital_cost=30, **both, **new)
        n.add("Store", "cavern", bus="H2", e_nom_extendable=True, e_cyclic=True, capital_cost=2)
    if "scenarios" in features:
        n.set_scenarios({"calm": 0.3, "windy": 0.7})
        n.generators_t.p_max_pu["calm", "wind"] *= rng.uniform(0.4, 1, count)
    return n


def daily_sums(n, snapshots):
    """Wind may give no more in a day than a share of its size."""
    output = n.model["Generator-p"].sel(name="wind", drop=True)
    size = n.model["Generator-p_nom"].sel(name="wind", drop=True)
    for day in range(len(snapshots) // 24):
        today = xr.DataArray(1.0 * (np.arange(len(snapshots)) // 24 == day), dims="snapshot")
        n.model.add_constraints((output * today).sum("snapshot") - 6 * size <= 0, name=f"day {day}")


def check(seed, features):
    """Returns the share of the prices that are PyPSA's."""
    n = random_network(seed, features)
    status = n.optimize(
        multi_investment_periods="periods" in features,
        linearized_unit_commitment="commitment" in features,
        extra_functionality=daily_sums if "daily" in features else None,
        **STOCK,
    )
    assert status == ("ok", "optimal")
    model, optimum = n.model, n.objective

    def prices():
        return model.constraints["Bus-nodal_balance"].dual.sel(name="b").values.copy()

    expected, outcome = prices(), solved_by_interior(model)
    assert outcome.status == "optimal"
    assert outcome.objective == pytest.approx(optimum, rel=1.1e-6)
    assert outcome.lower_bound <= optimum * (1 + 1e-8)
    assert_proven(model, outcome)
    # `assert_proven` holds every price to be optimal. Where several are, the methods may choose otherwise.
    return np.isclose(prices(), expected, atol=1e-3 * expected.mean()).mean()


CHOSEN = [
    "periods uneven firm delay commitment daily",
    "scenarios cyclic sectors ramps",
]


def test_the_chosen_networks_have_every_feature():
    assert set(" ".join(CHOSEN).split()) == set(FEATURES)


@pytest.mark.parametrize(("seed", "features"), list(enumerate(CHOSEN)))
def test_the_optimum_and_the_prices_are_pypsas(seed, features, short_segments, as_if_large):
    assert check(seed, features.split()) > 0.8


@pytest.mark.long
@pytest.mark.parametrize("seed", range(4, 28))
def test_further_networks(seed, request):
    if seed % 3:
        request.getfixturevalue("short_segments")
    if seed % 2:
        request.getfixturevalue("as_if_large")
    check(
        seed,
        [
            feature
            for feature, draw in zip(FEATURES, np.random.default_rng(seed).random(10), strict=True)
            if draw < 0.4
        ],
    )


def test_results_are_written_as_by_a_stock_solve(short_segments, never_handed_over):
    n, stock = (random_network(0, ["cyclic", "sectors"]) for _ in range(2))
    stock.optimize(**STOCK)
    plan = n.coopt.optimize(method="interior", gap=1e-8, progress=False)
    assert (plan.status, plan.method) == ("optimal", "interior")
    assert [plan.total_cost, n.objective] == pytest.approx([stock.objective] * 2, rel=1e-7)

    for expected in stock.components:
        found = n.c[expected.name]
        for attr, table in expected.dynamic.items():
            if table.size:
                assert found.dynamic[attr][table.columns].notna().equals(table.notna()), (expected.name, attr)
        for attr in expected.static.filter(like="_nom_opt"):
            sizes = expected.static[attr].drop("electrolysis", errors="ignore")
            assert found.static[attr][sizes.index].values == pytest.approx(sizes.values, abs=0.01), attr
    prices = n.buses_t.marginal_price["b"].values, stock.buses_t.marginal_price["b"].values
    assert prices[0] == pytest.approx(prices[1], abs=0.01)
    assert n.global_constraints["mu"].values == pytest.approx(stock.global_constraints["mu"].values, rel=1e-4)
    assert n.generators_t.p["gas"].values == pytest.approx(stock.generators_t.p["gas"].values, abs=0.01)

    assert n.generators.at["nuclear", "p_nom_opt"] == 0
    most = n.links_t.p0["electrolysis"].max()
    assert most > 1 and n.links.at["electrolysis", "p_nom_opt"] == pytest.approx(most, rel=1e-6)
