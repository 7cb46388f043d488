import json
import re
import shutil
import subprocess
import sys
from itertools import pairwise

import pandas as pd
import pypsa
import pytest
from paper_cases import paper_case

import pypsa_coopt as co
from pypsa_coopt.case.files.write import write_case
from pypsa_coopt.model.costs import TERMS
from pypsa_coopt.planning.folder.own_files import RECORD


@pytest.fixture
def case(tmp_path):
    lines = "line,from_bus,to_bus,kind,x_pu,max_mw\nAB,A,B,preserved,0.1,50"
    new = "line,from_bus,to_bus,max_mw,cost\nnew,A,B,100,1000"
    scenarios = {"cheap/lines": {"transmission_cost_factor": 0.5}, "no way": {"renewable_share": 0.5}}
    write_case(paper_case(lines=lines, candidate_lines=new, scenarios=scenarios), tmp_path / "case")
    return tmp_path / "case"


def test_solve_prints_only_its_summary_and_a_failed_run_leaves_no_old_results(run, case, tmp_path):
    out = tmp_path / "out"
    flags = ["--set", "transmission_cost_factor=2", "--method", "decomposed", "--verbose"]
    status, printed, errors = run("solve", case, "--out", out, "--json", *flags)
    assert "cooptimized, round 1 " in errors
    summary = json.loads(printed)
    assert (status, printed) == (0, (out / "summary.json").read_text())
    assert (summary["status"], tuple(summary["costs"])) == ("optimal", TERMS)
    assert [summary["total_cost"], summary["lower_bound"]] == pytest.approx([2000, 2000])
    assert co.Plan.load(out).transmission["circuits"].item() == pytest.approx(0.5)

    status, printed, errors = run("solve", case, "--out", out, "--json", "--scenario", "no way")
    assert (status, json.loads(printed)["status"]) == (3, "infeasible")
    assert "renewable_share" in errors
    assert sorted(path.name for path in out.iterdir()) == [RECORD, "previous", "summary.json"]
    assert co.Plan.load(out / "previous").total_cost == pytest.approx(2000)


