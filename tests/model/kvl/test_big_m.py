import pytest
from circuit_cases import KVL, enumerated, random_grid
from paper_cases import paper_network

import pypsa_coopt as co
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.model.kvl import big_m
from pypsa_coopt.model.kvl.corridors import Corridors, ac_vintages


def network(lines, candidates, **settings):
    """Buses A to D, and 100 MW of demand."""
    return paper_network(
        {**KVL, **settings},
        buses="bus\nA\nB\nC\nD",
        lines="\n".join(["line,from_bus,to_bus,kind,x_pu,max_mw,reverse_max_mw,max_mw_2040", *lines]),
        candidate_lines="\n".join(["line,from_bus,to_bus,x_pu,max_mw,cost,max_circuits", *candidates]),
    )


def limits(n, year=2030):
    n.calculate_dependent_values()
    ahead, behind = big_m.angle_limits(Corridors(Timeline(n), ac_vintages(n)))
    return {name: (round(ahead.at[name, year], 7), round(behind.at[name, year], 7)) for name in ahead.index}


def test_the_shortest_path_by_direction_and_year():
    lines = ["1,A,B,preserved,0.1,50,20,900", "2,B,C,preserved,-0.2,10,30,", "3,A,C,equivalent,1,,,"]
    n = network(lines, ["new,A,C,0.1,100,1,1"], years=[2030, 2040])
    assert limits(n) == {"new": (5 + 6, 2 + 2)}
    assert limits(n, 2040) == {"new": (pytest.approx(52.36, abs=1e-3), 2 + 2)}  # 30 degrees


def test_unrated_lines_carry_at_most_the_demand():
    lines = ["1,A,B,preserved,0.2,,,", "2,A,B,preserved,0.2,,,"]
    assert limits(network(lines, ["new,A,B,0.1,30,1,2"])) == {"new": (100 * 0.1, 100 * 0.1)}


def test_a_negative_reactance_drives_more_than_the_demand_round_a_loop():
    lines = ["1,A,B,preserved,0.2,,,", "2,A,B,preserved,-0.25,,,"]
    assert limits(network(lines, ["new,A,B,0.1,30,1,2"])) == {"new": (100 + 60, 100 + 60)}


def test_between_islands_the_longest_other_route_counts(monkeypatch):
    new = ["AC,A,C,0.1,10,1,1", "BC,B,C,0.1,20,1,1", "AC2,A,C,0.1,40,1,1", "CD,C,D,0.1,80,1,1"]
    n = network(["1,A,B,preserved,0.1,50,,"], new)
    assert limits(n) == {"AC": (5 + 2, 5 + 2), "BC": (5 + 4, 5 + 4), "AC2": (5 + 2, 5 + 2), "CD": (0, 0)}
    monkeypatch.setattr(big_m, "_MOST_STEPS", 0)
    assert limits(n) == {"AC": (5 + 4, 5 + 4), "BC": (5 + 4, 5 + 4), "AC2": (5 + 2, 5 + 2), "CD": (0, 0)}


def test_an_angle_without_any_limit_is_refused():
    n = network(["1,A,B,preserved,0.2,,,"], ["new,A,B,0.1,30,1,2"])
    n.add("Store", "tank", bus="A", e_nom=10)
    with pytest.raises(co.InputError, match=r"'new'.*rate those lines"):
        limits(n)


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed", [*range(3), *(pytest.param(s, marks=pytest.mark.long) for s in range(3, 10))]
)
def test_the_limits_make_no_plan_dearer(seed):
    tables = random_grid(seed)
    assert enumerated(tables, limits(paper_network(KVL, **tables))) == pytest.approx(enumerated(tables))
