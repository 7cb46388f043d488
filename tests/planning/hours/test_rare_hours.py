"""What happens in a few hours only, which neither the blocks nor the made-up hours need show."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from hourly_cases import small_case, with_hours

from pypsa_coopt.formats.sources import network_for
from pypsa_coopt.planning.hours import parameters
from pypsa_coopt.planning.options import SolveOptions
from pypsa_coopt.planning.planner import Planner
from pypsa_coopt.solver.stream.comparison import check_all_hours

STREAMED = "streamed over"


def plain(hours=48):
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-06-01", periods=hours, freq="h"))
    return n


def test_a_bus_that_exports_in_all_hours_but_one_may_shed_in_that_one():
    """A mill's own plant covers its use and exports the rest, but in one hour it is 2 MW short.

    It cannot import. Shedding costs 2 * 1,000, and a diesel 2 * 50,000. Gas serves the city at 50 a MWh.
    """
    draws, n = np.random.default_rng(2), plain()
    use, own = draws.uniform(0, 40, 48).round(), draws.uniform(60, 150, 48).round()
    use[12], own[12] = 52, 50
    city = np.where(np.arange(48) // 6 == 4, 290, 160)
    n.add("Bus", ["mill", "city"])
    n.add("Link", "export", bus0="mill", bus1="city", p_nom=200)
    n.add("Load", "city", bus="city", p_set=city)
    n.add("Load", "use", bus="mill", p_set=use)
    n.add("Load", "own plant", bus="mill", p_set=-own)
    n.add("Generator", "gas", bus="city", p_nom=300, marginal_cost=50)
    n.add("Generator", "diesel", bus="mill", p_nom_extendable=True, capital_cost=50_000, marginal_cost=60)
    n.coopt.cluster_blocks(4, 2)
    n.coopt.update_settings(resolution="hours", value_of_lost_load=1000)
    plan = n.coopt.optimize(progress=False, gap=1e-8)
    cost = 50 * (city - (own - use).clip(0)).sum() + 2 * 1000
    assert STREAMED in plan.method_reason
    assert (plan.total_cost, plan.lower_bound) == pytest.approx((cost, cost))


def rare(draws, hours, usual, unusual):
    """Within the usual range, but for a few hours in the other, and a few at zero."""
    values = draws.uniform(*usual, hours)
    values[draws.choice(hours, draws.integers(3))] = 0.0
    for hour in draws.choice(hours, draws.integers(1, 3)):
        values[hour] = draws.uniform(*unusual)
    return values.round(2)


def spiky_network(seed, hours=40):
    """At each bus, demand less own output is nearly always of one sign. Pumps and motors run rarely."""
    draws, buses = np.random.default_rng(seed), "ABCD"
    hourly = {"wind": rare(draws, hours, (0, 0.2), (0.9, 1)), "price": rare(draws, hours, (1, 2), (20, 50))}
    loads, plants = ["load,bus,mw,profile"], []
    for bus in buses:
        hourly[f"use {bus}"] = rare(draws, hours, (0, 0.4), (0.5, 0.7))
        hourly[f"own {bus}"] = -rare(draws, hours, (0.6, 1.5), (0.3, 0.5))
        hourly[f"pump {bus}"] = rare(draws, hours, (0, 1), (-1, -0.01))
        hourly[f"motor {bus}"] = rare(draws, hours, (0, 0), (0.1, 1))
        sizes = draws.permutation([100, 30]) if bus in "AB" else (200, 10)
        loads += [f"use {bus},{bus},{sizes[0]},use {bus}", f"own {bus},{bus},{sizes[1]},own {bus}"]
        plants += [f"lake {bus},{bus},pumped,5,1,,,pump {bus}", f"mill {bus},{bus},motor,3,,,,motor {bus}"]
    case = small_case(
        {"years": [2030, 2040], "blocks": 2, "peak_hours": 1, "value_of_lost_load": 300, "carbon_price": 20}
        | {"curtailment_penalty": 2, "emission_cap": 1e4, "renewable_share": 0.01},
        buses="bus\nA\nB\nC\nD",
        lines="line,from_bus,to_bus,kind,x_pu,max_mw,reverse_max_mw\n"
        + "\n".join(f"{a}{b},{a},{b},dc,,400,{back}" for a, b, back in ("AC0", "BC0", "CD9")),
        technologies="""
            technology,kind,emission_rate
            gas,dispatchable,0.05
            waste,curtailable,0.03
            pumped,pumped_storage,0.01
            motor,motor_load,0
            """,
        fuels="fuel,price,profile\ngas,5,price",
        generators="\n".join(
            [
                "generator,bus,technology,capacity_mw,vom,heat_rate,fuel,profile",
                "gas,C,gas,40,3,10,gas,",
                *plants,
            ]
        ),
        candidate_generators="""
            generator,bus,technology,capex,vom,heat_rate,fuel,profile
            waste,D,waste,200,1,2,gas,wind
            diesel,A,gas,9000,4,7,gas,
            new lake,B,pumped,50,1,1,gas,pump A
            """,
        loads="\n".join(loads),
        blocks=pd.DataFrame({"year": [2030, 2040], "block": "all", "hours": 1, **dict.fromkeys(hourly, 1)}),
    )
    return network_for(with_hours(case, hourly), overrides={"resolution": "hours"})


@pytest.mark.slow
@pytest.mark.parametrize("seed", [3, pytest.param(0, marks=pytest.mark.long)])
def test_rare_extremes_negative_demand_and_zeros_give_the_rows_and_optimum_of_the_whole_model(
    seed, monkeypatch
):
    monkeypatch.setattr(parameters, "_HOURS_AT_A_TIME", 25)
    n = spiky_network(seed)
    n.add(
        "Generator",
        ["dump C", "dump D"],
        bus=["C", "D"],
        p_nom=500,
        p_min_pu=-1,
        p_max_pu=0,
        marginal_cost=-1,
    )
    with (
        Planner(n.copy(), SolveOptions(method="direct", progress=False)) as direct,
        Planner(n, SolveOptions(gap=1e-7, progress=False)) as streamed,
    ):
        assert STREAMED in streamed.route.reason
        # Row for row, which finds more than any solve.
        check_all_hours(*direct._scope.models, *streamed._scope.models, streamed._scope.hours.periods)
        optimum, plan = direct.solve("reference")[0].objective, streamed.plan("cooptimized")[1]
    assert plan.status == "optimal" and plan.total_cost == pytest.approx(optimum, rel=1e-6)
    assert plan.lower_bound <= optimum * (1 + 1e-9)


@pytest.mark.slow
def test_a_quadratic_cost_in_one_hour_is_not_streamed():
    n = plain()
    n.add("Bus", "A")
    n.add("Load", "town", bus="A", p_set=np.arange(48.0))
    n.add("Generator", "gas", bus="A", p_nom=50, marginal_cost=1, marginal_cost_quadratic=np.eye(48)[20])
    n.coopt.update_settings(resolution="hours")
    plan = n.coopt.optimize(progress=False)
    assert "quadratic" in plan.method_reason and plan.total_cost == pytest.approx(47 * 48 / 2 + 20**2)
