"""The tutorials and the examples run, those on wi312 at a reduced size."""

import re
import runpy
import shutil
import sys
from pathlib import Path

import pandas as pd
import pypsa
import pytest
from hourly_cases import small_case, with_hours

import pypsa_coopt as co
from pypsa_coopt.formats.sources import network_for

pytestmark = pytest.mark.slow
PROJECT = Path(__file__).parents[1]
TUTORIALS = PROJECT / "docs" / "tutorials"
BATTERIES = PROJECT / "examples" / "batteries.py"


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def tutorial(capsys):
    """Runs one, checks that it prints what its page shows, and returns its variables."""

    def run(name):
        variables = runpy.run_path(str(TUTORIALS / f"{name}.py"))
        assert capsys.readouterr().out == (TUTORIALS / f"{name}.txt").read_text(), "run `make pictures`"
        return variables

    return run


def test_on_three_buses_only_planning_together_finds_the_remote_wind(tutorial):
    study = tutorial("three_buses")["study"]
    assert "ridge wind" in study.cooptimized.generation["name"].tolist()
    assert "ridge wind" not in study.sequential.generation["name"].tolist()
    assert study.saving > 0.05 * study.cooptimized.total_cost
    assert Path("results/three-buses/report.html").is_file()


def test_on_an_own_network_the_constraint_binds_and_every_hour_gives_the_cheaper_plan(tutorial):
    result = tutorial("own_network")
    plan = result["plan"]
    for one in (result["on_blocks"], plan):
        assert one.generation.query("technology == 'pv'")["mw"].sum() == pytest.approx(600)
    assert plan.lower_bound <= plan.total_cost * (1 + 1e-9) < result["true_cost"]
    reopened = pypsa.Network("results/own-network/networks/plan.nc")
    assert reopened.coopt.plan().costs.sum() == pytest.approx(plan.total_cost)
    assert reopened.coopt.optimize(extra_functionality=result["land_limit"]).total_cost == pytest.approx(
        plan.total_cost, rel=1e-5
    )


def test_a_battery_replaces_the_line_and_a_plan_on_days_is_no_cheaper(tutorial):
    result = tutorial("storage")
    without, plan = result["without"], result["plan"]
    assert without.transmission["mw"].sum() == pytest.approx(690 - 500, abs=1)
    assert plan.transmission.empty and plan.total_cost < without.lower_bound
    assert plan.lower_bound <= result["true_cost"]


def test_each_step_towards_real_lines_costs_more_and_the_last_is_secure(tutorial):
    result = tutorial("real_lines")
    assert result["hybrid"].total_cost < result["real"].total_cost < result["secure"].total_cost
    assert result["outages"]["worst_loading"].max() > 1.0001 > result["worst"]


@pytest.mark.long
def test_the_projects_of_rts_gmlc_are_proven_and_their_shares_add_up(reference, monkeypatch):
    Path("rts").mkdir()
    write_tables = runpy.run_path(str(PROJECT / "examples" / "rts_gmlc.py"))["write_tables"]
    write_tables(reference / "data" / "rts_gmlc", Path("rts"))
    shutil.copytree(PROJECT / "examples" / "rts_projects", "rts", dirs_exist_ok=True)
    monkeypatch.setattr(sys, "argv", ["projects.py", "rts"])
    result = runpy.run_path(str(TUTORIALS / "projects.py"))
    whole, *shares = result["benefits"].projects["benefit"]
    assert result["plan"].status == "optimal" and sum(shares) == pytest.approx(whole)
    assert result["delayed"].total_cost >= result["plan"].lower_bound


def test_benders_method_by_hand_agrees_with_the_solver(tutorial):
    result = tutorial("benders")
    assert result["plan"].total_cost == pytest.approx(result["upper"]) == result["lower"]


def test_a_pypsa_eur_network_goes_from_its_file_to_a_report(reference, monkeypatch, capsys):
    file = reference / "data" / "pypsa_eur" / "belgium-6-week.nc"
    monkeypatch.setattr(sys, "argv", ["pypsa_eur.py", str(file)])
    plan = runpy.run_path(str(TUTORIALS / "pypsa_eur.py"))["plan"]
    assert (plan.status, plan.method) == ("optimal", "interior")
    assert plan.total_cost == pytest.approx(41_184_016, rel=2e-6)  # Stock PyPSA's optimum.
    assert co.Plan.load("results/pypsa-eur").total_cost == pytest.approx(plan.total_cost)
    assert Path("results/pypsa-eur/report.html").is_file()
    # An interior point's last digits depend on the processor, so only the words are compared.
    printed, shown = capsys.readouterr().out, (TUTORIALS / "pypsa_eur.txt").read_text()
    assert re.findall("[A-Za-z]+", printed) == re.findall("[A-Za-z]+", shown), "run `make pictures`"


def test_the_papers_cases(capsys):
    study_cases = runpy.run_path(str(TUTORIALS / "paper_cases.py"))["study_cases"]
    studies = study_cases(iterations=1, years=[2020], lead_time=0, blocks=2)
    costs = {name: study.cooptimized.total_cost for name, study in studies.items()}
    assert costs["case3"] < costs["case1"] < costs["case2"]
    assert all(study.status == "optimal" for study in studies.values())
    assert "The plans of case1 over every hour" in capsys.readouterr().out
    assert co.plot_map(studies["case1"]).axes


def test_offering_the_hvdc_line_does_not_raise_the_cost(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["hvdc_wyoming.py", "--small"])
    result = runpy.run_path(str(PROJECT / "examples" / "hvdc_wyoming.py"), run_name="__main__")
    assert result["offered"].lower_bound <= result["without"].total_cost
    assert (result["offered"].network.links["candidate"] == result["NAME"]).any()


def short_each_evening(source, scenario, overrides):
    """In place of wi312: the example's sites, and a town that lacks 20 MW in two hours of each day."""
    sites = runpy.run_path(str(BATTERIES))["REMOTE_SITES"]
    assert set(sites) <= set(pd.read_csv(PROJECT / "networks" / source / "buses.csv")["bus"])
    case = small_case(
        {"years": [2026], "value_of_lost_load": 1e6},
        buses=pd.DataFrame({"bus": ["A", "B", *sites]}),
        generators="generator,bus,technology,capacity_mw,vom\ncheap,A,coal,100,10",
        loads="load,bus,mw,profile\ntown,B,100,demand",
        blocks="year,block,hours,demand\n2026,all,1,1",
    )
    days = [share for day in range(6) for share in [0.5 + day / 20] * 22 + [1.2] * 2]
    return network_for(with_hours(case, {"demand": days}), overrides=overrides)


@pytest.mark.parametrize(
    "read_case", [short_each_evening, pytest.param(co.read_case, marks=pytest.mark.long)]
)
def test_offering_batteries_does_not_raise_the_cost(read_case, monkeypatch):
    monkeypatch.setattr(co, "read_case", read_case)
    monkeypatch.setattr(sys, "argv", ["batteries.py", "--small"])
    table = runpy.run_path(str(BATTERIES), run_name="__main__")["table"]
    without, offered = (table[column] for column in table)
    assert offered["Its proven lower bound, M$"] <= without["Co-optimized on its days, M$"]
    assert without["Batteries, MW"] == 0 < offered["Batteries, MW"]


def test_the_hedged_plan_beats_each_plan_for_one_future_by_its_own_criterion(tutorial):
    result = tutorial("futures")
    plan, cautious = result["plan"], result["cautious"]
    assert plan.value_of_hedging > 0 and plan.total_cost < cautious.total_cost
    assert cautious.objective < plan.regrets.max(axis=1).min()
