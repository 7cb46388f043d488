"""An outage is one piece of equipment, however many branches stand for it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa
import pytest
from circuit_cases import KVL, pair
from hourly_cases import every_hour_a_block, weather, windy_case
from imported import noted
from outage_cases import branches_of, ring, secure_cost, worst_loadings
from paper_cases import solve

import pypsa_coopt as co
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.formats.sources import network_for
from pypsa_coopt.formats.to_case.convert import to_case
from pypsa_coopt.model.outages.equipment import equipment
from pypsa_coopt.model.outages.grid import Grid

SECURE = {"security": "n-1"}
HEADER = "line,from_bus,to_bus,kind,x_pu,max_mw,outage_group\n"


def secured(n, **settings):
    n.coopt.update_settings(**SECURE, **settings)
    return n


def outages(n):
    """The names of those that are studied, and of those that would split the grid."""
    n.calculate_dependent_values()
    grid = Grid(timeline := Timeline(n), None)
    factors = grid.factors(timeline.years[0], np.zeros(0))
    return [sorted(grid.outage_names[numbers]) for numbers in (factors.outages, factors.splitting)]


def matpower(tmp_path, *branches, loads=(0, 100), plants=(10, 90)):
    """Bus by bus, the MW of load and the cost of power. A bus without load is a slack bus."""
    buses = [f"{i} {1 if mw else 3} {mw} 0 0 0 1 1 0 230 1 1.1 0.9" for i, mw in enumerate(loads, 1)]
    units = [f"{i} 0 0 0 0 1 100 1 300 0" for i, _ in enumerate(plants, 1)]
    tables = {"bus": buses, "gen": units, "branch": branches, "gencost": [f"2 0 0 2 {c} 0" for c in plants]}
    (path := tmp_path / "grid.m").write_text(
        "function mpc = grid\nmpc.version = '2';\nmpc.baseMVA = 100;\n"
        + "".join(f"mpc.{name} = [{';'.join(rows)}];\n" for name, rows in tables.items())
    )
    return co.read_case(path)


def secure_pairs(tmp_path, pairs, load):
    """The plan, and the cost of each island of two buses. A pair is the arguments of its two branches."""
    branches = [branch(*one, ends=f"{2 * i + 1} {2 * i + 2}") for i, two in enumerate(pairs) for one in two]
    n = matpower(tmp_path, *branches, loads=(0, load) * len(pairs), plants=(10, 90) * len(pairs))
    plan = solve(secured(n))
    costs = plan.costs_by_bus.sum(axis=1).droplevel("year")
    return plan, [costs[f"{2 * i + 1}"] + costs[f"{2 * i + 2}"] for i in range(len(pairs))]


def branch(ratings, shift=0, angles="-360 360", ends="1 2"):
    return f"{ends} 0 0.1 0 {ratings} 0 {shift} 1 {angles}"


@pytest.mark.parametrize(
    ("seed", "method"), [(0, "direct"), pytest.param(1, "decomposed", marks=pytest.mark.slow)]
)
def test_the_cost_is_that_of_a_power_flow_without_each_piece(seed, method):
    n, pieces = ring(seed)
    expected = secure_cost(n, branches_of(n), pieces)
    assert expected > 1.02 * secure_cost(n, branches_of(n), {})
    plan = solve(secured(n), method)
    assert plan.total_cost == pytest.approx(expected, rel=1e-5)
    assert set(plan.outages["outage"]) == set(pieces) and set(plan.outages["status"]) == {"secured"}


@pytest.mark.slow
def test_all_limits_at_once_and_screening_agree_with_it_after_netcdf(tmp_path):
    n, pieces = ring(3)
    branches, expected = branches_of(n), secure_cost(n, branches_of(n), pieces)
    n.export_to_netcdf(tmp_path / "ring.nc")
    plan = solve(co.read_case(tmp_path / "ring.nc"))
    screened = co.screen_outages(plan, progress=False)
    worst = worst_loadings(plan.network, branches, pieces)
    overloading = {name: loading for name, loading in worst.items() if loading > 1.001}
    found = screened[screened["status"] == "overloads"].set_index("outage")["worst_loading"].to_dict()
    assert "AB" in found and found == pytest.approx(overloading, rel=1e-4)
    assert screened.attrs["not_failed"] == {
        "cooptimized": "Not failed: plants; switches or lines marked never (coupler)."
    }
    secured(n).optimize(extra_functionality=co.extra_functionality, log_to_console=False)
    assert n.objective == pytest.approx(expected, rel=1e-5)


def test_the_list_names_a_piece_or_any_part_and_a_tap_with_load_splits_the_grid():
    n, _ = ring(0)
    assert outages(secured(n, outages="north; low; coupler")) == [["bank", "coupler", "north"], []]
    n.add("Load", "farm", bus="tower", p_set=1.0)
    assert outages(n) == [["bank", "coupler"], ["north"]]


def test_banks_and_switches_are_known_in_networks_that_were_imported_without_groups():
    n, _ = ring(0)
    n.transformers.drop(columns="outage_group", inplace=True)
    n.transformers["origin"] = [f"trafo3w 4 {side}" for side in ("hv", "mv", "lv")]
    n.lines["origin"] = n.lines.index.map({"BC": "switch 2"})
    n.add("Bus", "star 1-2-3-T")
    n.add(
        "Transformer",
        [f"1-2-3-T winding {i}" for i in "123"],
        bus0=[*"ABD"],
        bus1="star 1-2-3-T",
        x=1,
        s_nom=9,
    )
    assert outages(n) == [["1-2-3-T", "AB", "CD", "DA", "double", "north", "trafo3w 4"], []]


@pytest.mark.slow
def test_an_imported_bank_fails_whole_on_the_network_and_in_its_case(tmp_path):
    """Without it, 2/3 of what bus 1 sends takes the direct line of 70 MW: 105 * 10 + 15 * 90."""
    units = [f"{bus},'1',0,0,99,-99,1,0,100,0,1,0,0,1,1,100,300,0" for bus in (1, 3)]
    lines = [f"{ends},'1',0,0.1,0,{mw}" for ends, mw in (("1,2", 500), ("2,3", 500), ("1,3", 70))]
    bank = ["1,2,3,'T',1,1,1,0,0,2,'BANK',1", "0,0.1,100,0,0.1,100,0,0.1,100,1,0", "1,0,0,500"]
    bank += ["1,0,1,500", "1,0,0,500"]
    records = ["0, 100.0, 33, 0, 1, 60.0", "", "", "1,'A',230,3", "2,'B',230,1", "3,'C',230,2", "0"]
    records += ["3,'1',1,1,1,120,0", "0", "0", *units, "0", *lines, "0", *bank, "0", "Q"]
    (path := tmp_path / "bank.raw").write_text("\n".join(records))
    n = co.read_case(path)
    n.generators["marginal_cost"] = n.generators["bus"].map({"1": 10.0, "3": 90.0})
    n.coopt.set_horizon([2030], final_years=1, **SECURE)
    for one in (n, network_for(to_case(n))):
        plan = solve(one)
        assert plan.total_cost == pytest.approx(2400) and set(plan.outages["status"]) == {"secured"}
        assert sorted(plan.outages["outage"]) == ["1-2-1", "1-2-3-T", "1-3-1", "2-3-1"]


@pytest.mark.slow
def test_a_dc_line_that_is_built_is_named_as_not_failed():
    """Its loss would put all 100 MW on the two lines of 10."""
    lines = HEADER + "one,A,B,preserved,0.1,10,\ntwo,A,B,preserved,0.1,10,"
    plan = solve(pair(SECURE, {"lines": lines}, kind="dc", max_mw=100, cost=10))
    assert plan.summary()["not_failed"] == "Not failed: plants; DC lines or other links (new)."


@pytest.mark.slow
def test_a_hybrid_candidate_at_a_star_bus_fails_with_the_bank():
    """Its flow has nowhere to go, so the rest must stand the bank's loss as if it were not built."""
    n, pieces = ring(0)
    branches = branches_of(n)
    n.coopt.set_horizon([2030], final_years=1, outages="bank", **SECURE)
    n.coopt.add_candidate_lines("beside", from_bus="A", to_bus="star", max_mw=50, cost=1e-6)
    plan = solve(n)
    assert plan.outages[["outage", "status"]].to_numpy().tolist() == [["bank", "secured"]]
    assert plan.network.links_t.p0.abs().max(axis=None) > 1
    assert worst_loadings(plan.network, branches, pieces)["bank"] == pytest.approx(1, rel=1e-5)


