import numpy as np
import pytest
from imported import flows_by_origin, noted, quietly, stock_optimum
from matpower_cases import (
    branch,
    bus,
    dc_opf,
    dcline,
    gen,
    piecewise,
    polynomial,
    random_case,
    saved,
    triangle,
)

from pypsa_coopt import InputWarning
from pypsa_coopt.formats.matpower.read import read_matpower
from pypsa_coopt.formats.powerflow.curves import Piecewise, Polynomial
from pypsa_coopt.formats.starter import starting_case

EVERYTHING = {
    "bus": [
        *(bus(1, kind=3), bus(2, 30, shunt=4), bus(3, 150, kv=0), bus(4, 20, kv=115)),
        *(bus(5, 99, kind=4), bus(6), bus(7, 10)),
    ],
    "gen": [
        *(gen(1, 400), gen(2, 200, p_min=15), gen(3, 200), gen(3, 500, status=0)),
        *(gen(5, 99), gen(4, 0, p_min=-25), gen(7, 50)),
    ],
    "branch": [
        *(branch(1, 2, rating=70), branch(1, 2, x=0.2), branch(1, 3, shift=-2, tap=1.05, rating=90)),
        *(branch(2, 3, angles=(-20, 1.5)), branch(2, 3, status=0), branch(3, 5)),
        *(branch(2, 4, x=-0.02), branch(4, 3, x=0.3, angles=(0, 0))),
    ],
    "gencost": [
        *(
            piecewise((0, 100), (80, 900), (120, 1500)),
            polynomial(30, 55),
            polynomial(70, -5),
            polynomial(1, 999),
        ),
        *(polynomial(1, 999), polynomial(40, 0), polynomial(90, 0)),
    ],
    "dcline": [dcline(1, 7, 0, 8, fixed_loss=1, loss=0.05), dcline(1, 3, 0, 500, status=0)],
}


def read(case, folder):
    return quietly(read_matpower, saved(case, folder))


def assert_solves_as_matpower(n, case):
    cost, flows = dc_opf(case)
    assert stock_optimum(n) == pytest.approx(cost, rel=1e-8)
    found = flows_by_origin(n).to_dict()
    assert found == pytest.approx({f"branch {row}": mw for row, mw in flows.items()}, abs=1e-5)


def test_the_check_itself_gives_the_optimum_worked_out_on_paper():
    # 2/3 * p1 + 1/3 * (150 - p1) = 80 on line 1-3
    cost, flows = dc_opf(triangle())
    assert cost == pytest.approx(90 * 10 + 60 * 30)
    assert flows == pytest.approx({1: 10, 2: 80, 3: 70})


def test_units_that_are_out_of_service_can_be_kept_but_branches_are_not(tmp_path):
    usual, kept = (quietly(read_matpower, saved(EVERYTHING, tmp_path), keeps) for keeps in (False, True))
    assert kept.generators.at["gen 4", "p_nom"] == 500 and "gen 4" not in usual.generators.index
    assert kept.lines.index.equals(usual.lines.index)


def test_a_case_with_every_feature_solves_as_matpower_and_lists_what_it_leaves_out(tmp_path):
    with pytest.warns(InputWarning) as warned:
        n = read_matpower(saved(EVERYTHING, tmp_path))
    assert_solves_as_matpower(n, EVERYTHING)
    assert n.snapshot_weightings["objective"].tolist() == [1]
    assert "coopt" not in n.meta
    assert [str(w.message) for w in warned if w.category is InputWarning] == n.meta["import_notes"]
    assert noted(n, "Isolated buses").endswith("99 MW of load: 5.")
    assert noted(n, "no base voltage").endswith(": 3.")
    left_out = " ".join(note for note in n.meta["import_notes"] if "Out of service" in note)
    assert all(name in left_out for name in ("gen 4", "gen 5", "branch 5", "branch 6", "dcline 2"))
    assert {"1-2", "1-2 (2)"} <= set(n.lines.index)
    assert not n.transformers["phase_shift"].any()


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.long)])
def test_random_cases_solve_as_matpower(seed, tmp_path):
    case = next(case for n in range(100) if dc_opf(case := random_case([seed, n])))
    assert_solves_as_matpower(read(case, tmp_path), case)


