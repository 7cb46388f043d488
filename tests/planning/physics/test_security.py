"""On `twins`, cheap power at A reaches B over two lines of 40 MW. B needs 100, and its own costs 40 more."""

from dataclasses import replace

import pandas as pd
import pytest
from circuit_cases import KVL, island_costs, meshed_network, pair, pair_tables, pairs, worst_loading
from hourly_cases import every_hour_a_block, weather, windy_case
from paper_cases import solve
from tuned import tune

import pypsa_coopt as co
from pypsa_coopt.cli import main
from pypsa_coopt.formats.sources import network_for
from pypsa_coopt.planning.options import SolveOptions
from pypsa_coopt.planning.planner import Planner

SECURE = {"security": "n-1"}
HEADER = "line,from_bus,to_bus,kind,x_pu,max_mw,emergency_mw,parallel_circuits\n"
TWO = "one,A,B,preserved,0.1,40,,\ntwo,A,B,preserved,0.1,40,,"


def twins(settings=None, lines=TWO, **candidate):
    return pair({**SECURE, **(settings or {})}, {"lines": HEADER + lines}, **{"cost": 1e6, **candidate})


def importing(mw):
    return pytest.approx(mw * 10 + (100 - mw) * 50)


def test_what_is_left_must_carry_it_all():
    cases = {
        "plain": (TWO, 40),
        "emergency": ("one,A,B,preserved,0.1,40,70,\ntwo,A,B,preserved,0.1,40,60,", 60),
        "circuits": ("three,A,B,preserved,0.1,90,,3", 60),
        "equivalent": ("one,A,B,preserved,0.1,20,,\ntwo,A,B,equivalent,0.1,35,,", 35),
    }
    islands = {name: pair_tables({"lines": HEADER + lines}, cost=1e6) for name, (lines, _) in cases.items()}
    costs = island_costs(solve(pairs(SECURE, islands)))
    assert costs == {name: importing(mw) for name, (_, mw) in cases.items()}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "lines", "imported"),
    [
        ({"emergency_factor": 1.25}, TWO, 50),
        ({"outages": ["one"]}, "one,A,B,preserved,0.1,20,,\ntwo,A,B,preserved,0.1,35,,", 35),
        ({"outages": "dc"}, "one,A,B,preserved,0.1,40,,\ndc,A,B,dc,,50,,2", 65),
    ],
    ids=["factor", "list", "a pole of HVDC"],
)
def test_settings_say_what_fails_and_what_the_rest_may_carry(settings, lines, imported):
    assert solve(twins(settings, lines)).total_cost == importing(imported)


@pytest.mark.slow
def test_the_plan_prices_its_outages_names_those_skipped_and_keeps_both_in_a_file(tmp_path):
    n = twins(lines="one,A,B,preserved,0.1,40,,\ntwo,A,B,preserved,0.1,60,,")
    n.add("Bus", "C")
    n.add("Line", "spur", bus0="B", bus1="C", x=0.1, s_nom=5)
    solve(n).save(tmp_path / "plan.nc")
    plan = co.Plan.load(tmp_path / "plan.nc")
    outages = plan.outages.set_index("outage")
    # `one` keeps 20 MW free for `two`, and each MW there is worth 40.
    assert outages.loc["two", ["cost", "binding_hours", "limiting_line"]].tolist() == [
        pytest.approx(800),
        1,
        "one",
    ]
    assert outages["status"].str.startswith("skipped").to_dict() == {"two": False, "one": False, "spur": True}
    assert "skipped: spur" in repr(plan) and "secure against single outages" in repr(plan)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.long)])
def test_a_plain_network_costs_what_pypsa_says(seed):
    stock, n = meshed_network(seed), meshed_network(seed)
    outages = pd.MultiIndex.from_tuples([("Transformer", "t"), *(("Line", f"l{i}") for i in range(8))])
    stock.optimize.optimize_security_constrained(branch_outages=outages, log_to_console=False)
    free = solve(n).total_cost
    n.coopt.update_settings(**SECURE)
    for method in ("direct", "decomposed"):
        cost = solve(n, method).total_cost
        assert cost == pytest.approx(stock.objective + stock.objective_constant, rel=2e-6), method
        assert n.objective > 1.01 * free, method


@pytest.mark.slow
def test_a_stock_solve_writes_every_limit():
    n = twins()
    n.optimize(
        multi_investment_periods=True, extra_functionality=co.extra_functionality, log_to_console=False
    )
    assert n.objective == importing(40)


