"""An old plant of 100 MW costs 30 per MW-year to keep. Demand is 80 MW for an hour, then 50, then 70."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pypsa
import pytest
from hourly_cases import every_hour_a_block, small_case, weather, windy_case
from paper_cases import paper_network, solve
from paper_islands import Islands
from storage_cases import row, storage_network, units_only
from tuned import storage_streamed_from, tune

import pypsa_coopt as co
from pypsa_coopt.formats.sources import network_for
from pypsa_coopt.formats.to_case.convert import to_case

RUNNING = (80 + 50 + 70) * 10
YEARS = [2030, 2031, 2032]
SPLIT = Path(__file__).parent / "files" / "split_plant-0.2.nc"
SETTINGS = {"years": YEARS, "early_retirement": True}
ISLANDS = Islands(
    partial(paper_network, {**SETTINGS, "reserve_margin": 0.1, "reserve_shortage_penalty": 1000})
)
"""Only a case with a region needs the reserve."""


def old_plant(cost=""):
    return {
        "generators": f"name,bus,technology,capacity_mw,vom,fom,retirement_cost\nold,B,coal,100,10,30,{cost}",
        "loads": "load,bus,mw,mw_2031,mw_2032\ncity,B,80,50,70",
    }


def retired(plan):
    return plan.retirements.set_index(["name", "year"])["mw"].to_dict()


def towns(names, demand=100):
    """Each is an island, with two hours a year and gas at 50."""
    n = pypsa.Network()
    n.set_snapshots(range(2))
    n.add("Bus", names)
    n.add("Load", names, bus=names, p_set=demand)
    n.add("Generator", names, suffix=" gas", bus=names, p_nom=200, marginal_cost=50)
    n.coopt.set_horizon(YEARS, final_years=1, early_retirement=True)
    return n


def cost_by_bus(plan):
    return plan.costs_by_bus.sum(axis=1).groupby("bus").sum().to_dict()


FREE = ISLANDS.add(**old_plant())


def test_a_plant_retires_what_it_will_never_need_again():
    plan = FREE()
    assert plan.retirements[["year", "mw"]].to_numpy().ravel().tolist() == pytest.approx([2030, 20, 2031, 10])
    assert plan.total_cost == pytest.approx(RUNNING + 30 * (80 + 70 + 70))
    assert plan.generation.empty
    assert plan.rows(co.tables(plan.whole)["retirements"])["retired_mw"].sum() == pytest.approx(30)
    assert plan.columns(plan.network.generators_t.p)["old"].tolist() == pytest.approx([80, 50, 70])


DEAR = ISLANDS.add(**old_plant(cost=70))


def test_it_retires_only_where_that_saves_more_than_it_costs():
    plan = DEAR()
    assert plan.retirements["mw"].tolist() == pytest.approx([20])
    assert plan.total_cost == pytest.approx(RUNNING + 30 * 240 + 70 * 20)
    assert plan.costs["generation_investment"] == pytest.approx(70 * 20)


RESERVED = ISLANDS.add(**old_plant(), buses="bus,region\nA,\nB,all")


def test_what_has_retired_gives_no_reserve():
    assert RESERVED().total_cost == pytest.approx(RUNNING + 30 * 1.1 * (80 + 70 + 70))


@pytest.mark.slow
def test_a_total_of_one_plant_holds_once_and_its_capital_stays_sunk():
    """A dam of 100 MW runs at 10 beside gas at 50, for six hours of 100 MW. Keeping it is all but free."""
    stated = {
        "most": {"e_sum_max": 60, "per_year": 1},
        "least": {"e_sum_min": 150, "per_year": 1},
        "set": {"p_set": 20},
        "curved": {"marginal_cost_quadratic": 0.5},
        "named": {},
        "paid": {"capital_cost": 5, "p_nom_min": 200},
    }
    n = towns(list(stated))
    for name, columns in stated.items():
        n.add("Generator", name, bus=name, p_nom=100, marginal_cost=10, fixed_om=1e-3, **columns)

    def callback(n, _):
        n.model.add_constraints(n.model["Generator-p"].sel(name="named") <= 30, name="river")

    right = {
        "most": 3 * (60 * 10 + 140 * 50),
        "least": 6 * 100 * 10,
        "set": 6 * (20 * 10 + 80 * 50),
        "curved": 6 * (40 * 10 + 0.5 * 40**2 + 60 * 50),
        "named": 6 * (30 * 10 + 70 * 50),
        "paid": 6 * 100 * 10,
    }
    assert cost_by_bus(solve(n, extra_functionality=callback)) == pytest.approx(right, abs=0.5)


@pytest.mark.slow
def test_what_has_retired_does_not_ramp():
    """Demand rises from 0 to 100 MW. At a quarter of its size an hour, a MW saves 10 a year, and costs 4."""
    n = towns(["town"], demand=0)
    n.loads_t.p_set["town"] = [0.0, 100.0] * 3
    n.add("Generator", "slow", bus="town", p_nom=500, marginal_cost=10, fixed_om=4, ramp_limit_up=0.25)
    plan = solve(n)
    assert retired(plan) == pytest.approx({("slow", 2030): 100})
    assert plan.total_cost == pytest.approx(3 * (100 * 10 + 400 * 4))


STAGED_BUSES = ["shrinks", "three", "grows", "two"]
STAGED = ISLANDS.add(
    buses="\n".join(["bus", *STAGED_BUSES]),
    lines="line,from_bus,to_bus,kind",
    loads="\n".join(["load,bus,mw", *(f"{bus},{bus},100" for bus in STAGED_BUSES)]),
    generators="""
        name,bus,technology,fom,retirement_cost,capacity_mw,capacity_mw_2031,capacity_mw_2032
        shrinks,shrinks,coal,30,7,300,200,100
        first,three,coal,30,7,100,0,
        second,three,coal,30,7,100,,0
        third,three,coal,30,7,100,,
        grows,grows,coal,30,7,150,200,
        early,two,coal,30,7,150,,
        late,two,coal,30,7,0,50,
        """,
)


def test_a_plant_that_shrinks_or_grows_costs_what_its_units_do_as_rows():
    """Each island needs 100 MW. A MW-year costs 30, and retiring a MW 7.

    The plant that shrinks closes 200 MW at once. The one that grows closes 50, and 50 more as they come.
    """
    plan = STAGED()
    assert cost_by_bus(plan) == pytest.approx(
        dict(zip(STAGED_BUSES, 9000 + 7 * np.array([200, 200, 100, 100]), strict=True))
    )
    whole = {key: mw for key, mw in retired(plan).items() if key[0] in STAGED_BUSES}
    assert whole == pytest.approx({("shrinks", 2030): 200, ("grows", 2030): 50, ("grows", 2031): 50})


@pytest.mark.slow
def test_whatever_exists_and_has_fixed_om_retires_or_is_named():
    """Each island needs 100 MW in two hours a year, and a MW-year costs 30.

    The link keeps the 200 MW of fuel that give 100. A unit that is committed retires whole or not at all. The
    lake's MW come with 0.5 MW of inflow each, which saves 50 a year, so it keeps the 200 that cover demand.
    """
    n = towns(["plant", "link", "unit", "lake", "idle"])
    n.add("Bus", "fuel", carrier="gas")
    n.add("Generator", "well", bus="fuel", p_nom=1000)
    n.add("Generator", "plant", bus="plant", p_nom=150, marginal_cost=10, fom_cost=30, p_min_pu=0.9)
    n.add("Link", "link", bus0="fuel", bus1="link", p_nom=300, efficiency=0.5, fixed_om=30)
    n.add("Generator", "unit", bus="unit", p_nom=120, marginal_cost=10, fixed_om=30, committable=True)
    lake = {"inflow": 150, "cyclic_state_of_charge_per_period": True}
    n.add("StorageUnit", "lake", bus="lake", p_nom=300, fom_cost=30, **lake)
    n.add("Store", "idle", bus="idle", e_nom=40, fixed_om=30, e_cyclic_per_period=True)
    n.add("Line", "wire", bus0="plant", bus1="idle", x=1, s_nom=1, s_max_pu=0, fom_cost=30)
    with pytest.warns(co.InputWarning, match="'wire'.*cannot retire early, since it is transmission"):
        plan = solve(n)
    assert retired(plan) == pytest.approx(
        {("plant", 2030): 50, ("link", 2030): 100, ("lake", 2030): 100, ("idle", 2030): 40}
    )
    assert plan.retirements["component"].tolist() == ["Store", "StorageUnit", "Link", "Generator"]
    assert plan.costs["fixed_om"] == pytest.approx(3 * 30 * (100 + 200 + 120 + 200))


@pytest.mark.slow
def test_storage_that_changes_its_size_stays_retired():
    """A MW of it saves 40 a year, up to 50 MW, and costs 30. Of 80 MW and then 100, 30 and then 20 retire."""
    pack = row(capacity_mw=80, capacity_mw_2031=100, energy_mwh=100, fom=30, retirement_cost=1)
    plan = solve(storage_network(settings={"years": YEARS[:2], "early_retirement": True}, storage=pack))
    assert retired(plan) == pytest.approx({("pack", 2030): 30, ("pack", 2031): 20})
    assert plan.total_cost == pytest.approx(2 * (2000 + 30 * 50) + 50)


@pytest.mark.slow
def test_what_has_retired_is_neither_curtailed_nor_emits_nor_pumps():
    """Half the wind covers demand, at 1 a MWh, 10 for its carbon and 30 to keep. The pump only costs."""
    case = small_case(
        {"early_retirement": True, "curtailment_penalty": 5, "carbon_price": 10},
        technologies="technology,kind,emission_rate\nwind,curtailable,0.1\npumped,pumped_storage,",
        generators="""
            name,bus,technology,capacity_mw,vom,fom,heat_rate,profile
            farm,B,wind,200,1,30,10,
            pump,A,pumped,50,0,30,,pumping
            """,
        blocks="year,block,hours,pumping\n2030,all,1,-1",
    )
    plan = solve(n := network_for(case))
    assert retired(plan) == pytest.approx({("farm", 2030): 100, ("pump", 2030): 50})
    assert plan.total_cost == pytest.approx(100 * (1 + 10 + 30))
    shedding = n.model.constraints["Shedding-p-upper"].sel(bus="A")
    assert shedding.rhs.item() == 0 and -1 in shedding.coeffs


@pytest.mark.slow
def test_a_result_of_release_0_2_opens_as_it_was_and_is_solved_anew():
    """As `old_plant` at a cost of 5, but the last year counts twice, and 10 MW that last one year cost 50."""
    cost = 10 * (80 + 50 + 2 * 60) + 30 * (80 + 60 + 2 * 60) + 5 * 40 + 10 * 50
    n = pypsa.Network(SPLIT)
    plan = n.coopt.plan()
    assert plan.total_cost == pytest.approx(cost) and "other" not in plan.costs
    assert retired(plan) == pytest.approx({("old", 2030): 20, ("old", 2031): 20})
    assert n.generators_t.p["old"].tolist() == pytest.approx([80, 50, 60])
    assert not n.generators.index.str.contains("until").any()
    # The candidate now pays for its second year too.
    assert solve(n).total_cost == pytest.approx(cost + 10 * 50)

    n = pypsa.Network(SPLIT)
    with pytest.warns(co.InputWarning, match="brief@2032.*lifetime"):
        n.optimize(multi_investment_periods=True, extra_functionality=co.extra_functionality)
    assert n.objective == pytest.approx(cost)
    assert retired(n.coopt.plan()) == pytest.approx(retired(plan))


@pytest.mark.slow
def test_fixing_exporting_converting_and_switching_off_keep_the_plant_whole():
    n = paper_network({**SETTINGS, "discount_rate": 0.1}, **old_plant(cost=10))
    plan = solve(n, "decomposed", gap=1e-9)
    assert co.export_grid(plan, year=2031).generators.at["old", "p_nom"] == pytest.approx(70)
    n.coopt.fix_generation()
    n.generators.loc["old", "fixed_om"] = 0.001
    n.optimize(multi_investment_periods=True, extra_functionality=co.extra_functionality)
    assert retired(n.coopt.plan()) == pytest.approx({("old", 2030): 20, ("old", 2031): 10})
    n.generators.loc["old", "fixed_om"] = 30
    assert solve(n).total_cost == pytest.approx(plan.total_cost)
    assert solve(network_for(to_case(n))).total_cost == pytest.approx(plan.total_cost)
    n.coopt.update_settings(early_retirement=False, discount_rate=0)
    assert solve(n).total_cost == pytest.approx(RUNNING + 30 * 300)


@pytest.mark.slow
def test_retirement_on_every_hour_is_that_of_the_whole_model_in_both_kinds_of_planning():
    case = windy_case(weather(20), early_retirement=True)
    case = replace(case, generators=case.generators.assign(fom=200.0))
    study = network_for(case, overrides={"resolution": "hours"}).coopt.compare(
        iterations=1, gap=1e-8, progress=False
    )
    whole = solve(network_for(every_hour_a_block(case)))
    assert "streamed" in study.cooptimized.method_reason and "other" not in study.cooptimized.costs
    assert not whole.retirements.empty and not study.sequential.retirements.empty
    assert study.cooptimized.total_cost == pytest.approx(whole.total_cost, rel=1e-6)
    blocks = solve(network_for(case))
    assert co.evaluate(blocks, progress=False).totals["true_cost"].item() >= whole.total_cost * (1 - 1e-9)
    left = blocks.network.generators["p_nom_2040_opt"].dropna()
    assert co.dispatch(blocks, progress=False).generators["p_nom"][left.index].tolist() == left.tolist()


@pytest.mark.slow
@pytest.mark.parametrize("gap", [1e-2, pytest.param(1e-3, marks=pytest.mark.long)])
def test_a_reservoir_retires_alike_on_streamed_hours_and_on_days(monkeypatch, gap):
    def network(**settings):
        n = units_only(3, early_retirement=True, **settings)
        n.storage_units.loc[["lake", "lake from 2035"], "fixed_om"] = [20.0, 4000.0]
        return n

    whole = solve(network())
    assert [name for name, _ in retired(whole)] == ["lake"]
    assert solve(network(resolution="days", days=3)).total_cost == pytest.approx(whole.total_cost)
    tune(monkeypatch, **storage_streamed_from(0))
    tune(monkeypatch, clusters=4)
    streamed = solve(network(), "decomposed", gap=gap)
    assert "streamed" in streamed.method_reason
    assert streamed.lower_bound <= whole.total_cost * (1 + 1e-8) <= streamed.total_cost * (1 + 2e-8)
