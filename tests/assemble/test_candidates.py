"""Candidates beside the network's own plants, under its carriers and its global constraints."""

from itertools import permutations

import pandas as pd
import pytest
from assemble.small_networks import cost, town

import pypsa_coopt as co
from pypsa_coopt.core.fleet import Fleet
from pypsa_coopt.core.technologies import MMBTU_PER_MWH, with_technology
from pypsa_coopt.core.timeline import Timeline

HALF_EFFICIENT = 2 * MMBTU_PER_MWH


def offer(n, name, technology, **columns):
    n.coopt.add_candidate_generators(name, bus="A", technology=technology, **{"capex": 5, **columns})


def limit(n, name, kind, attribute, constant):
    n.add("GlobalConstraint", name, type=kind, carrier_attribute=attribute, sense="<=", constant=constant)


CALLS = {
    "own": lambda n: n.add("Generator", "own", bus="A", carrier="gas", efficiency=0.5),
    "bare": lambda n: offer(n, "bare", "gas", heat_rate=HALF_EFFICIENT),
    "described": lambda n: offer(
        n, "new", "gas", heat_rate=HALF_EFFICIENT, emission_rate=0.05, renewable=True
    ),
    "credit": lambda n: n.coopt.add_reserve_region("all", "A", capacity_credit={"gas": 0.8}),
}
ORDERS = list(permutations(CALLS))[::3]
TIERS = {0: pytest.mark.slow, 2: pytest.mark.slow, 4: pytest.mark.slow, 7: ()}
"""In CI, each call comes first once."""


@pytest.mark.parametrize(
    "order", [pytest.param(order, marks=TIERS.get(at, pytest.mark.long)) for at, order in enumerate(ORDERS)]
)
def test_a_technology_holds_for_all_its_plants_in_any_order_of_calls(order):
    n = town(100)
    n.coopt.set_horizon([2030])
    for call in order:
        CALLS[call](n)
    names = ["own", "bare@2030", "new@2030"]
    plants = with_technology(n, "Generator").loc[names, ["kind", "renewable", "capacity_credit"]]
    assert plants.to_numpy().tolist() == [["dispatchable", 1, 0.8]] * 3
    assert Fleet(Timeline(n)).emission_intensity[names].iloc[0].tolist() == pytest.approx(
        [0.05 * HALF_EFFICIENT] * 3
    )


def test_a_candidate_pays_for_its_carriers_emissions_and_existing_wind_is_renewable():
    n = town(100)
    n.coopt.set_horizon([2030], carbon_price=50, renewable_share=0.3)
    offer(n, "twin", "gas", vom=10, heat_rate=HALF_EFFICIENT)
    offer(n, "farm", "wind", kind="curtailable", capex=1000)
    n.carriers.loc["gas", "co2_emissions"] = 0.2
    n.add("Generator", "old farm", bus="A", carrier="wind", p_nom=30)
    assert cost(n) == pytest.approx(70 * (5 + 10 + 0.4 * 50))


def test_a_kind_guessed_from_a_profile_leaves_a_fuelled_plant_dispatchable():
    n = town(100)
    n.coopt.set_horizon([2030])
    offer(n, "new", "bio", profiles=pd.DataFrame({"new": [0.9]}))
    assert with_technology(n, "Generator").loc["dear", ["kind", "renewable"]].tolist() == ["dispatchable", 0]


@pytest.mark.parametrize(
    ("columns", "message"),
    [({"emission_rate": 0.1, "heat_rate": 7}, "own plants keep that"), ({}, "efficiency of 100%")],
)
def test_emissions_that_differ_from_the_carriers_are_named(columns, message):
    n = town(100)
    n.add("Carrier", "gas", co2_emissions=0.2)
    n.coopt.set_horizon([2030])
    with pytest.warns(co.InputWarning, match=message):
        offer(n, "new", "gas", **columns)


@pytest.mark.slow
def test_limits_on_energy_count_each_vintage_at_its_heat_rate():
    n = town(100)
    n.add("Carrier", ["gas", "oil"], co2_emissions=[0.2, 0.0], water=[0.0, 1.0])
    limit(n, "co2", "primary_energy", "co2_emissions", 8)
    limit(n, "water", "primary_energy", "water", 20)
    limit(n, "peat", "operational_limit", "peat", 5)
    n.coopt.set_horizon([2030, 2032], final_years=3)
    for carrier in ("gas", "oil", "peat"):
        offer(n, carrier, carrier, capex=0, heat_rate=HALF_EFFICIENT, heat_rate_2032=2 * HALF_EFFICIENT)
    assert cost(n) == pytest.approx(50 * (2 * (100 - 20 - 10 - 5) + 3 * (100 - 10 - 5 - 5)))


@pytest.mark.slow
def test_a_limit_on_emissions_counts_a_technology_that_no_carrier_describes():
    n = town(100)
    n.coopt.set_horizon([2030], final_years=2)
    offer(n, "new", "lignite", capex=0, heat_rate=10, emission_rate=0.1)
    limit(n, "budget", "primary_energy", "co2_emissions", 60)
    assert cost(n) == pytest.approx(50 * (200 - 60))


@pytest.mark.slow
def test_limits_on_capacity_add_up_vintages_and_growth_counts_each():
    n = town(100)
    n.add("Carrier", ["wind", "solar", "tide"], max_growth=[10, 1000, 1000], max_relative_growth=[0.5, 0, 0])
    n.buses["nom_max_solar"] = 7.0
    limit(n, "tide", "tech_capacity_expansion_limit", "tide", 3)
    n.coopt.set_horizon([2030, 2031])
    for carrier in ("wind", "solar", "tide"):
        offer(n, carrier, carrier, capex=0)
    assert cost(n) == pytest.approx(50 * ((100 - 10 - 7 - 3) + (100 - 25 - 7 - 3)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "constant", "before"),
    [("expansion_cost", 50, True), ("expansion_cost", 200, False), ("volume_expansion", 300, True)],
)
def test_limits_on_lines_count_candidate_lines(kind, constant, before):
    """10 MW cost 200 once, or 50 in each of four years, and are 300 MW km."""
    n = town(100)
    n.add("Bus", "B")
    n.add("Generator", "cheap", bus="B", p_nom=500, marginal_cost=10)
    n.add("Line", "AB", bus0="A", bus1="B", x=0.1, s_nom=50, length=30, carrier="AC")
    steps = [
        lambda: limit(n, "grid", f"transmission_{kind}_limit", "AC, DC", constant),
        lambda: n.coopt.set_horizon([2030, 2032]),
    ]
    for step in steps if before else reversed(steps):
        step()
    n.coopt.add_candidate_lines("new", from_bus="A", to_bus="B", max_mw=50, cost=1000)
    assert cost(n) == pytest.approx(200 + 4 * (60 * 10 + 40 * 50))


def test_a_link_that_is_a_power_plant_gets_its_carriers_credit():
    n = town(100)
    n.add("Bus", "gas", carrier="gas")
    n.add("Link", "turbine", bus0="gas", bus1="A", carrier="OCGT", efficiency=0.5, p_nom=400)
    with pytest.warns(co.InputWarning, match=r"count as 0: \['OCGT'\]"):
        n.coopt.add_reserve_region("all", "A", capacity_credit={"bio": 1})
    n.coopt.add_reserve_region("all", "A", capacity_credit={"OCGT": 0.9})
    assert n.links["capacity_credit"].tolist() == [0.9]
