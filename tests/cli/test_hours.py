import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hourly_cases import own_network, weather, windy_case, windy_network

import pypsa_coopt as co
from pypsa_coopt.cli import main
from pypsa_coopt.formats.sources import network_for
from pypsa_coopt.planning.folder.result_folder import ResultFolder
from pypsa_coopt.studies import checks
from pypsa_coopt.studies.hourly.evaluation_folder import save_evaluation


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as ending:
        main([str(argument) for argument in arguments])
    return ending.value.code, *capsys.readouterr()


@pytest.mark.slow
def test_a_network_is_studied_evaluated_and_refined_until_the_rounds_run_out(tmp_path, capsys):
    n, out = own_network(100), tmp_path / "out"
    n.coopt.cluster_blocks(2, 1)
    n.export_to_netcdf(tmp_path / "own.nc")
    refinement = ["--refine", "--tolerance", 1e-12, "--rounds", 1, "--hours", 1, "--iterations", 1]
    status, printed, errors = run(
        capsys, "evaluate", tmp_path / "own.nc", "--out", out, "--json", *refinement
    )

    assert status == 3 and "did not converge" in errors
    entry = json.loads(printed)["scenarios"]["base"]
    assert not entry["refinement"]["converged"]
    years = pd.read_csv(out / "evaluation/hourly.csv").set_index("plan")
    assert years.index.tolist() == ["cooptimized", "sequential", "refined"]
    assert years["estimated_cost"]["cooptimized"] == pytest.approx(co.Study.load(out).cooptimized.total_cost)
    rounds = pd.read_csv(out / "evaluation/refinement.csv")
    assert " ".join(rounds) == "scenario round blocks estimated_cost true_cost error seconds"
    assert rounds["blocks"].tolist() == [2, 3]
    refined = co.Plan.load(out / entry["refinement"]["network"])
    assert refined.total_cost == pytest.approx(rounds["estimated_cost"].iloc[-1])
    assert 'id="hourly"' in (out / "report.html").read_text(encoding="utf-8")

    status, _, errors = run(capsys, "evaluate", out, "--scenario", "other")
    assert status == 2 and "it has base" in errors


def test_a_case_without_hours_is_refused_before_it_is_planned(cases, tmp_path, capsys):
    status, _, errors = run(capsys, "evaluate", cases / "mixed-0", "--out", tmp_path / "out")
    assert status == 2 and "has only blocks" in errors and not (tmp_path / "out").exists()


def test_a_new_evaluation_replaces_only_the_rows_of_its_own_plan(tmp_path):
    for scenario, plan, cost in [
        ("=a", "cooptimized", 1),
        ("b", "cooptimized", 2),
        ("=a", "sequential", 9),
        ("=a", "cooptimized", 4),
    ]:
        years = pd.DataFrame(
            [{"scenario": scenario, "plan": plan, "estimated_cost": 1.0, "true_cost": float(cost)}]
        )
        with ResultFolder(tmp_path).held() as folder:
            save_evaluation(co.Evaluation(years, years[:0], years[:0]), folder, "$")
    assert folder.summary("evaluation/summary.json")["scenarios"]["=a"]["true_saving"] == 5
    rows = pd.read_csv(tmp_path / "evaluation/hourly.csv")[["scenario", "true_cost"]]
    assert rows.to_numpy().tolist() == [["'=a", 4], ["'=a", 9], ["b", 2]]


@pytest.fixture
def clustered(tmp_path):
    n = own_network(60)
    n.coopt.cluster_blocks(2, 1)
    n.export_to_netcdf(tmp_path / "own.nc")
    return tmp_path / "own.nc"


def scenario_in(out, file="summary.json"):
    return json.loads((out / file).read_text())["scenarios"]["base"]


