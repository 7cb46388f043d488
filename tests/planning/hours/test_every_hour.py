"""Planning on every hour, against the model that has every hour as a snapshot."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pypsa
import pytest
from hourly_cases import direct_optimum, every_hour_a_block, small_case, weather, windy_case, with_hours
from tuned import tune

import pypsa_coopt as co
from pypsa_coopt.formats.sources import network_for
from pypsa_coopt.planning.options import SolveOptions
from pypsa_coopt.planning.planner import Planner
from pypsa_coopt.planning.sequential import plan_generation_only, plan_in_turn
from pypsa_coopt.solver.kernel import workspace as kernel

STREAMED = "streamed over"


@pytest.fixture(autouse=True)
def few_clusters(monkeypatch):
    """So that even these few hours share their cuts."""
    tune(monkeypatch, clusters=5)


def on_hours(case):
    return network_for(case, overrides={"resolution": "hours"})


def plan_of(n, callback=None, **options):
    return n.coopt.optimize(extra_functionality=callback, progress=False, **{"gap": 1e-8, **options})


def assert_same(plan, expected):
    assert plan.status == "optimal" and plan.resolution == "hours"
    assert plan.total_cost == pytest.approx(expected.total_cost, rel=1e-7)
    assert plan.lower_bound <= expected.total_cost * (1 + 1e-9)
    assert ("other" in plan.costs) == ("other" in expected.costs)


def whole_plan(case, callback=None):
    return plan_of(network_for(every_hour_a_block(case)), callback, method="direct")


def assert_same_as_whole(case, callback=None):
    plans = plan_of(on_hours(case), callback), whole_plan(case, callback)
    assert_same(*plans)
    return plans


@cache
def windy_plan():
    return plan_of(on_hours(windy_case(weather(40))))


def test_a_case_worked_on_paper():
    """Demand is 100 MW in 1 hour of 20 and 50 MW in the rest, and one block says 50 MW.

    Gas costs 10 a MWh and 500 a MW, and shedding 1,000 a MWh: 100 MW cost 50,000, and 1,050 MWh cost 10,500.
    """
    case = small_case(
        {"blocks": 1, "peak_hours": 0, "value_of_lost_load": 1000},
        generators="generator,bus,technology,capacity_mw\nnone,B,gas,0",
        candidate_generators="generator,bus,technology,capex,vom\nnew,B,gas,500,10",
        loads="load,bus,mw,profile\ncity,B,100,demand",
        blocks="year,block,hours,demand\n2030,all,1,1",
    )
    n = on_hours(with_hours(case, {"demand": [1.0] + [0.5] * 19}))
    plan = n.coopt.optimize(progress=False)
    assert (plan.total_cost, plan.lower_bound) == pytest.approx((60_500, 60_500))
    assert plan.costs[["generation_investment", "variable_om"]].tolist() == pytest.approx([50_000, 10_500])
    assert plan.solver["gap"] == 1e-5 and plan.solver["hours_by_highs"] == 0 < plan.solver["subproblem_hours"]
    assert len(n.snapshots) == len(plan.network.snapshots) == 1
    assert n.c["Generator"].dynamic["p"].iloc[0]["new@2030"] == pytest.approx(50)


@pytest.mark.slow
def test_costs_builds_and_accounts_are_those_of_the_whole_model_and_survive_a_file(tmp_path):
    plan, expected = windy_plan(), whole_plan(windy_case(weather(40)))
    assert_same(plan, expected)
    assert STREAMED in plan.method_reason
    plan.save(tmp_path / "plan.nc")
    for found in (plan, co.Plan.load(tmp_path / "plan.nc")):
        # Which of two plants is curtailed is a tie.
        ours, theirs = (one.costs_by_bus.drop(columns="curtailment") for one in (found, expected))
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-5, atol=1e-2)
        pd.testing.assert_series_equal(found.costs, expected.costs, rtol=1e-5, atol=1e-2)
    assert len(pypsa.Network(tmp_path / "plan.nc").snapshots) == 6
    assert co.evaluate(plan, progress=False).totals["true_cost"].item() == pytest.approx(plan.total_cost)


def everything(seed, **settings):
    """Pumping, motor load, fuel prices by hour, two loads at a bus, an island, DC, a path and reserves."""
    draws = np.random.default_rng(seed)
    hourly = weather(30, seed).assign(
        pump=draws.uniform(-1, 1, 30), price=draws.uniform(0.5, 2, 30), shop=draws.random(30)
    )
    hourly.loc[::3, "sun"] = 0.0
    case = small_case(
        {"years": [2030, 2040], "blocks": 3, "peak_hours": 2, "carbon_price": 20, "curtailment_penalty": 2}
        | {"reserve_margin": 0.1, "reserve_shortage_penalty": 900, **settings},
        buses="bus,region\nA,west\nB,west\nC,\nD,",
        lines="""
            line,from_bus,to_bus,kind,x_pu,max_mw,reverse_max_mw
            AB,A,B,preserved,0.1,30,10
            BC,B,C,preserved,0.2,40,
            AC,A,C,equivalent,-0.05,25,
            CD,C,D,dc,,15,5
            """,
        candidate_lines="line,from_bus,to_bus,max_mw,cost\nnew,A,B,20,6000\ntie,B,D,10,2000",
        paths="path,max_mw\nout,35",
        path_lines="path,line,direction\nout,AB,1\nout,AC,1",
        technologies="""
            technology,kind,capacity_credit,emission_rate
            gas,dispatchable,1,0.05
            coal,dispatchable,1,0.1
            wind,curtailable,0.2,0
            waste,curtailable,0.5,0.03
            pumped,pumped_storage,1,0
            motor,motor_load,1,0
            """,
        fuels="fuel,price,profile\ngas,5,price\ncoal,1,",
        generators="""
            generator,bus,technology,capacity_mw,vom,heat_rate,fuel,profile
            old wind,A,wind,40,1,,,wind
            coal,B,coal,80,2,10,coal,
            gas,C,gas,40,3,10,gas,
            waste,D,waste,10,1,9,gas,shop
            lake,C,pumped,20,1,,,pump
            mill,B,motor,10,,,,shop
            """,
        candidate_generators="""
            generator,bus,technology,capex,vom,heat_rate,fuel,profile
            new wind,A,wind,900,1,,,wind
            new sun,D,wind,1200,0,,,sun
            new gas,B,gas,800,4,7,gas,
            new lake,B,pumped,50,1,,,pump
            """,
        loads="load,bus,mw,mw_2040,profile\ncity,B,100,140,demand\nshops,B,20,,shop\nvillage,D,20,,demand",
        blocks=pd.DataFrame({"year": [2030, 2040], "block": "all", "hours": 1, **dict.fromkeys(hourly, 1)}),
    )
    return with_hours(case, hourly)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "settings"),
    [
        pytest.param(0, {}, marks=pytest.mark.long),
        (1, {"emission_cap": 400, "renewable_share_2040": 0.7}),
        pytest.param(2, {"whole_circuits": True}, marks=pytest.mark.long),
        *(pytest.param(seed, {"emission_cap_2040": 400}, marks=pytest.mark.long) for seed in (3, 4)),
    ],
)
def test_every_part_of_the_model_is_streamed(seed, settings):
    plan, expected = assert_same_as_whole(everything(seed, **settings))
    assert STREAMED in plan.method_reason
    if "emission_cap" in settings:
        prices = [one.network.c["GlobalConstraint"].static["mu"].dropna() for one in (plan, expected)]
        assert prices[1].filter(like="emission_cap").max() > 1
        pd.testing.assert_series_equal(*prices, rtol=1e-3, atol=1e-3)
        policies = co.evaluate(plan, progress=False).policies.set_index(["kind", "year"])
        assert policies.loc["emission_cap", "true"].max() == pytest.approx(400)


@pytest.mark.slow
def test_whole_circuits_under_a_cap_are_proven():
    plan = plan_of(on_hours(everything(0, whole_circuits=True, emission_cap=300)), gap=1e-6)
    assert plan.status == "optimal" and STREAMED in plan.method_reason


@pytest.mark.slow
def test_a_share_that_needs_new_lines_is_named_and_a_sequence_starts_with_them():
    """B needs 100 MW in each hour, and 60% of that from A's wind. The old line brings 40 MW."""
    case = small_case(
        {"blocks": 1, "peak_hours": 0, "renewable_share": 0.6},
        lines="line,from_bus,to_bus,kind,x_pu,max_mw\nAB,A,B,preserved,0.1,40",
        candidate_lines="line,from_bus,to_bus,max_mw,cost\nnew,A,B,10,5000",
        generators="generator,bus,technology,capacity_mw,vom,profile\nfarm,A,wind,200,0,wind\ngas,B,gas,100,50,",
        blocks="year,block,hours,wind\n2030,all,1,1",
    )
    n = on_hours(with_hours(case, {"wind": [1, 0.9, 0.8, 0.7]}))
    with Planner(n, SolveOptions(gap=1e-6, progress=False)) as planner:
        with pytest.raises(co.SolveError, match=r"is infeasible(?s:.*)renewable_share system 2030"):
            plan_generation_only(planner)
        plan = plan_in_turn(planner, 10).last
    assert plan.total_cost == pytest.approx(2 * 5000 + 4 * 40 * 50, rel=1e-5)


