"""What storage loses earns nothing. 100 MW are needed in a windy hour and a calm one, and gas costs 50."""

from functools import cache

import numpy as np
import pandas as pd
import pypsa
import pytest
from paper_cases import nonzero_costs, solve
from paper_islands import Part
from storage_cases import row, storage_network
from storage_routes import assert_costs, resolution_of, routes

import pypsa_coopt as co
from pypsa_coopt.core.cycling import Storage
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.planning.hours.cycling import cycling, cycling_text
from pypsa_coopt.planning.hours.reading import Reading
from pypsa_coopt.planning.hours.sums import achieved, policy_amounts
from pypsa_coopt.planning.record import PlanRecord

TECHNOLOGIES = """
    technology,kind,renewable
    gas,dispatchable,
    wind,curtailable,
    battery,storage,
    green,storage,yes
    """
PLANTS = "generator,bus,technology,capacity_mw,vom,profile\nfarm,A,wind,300,0,wind\ngas,B,gas,500,50,"
LOSSY = {"charge_efficiency": 0.8, "discharge_efficiency": 0.5}


def windy(settings=None, wind=(1, 0), **tables):
    given = {"technologies": TECHNOLOGIES, "generators": PLANTS, **tables}
    return storage_network([100] * len(wind), settings, {"wind": wind}, **given)


def own(**settings):
    """The same as a user's own network, which is solved on its own two snapshots."""
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=2, freq="h"))
    add_town(n, "B")
    if settings:
        n.coopt.update_settings(**settings)
    return n


def add_town(n, bus):
    n.add("Bus", bus)
    n.add("Load", bus, bus=bus, p_set=100)
    n.add("Generator", f"{bus} gas", bus=bus, p_nom=500, marginal_cost=50)
    n.add("Generator", f"{bus} farm", bus=bus, p_nom=300, p_max_pu=[1, 0], kind="curtailable", renewable=1.0)


def add_tank(n, name, bus="B", carrier="hydrogen", **store):
    """A store of 8 MWh behind links that keep 80% on the way in and 50% on the way out."""
    n.add("Bus", name, carrier=carrier)
    n.add("Store", name, bus=name, **{"e_nom": 8, "e_cyclic": True, **store})
    n.add("Link", f"{name} in", bus0=bus, bus1=name, p_nom=200, efficiency=0.8)
    n.add("Link", f"{name} out", bus0=name, bus1=bus, p_nom=200, efficiency=0.5, renewable=1.0)


def add_unit(n, name, bus="B", **unit):
    given = {"p_nom": 200, "max_hours": 0.04, "efficiency_store": 0.8, "efficiency_dispatch": 0.5}
    n.add("StorageUnit", name, bus=bus, **{**given, "cyclic_state_of_charge": True, **unit})


def shares(plan):
    timeline, hours = Timeline(plan.network), PlanRecord.read(plan.network).hours
    amounts = policy_amounts(Reading(timeline, pd.DataFrame())) if hours is None else hours.policies
    return achieved(timeline, amounts).tolist()


@cache
def penalized():
    """The towns B, C and D are islands, and the name of each one's storage starts with its own."""
    n = own(curtailment_penalty=7)
    add_unit(n, "B cyclic")
    add_unit(n, "B starts empty", cyclic_state_of_charge=False)
    add_tank(n, "B tank")
    add_tank(n, "B tank of the default carrier", carrier="AC")
    n.add("Store", "B leaky", bus="B", e_nom=10, e_cyclic=True, standing_loss=0.6)

    add_town(n, "C")
    half_full = {"cyclic_state_of_charge": False, "state_of_charge_initial": 4}
    add_unit(n, "C unit", "C", **half_full, p_dispatch_set=[0, np.nan])
    add_tank(n, "C tank", "C", e_cyclic=False, e_initial=4)
    n.c["Link"].dynamic["p_max_pu"]["C tank out"] = [0.0, 1.0]

    add_town(n, "D")
    add_unit(n, "D dam", "D", p_nom=10, inflow=40)
    return solve(n)