@pytest.mark.slow
def test_a_check_that_fails_leaves_the_study_and_no_checks_skips_it(clustered, tmp_path, capsys, monkeypatch):
    def fail(*_, **__):
        raise MemoryError

    monkeypatch.setattr(checks, "dispatch_plans", fail)
    arguments = ["study", clustered, "--out", tmp_path / "out", "--iterations", 1, "--no-report"]
    status, printed, errors = run(capsys, *arguments)
    assert status == 0 and "could not be checked" in errors and "These figures hold on blocks" in printed
    assert scenario_in(tmp_path / "out")["true_saving"] is None
    assert "could not be checked" in " ".join(co.tables(tmp_path / "out")["notes"]["text"])
    status, _, errors = run(capsys, *arguments, "--no-checks")
    assert status == 0 and "checked" not in errors


@pytest.fixture
def weather_case(tmp_path):
    """Three short weather years, of which two are planned for."""
    case = windy_case(years=[2030], value_of_lost_load=1000)
    hourly = weather(3 * 24).set_axis(pd.Index(np.repeat([1, 2, 3], 24), name="weather_year"))
    case = replace(windy_case(hourly[:24], **case.settings), hourly=hourly)
    network_for(case, overrides={"weather_years": 2}).export_to_netcdf(tmp_path / "windy.nc")
    return tmp_path / "windy.nc"


@pytest.mark.slow
def test_a_study_leads_with_every_hour_and_other_years_do_not_pass_for_it(weather_case, tmp_path, capsys):
    out = tmp_path / "out"
    status, printed, _ = run(capsys, "study", weather_case, "--out", out, "--iterations", 1, "--no-report")
    assert status == 0 and printed.index("saving over every hour") < printed.index("estimated saving")
    summary, before = scenario_in(out), scenario_in(out, "evaluation/summary.json")
    assert summary["true_saving"] == pytest.approx(before["true_saving"])
    assert summary["cooptimized"]["true_cost"] == before["plans"]["cooptimized"]["true_cost"]

    status, printed, _ = run(capsys, "evaluate", out, "--weather-years", "3")
    assert status == 0 and "other weather years (3)" in printed
    after = scenario_in(out, "evaluation/summary.json")
    assert after.pop("other_weather_years") and after == before
    years, others = (pd.read_csv(out / f"tables/{name}weather_years.csv") for name in ("", "other_"))
    assert (set(years["weather_year"]), set(others["weather_year"])) == ({1, 2}, {3})
    assert years["cost_usd"][years["plan"] == "cooptimized"].mean() == pytest.approx(
        summary["cooptimized"]["true_cost"]
    )
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "Over every hour, the co-optimized plan" in page and "Hardest week, sequential plan" in page
    for wrong in (["--weather-years", "3-2"], ["--weather-years", "9"], ["--weather-years", "3", "--refine"]):
        assert run(capsys, "evaluate", out, *wrong)[0] == 2


@pytest.mark.slow
def test_the_commands_plan_on_every_hour(tmp_path, capsys):
    case, out, hours = tmp_path / "windy.nc", tmp_path / "out", ["--set", "resolution=hours"]
    windy_network(weather(30), years=[2030]).export_to_netcdf(case)
    status, printed, _ = run(capsys, "solve", case, "--out", tmp_path / "one", *hours)
    assert status == 0 and "optimal on every hour, with new lines free of KVL" in printed
    cost = pytest.approx(co.Plan.load(tmp_path / "one").total_cost, rel=1e-4)

    assert run(capsys, "study", case, "--out", out, "--iterations", 1, "--no-report", *hours)[0] == 0
    assert scenario_in(out)["cooptimized"]["true_cost"] == cost
    checks = {file.name for file in (out / "evaluation").iterdir()}
    assert checks == {"real_lines.csv", "real_lines_outcomes.csv"}
    assert run(capsys, "evaluate", out, "--no-report")[0] == run(capsys, "report", out)[0] == 0
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "Price duration" in page and "blocks estimated" not in page and "Block error" not in page

    def swept(method, resolutions):
        flags = ["--vary", f"resolution={resolutions}", "--method", method, "--iterations", 1, "--workers", 1]
        status, printed, _ = run(capsys, "sweep", case, "--out", tmp_path / method, "--json", *flags)
        assert status == 0
        return [point["cooptimized"]["total_cost"] for point in json.loads(printed)["points"]]

    blocks, every = swept("auto", "blocks,hours")
    assert blocks != cost and every == cost and swept("direct", "hours") == [cost]
