from dataclasses import replace

import pypsa
import pytest
from pytest import approx
from report_cases import by, remote_wind

import pypsa_coopt as co
from pypsa_coopt.core.copies import detached_copy
from pypsa_coopt.report.results import Scenario
from pypsa_coopt.report.tables import accounts
from pypsa_coopt.report.tables.catalogue import tables
from pypsa_coopt.report.write import write_report


def test_two_buses_by_hand():
    """70 MW leave A at 30 $/MWh and reach B at 50, so the rent is $1,400."""
    settled = accounts.settlement(Scenario.of(remote_wind()).lead, "region")
    assert settled.loc["West"].tolist() == approx([2250, -2100, 700, -550])
    assert settled.loc["East"].tolist() == approx([1650, 3500, 700, 4450])


@pytest.mark.parametrize("area", ["region", "state", "bus"])
def test_net_costs_add_up_to_the_totals_and_gains_to_the_saving(area):
    gains = accounts.who_gains(Scenario.of(remote_wind()), area).set_index(area)
    assert gains.sum().tolist() == approx([3900, 4200, 300, 300])
    assert sorted(gains["gain_by_location_usd"]) == approx([1200 - 2250, 3000 - 1650])


def test_costs_that_belong_to_no_bus_get_their_own_row():
    plan = remote_wind().cooptimized
    scenario = Scenario.of(replace(plan, total_cost=plan.total_cost + 77))
    gains = accounts.who_gains(scenario).set_index("region")["cooptimized_usd"]
    assert gains.to_dict() == approx({"West": -550, "East": 4450, "(not located)": 77})
    regions = accounts.region_costs(scenario)
    assert regions.loc[regions["is_total"], "cooptimized_usd"].sum() == approx(3977)


@pytest.mark.slow
def test_without_prices_trade_is_not_valued_and_a_note_says_so():
    n = detached_copy(remote_wind().cooptimized.network)
    n.buses_t.marginal_price = n.buses_t.marginal_price.iloc[:, :0]
    found = tables(replace(remote_wind().cooptimized, network=n))
    assert not {"who_gains", "trade"} & set(found)
    assert found["notes"]["topic"].tolist() == ["Prices"]
    assert found["reserves"]["shadow_price_usd_per_mw_year"].isna().all()


def two_countries():
    n = pypsa.Network()
    n.add("Bus", ["A", "B"], country=["NO", "DE"])
    n.add("Generator", ["cheap", "dear"], bus=["A", "B"], p_nom=500, marginal_cost=[10, 50], carrier="gas")
    n.add("Load", "city", bus="B", p_set=100)
    return n


@pytest.mark.slow
def test_a_stochastic_network_is_settled_in_expectation():
    n = two_countries()
    n.add("Link", "AB", bus0="A", bus1="B", p_nom=40)
    n.set_scenarios({"low": 0.75, "high": 0.25})
    n.generators.loc[("high", "dear"), "marginal_cost"] = 90
    found = tables(n.coopt.optimize(method="direct", progress=False))
    # B's expected price is 60, so the rent is 40 * 50.
    assert by(found["who_gains_by_state"], "state")["cooptimized_usd"].to_dict() == approx(
        {"NO": 400 - 400 - 1000, "DE": 60 * 60 + 40 * 60 - 1000}
    )
    assert found["generation_mix"]["cooptimized_mwh"].tolist() == approx([100])
    assert found["operation_by_year"]["demand_mwh"].tolist() == approx([100])


@pytest.mark.slow
def test_lossy_and_multi_port_links_and_stores():
    """B gets 20 MW over a lossy link, and 10 MW from a plant that makes 5 MW of heat from 25 MW of fuel."""
    n = two_countries()
    n.add("Link", "AB", bus0="A", bus1="B", p_nom=40, efficiency=0.5)
    n.add("Line", "spare", bus0="A", bus1="B", x=1, s_nom=9, s_nom_extendable=True, capital_cost=99)
    n.add("Bus", ["fuel", "heat"], carrier=["fuel", "heat"], country="DE")
    n.add("Store", "tank", bus="fuel", carrier="tank", e_nom_extendable=True, e_nom_min=3, capital_cost=1)
    n.add("Generator", "well", bus="fuel", p_nom=99, marginal_cost=2, carrier="fuel")
    ports = {"bus0": "fuel", "bus1": "B", "bus2": "heat", "efficiency": 0.4, "efficiency2": 0.2}
    n.add("Link", "chp", carrier="chp", p_nom_extendable=True, capital_cost=1, **ports)
    n.add("Load", "homes", bus="heat", p_set=5)
    plan = n.coopt.optimize(method="direct", progress=False)
    found = tables(plan)
    gains = by(found["who_gains_by_state"], "state")["cooptimized_usd"]
    assert gains["NO"] == approx(-(20 * 50 - 40 * 10) / 2)
    assert gains.sum() == approx(plan.total_cost)
    assert by(found["generation_mix"], "technology")["cooptimized_mwh"].to_dict() == approx(
        {"chp": 10, "gas": 110}
    )
    assert by(found["cumulative_builds"], "category").at["Generation total", "cooptimized_gw"] == approx(0.01)
    assert "Negative builds" in set(found["notes"]["topic"])
    assert found["storage_builds"]["cooptimized_mwh"].tolist() == approx([3])


@pytest.mark.slow
def test_purchases_are_net_withdrawals_at_nodal_prices_on_a_meshed_case(cases):
    plan = co.read_case(cases / "mixed-1").coopt.optimize(method="direct", progress=False)
    n = plan.network
    withdrawn = (
        n.loads_t.p.T.groupby(n.loads["bus"])
        .sum()
        .sub(n.generators_t.p.T.groupby(n.generators["bus"]).sum(), fill_value=0)
    )
    weights = n.snapshot_weightings["objective"].mul(n.investment_period_weightings["objective"], level=0)
    paid = (withdrawn.T * n.buses_t.marginal_price).mul(weights, axis=0).sum()
    settled = accounts.settlement(Scenario.of(plan).lead, "bus")
    assert settled["net_purchases_usd"].to_dict() == approx(paid.to_dict(), rel=1e-6, abs=1e3)
    assert settled["net_cost_usd"].sum() == approx(plan.total_cost, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "stochastic-network",
        "storage-hvdc",
        pytest.param("ac-dc-meshed", marks=pytest.mark.long),
        pytest.param("model-energy", marks=pytest.mark.long),
    ],
)
def test_pypsas_examples_get_a_report_that_adds_up(reference, tmp_path, name):
    n = pypsa.Network(reference / "data" / "pypsa_examples" / f"{name}.nc")
    n.set_snapshots(n.snapshots[:12])
    plan = n.coopt.optimize(method="direct", progress=False)
    assert "nan" not in write_report(plan, tmp_path).read_text(encoding="utf-8").lower().split()
    assert accounts.who_gains(Scenario.of(plan))["cooptimized_usd"].sum() == approx(plan.total_cost)
