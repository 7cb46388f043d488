import pytest
from paper_cases import nonzero_costs, paper_network, solve


def test_curtailment_pays_the_penalty_and_running_costs_on_gross_output():
    n = paper_network(
        {"curtailment_penalty": 3},
        generators="generator,bus,technology,capacity_mw,vom,profile\nfarm,A,wind,300,2,gusts",
        blocks="year,block,hours,gusts\n2030,windy,10,0.5",
    )
    assert nonzero_costs(solve(n)) == pytest.approx({"curtailment": 10 * 50 * 3, "variable_om": 10 * 150 * 2})


def test_fuel_carbon_and_fixed_costs_follow_their_years():
    n = paper_network(
        {"years": [2030, 2031], "carbon_price": 10, "carbon_price_2031": 20},
        fuels="fuel,price,price_2031,profile\ncoal,2,3,season",
        generators="""
            generator,bus,technology,capacity_mw,capacity_mw_2031,heat_rate,heat_rate_2031,fuel,fom
            plant,A,coal,200,60,10,12,coal,7
            """,
        blocks="year,block,hours,season\n2030,all,1,1.5\n2031,all,1,1",
    )
    assert nonzero_costs(solve(n)) == pytest.approx(
        {
            "fuel": 100 * 10 * 2 * 1.5 + 60 * 12 * 3,
            "carbon": 100 * 10 * 0.1 * 10 + 60 * 12 * 0.1 * 20,
            "fixed_om": (200 + 60) * 7,
            "load_shedding": 40 * 1000,
        }
    )


def test_pumping_and_motors_cost_nothing_and_can_be_shed_with_the_demand():
    n = paper_network(
        generators="""
            generator,bus,technology,capacity_mw,vom,profile
            dam,B,pumped,40,5,cycle
            motors,B,motor,30,,
            """,
        blocks="year,block,hours,cycle\n2030,pumping,1,-0.5\n2030,generating,1,1",
    )
    plan = solve(n)
    assert n.generators_t.p["B shedding"].tolist() == pytest.approx([100 + 30 + 20, 100 + 30 - 40])
    assert nonzero_costs(plan) == pytest.approx({"load_shedding": 240 * 1000, "variable_om": 40 * 5})


def test_a_bus_sheds_no_more_than_it_takes():
    """A MW injected at C would let two more reach B, so unlimited shedding at C would pay."""
    n = paper_network(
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
    solve(n)
    assert n.generators_t.p[["B shedding", "C shedding"]].iloc[0].tolist() == pytest.approx([70, 5])


def test_the_pumping_of_a_new_plant_can_be_shed_too():
    n = paper_network(
        generators="generator,bus,technology,capacity_mw\nnone,A,coal,0",
        candidate_generators="generator,bus,technology,capex,profile\ndam,B,pumped,1,cycle",
        blocks="year,block,hours,cycle\n2030,pumping,1,-1\n2030,generating,3,1",
    )
    assert nonzero_costs(solve(n)) == pytest.approx({"generation_investment": 100, "load_shedding": 200_000})


def test_a_candidate_and_a_site_are_limited_over_all_decision_years():
    n = paper_network(
        {"years": [2030, 2031]},
        generators="generator,bus,technology,capacity_mw,vom\ndear,B,gas,500,50",
        candidate_generators="""
            generator,bus,technology,capex,max_mw,site,site_max_mw
            best,B,gas,1,30,hill,45
            next,B,gas,2,30,hill,45
            alone,B,gas,3,20,,
            """,
    )
    built = solve(n).generation.groupby("name")["mw"].sum()
    assert built.to_dict() == pytest.approx({"best": 30, "next": 15, "alone": 20})
