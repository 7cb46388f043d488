import pandas as pd
import pypsa
import pytest
from paper_cases import paper_case

import pypsa_coopt as co
from pypsa_coopt.case.files.write import write_case
from pypsa_coopt.cli import main


def status(*arguments):
    with pytest.raises(SystemExit) as ended:
        main([str(argument) for argument in arguments])
    return ended.value.code


@pytest.mark.slow
def test_physics_keeps_other_scenarios_and_export_finds_its_plans(tmp_path, capsys):
    case, out, grid = tmp_path / "case", tmp_path / "out", tmp_path / "grid.nc"
    tables = {
        "lines": "line,from_bus,to_bus,kind,x_pu,max_mw\nAB,A,B,preserved,0.1,40",
        "candidate_lines": "line,from_bus,to_bus,x_pu,max_mw,cost\nnew,A,B,0.2,60,300",
    }
    write_case(paper_case(scenarios={"=dear": {"transmission_cost_factor": 100}, "base": {}}, **tables), case)
    assert status("study", case, "--out", out, "--iterations", 1, "--no-checks", "--no-report") == 0
    assert status("export", out, grid, "--scenario", "base", "--repaired") == 2
    assert "run `pypsa-coopt physics` first" in capsys.readouterr().err

    assert status("physics", out, "--scenario", "=dear", "--rounds", 0, "--no-report") == 0
    assert status("physics", out, "--scenario", "base", "--rounds", 1) == 0
    table = pd.read_csv(out / "evaluation" / "physics.csv")
    assert table["scenario"].tolist() == ["'=dear", "'=dear", "base", "base"]
    assert table["redispatched_cost"].tolist() == pytest.approx([3400, 3400, 2900, 2900])
    assert "New AC lines as real lines" in (out / "report.html").read_text(encoding="utf-8")

    assert status("export", out, grid, "--scenario", "base", "--plan", "sequential", "--repaired") == 0
    assert pypsa.Network(grid).lines.at["new@2030", "s_nom"] > 60
    assert status("export", out, grid, "--scenario", "base") == 2
    assert "exists already" in capsys.readouterr().err


@pytest.mark.slow
def test_a_study_climbs_the_ladder_and_evaluate_explains_lines_and_screens_outages(tmp_path, capsys):
    case, out = tmp_path / "case", tmp_path / "out"
    tables = {
        "lines": "line,from_bus,to_bus,kind,x_pu,max_mw\none,A,B,preserved,0.2,20\n=two,A,B,preserved,0.2,20",
        "candidate_lines": "line,from_bus,to_bus,x_pu,max_mw,cost\nnew,A,B,0.2,60,300",
        "candidate_generators": "generator,bus,technology,capex,vom\nlocal,B,gas,20,12",
    }
    write_case(paper_case(**tables), case)
    assert status("study", case, "--out", out, "--iterations", 1, "--no-report") == 0
    assert "-580" in capsys.readouterr().out
    assert status("evaluate", out, "--lines", "--outages") == 0
    assert "2 of 2 outages overload a line" in capsys.readouterr().out
    found = co.tables(out)
    # Alone, generation builds 60 MW at B. Together, one circuit is built, which carries 20 MW as a real line.
    assert found["ladder"]["saving_usd"].tolist() == pytest.approx([2320 - 1300, 2320 - 2900])
    assert found["line_benefits"]["benefit_usd"].tolist() == pytest.approx([2400])
    assert set(found["outage_screening"]["outage"]) == {"one", "=two"}
    page = (out / "report.html").read_text(encoding="utf-8")
    for text in (
        "does not survive with real lines",
        "Why each line is built",
        "do not add up",
        "load lines most",
        "Not failed: plants; hybrid candidates (new).",
    ):
        assert text in page

    real = ["--set", "candidate_kvl=true", "--set", "security=n-1", "--set", "phase_shifter_cost=1"]
    assert status("study", case, "--out", out, "--iterations", 1, *real) == 3
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "The outages that cost most" in page and "Phase shifters" in page and "not proven" in page