@pytest.mark.slow
def test_study_solves_the_scenarios_that_it_can_and_the_report_is_rebuilt(run, case, tmp_path):
    out = tmp_path / "out"
    status, printed, _ = run("study", case, "--out", out, "--no-report")
    assert status == 3
    assert "transmission benefit captured" in printed
    assert printed.splitlines()[2].split()[:5] == ["cheap/lines", "1,250.0", "1,250.0", "0.0", "100.0%"]
    scenarios = json.loads((out / "summary.json").read_text())["scenarios"]
    assert scenarios["no way"]["status"] == "infeasible"
    solved = scenarios["cheap/lines"]
    assert solved["generation_only"]["total_cost"] == pytest.approx(3000)
    assert solved["iterations"][0] == pytest.approx(
        {"iteration": 1, "total_cost": 1250, "cooptimization_benefit": 0, "transmission_benefit_captured": 1}
    )
    assert pypsa.Network(out / solved["networks"]["cooptimized"]).links.p_nom_opt.item() == pytest.approx(50)
    study = co.Study.load(out, "cheap/lines")
    pd.testing.assert_frame_equal(study.iterations, pd.DataFrame(solved["iterations"]))

    assert run("report", out)[0] == 0
    assert "cheap/lines" in (out / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["check", "wi213"], "wi312"),
        (["study", "{case}", "--scenario", "cheap lines"], "cheap/lines"),
        (["solve", "{case}", "--set", "carbon_prize=3"], "carbon_price"),
        (["solve", "{case}", "--set", "carbon_price"], "KEY=VALUE"),
        (["solve", "{case}", "--gap", "-1"], "gap must be"),
        (["solve", "{case}", "--out", "{case}"], "holds the input"),
        (["solve", "{case}", "--out", "{case}/buses.csv"], "is a file"),
        (["solve", "{case}", "--out", "{case}/../mine"], "is in the way"),
        (["solve", "{case}", "--out", "{case}/buses.csv/out"], "is a file"),
        (["study", "{case}", "--solver", "nonesuch"], "nonesuch"),
        (["solve", "{case}", "--time-limit", "nan"], "time limit must be"),
        (["solve", "{case}", "--scheduler", " "], "needs an address"),
        (["check", "{case}/../mine/broken.nc"], "cannot be read"),
        (["convert", "{case}", "{case}/../mine/broken.nc"], "already exists"),
        (["report", "{case}"], "not a result folder"),
    ],
)
def test_bad_input_exits_with_2_and_touches_nothing(run, case, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine" / "tables").mkdir(parents=True)
    (tmp_path / "mine" / "broken.nc").write_text("not netCDF")
    before = sorted(tmp_path.rglob("*"))
    status, printed, errors = run(*(argument.format(case=case) for argument in arguments))
    assert (status, printed) == (2, "")
    assert message in errors
    assert sorted(tmp_path.rglob("*")) == before


def test_a_log_has_a_line_for_each_solve_in_the_currency(run, case, tmp_path):
    command = ["solve", case, "--out", tmp_path / "out", "--set", "currency=EUR", "--method", "decomposed"]
    _, printed, errors = run(*command)
    assert "1,500.0 EUR" in printed and "$" not in printed + errors
    assert re.findall(r"(?m)^cooptimized(?! \.\.\.|:).*?(\w+) \(.*?: (.*?),? gap", errors) == [
        ("optimal", "1,500.0 EUR")
    ]
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["currency"] == "EUR"


def test_each_of_pypsas_warnings_about_a_misspelt_series_is_shown_once(run, tmp_path):
    files = {
        "snapshots": ",snapshot,objective,stores,generators\n0,2030-01-01,1,1,1\n",
        "buses": "name\ntown\n",
        "generators": "name,bus,p_nom,marginal_cost,carrier\nplant,town,500,10,gas\n",
        "loads": "name,bus\nhomes,town\n",
        "loads-p_set": ",Homes\n0,100\n",
    }
    (tmp_path / "grid").mkdir()
    for name, text in files.items():
        (tmp_path / "grid" / f"{name}.csv").write_text(text)
    errors = run("solve", tmp_path / "grid", "--out", tmp_path / "out")[2]
    on_reading, on_checking = (line for line in errors.splitlines() if line.startswith("warning"))
    assert on_reading != on_checking and "dtype" not in errors
    assert "['Homes']" in on_reading and "['Homes']" in on_checking


def test_check_lists_every_problem(run, cases, tmp_path):
    case = shutil.copytree(cases / "mixed-0", tmp_path / "case")
    assert run("check", case)[0] == 0
    (case / "loads.csv").write_text("load,bus,mw\ntown,bus 99,5\ncity,bus 1,lots\n")
    status, _, errors = run("check", case)
    assert status == 2
    assert "row 2, column bus, value 'bus 99'" in errors
    assert "row 3, column mw, value 'lots'" in errors


@pytest.mark.slow
def test_convert_keeps_the_optimum_through_every_format(run, cases, tmp_path):
    chain = [cases / "mixed-3", tmp_path / "book.xlsx", tmp_path / "network.nc", tmp_path / "folder"]
    for source, target in pairwise(chain):
        assert run("convert", source, target)[0] == 0
    _, printed, _ = run("solve", chain[-1], "--out", tmp_path / "out", "--json")
    assert json.loads(printed)["total_cost"] == pytest.approx(6_891_713_719, rel=1e-9)


def test_help_and_check_do_not_import_pypsa(cases):
    program = f"""
import contextlib, sys
from pypsa_coopt.cli import main
with contextlib.suppress(SystemExit):
    main(["--help"])
assert "pandas" not in sys.modules
with contextlib.suppress(SystemExit):
    main(["check", {str(cases / "mixed-0")!r}])
assert "pypsa" not in sys.modules
"""
    printed = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    ).stdout
    assert "study" in printed and "no errors" in printed


def test_what_a_solver_prints_past_python_goes_to_standard_error():
    script = """
import atexit, os, sys
from pypsa_coopt.cli import main
atexit.register(os.write, 1, b"banner")
sys.argv[1:] = ["--version"]
main()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert (done.stdout.strip(), done.stderr) == (co.__version__, "banner")