@pytest.mark.slow
def test_an_imported_phase_shift_fails_with_its_transformer(tmp_path):
    """Either circuit of 150 MW can carry the 100 MW alone, so the cheap plant serves all."""
    pairs = [[("150 150 150", 0), ("150 150 150", degrees)] for degrees in (3, 5)]
    plan, costs = secure_pairs(tmp_path, pairs, load=100)
    assert costs == pytest.approx([1000, 1000]) and len(plan.outages) == 2 * 2
    assert plan.summary()["not_failed"] == "Not failed: plants."


@pytest.mark.parametrize(("circuits", "method"), [(1.0, "decomposed"), (2.0, "direct")])
@pytest.mark.slow
def test_one_of_the_circuits_of_an_imported_phase_shifter_fails(tmp_path, circuits, method):
    n = matpower(tmp_path, branch("70 0 0"), branch("80 0 0", -2))
    n.transformers["parallel_circuits"] = circuits
    columns = {"bus0": "1", "bus1": "2", "x": 1e-3, "shift": [0, -2], "mw": [70, 80], "emergency": [70, 80]}
    expected = secure_cost(
        n, pd.DataFrame(columns, index=["plain", "pair"]), {"pair": {"pair": 1 / circuits}}
    )
    assert 1000 < expected < 9000
    assert solve(secured(n, outages="1-2 (2)"), method).total_cost == pytest.approx(expected, rel=1e-6)