def test_every_kind_of_storage_pays_the_penalty_on_its_losses():
    """Each of five takes 10 MWh and gives 4. Gas gives 80, and of the spare 200 MWh, 180 are not used."""
    plan = Part(penalized(), "B")
    assert nonzero_costs(plan) == pytest.approx({"variable_om": 80 * 50, "curtailment": 180 * 7})
    assert not cycling_text(cycling(Storage(Timeline(plan.network))))


def test_an_initial_level_earns_no_refund_of_the_penalty():
    """Both start with 4 of their 8 MWh, take 5 and give 4. So 190 MWh are curtailed.

    The unit's round trip loses 3 of its 5 MWh. The tank's links lose 1 and 4.
    """
    costs = nonzero_costs(Part(penalized(), "C"))
    assert costs == pytest.approx({"variable_om": 92 * 50, "curtailment": 198 * 7})


@pytest.mark.slow
def test_every_kind_of_storage_gives_a_share_only_what_it_gives_back():
    """Wind serves 100 MWh at once and 4 through each of three, which is 56%, and no more."""
    n = own(renewable_share=0.56)
    add_unit(n, "unit", renewable=1.0)
    add_tank(n, "tank")
    n.add("Store", "leaky", bus="B", e_nom=10, e_cyclic=True, standing_loss=0.6)
    plan = solve(n)
    assert plan.total_cost == pytest.approx(88 * 50) and shares(plan) == pytest.approx([0.56])
    n.coopt.update_settings(renewable_share=0.561)
    with pytest.raises(co.SolveError, match="renewable_share"):
        solve(n)


@pytest.mark.slow
def test_reservoirs_count_by_their_technology_and_not_what_they_spill_or_pump():
    """Wind gives 100 MWh. The green dam gives 15 in each hour and spills 10, so 15 of its 30 replace wind.

    The pumps of the other two gain nothing, as both are full. So 115 of 200 MWh are renewable, and no more.
    """
    n = own(renewable_share=0.575)
    add_unit(n, "green", p_nom=15, inflow=40, renewable=1.0)
    add_unit(n, "grey", p_nom=10, inflow=40)
    add_tank(n, "lake")
    n.c["Link"].static.loc["lake out", ["renewable", "p_nom"]] = 0.0, 20.0
    n.add("Generator", "river", bus="lake", p_nom=40)
    plan = solve(n)
    assert plan.total_cost == pytest.approx(65 * 50) and shares(plan) == pytest.approx([0.575])
    n.coopt.update_settings(renewable_share=0.576)
    with pytest.raises(co.SolveError, match="renewable_share"):
        solve(n)


def test_pumping_water_to_spill_it_escapes_no_penalty():
    """The river alone keeps the turbine at its 10 MW, so all 200 spare MWh of wind pay."""
    assert Part(penalized(), "D").total_cost == pytest.approx(90 * 50 + 200 * 7)


@pytest.mark.slow
def test_without_plants_to_curtail_or_a_share_to_meet_losses_cost_only_their_energy():
    """50 MWh at 10 $ give 40 in place of those at 50 $."""
    pack = row(capacity_mw=50, energy_mwh=100, charge_efficiency=0.8)
    n = storage_network(settings={"curtailment_penalty": 7, "renewable_share": 0}, storage=pack)
    assert solve(n).total_cost == pytest.approx(4000 - 40 * 50 + 500)


@pytest.mark.slow
def test_a_state_answers_for_its_own_storage():
    """The battery at A takes 10 MWh and gives 4. So A's wind counts for 104 MWh, and B's dam for its 20.

    Each share is of the demand of its own states, which is all at B. The dam runs only in the calm hour.
    """
    units = pd.concat(
        [
            row(bus="A", capacity_mw=10, energy_mwh=8, vom=1, **LOSSY),
            row("dam", technology="green", capacity_mw=20, energy_mwh=20, charge_mw=0, inflow_mw=10),
        ]
    )
    rules = "policy,kind,states,limit\nb,renewable_share,B,0.1\nboth,renewable_share,A+B,0.62"
    plan = solve(windy(storage=units.fillna(""), buses="bus,state\nA,A\nB,B", policies=rules))
    assert plan.total_cost == pytest.approx(76 * 50 + 4) and shares(plan) == pytest.approx([0.1, 0.62])