STUDY = {"iterations": 2, "gap": 1e-8, "progress": False}


def capped_case():
    return windy_case(weather(80), emission_cap=3000)


@pytest.fixture(scope="module")
def whole_study():
    return network_for(every_hour_a_block(capped_case())).coopt.compare(method="direct", **STUDY)


@pytest.mark.slow
def test_a_study_on_every_hour_is_that_of_the_whole_model_for_any_workers_and_resumes(whole_study, tmp_path):
    """Each step builds on the last one's plan, so two sequences agree only if those are exact."""
    n = on_hours(capped_case())
    studies = [n.coopt.compare(workers=1, checkpoint=tmp_path, **STUDY) for _ in range(2)]
    studies.append(n.coopt.compare(workers=3, **STUDY))
    for mode in ("cooptimized", "generation_only", "sequential"):
        costs = [getattr(study, mode).total_cost for study in studies]
        assert (
            costs[0] == costs[1] == costs[2] == pytest.approx(getattr(whole_study, mode).total_cost, rel=1e-5)
        )


def by_position(n, snapshots):
    output = n.model["Generator-p"].sel(name="coal")
    n.model.add_constraints(output <= np.where(np.arange(len(snapshots)) % 4, 40, 5), name="every fourth")


@pytest.mark.slow
def test_what_cannot_be_streamed_is_solved_whole():
    plan, expected = assert_same_as_whole(windy_case(), by_position)
    assert "'every fourth' changes from hour to hour" in plan.method_reason
    assert len(plan.network.snapshots) == 6
    pd.testing.assert_series_equal(plan.costs, expected.costs, rtol=1e-5, atol=1e-2)