@pytest.mark.slow
def test_the_line_that_holds_the_angle_of_a_second_slack_bus_is_no_equipment(tmp_path):
    """With the buses 1 and 3 at one angle, all goes straight to bus 2. Without that line, it goes round."""
    ends = ["1 2", "1 2", "1 3", "3 2"]
    n = matpower(tmp_path, *(branch("200 0 0", ends=pair) for pair in ends), loads=(0, 100, 0))
    n.add("Generator", "third", bus="3", p_nom=300, marginal_cost=10)
    plan = solve(secured(n))
    assert plan.total_cost == pytest.approx(1000) and len(plan.outages) == len(ends)


def test_the_first_further_rating_that_is_given_holds_after_an_outage(tmp_path):
    given = ["100 130 160", "100 0 140", "100 100 150", "100 100 100", "100 80 0", "0 130 0", "100 NaN -1"]
    n = matpower(tmp_path, *map(branch, given))
    expected = [130, 140, 150, np.nan, 100, np.nan, np.nan]
    assert n.lines["emergency_mw"].tolist() == pytest.approx(expected, nan_ok=True)
    assert noted(n, "RATE_C is not carried over").endswith(": 1-2.")
    assert noted(n, "below the normal rating").endswith(": 1-2 (5), 1-2 (6).")


@pytest.mark.slow
def test_imported_emergency_ratings_hold_within_the_angle_limits(tmp_path):
    """Of 150 MW, the line that is left carries its 130, or the 120 that 0.12 radians drive through it.

    A limit in the other direction changes nothing.
    """
    imported = {"-360 360": 130, f"-360 {np.degrees(0.12)}": 120, f"{-np.degrees(0.05)} 360": 130}
    _, costs = secure_pairs(tmp_path, [[("100 130 130", 0, angles)] * 2 for angles in imported], load=150)
    assert costs == pytest.approx([mw * 10 + (150 - mw) * 90 for mw in imported.values()])


def test_a_dc_line_fails_with_its_cost_segments_and_with_the_line_on_its_towers():
    n, _ = ring(0)
    n.add("Link", ["dc", "dc segment 2", "hybrid tower"], bus0="A", bus1="D", p_nom=10.0)
    n.links["part_of"], n.links["outage_group"] = ["", "dc", ""], ["", "", "north"]
    assert equipment(n).loc["Link", "spared"].astype(bool).tolist() == [True, True, False]
    table = equipment(secured(n, outages="dc")).loc["Link"]
    assert table.loc[table["spared"] == "", "outage"].to_dict() == {"dc": "dc", "dc segment 2": "dc"}


@pytest.mark.slow
def test_num_parallel_without_a_type_is_named():
    """PyPSA ignores it, so all of `one` fails, and `two` carries the 40 MW."""
    n = pair(SECURE, {"lines": HEADER + "one,A,B,preserved,0.1,90,\ntwo,A,B,preserved,0.1,40,"}, cost=1e6)
    n.lines.loc["one", "num_parallel"] = 2.0
    with pytest.warns(co.InputWarning, match="num_parallel.*'one'.*parallel_circuits"):
        assert solve(n).total_cost == pytest.approx(40 * 10 + 60 * 50)


@pytest.mark.slow
def test_every_claim_of_security_says_what_was_not_failed(tmp_path, capsys):
    lines = [f"{name},A,B,preserved,0.1,10," for name in ("one", "two", "left out")]
    lines += ["reduced,A,B,equivalent,0.1,10,", "tie,A,B,dc,,10,", "breaker,A,B,preserved,0.1,10,never"]
    n = pair({**SECURE, "outages": "one; two; spur"}, {"lines": HEADER + "\n".join(lines)}, cost=10)
    n.add("Bus", "C")
    n.add("Line", "spur", bus0="B", bus1="C", x=0.1, s_nom=5)
    n.coopt.optimize(progress=True).save(tmp_path / "plan.nc")
    plan = co.Plan.load(tmp_path / "plan.nc")
    said = (
        "Not failed: plants; DC lines or other links (tie); hybrid candidates (new); "
        "equivalent lines (reduced); switches or lines marked never (breaker); "
        "lines that the setting outages leaves out (left out). "
        "These outages would split the grid, and are skipped: spur."
    )
    assert plan.summary()["not_failed"] == said
    for text in (repr(plan), "".join(capsys.readouterr())):
        assert said in " ".join(text.split())
    assert plan.summary()["model"].endswith(
        "secure against single outages except those of plants, DC lines or other links, hybrid candidates, "
        "equivalent lines, switches or lines marked never, lines that the setting outages leaves out and "
        "equipment whose loss splits the grid"
    )


