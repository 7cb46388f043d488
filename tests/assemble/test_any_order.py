"""Settings and candidates come in any order."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from hourly_cases import own_network, weather
from paper_cases import solve

import pypsa_coopt as co
from pypsa_coopt.case.keys import KEYS
from pypsa_coopt.core.copies import detached_copy
from pypsa_coopt.core.settings import HEDGING_KEYS
from pypsa_coopt.model.build import build_model
from pypsa_coopt.temporal.network_hours import years_of

HOURS = 96
SETTINGS = {
    "name": "shuffled",
    "note": "in any order",
    "currency": "EUR",
    "lead_time": 5,
    "final_years": 8,
    "discount_rate": 0.05,
    "early_retirement": True,
    "base_mva": 50,
    "value_of_lost_load": 900,
    "reserve_margin": 0.1,
    "reserve_shortage_penalty": 300,
    "curtailment_penalty": 2,
    "carbon_price": 5,
    "carbon_price_2040": 20,
    "transmission_cost_factor": 0.5,
    "weather_years": 1,
    "days": 3,
    "whole_circuits": True,
    "candidate_kvl": True,
    "phase_shifter_cost": 40,
    "phase_shifter_degrees": 5,
    "emergency_factor": 1.2,
    "outages": "new",
    "emission_cap_2040": 5000,
    "renewable_share_2040": 0.2,
    "kvl_method": "search",
    "annuity_years": 30,
    "resolution": "days",
    "security": "n-1",
    "contingencies": "all",
    "max_lole": 366,
    "max_eue_share": 1,
    "simulated_years": 10,
}
OF_THE_CLUSTERING = {"blocks", "peak_hours", "rescale_profiles", "seed", "weather_seed"}


def calls():
    sun = weather(HOURS, seed=1)[["sun"]].set_axis(own_network(HOURS).snapshots)
    line = {"from_bus": "A", "to_bus": "B", "max_mw": 50, "x_pu": 0.1, "max_circuits": 2}
    fuel = {"fuels": {"oil": 3}, "fuel": "oil", "heat_rate": 9, "heat_rate_2040": 7, "emission_rate": 0.07}
    store = {"bus": "B", "technology": "battery", "capex": 300, "lifetime": 12, "vom": 1, "vom_2040": 2}

    def plant(c, name, **columns):
        c.add_candidate_generators(name, bus="B", technology=name, capex=9000, capex_2035=7000, **columns)

    listed = [
        lambda c: c.set_horizon([2030, 2040]),
        lambda c: c.cluster_blocks(4, 3, rescale_profiles=True),
        lambda c: plant(c, "sun", profiles=sun, lifetime=8, lead_time=0),
        lambda c: plant(c, "peaker", vom=2, vom_2035=4, **fuel),
        lambda c: c.add_candidate_lines("new", cost=9000, lifetime=10, **line),
        lambda c: c.add_path("west", ["AB"], 45, max_mw_2040=55),
        lambda c: c.add_reserve_region("all", ["A", "B"], capacity_credit={"peaker": 1, "sun": 0.1}),
        lambda c: c.add_policy("clean", "emission_cap", 9000),
        lambda c: c.add_candidate_storage("pack", duration=2, **store),
        lambda c: c.add_candidate_storage("tank", energy_capex=50, **store),
    ]
    return listed + [lambda c, key=key: c.update_settings(**{key: SETTINGS[key]}) for key in SETTINGS]


def network(listed):
    n = own_network(HOURS)
    n.generators["fixed_om"] = [100.0, 900.0, 0.0]
    for call in listed:
        call(n.coopt)
    return n


def inputs(n):
    """All that a solve reads, whatever the order of the rows: by name, a number or a text."""
    found = {("weights", name): values.tolist() for name, values in n.snapshot_weightings.items()}
    found |= {"settings": n.coopt.settings, "snapshots": n.snapshots.tolist()}
    for component in ("Bus", "Generator", "Link", "StorageUnit", "Store"):
        c = n.c[component]
        for attr in c.static.columns.difference(["control", "generator", "sub_network"]):
            is_series = attr in c.dynamic
            table = n.get_switchable_as_dense(component, attr) if is_series else c.static[[attr]].T
            for name, values in table.items():
                if values.notna().all() and (values != "").all():
                    found[component, name, attr] = values.tolist()
    return found


def assert_alike(n, other):
    ours, theirs = inputs(n), inputs(other)
    # A credit may stand on a plant, or be looked up by its carrier.
    keys = [key for key in ours.keys() | theirs.keys() if key[-1] != "capacity_credit"]
    differing = [key for key in keys if key not in theirs or ours.get(key) != _about(theirs[key])]
    assert not differing, {key: (ours.get(key), theirs.get(key)) for key in sorted(differing, key=str)[:5]}


def _about(value):
    return pytest.approx(value) if isinstance(value, list) and isinstance(value[0], float) else value


def test_every_setting_is_shuffled():
    assert {*SETTINGS, "years"} >= {
        name
        for name in KEYS.by_name.keys() - OF_THE_CLUSTERING - HEDGING_KEYS
        if f"{name}_2040" not in SETTINGS
    }


@pytest.mark.slow
def test_any_order_of_the_calls_gives_the_same_model():
    """Each pair of calls comes both ways round, since the second order is the reverse of the first."""
    listed = calls()
    shuffled = [listed[at] for at in np.random.default_rng(4).permutation(len(listed))]
    one, other = network(shuffled), network(shuffled[::-1])
    assert_alike(one, other)
    first, second = (build_model(detached_copy(n)).matrices for n in (one, other))
    for ours, theirs in ((first.c, second.c), (first.b, second.b), (first.A.data, second.A.data)):
        np.testing.assert_allclose(np.sort(ours), np.sort(theirs), rtol=1e-9, atol=1e-9)
    for n in (one, other):
        n.coopt.update_settings(resolution="blocks")
    assert_alike(one, other)


@pytest.mark.slow
def test_a_profile_that_comes_after_the_blocks_is_known_in_every_hour():
    n = own_network(HOURS)
    sun = pd.DataFrame({"sun": np.linspace(0, 1, HOURS)}, index=n.snapshots)
    n.coopt.cluster_blocks(3, 2)
    n.coopt.add_candidate_generators("sun", bus="B", technology="solar", capex=1, profiles=sun)
    with pytest.raises(co.InputError, match="set_horizon"):
        solve(n)
    n.coopt.set_horizon([2030])
    (year,) = years_of(n)
    assert year.series(n, slice(None))["Generator", "p_max_pu"]["sun@2030"].tolist() == sun["sun"].tolist()


def test_a_total_that_a_new_horizon_copies_to_more_vintages_is_named():
    n = own_network(2)
    n.coopt.add_candidate_generators(["dam", "other"], bus="B", technology="hydro", capex=1)
    n.generators.loc["dam", "p_nom_min"] = 60
    with pytest.warns(co.InputWarning, match="^Generator 'dam': its p_nom_min now holds for each"):
        n.coopt.set_horizon([2030, 2040])


@pytest.mark.slow
def test_phase_shifters_can_be_priced_before_any_candidate_and_on_reading_a_grid(tmp_path):
    """The shifted circuit costs 100 + 100, and the two lines carry 100 MW plus 2 degrees / 0.1 pu."""
    grid = pypsa.Network()
    grid.add("Bus", ["A", "B"], v_nom=100)
    grid.add("Load", "town", bus="B", p_set=150)
    grid.add("Generator", ["cheap", "dear"], bus=["A", "B"], p_nom=200, marginal_cost=[10, 50])
    grid.add("Line", "old", bus0="A", bus1="B", x=10, s_nom=50)
    grid.export_to_netcdf(tmp_path / "grid.nc")
    shifters = {"phase_shifter_cost": 1, "phase_shifter_degrees": 2, "discount_rate": 0}
    n = co.read_case(tmp_path / "grid.nc", overrides={"candidate_kvl": True, **shifters})
    n.coopt.update_settings(kvl_method="exact")
    n.coopt.add_candidate_lines(
        "new", from_bus="A", to_bus="B", max_mw=100, cost=100, x_pu=0.1, max_circuits=1
    )
    n.coopt.update_settings(whole_circuits=True)
    n.coopt.set_horizon([2030])
    carried = 100 + 100 * np.radians(2) / 0.1
    assert solve(n).total_cost == pytest.approx(200 + 10 * carried + 50 * (150 - carried))
