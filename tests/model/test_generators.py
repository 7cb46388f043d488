from functools import partial

import pytest
from paper_cases import nonzero_costs, paper_network
from paper_islands import Islands

BLOCKS = """
    year,block,hours,gusts,half_cycle,cycle
    2030,pumping,1,0.5,-0.5,-1
    2030,generating,3,0.5,1,1
    """
FOUR_HOURS = Islands(partial(paper_network, {"curtailment_penalty": 3}, blocks=BLOCKS))
TWO_YEARS = Islands(
    partial(
        paper_network,
        {"years": [2030, 2031], "carbon_price": 10, "carbon_price_2031": 20},
        fuels="fuel,price,price_2031,profile\ncoal,2,3,season",
        blocks="year,block,hours,season\n2030,all,1,1.5\n2031,all,1,1",
    )
)
FARM = FOUR_HOURS.add(generators="generator,bus,technology,capacity_mw,vom,profile\nfarm,A,wind,300,2,gusts")


def test_curtailment_pays_the_penalty_and_running_costs_on_gross_output():
    assert nonzero_costs(FARM()) == pytest.approx({"curtailment": 4 * 50 * 3, "variable_om": 4 * 150 * 2})


COAL = TWO_YEARS.add(
    generators="""
        generator,bus,technology,capacity_mw,capacity_mw_2031,heat_rate,heat_rate_2031,fuel,fom
        plant,A,coal,200,60,10,12,coal,7
        """
)


def test_fuel_carbon_and_fixed_costs_follow_their_years():
    assert nonzero_costs(COAL()) == pytest.approx(
        {
            "fuel": 100 * 10 * 2 * 1.5 + 60 * 12 * 3,
            "carbon": 100 * 10 * 0.1 * 10 + 60 * 12 * 0.1 * 20,
            "fixed_om": (200 + 60) * 7,
            "load_shedding": 40 * 1000,
        }
    )


PUMPS = FOUR_HOURS.add(
    generators="""
        generator,bus,technology,capacity_mw,vom,profile
        dam,B,pumped,40,5,half_cycle
        motors,B,motor,30,,
        """
)


def test_pumping_and_motors_cost_nothing_and_can_be_shed_with_the_demand():
    plan = PUMPS()
    shed = plan.columns(plan.network.generators_t.p)["B shedding"]
    assert shed.tolist() == pytest.approx([100 + 30 + 20, 100 + 30 - 40])
    assert nonzero_costs(plan) == pytest.approx(
        {"load_shedding": (150 + 3 * 90) * 1000, "variable_om": 3 * 40 * 5}
    )


LOOP = FOUR_HOURS.add(
    buses="bus\nA\nB\nC",
    lines="""
        line,from_bus,to_bus,kind,x_pu,max_mw
        AB,A,B,preserved,0.1,
        AC,A,C,preserved,0.1,10
        CB,C,B,preserved,0.1,
        """,
    generators="generator,bus,technology,capacity_mw\nplant,A,coal,500",
    loads="load,bus,mw\ncity,B,100\nvillage,C,5",
)


def test_a_bus_sheds_no_more_than_it_takes():
    """A MW injected at C would let two more reach B, so unlimited shedding at C would pay."""
    plan = LOOP()
    shed = plan.columns(plan.network.generators_t.p)[["B shedding", "C shedding"]]
    assert shed.iloc[0].tolist() == pytest.approx([70, 5])


NEW_DAM = FOUR_HOURS.add(
    generators="generator,bus,technology,capacity_mw\nnone,A,coal,0",
    candidate_generators="generator,bus,technology,capex,profile\ndam,B,pumped,1,cycle",
)


def test_the_pumping_of_a_new_plant_can_be_shed_too():
    assert nonzero_costs(NEW_DAM()) == pytest.approx({"generation_investment": 100, "load_shedding": 200_000})


SITE = TWO_YEARS.add(
    generators="generator,bus,technology,capacity_mw,vom\ndear,B,gas,500,50",
    candidate_generators="""
        generator,bus,technology,capex,max_mw,site,site_max_mw
        best,B,gas,1,30,hill,45
        next,B,gas,2,30,hill,45
        alone,B,gas,3,20,,
        """,
)


def test_a_candidate_and_a_site_are_limited_over_all_decision_years():
    built = SITE().generation.groupby("name")["mw"].sum()
    assert built.to_dict() == pytest.approx({"best": 30, "next": 15, "alone": 20})
