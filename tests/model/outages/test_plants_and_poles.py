"""`contingencies = "all"`, on paper."""

import pytest
from circuit_cases import WHOLE
from paper_cases import paper_network, solve

ALL = {"security": "n-1", "contingencies": "all"}
HEAD = "line,from_bus,to_bus,kind,x_pu,max_mw,parallel_circuits\nAB,A,B,preserved,0.1,60,2\n"
# The largest plant stands beside the next, so its loss moves little onto the lines.
PLANTS = (
    "generator,bus,technology,capacity_mw,vom\nidle,A,coal,900,99\ncheap,A,coal,500,10\ndear,B,gas,500,50"
)


def from_a(settings, **tables):
    plan = solve(
        paper_network(settings, **{"generators": PLANTS, "loads": "load,bus,mw\ncity,B,200", **tables})
    )
    return plan.network.generators_t.p["cheap"].item()


@pytest.mark.parametrize(
    ("settings", "poles", "mw"), [({"security": "n-1"}, 1, 130), (ALL, 1, 60), (ALL, 2, 110)]
)
def test_the_flow_of_a_lost_pole_moves_onto_the_lines(settings, poles, mw):
    """AB holds 30 MW against its own outage, and 60 with what the link loses."""
    assert from_a(settings, lines=HEAD + f"tie,A,B,dc,,100,{poles}") == pytest.approx(mw)


@pytest.mark.slow
def test_a_candidate_in_whole_circuits_loses_one_of_them():
    """With two circuits of 50 MW, AB carries 10 MW, and 50 more after the loss of one."""
    bipole = "line,from_bus,to_bus,kind,max_mw,cost,max_circuits\nnew,A,B,dc,50,1,2"
    assert from_a({**ALL, **WHOLE}, lines=HEAD, candidate_lines=bipole) == pytest.approx(110)


def test_the_others_make_up_for_each_areas_largest_plant_by_their_sizes():
    """B's large plant is lost, and 500 of the other 600 MW are at A.

    So 5/6 of its output may be at most AB's 75 MW. It makes 90 MW, the small one 100, and 10 MW are shed.
    """
    plants = (
        "generator,bus,technology,capacity_mw,vom\ncheap,A,coal,500,60\nlarge,B,gas,300,50\nsmall,B,gas,100,5"
    )
    tables = {
        "buses": "bus,region\nA,west\nB,east",
        "lines": HEAD.replace("60,2", "75,9"),
        "generators": plants,
    }
    plan = solve(paper_network(ALL, loads="load,bus,mw\ncity,B,200", **tables))
    assert plan.network.generators_t.p["large"].item() == pytest.approx(90)
    assert plan.costs["load_shedding"] == pytest.approx(10_000)
    assert {"large", "cheap"} <= set(plan.outages["outage"])
