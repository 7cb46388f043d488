"""A horizon gives a network's one year in each period."""

from functools import cache

import numpy as np
import pandas as pd
import pypsa
import pytest
from assemble.small_networks import cost, town

import pypsa_coopt as co
from pypsa_coopt.core.horizon import require_horizon


def island(n, name, *demand):
    n.add("Bus", name)
    n.add("Load", name, bus=name, p_set=pd.Series(demand, n.snapshots, dtype=float))
    n.add("Generator", f"{name} backup", bus=name, p_nom=1000, marginal_cost=50)
    return {"bus": name, "carrier": name}


def limit(n, name, kind, attribute, constant, sense="<="):
    n.add("GlobalConstraint", name, type=kind, carrier_attribute=attribute, sense=sense, constant=constant)


def linear_year():
    """An island for each input that PyPSA reads differently with periods. Each of them binds."""
    n = town(10, 10, 10)
    n.snapshot_weightings.loc[:, :] = np.array([[1.0], [2.0], [3.0]])
    cheap = {"p_nom": 100, "marginal_cost": 10}
    n.add("Carrier", ["coal", "air", "grows"], co2_emissions=[1.0, -1.0, 0.0], max_growth=[np.inf, np.inf, 1])
    n.add("Generator", "coal", **island(n, "coal", 10, 10, 10), **cheap, efficiency=0.5)
    n.add("Bus", ["fuel", "air"], carrier=["gas", "co2"])
    n.add("Store", "field", bus="fuel", e_nom=1000, e_initial=1000)
    n.add("Store", "air", bus="air", carrier="air", e_nom=1000, e_initial=7)
    n.add("Link", "turbine", bus0="fuel", bus1="A", bus2="air", efficiency2=1.0, p_nom=5)
    limit(n, "co2", "primary_energy", "co2_emissions", 80)
    n.add("StorageUnit", "lake", **island(n, "lake", 9, 9, 9), p_nom=50, state_of_charge_initial=40)
    limit(n, "water", "operational_limit", "lake", 25)
    n.add("Generator", "quota", **island(n, "quota", 10, 10, 10), **cheap, e_sum_max=33)
    n.add("Generator", "contract", **island(n, "contract", 9, 9, 9), p_nom=9, marginal_cost=70, e_sum_min=11)
    n.add("Generator", "slow", **island(n, "slow", 90, 90, 90), **cheap, ramp_limit_up=0.1, p_init=20)
    n.add("Generator", "undated", **island(n, "undated", 5, 5, 5), **cheap, lifetime=30)
    built = {"p_nom_extendable": True, "marginal_cost": 1}
    annuity = {"overnight_cost": 1e5, "discount_rate": 0.1, "lifetime": 5}
    n.add("Generator", "annuity", **island(n, "annuity", 8, 8, 8), **built, **annuity)
    n.add("Generator", "grows", **island(n, "grows", 8, 8, 8), **built, capital_cost=3)
    at = island(n, "cycle", 30, 0, 0)
    n.add("Generator", "night", **at, p_nom=4, p_max_pu=[0, 1, 1])
    n.add("StorageUnit", "battery", **at, p_nom=40, cyclic_state_of_charge=True)
    n.add("Store", "tank", **at, e_nom=3, e_initial=2, e_cyclic_per_period=True)
    for name, kind, constant in (("AC", "expansion_cost", 12), ("DC", "volume_expansion", 30)):
        island(n, f"far {name}", 20, 20, 20)
        ends = {"bus0": "undated", "bus1": f"far {name}", "carrier": name}
        n.add("Link", name, **ends, p_nom_extendable=True, capital_cost=2, length=10)
        limit(n, name, f"transmission_{kind}_limit", name, constant)
    return n


def committed_year():
    n = town(10, 10, 10, 10)
    unit = {"p_nom": 100, "marginal_cost": 10, "committable": True, "p_min_pu": 0.3}
    cold = {"up_time_before": 0, "down_time_before": 1}
    n.add("Generator", "starts", **island(n, "starts", 50, 0, 50, 50), **unit, **cold, start_up_cost=70)
    n.add("Generator", "stops", **island(n, "stops", 0, 50, 50, 0), **unit, shut_down_cost=30)
    n.add("Generator", "long", **island(n, "long", 0, 0, 0, 50), **unit, **cold, min_up_time=3)
    n.add("Generator", "rests", **island(n, "rests", 50, 50, 50, 50), **unit, **cold, min_down_time=3)
    n.add("Generator", "warms", **island(n, "warms", 90, 90, 90, 90), **unit, **cold, ramp_limit_start_up=0.4)
    if "maintainable" in n.c["Generator"].defaults.index:
        overhaul = {"maintainable": True, "maintenance_duration": 2}
        n.add("Generator", "mended", **island(n, "mended", 0, 9, 9, 0), p_nom=9, **overhaul)
    return n


@cache
def solved_by_pypsa(year):
    n = year()
    n.optimize(include_objective_constant=False, log_to_console=False)
    return n