@pytest.mark.slow
def test_zero_impedances_join_buses_and_keep_their_rating(tmp_path):
    ties = [branch(1, 2, x=0, rating=20), branch(1, 3), branch(2, 3), branch(3, 4, x=0), branch(3, 4, x=0)]
    n = read(triangle(branch=ties, bus=[*triangle()["bus"][:2], bus(3), bus(4, 150)]), tmp_path)
    # Each long line takes 75 MW, and bus 1 can send 20 MW more through the tie.
    assert stock_optimum(n) == pytest.approx(95 * 10 + 55 * 30, rel=1e-6)
    assert noted(n, "no reactance").endswith("1-2, 3-4, 3-4 (2).")


@pytest.mark.slow
def test_two_slack_buses_hold_their_angles(tmp_path):
    case = triangle(bus=[bus(1, kind=3), bus(2, kind=3, angle=0.5), bus(3, 150)])
    assert_solves_as_matpower(read(case, tmp_path), case)


@pytest.mark.slow
def test_a_quadratic_cost_is_overstated_by_no_more_than_the_note_says(tmp_path):
    costs = [polynomial(0.1, 10, 7), polynomial(0.2, 10, 0)]
    case = triangle(gencost=costs, gen=[gen(1, 9999), gen(2, np.inf)], branch=[branch(1, 3), branch(2, 3)])
    n = read(case, tmp_path)
    exact = 0.1 * 100**2 + 0.2 * 50**2 + 10 * 150 + 7
    # Over the 150 MW of load the costs rise by 3,750 and 6,000, so 39 and 44 chords keep within 0.01%.
    bound = (0.1 * (150 / 39) ** 2 + 0.2 * (150 / 44) ** 2) / 4
    assert exact <= stock_optimum(n) <= exact + bound
    assert f"at most {bound:.3g} an hour" in noted(n, "Curved costs")


@pytest.mark.parametrize(
    ("limits", "sent"),
    [((-100, 100), (-98 / 0.95, 100)), ((-100, -21), (-98 / 0.95, -20)), ((10, 50), (10, 50))],
)
def test_a_negative_limit_of_a_dc_line_holds_at_its_to_end(limits, sent, tmp_path):
    n = read(triangle(dcline=[dcline(1, 2, *limits, fixed_loss=2, loss=0.05)]), tmp_path)
    link = n.links.loc["dcline 1"]
    assert (link["p_nom"] * link["p_min_pu"], link["p_nom"] * link["p_max_pu"]) == pytest.approx(sent)
    assert noted(n, "toggle_dcline")


def test_what_changes_the_optimum_in_matpower_alone_is_named(tmp_path):
    lines = [branch(1, 2, status=-1), branch(1, 3), branch(2, 3, status=0, rating=-1)]
    n = read(triangle(branch=lines, A=[[0, 0, 0, 1, 1]], u=[[1]], areas=[[1, 1]], storage=[[1]]), tmp_path)
    assert list(n.lines.index) == ["1-2", "1-3"]
    assert noted(n, "neither 0 nor 1").endswith(": branch 1.")
    assert noted(n, "own constraints").endswith(": A, u.")
    assert noted(n, "fields are not carried").endswith(": areas, storage.")


CANDIDATES = triangle(
    ne_branch=[
        [*branch(1, 3, rating=90, tap=1.1), 7e6],
        [*branch(1, 3, angles=(-1, 2), shift=3), 5],
        [*branch(2, 3), 6],
        [*branch(1, 2, status=0), 1],
    ]
)