@pytest.mark.slow
def test_a_hybrid_circuit_holds_its_flow_and_fails_only_if_listed():
    assert solve(twins(cost=300)).total_cost == pytest.approx(1000 + 300)
    assert solve(twins({"outages": "one; two; new"}, cost=300)).total_cost == pytest.approx(1800 + 200)


@pytest.mark.slow
def test_new_circuits_fail_too_and_stock_pypsa_finds_the_grid_secure():
    # With k circuits like the old line, any k of the k + 1 must carry the import.
    plan = solve(twins(KVL, "one,A,B,preserved,0.1,40,,", x_pu=0.1, max_mw=40, cost=500))
    assert plan.transmission["circuits"].tolist() == pytest.approx([3])
    assert plan.total_cost == pytest.approx(1000 + 1500)
    grid = co.export_grid(plan)
    assert len(grid.lines) == 4
    assert worst_loading(grid, grid.lines.index) == pytest.approx(100 / 120)


def secure_wind(**settings):
    case = windy_case(weather(30), years=[2030])
    line = case.lines.iloc[[0, 0]].set_axis(pd.Index(["one", "two"], name="line"))
    case = replace(case, lines=line, candidate_lines=case.candidate_lines.assign(x_pu=0.3))
    return case, {**SECURE, **settings}


@pytest.fixture(scope="module")
def hours():
    case, settings = secure_wind(resolution="hours")
    return network_for(case, overrides=settings).coopt.optimize(gap=1e-8, progress=False)


@pytest.mark.slow
def test_every_hour_is_secure_in_planning_and_in_evaluation(hours):
    case, settings = secure_wind()
    whole = solve(network_for(every_hour_a_block(case), overrides=settings))
    assert hours.total_cost == pytest.approx(whole.total_cost, rel=2e-6)
    assert hours.outages["cost"].sum() > 0
    blocks = solve(network_for(case, overrides=settings))
    assert co.evaluate(blocks, progress=False).totals["true_cost"].item() >= whole.total_cost * (1 - 1e-7)
    flows = co.dispatch(blocks, progress=False).lines_t.p0.sum(axis=1).abs()
    assert flows.max() == pytest.approx(case.lines["max_mw"].iloc[0])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["decomposed", pytest.param("direct", marks=pytest.mark.long)])
def test_a_study_is_secure_in_both_kinds_of_planning(method):
    n = meshed_network(2)
    n.coopt.update_settings(**SECURE)
    study = n.coopt.compare(iterations=2, method=method, progress=False)
    for plan in (study.cooptimized, study.sequential):
        assert worst_loading(co.export_grid(plan), [f"l{i}" for i in range(8)]) == pytest.approx(1, abs=1e-5)
    assert study.saving >= -1e-3


@pytest.mark.slow
def test_bad_input_is_named():
    with pytest.raises(co.InputError, match=r"outages.*'?three"):
        solve(twins({"outages": "one; three"}))
    with pytest.raises(co.InputError, match=r"'one'.*emergency_mw.*below"):
        solve(twins(lines="one,A,B,preserved,0.1,40,30,"))
    with pytest.raises(co.InputError, match="transmission_losses"):
        twins().coopt.optimize(transmission_losses=2, progress=False)


@pytest.mark.slow
def test_a_sample_finds_the_limits_first_and_changes_no_result(hours, monkeypatch):
    case, settings = secure_wind(resolution="hours")
    tune(monkeypatch, sample_variables=0, sample_clusters=2, sample_hours=(4, 6))
    n = network_for(case, overrides=settings)
    with Planner(n, SolveOptions(gap=1e-8, progress=False)) as planner:
        assert planner._scope.has_sample
        assert planner.plan("cooptimized")[1].total_cost == pytest.approx(hours.total_cost, rel=1e-7)
    n.coopt.update_settings(candidate_kvl=True)
    real = n.coopt.optimize(progress=False)
    assert (
        real.lower_bound < real.total_cost
        and co.screen_outages(real, progress=False)["overload_hours"].sum() == 0
    )


@pytest.mark.slow
def test_a_grid_of_lines_alone_or_links_alone_is_secured_by_the_command(tmp_path):
    for without, count in (("Link", 10), ("Line", 1)):
        n, out = meshed_network(0), tmp_path / without
        n.remove(without, n.c[without].static.index)
        n.export_to_netcdf(file := tmp_path / f"{without}.nc")
        with pytest.raises(SystemExit, match="0"):
            main(["solve", str(file), "--set", "security=n-1", "--out", str(out)])
        assert len(co.Plan.load(out).outages) == count
    n.remove("Transformer", "t")
    n.coopt.update_settings(**SECURE)
    assert solve(n).outages.empty