def own_network(battery=False):
    """Without periods or shedding, with a line to extend and PyPSA's own limit on emissions."""
    hourly, n = weather(48), pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=48, freq="3h"))
    n.snapshot_weightings.loc[:] = 3.0
    n.add("Carrier", "gas", co2_emissions=0.2)
    n.add("Bus", ["a", "b"])
    n.add("Line", "ab", bus0="a", bus1="b", x=0.1, s_nom_extendable=True, capital_cost=300)
    n.add("Load", "city", bus="b", p_set=100 * hourly["demand"].to_numpy())
    built = {"p_nom_extendable": True}
    n.add("Generator", "wind", bus="a", p_max_pu=hourly["wind"].to_numpy(), capital_cost=3000, **built)
    n.add(
        "Generator",
        "gas",
        bus="b",
        carrier="gas",
        efficiency=0.5,
        marginal_cost=40,
        capital_cost=900,
        **built,
    )
    n.add("GlobalConstraint", "co2", sense="<=", constant=2200)
    if battery:
        n.add(
            "StorageUnit",
            "battery",
            bus="b",
            max_hours=6,
            capital_cost=500,
            cyclic_state_of_charge=True,
            **built,
        )
    return n


@pytest.mark.slow
@pytest.mark.parametrize("battery", [False, True])
def test_a_users_own_hours_give_the_optimum_of_stock_pypsa(battery):
    stock, n = own_network(battery), own_network(battery)
    stock.optimize(include_objective_constant=False, log_to_console=False)
    n.coopt.cluster_blocks(3, 3)
    n.coopt.update_settings(resolution="hours")
    plan = plan_of(n)
    assert (STREAMED in plan.method_reason) != battery
    assert plan.total_cost == pytest.approx(stock.objective, rel=1e-7)
    assert plan.costs.sum() == pytest.approx(plan.total_cost) and "other" not in plan.costs
    assert n.c["GlobalConstraint"].static.loc["co2", "mu"] == pytest.approx(
        stock.global_constraints.mu["co2"], rel=1e-3
    )


