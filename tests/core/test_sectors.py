"""Power plants, electricity demand and emissions, as sector-coupled networks lay them out."""

import pypsa
import pytest

import pypsa_coopt as co
from pypsa_coopt.core import assets
from pypsa_coopt.core.fleet import Fleet, demand
from pypsa_coopt.core.plants import area_of, plant_buses
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.model import policies, reserves


def coupled(port=True, content=0.0, air=-1.0):
    """100 MW in the street, from a turbine at 10 a MWh and 0.4 t, or from biomass at 90."""
    n = pypsa.Network()
    carriers = ["AC", "low voltage", "gas", "co2", "heat"]
    n.add("Bus", ["A", "street", "gas", "air", "heat"], carrier=carriers, state=["WY", "", "", "", ""])
    n.add("Carrier", ["gas", "co2"], co2_emissions=[content, air])
    n.add("Link", "feeder", bus0="A", bus1="street", p_nom=1000)
    n.add("Load", ["homes", "radiators"], bus=["street", "heat"], p_set=[100, 30])
    n.add(
        "Generator",
        ["well", "sun"],
        bus=["gas", "heat"],
        carrier=["gas", "sun"],
        p_nom=900,
        marginal_cost=[5, 0],
    )
    n.add("Generator", "bio", bus="A", carrier="bio", p_nom=100, marginal_cost=90)
    n.add("Store", "air", bus="air", carrier="co2", e_nom=1e6, e_min_pu=-1)
    ports = {"bus2": "air" if port else "", "efficiency": 0.5, "efficiency2": 0.2}
    n.add("Link", "turbine", bus0="gas", bus1="A", carrier="OCGT", p_nom=400, **ports)
    return n


def intensities(n):
    """Tons per MWh of dispatch, and where they count."""
    return {
        name: (round(tons, 9), emitter.bus[name])
        for emitter in Fleet(Timeline(n)).emitters
        for name, tons in emitter.intensity.iloc[0].items()
        if tons
    }


@pytest.mark.parametrize(
    "layout", [{}, {"content": 0.2}, {"air": 0.0}, {"port": False, "content": 0.2}], ids=str
)
def test_a_ton_counts_once_and_at_the_plant_however_it_is_stated(layout):
    assert intensities(coupled(**layout)) == {"turbine": (0.2, "A")}


def test_fuel_is_followed_through_refineries_to_whatever_burns_it():
    n = coupled(content=0.2)
    n.add("Carrier", "crude", co2_emissions=0.3)
    n.add("Bus", "crude", carrier="crude")
    n.add("Generator", "rig", bus="crude", carrier="crude")
    n.add("Link", ["refinery", "boiler"], bus0=["crude", "gas"], bus1=["gas", "heat"])
    n.add("Load", "stoves", bus="gas", p_set=1)
    assert intensities(n) == {"turbine": (0.2, "A"), "boiler": (0.2, "heat"), "stoves": (0.2, "gas")}


def test_a_blend_that_no_link_vents_counts_at_its_suppliers_as_in_pypsa():
    n = coupled(port=False, content=0.2)
    n.add("Generator", "digester", bus="gas", carrier="biogas")
    n.add("Store", "cavern", bus="gas", e_initial=9)
    assert intensities(n) == {"well": (0.2, "gas"), "cavern": (0.2, "gas")}


def test_capture_counts_against_emissions_and_a_load_on_the_atmosphere_for_them():
    n = coupled(air=0.0)
    n.add("Bus", "A co2 capture", carrier="co2")
    n.add("Link", "scrubber", bus0="air", bus1="A co2 capture", bus2="A", efficiency2=-2.0)
    n.add("Load", "cement", bus="air", p_set=-5)
    assert intensities(n) == {"turbine": (0.2, "A"), "scrubber": (-1.0, "A"), "cement": (-1.0, "air")}


def test_plants_are_what_turns_another_carrier_into_electricity():
    n = coupled()
    n.add("Link", "heat pump", bus0="heat", bus1="street", efficiency=0.3, p_min_pu=-1, p_max_pu=0)
    n.add("Link", "electrolyser", bus0="A", bus1="gas")
    n.add("Process", "engine", bus0="gas", bus1="street", rate0=-2.5, rate1=1.0)
    found = {name: bus for buses in plant_buses(n).values() for name, bus in buses.items()}
    assert found == {"bio": "A", "turbine": "A", "engine": "street"}
    assert not assets.is_transmission(n, "Link").any()


def test_demand_is_that_of_electricity_buses_which_a_column_can_name():
    n = coupled()
    assert demand(Timeline(n)).iloc[0].to_dict() == {"A": 0, "street": 100, "gas": 0, "air": 0, "heat": 0}
    assert area_of(n, "state").tolist() == ["WY", "WY", "", "", ""]
    n.buses["planning_sector"] = ["", "other", "", "", "Electricity"]
    assert assets.electricity_buses(n).tolist() == ["A", "heat"]
    n.buses.loc["A", "planning_sector"] = "power"
    with pytest.raises(co.InputError, match="Bus A, column planning_sector"):
        assets.electricity_buses(n)


def test_a_stochastic_network_has_the_same_plants_and_emitters():
    n = coupled(content=0.2)
    n.set_scenarios(["wet", "dry"])
    assert intensities(n) == {("wet", "turbine"): (0.2, "A"), ("dry", "turbine"): (0.2, "A")}
    assert plant_buses(n)["Link"].tolist() == ["A", "A"]
    assert demand(Timeline(n)).iloc[0].groupby("scenario").sum().tolist() == [100, 100]
    assert area_of(n, "state")["dry", "street"] == "WY"


@pytest.mark.slow
def test_the_cap_the_price_the_reserve_and_shedding_all_see_links_and_distribution_buses():
    n = coupled(content=0.2)
    n.generators.loc["bio", "p_nom"] = 40
    n.coopt.set_horizon([2030], final_years=1, emission_cap=20, carbon_price=10, value_of_lost_load=1000)
    n.coopt.add_reserve_region(
        "all", ["A", "heat"], 1.5, reserve_shortage_penalty=7, capacity_credit={"bio": 1}
    )
    n.links["capacity_credit"] = 1.0
    plan = n.coopt.optimize(progress=False)
    costs = {
        "variable_om": 50 * 10 + 40 * 90,
        "carbon": 200,
        "load_shedding": 10_000,
        "reserve_shortage": 7 * 10,
    }
    assert plan.costs[plan.costs.abs() > 1e-6].to_dict() == pytest.approx(costs)
    assert plan.costs_by_bus.loc[(2030, "A"), "carbon"] == pytest.approx(200)
    fleet = Fleet(Timeline(n))
    assert [policies.amount(fleet, cap) for cap in policies.policies(fleet.timeline)] == pytest.approx([20])
    assert reserves.firm_capacity(fleet).loc["all", 2030] == pytest.approx(400 * 0.5 + 40)


@pytest.mark.slow
def test_a_renewable_link_counts_the_electricity_that_it_delivers():
    n = coupled()
    n.generators.loc["well", "marginal_cost"] = 50
    n.generators["renewable"], n.links["renewable"] = [1.0, 1.0, 0.0], [0.0, 1.0]
    n.coopt.set_horizon([2030], final_years=1, renewable_share=0.3)
    assert n.coopt.optimize(progress=False).total_cost == pytest.approx(30 * 100 + 70 * 90)
