"""On `pair`, the old line binds at 40 MW, and then each new circuit of twice its reactance carries 20."""

from functools import partial

import numpy as np
import pandas as pd
import pypsa
import pytest
from circuit_cases import KVL, enumerated, pair, random_grid
from paper_cases import paper_network, solve
from paper_islands import Islands, Part

import pypsa_coopt as co

ISLANDS = Islands(partial(paper_network, KVL))


def circuits(plan):
    return plan.transmission.groupby("decision_year")["circuits"].sum().round(6).to_dict()


UNBUILT = ISLANDS.add(
    lines="line,from_bus,to_bus,kind,x_pu,max_mw\nAB,A,B,preserved,0.1,40",
    candidate_lines="""
        line,from_bus,to_bus,kind,x_pu,max_mw,cost
        new,A,B,ac,0.001,100,1e6
        hvdc,A,B,dc,9,60,300
        """,
)


@pytest.mark.slow
def test_an_unbuilt_circuit_constrains_nothing_and_hvdc_never_obeys():
    # Built, the AC circuit would hold the old line to 1 MW.
    assert UNBUILT(gap=1e-9).total_cost == pytest.approx(1000 + 300)


@pytest.mark.parametrize("method", ["direct", pytest.param("decomposed", marks=pytest.mark.slow)])
def test_circuits_obey_from_their_year_of_service_and_add_up_over_vintages(method):
    years = {**KVL, "years": [2030, 2031, 2032], "lead_time": 1}
    loads = {"loads": "load,bus,mw,mw_2032\ncity,B,60,100"}
    plan = solve(pair(years, loads, cost_2031=250), method)
    assert circuits(plan) == {2030: 1, 2031: 2}
    assert plan.total_cost == pytest.approx((400 + 1000) + 600 + 1000 + 300 + 2 * 250)


@pytest.mark.slow
def test_stock_optimize_and_fixed_transmission():
    n = pair(KVL, max_circuits=2)
    n.optimize(
        multi_investment_periods=True, extra_functionality=co.extra_functionality, log_to_console=False
    )
    assert n.coopt.plan().total_cost == pytest.approx(800 + 20 * 50 + 600)
    n.coopt.fix_transmission()
    assert solve(n).total_cost == pytest.approx(800 + 20 * 50 + 600)
    assert n.links_t.p0["new@2030"].item() == pytest.approx(40)
    assert not len(n.model.binaries)


@pytest.mark.slow
@pytest.mark.parametrize("method", [pytest.param("direct", marks=pytest.mark.long), "decomposed"])
def test_sequential_planning_keeps_to_kvl(method):
    # Alone, generation puts 60 MW at B for 15 each; two circuits would save only 5 on each of 40 MW.
    plant = "generator,bus,technology,capex,vom\nlocal,B,gas,20,15"
    n = pair(KVL, {"candidate_generators": plant})
    study = n.coopt.compare(iterations=2, method=method, progress=False)
    assert study.cooptimized.total_cost == pytest.approx(1900)
    assert study.sequential.total_cost == pytest.approx(400 + 60 * 35)


def own_network(**transformers):
    """For each name, `pair` with a transformer of x = 0.1 on 100 MVA in place of its line."""
    n = pypsa.Network()
    for name, columns in transformers.items():
        a, b = f"{name} A", f"{name} B"
        n.add("Bus", [a, b], v_nom=[345.0, 230.0])
        n.add("Transformer", name, bus0=a, bus1=b, s_nom=40, x=0.04, **columns)
        n.add("Generator", [a, b], bus=[a, b], p_nom=500, marginal_cost=[10, 50])
        n.add("Load", name, bus=b, p_set=100)
    n.coopt.set_horizon([2030], **KVL)
    for name in transformers:
        ends = {"from_bus": f"{name} A", "to_bus": f"{name} B"}
        n.coopt.add_candidate_lines([f"{name} new"], **ends, x_pu=0.2, max_mw=60, cost=300)
    return n


@pytest.mark.slow
def test_transformers_count_with_their_taps_and_a_phase_shift_pushes_flow_onto_the_new_circuit():
    transformers = {"tapped": {"tap_ratio": 1.5}, "shifted": {"phase_shift": np.degrees(0.08)}}
    if "phase_shift_max" in pypsa.Network().transformers:  # Older releases of PyPSA cannot choose a shift.
        transformers["steered"] = {"phase_shift_min": -1, "phase_shift_max": np.degrees(0.08)}
    plan = solve(own_network(**transformers))
    assert {name: Part(plan, name).total_cost for name in transformers} == pytest.approx(
        {**dict.fromkeys(transformers, 1000 + 300), "tapped": 1000 + 2 * 300}
    )


def test_an_ac_candidate_without_reactance_is_refused():
    n = own_network(plain={})
    with pytest.raises(co.InputError, match=r"other.*reactance"):
        n.coopt.add_candidate_lines(["other"], from_bus="plain A", to_bus="plain B", max_mw=60, cost=1)
        solve(n)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.long)])
def test_the_optimum_is_that_of_enumeration(seed):
    tables = random_grid(seed)
    cheapest, n = min(enumerated(tables)), paper_network(KVL, **tables)
    for presolve in ("on", "off"):
        assert solve(n, solver_options={"presolve": presolve}).total_cost == pytest.approx(cheapest, rel=1e-6)
    assert solve(n, "decomposed").total_cost == pytest.approx(cheapest, rel=2e-6)


GRID = random_grid(20)
OFFERS = [ISLANDS.add(**GRID | {"candidate_lines": GRID["candidate_lines"][:count]}) for count in (1, 3, 5)]


@pytest.mark.slow
def test_offering_another_candidate_never_raises_the_cost():
    costs = pd.Series([offer(gap=1e-9).total_cost for offer in OFFERS])
    assert (costs.diff().dropna() <= 1e-6 * costs[0]).all()
    assert costs.iloc[-1] < costs[0]