@pytest.mark.slow
def test_weather_years_weigh_equally_and_a_plan_can_be_tried_on_others():
    years = [weather(20, 0), weather(30, 1), weather(20, 2)]
    table = pd.concat(years, keys=[2001, 2002, 2003], names=["weather_year"]).droplevel(1)
    case = windy_case(years=[2030])
    case = replace(case, hourly=table, settings=case.settings.changed(weather_years=2))
    plan = plan_of(on_hours(case))

    whole_case = every_hour_a_block(replace(case, hourly=pd.concat(years[:2], ignore_index=True)))
    blocks = whole_case.blocks.assign(hours=np.repeat([25 / 2 / 20, 25 / 2 / 30], [20, 30]))
    expected = direct_optimum(
        network_for(replace(whole_case, blocks=blocks, settings=whole_case.settings.without("weather_years")))
    )
    assert plan.total_cost == pytest.approx(expected, rel=1e-7)

    own = co.evaluate(plan, progress=False).weather_years
    assert own["weather_year"].tolist() == [2001, 2002] and own["cost"].mean() == pytest.approx(
        plan.total_cost
    )
    tried = co.evaluate(plan, weather_years=[2001, 2003], progress=False).weather_years
    assert tried["weather_year"].tolist() == [2001, 2003]
    assert tried["cost"][0] == pytest.approx(own["cost"][0]) != tried["cost"][1]


@pytest.mark.slow
def test_any_hours_come_as_a_plain_network_that_stock_pypsa_dispatches_alike():
    """Stock PyPSA knows no carbon price, but the merit order is the same. Coal costs 12, and 20 in carbon."""
    plan = windy_plan()
    n = co.dispatch(plan, 2040, range(10, 20), progress=False)
    assert n.snapshots.get_level_values(-1).tolist() == [f"hour {hour}" for hour in range(11, 21)]
    assert "coopt" not in n.meta and not n.c["Generator"].static["p_nom_extendable"].any()
    given = n.c["Generator"].dynamic["p"].copy()
    np.testing.assert_allclose(given.sum(axis=1), n.c["Load"].dynamic["p"].sum(axis=1))
    np.testing.assert_allclose(n.c["Bus"].dynamic["p"]["A"], n.c["Line"].dynamic["p0"]["AB"])
    assert n.c["Bus"].dynamic["marginal_price"].max().max() >= 32 - 1e-6
    thermal = given.columns[given.columns.str.contains("coal|gas|shed")]
    n.optimize(multi_investment_periods=True, include_objective_constant=False, log_to_console=False)
    costs = n.c["Generator"].static.loc[thermal, "marginal_cost"]
    np.testing.assert_allclose(
        n.c["Generator"].dynamic["p"][thermal] @ costs, given[thermal] @ costs, atol=1e-4
    )
    with pytest.raises(co.InputError, match="names no hours"):
        co.dispatch(plan, hours=[400])


@pytest.mark.slow
def test_a_start_on_a_sample_and_hours_left_to_highs_change_no_result(whole_study, monkeypatch):
    tune(monkeypatch, sample_variables=0, sample_hours=(5, 15), sample_clusters=3)
    sweep = kernel.sweep

    def failing_in_the_first_hour(
        structure, state, costs, limits, perturbations, parameters, weights, hourly, sums
    ):
        hourly.sizes[0] = -1
        rest = type(hourly)(*(array[1:] for array in hourly))
        return sweep(structure, state, costs, limits, perturbations, parameters[1:], weights[1:], rest, sums)

    monkeypatch.setattr(kernel, "sweep", failing_in_the_first_hour)
    plan = plan_of(on_hours(capped_case()))
    assert_same(plan, whole_study.cooptimized)
    assert 0 < plan.solver["hours_by_highs"] < plan.solver["subproblem_hours"]


def test_a_network_without_hours_is_refused(cases):
    with pytest.raises(co.InputError, match="hour"):
        co.read_case(cases / "mixed-0", overrides={"resolution": "hours"}).coopt.optimize(progress=False)