@routes(long=["streamed days"])
def test_a_share_and_a_penalty_on_every_route(route, monkeypatch):
    """Each day, wind serves 1,200 MWh at once, the battery 40 of the 100 that it takes, and the dam 240.

    A share of 70% needs 200 more, of biomass at 80 $. Gas gives 720 at 50 $, and the grey dam nothing that
    counts. Of the spare 2,400 MWh of wind, all but those 40 pay 7 $.
    """
    units = [
        row(capacity_mw=200, energy_mwh=80, **LOSSY),
        row("dam", technology="green", capacity_mw=30, energy_mwh=200, charge_mw=0, inflow_mw=10),
        row("grey", capacity_mw=0.001, energy_mwh=0, charge_mw=50, inflow_mw=50, vom=100),
    ]
    n = windy(
        {"renewable_share": 0.7, "curtailment_penalty": 7, **resolution_of(route, 3)},
        ([1] * 12 + [0] * 12) * 4,
        storage=pd.concat(units).fillna(""),
        technologies=TECHNOLOGIES + "biomass,dispatchable,yes",
        generators=PLANTS + "\nwood,B,biomass,100,80,",
    )
    plan = assert_costs(n, route, monkeypatch, 4 * (200 * 80 + 720 * 50 + 2360 * 7))
    assert shares(plan) == pytest.approx([0.7], rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "route",
    [
        "hours",
        *(pytest.param(r, marks=pytest.mark.long) for r in ("days", "streamed hours", "streamed days")),
    ],
)
def test_burning_that_still_pays_is_named(route, monkeypatch):
    """Wind at B is paid 10 $/MWh. A battery that holds nothing takes 100 MW and gives 40, for 48 hours."""
    pack = row(capacity_mw=100, energy_mwh=0, **LOSSY)
    n = windy(resolution_of(route, 3), [1] * 48, storage=pack)
    n.add("Generator", "paid", bus="B", p_nom=500, marginal_cost=-10)
    with pytest.warns(co.InputWarning, match=r"at once: 'pack' \(1,9[12]\d MWh in 2030\)"):
        assert_costs(n, route, monkeypatch, -48 * 160 * 10)


@pytest.mark.slow
def test_a_plan_is_evaluated_with_the_penalty_that_it_was_made_with():
    """Only a candidate can be curtailed, and is not built. Still the 10 MWh of losses pay 7 $ each."""
    dear = "generator,bus,technology,capex\nfarm,A,wind,1000"
    pack = row(capacity_mw=50, energy_mwh=100, charge_efficiency=0.8)
    plan = solve(
        storage_network(settings={"curtailment_penalty": 7}, storage=pack, candidate_generators=dear)
    )
    assert plan.total_cost == pytest.approx(2500 + 70)
    assert co.evaluate(plan, progress=False).totals["true_cost"].item() == pytest.approx(2500 + 70)


@pytest.mark.slow
def test_a_network_with_no_planning_data_keeps_its_meaning_and_is_told():
    """Paid 10 $/MWh, wind feeds both: each takes 200 MW, keeps 8 MWh and gives 76 MW at once, and 4 later."""
    n = own()
    n.c["Generator"].static.loc["B farm", ["marginal_cost", "p_nom"]] = -10.0, 1000.0
    add_unit(n, "unit")
    add_tank(n, "tank")
    add_unit(n, "lossless", efficiency_store=1, efficiency_dispatch=1, max_hours=0)
    plan = solve(n)
    assert plan.total_cost == pytest.approx(92 * 50 - 10 * (100 + 2 * 124))
    table = cycling(Storage(Timeline(plan.network)))
    assert table.loc[2030].to_dict("index") == {
        name: pytest.approx({"charged_mwh": 200, "at_once_mwh": 76}) for name in ("tank", "unit")
    }
    assert "'unit' (76.00 MWh in 2030)" in cycling_text(table)