def test_the_vintages_of_a_candidate_are_one_line_as_real_lines_too():
    n = pypsa.Network()
    n.add("Bus", ["A", "B"])
    n.add("Load", ["A", "B"], bus=["A", "B"], p_set=[-1.0, 1.0])
    n.add("Line", ["old", "new@2030", "new@2035"], bus0="A", bus1="B", x=[1, 2.5, 2.5], s_nom=10.0)
    n.lines["candidate"], n.lines["parallel_circuits"] = ["", "new", "new"], [1, 0.4, 0.4]
    assert outages(n) == [["new", "old"], []]
    n.remove("Line", "old")
    assert outages(n) == [[], ["new"]]


@pytest.mark.slow
def test_an_exported_grid_is_as_secure_as_its_plan(tmp_path):
    n, pieces = ring(1)
    n.add("Transformer", "typed", bus0="A", bus1="D", type="160 MVA 380/110 kV", num_parallel=2)
    n.transformers["outage_group"] = n.transformers["outage_group"].fillna("")
    listed = "; ".join(["typed", *(set(pieces) - {"CD"})])
    plan = solve(secured(n, emergency_factor=1.1, outages=listed))
    co.export_grid(plan, path=tmp_path / "grid.nc")
    grid = co.read_case(tmp_path / "grid.nc")
    assert grid.meta["security"].endswith(plan.summary()["not_failed"])
    assert {"double#2", "typed#2"} <= {*grid.lines.index, *grid.transformers.index}
    grid.generators_t.p_set = grid.generators_t.p_set.iloc[:, :0]
    again = solve(secured(grid))
    assert again.total_cost == pytest.approx(plan.total_cost) and "CD" not in set(again.outages["outage"])


@pytest.mark.slow
def test_new_circuits_are_built_for_the_loss_of_a_double_line():
    """Two of the three lines fail at once, so 100 MW need two circuits of 40 beside the third."""
    lines = HEADER + "one,A,B,preserved,0.1,40,towers\ntwo,A,B,preserved,0.1,40,towers\n"
    lines += "three,A,B,preserved,0.1,40,"
    plan = solve(pair({**SECURE, **KVL}, {"lines": lines}, x_pu=0.1, max_mw=40, cost=500), proven=False)
    assert plan.transmission["circuits"].tolist() == pytest.approx([2])
    assert plan.total_cost == pytest.approx(1000 + 2 * 500)


@pytest.mark.slow
def test_streamed_hours_lose_several_branches_at_once(as_if_large):
    case = windy_case(weather(30), years=[2030])
    lines = case.lines.iloc[[0, 0, 0]].set_axis(pd.Index(["one", "two", "three"], name="line"))
    case = replace(case, lines=lines.assign(outage_group=["towers", "towers", ""]))
    whole = solve(network_for(every_hour_a_block(case), overrides=SECURE))
    hours = network_for(case, overrides={**SECURE, "resolution": "hours"}).coopt.optimize(
        gap=1e-8, progress=False
    )
    assert hours.total_cost == pytest.approx(whole.total_cost, rel=2e-6)
    assert hours.outages.iloc[0][["outage", "limiting_line"]].tolist() == ["towers", "three"]
    assert co.screen_outages(hours, progress=False)["worst_loading"].max() == pytest.approx(1, abs=1e-5)


@pytest.mark.slow
def test_the_search_for_circuits_sees_an_imported_phase_shifter_fail(tmp_path):
    """Without the shifter, 100 MW need two more circuits of 40 MW beside the line."""
    n = secured(matpower(tmp_path, branch("40 0 0"), branch("400 0 0", -1)), outages="1-2 (2)")
    n.coopt.set_horizon([2030], final_years=1, **KVL)
    n.coopt.add_candidate_lines(
        "new", from_bus="1", to_bus="2", x_pu=0.1, max_mw=40, cost=500, outage_group="never"
    )
    plan = solve(n, proven=False)
    assert plan.total_cost == pytest.approx(1000 + 2 * 500)