@pytest.mark.slow
@pytest.mark.parametrize("year", [linear_year, committed_year])
def test_each_period_is_the_same_year_also_after_a_file_and_another_horizon(year, tmp_path):
    n, stock = year(), solved_by_pypsa(year)
    n.coopt.set_horizon([2030], final_years=4)
    n.export_to_netcdf(tmp_path / "n.nc")
    n = co.read_case(tmp_path / "n.nc", overrides={"years": "2030, 2033, 2040", "discount_rate": "0.07"})
    plan = n.coopt.optimize("direct", progress=False)
    assert plan.total_cost == pytest.approx(stock.objective * require_horizon(n).weights.sum())
    assert "other" not in plan.costs
    assert n.global_constraints["mu"].to_dict() == pytest.approx(stock.global_constraints["mu"].to_dict())


@pytest.mark.slow
def test_the_decomposed_method_and_pypsas_own_solve_keep_the_year_too():
    n = linear_year()
    yearly = solved_by_pypsa(linear_year).objective
    n.coopt.set_horizon([2030, 2032], final_years=3)
    assert n.coopt.optimize("decomposed", progress=False).total_cost == pytest.approx(5 * yearly, rel=1e-5)
    n.optimize(multi_investment_periods=True, extra_functionality=co.extra_functionality)
    assert n.objective == pytest.approx(5 * yearly)


@pytest.mark.slow
def test_neither_a_battery_nor_an_allowance_is_saved_for_a_dearer_year():
    n = town(100)
    n.add("Carrier", "coal", co2_emissions=1.0)
    n.add("Generator", "old", bus="A", p_nom=200, marginal_cost=10, build_year=2000, lifetime=35)
    n.add("Generator", "coal", bus="A", carrier="coal", p_nom=200, marginal_cost=20)
    n.add("StorageUnit", "battery", bus="A", p_nom=100, max_hours=4, cyclic_state_of_charge=True)
    limit(n, "co2", "primary_energy", "co2_emissions", 40)
    n.coopt.set_horizon([2030, 2040], final_years=10)
    assert cost(n) == pytest.approx(10 * 100 * 10 + 10 * (40 * 20 + 60 * 50))


@pytest.mark.slow
def test_a_unit_that_enters_service_later_starts_each_year_switched_off():
    n = town(50)
    unit = {"p_nom": 100, "marginal_cost": 10, "committable": True, "p_min_pu": 0.3}
    n.add("Generator", "late", bus="A", **unit, start_up_cost=70, min_up_time=2, build_year=2032)
    n.coopt.set_horizon([2030, 2032, 2035], final_years=4)
    assert cost(n) == pytest.approx(2 * 50 * 50 + 7 * (70 + 50 * 10))


def test_a_limit_of_one_period_keeps_its_yearly_rate_and_goes_with_its_period():
    n = town(1)
    n.set_investment_periods([2030, 2040])
    n.add("GlobalConstraint", ["early", "late", "all"], investment_period=[2030, 2040, np.nan], constant=80)
    with pytest.warns(co.InputWarning, match="'all': is a total for the whole horizon"):
        n.coopt.set_horizon(final_years=5)
    assert n.global_constraints["constant"].tolist() == [800, 400, 80]
    with pytest.warns(co.InputWarning, match="'late': is removed"):
        n.coopt.update_settings(years=[2030])
    assert n.global_constraints["constant"].to_dict() == {"early": 400, "all": 80}


def test_assets_that_their_dates_put_out_of_service_are_named():
    n = town(1)
    n.add("Generator", ["gone", "late"], bus="A", build_year=[1990, 2035], lifetime=30)
    with pytest.warns(co.InputWarning, match="'gone', 'late'.*out of service in 2030"):
        n.coopt.set_horizon([2030, 2040])


@pytest.mark.slow
def test_what_is_added_after_the_horizon_keeps_pypsas_meaning_and_is_named():
    n = town(100)
    n.coopt.set_horizon([2030, 2031])
    n.add("Generator", "quota", bus="A", p_nom=100, e_sum_max=30)
    n.add("Generator", "undated", bus="A", p_nom=100, lifetime=30)
    n.add("Store", "tank", bus="A", e_nom=1)
    limit(n, "co2", "primary_energy", "co2_emissions", 40)
    with pytest.warns(co.InputWarning) as said:
        assert cost(n) == pytest.approx(170 * 50)
    messages = " ".join(str(warning.message) for warning in said)
    assert all(repr(name) in messages for name in ("quota", "undated", "tank", "co2"))


def test_a_network_of_several_periods_keeps_its_storage_and_dates():
    n = town(1)
    n.add("Store", "cavern", bus="A", e_cyclic=True, lifetime=30)
    n.set_investment_periods([1, 20, 40])
    before = pypsa.Network.copy(n).stores
    n.coopt.set_horizon()
    pd.testing.assert_frame_equal(n.stores, before)