@pytest.mark.slow
def test_the_candidates_of_powermodels_become_those_of_a_case(tmp_path):
    n = read(CANDIDATES, tmp_path)
    assert noted(n, "lose their phase shift").endswith(": 1-3 new (2).")
    assert noted(n, "30 degrees").endswith(": 2-3 new.")
    assert noted(n, "Out of service").endswith(": ne_branch 4.")
    case = quietly(starting_case, n)
    offered, per_degree = case.candidate_lines, 1000 * np.pi / 180
    assert (offered["from_bus"] + offered["to_bus"]).tolist() == ["13", "13", "23"]
    assert offered["cost"].tolist() == pytest.approx([7e6, 5, 6])
    assert offered["x_pu"].tolist() == pytest.approx([0.11, 0.1, 0.1])
    assert offered["max_mw"].tolist() == pytest.approx([90, 2 * per_degree, 30 * per_degree])
    assert offered["reverse_max_mw"].iloc[1] == pytest.approx(per_degree)
    assert offered["max_circuits"].tolist() == [1, 1, 1]
    assert case.blocks["hours"].tolist() == [8760]


@pytest.mark.slow
def test_candidates_are_offered_only_once_there_is_a_horizon(tmp_path):
    n = read(triangle(ne_branch=[[*branch(1, 3, rating=10), 7]]), tmp_path)
    assert n.coopt.optimize(progress=False).total_cost == pytest.approx(90 * 10 + 60 * 30)
    n.coopt.set_horizon([2030], lead_time=0, final_years=1, discount_rate=0)
    # The 10 MW that go round the full line leave room for 10 more of bus 1's: 2/3 * p + 1/3 * (140 - p) = 80.
    assert n.coopt.optimize(progress=False).total_cost == pytest.approx(110 * 10 + 40 * 30 + 7)


def test_a_shift_outside_any_loop_adds_nothing(tmp_path):
    parallel = [branch(1, 3, shift=150), branch(1, 3, x=0.2, shift=150), branch(2, 3, shift=30)]
    n = read(triangle(branch=parallel), tmp_path)
    assert (len(n.buses), len(n.transformers), len(n.links)) == (3, 3, 0)


def test_a_power_flow_case_without_costs_says_so(tmp_path):
    case = triangle(reserves=[[1, 2]], bus=[*triangle()["bus"], bus(4, 5)])
    del case["gencost"]
    n = read(case, tmp_path)
    assert noted(n, "no gencost")
    assert noted(n, "fields are not carried").endswith("reserves.")
    assert noted(n, "No generator can reach").endswith(": 4.")


@pytest.mark.parametrize(
    ("curve", "low", "high", "breaks", "slopes", "constant"),
    [
        (Polynomial((0, 5, 3)), -2, 9, [-2, 9], [5], 3),
        (Polynomial((1, 0, 0)), 3, 3, [3, 3], [6], -9),
        (Polynomial((-1, 20, 0)), 0, 10, [0, 10], [10], 0),
        (Piecewise((10, 20, 30), (100, 200, 400)), 0, 50, [0, 20, 50], [10, 20], 0),
        (Piecewise((10, 20, 30), (100, 200, 400)), 22, 25, [22, 25], [20], -200),
        (Piecewise((0, 10, 20), (0, 200, 300)), 0, 20, [0, 10, 20], [10, 20], 100),
        (Piecewise((0, 10, 20), (0, 10, 40)).mirrored(), -20, 0, [-20, -10, 0], [-3, -1], -20),
    ],
)
def test_segments(curve, low, high, breaks, slopes, constant):
    found = curve.segments(low, high, (-100, 100))
    assert [*found.breaks, *found.slopes, found.constant] == pytest.approx([*breaks, *slopes, constant])


@pytest.mark.slow
def test_rts_gmlc_matches_the_check(reference):
    from pypsa_coopt.case.findings import Findings
    from pypsa_coopt.formats.matpower.matlab import read_fields

    path = reference / "data/rts_gmlc/RTS_GMLC.m"
    case = {name: field.rows for name, field in read_fields(path, Findings()).items()}
    n = quietly(read_matpower, path)
    assert stock_optimum(n) == pytest.approx(dc_opf(case)[0], rel=1e-8)
    assert n.generators.loc["101_CT_1", "carrier"] == "CT"
    assert n.buses.loc["101", "label"] == "ABEL"
