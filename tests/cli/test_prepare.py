import numpy as np
import pytest
from imported import quietly
from matpower_cases import saved, triangle
from windy_case import windy_case

import pypsa_coopt as co
from pypsa_coopt.case.files.read import read_tables
from pypsa_coopt.case.files.write import write_case
from pypsa_coopt.cli.prepare import cluster, init, reduce


@pytest.mark.slow
@pytest.mark.filterwarnings("error::pypsa_coopt.InputWarning")
def test_the_template_is_commented_and_solves_as_it_stands(tmp_path):
    init(tmp_path / "case")
    assert "# $/MWh of load shed.\nvalue_of_lost_load = 10000" in (tmp_path / "case/case.toml").read_text()
    plan = co.read_case(tmp_path / "case").coopt.optimize(method="direct", progress=False)
    assert plan.costs["load_shedding"] == pytest.approx(0, abs=1)
    assert plan.costs["transmission_investment"] > 0


@pytest.mark.slow
def test_an_imported_grid_gets_a_year_and_candidates_at_the_users_figures(tmp_path):
    rule = "max_circuits = 2\n[[classes]]\nkv = 230\ncost_per_mile = 3e6\n"
    rule += "surge_impedance_mw = 100\nohms_per_mile = 0.529"
    (tmp_path / "rule.toml").write_text(rule)
    with pytest.warns(co.InputWarning) as warned:
        init(tmp_path / "case", str(saved(triangle(), tmp_path)), tmp_path / "rule.toml", ["years=2030,2040"])
    case = read_tables(tmp_path / "case")
    assert case.blocks[["year", "hours"]].to_numpy().tolist() == [[2030, 8760], [2040, 8760]]
    # 0.1 per unit at 230 kV is 52.9 ohms, or 100 miles, over which a line carries twice its surge loading.
    figures = case.candidate_lines[["cost", "max_mw", "max_circuits"]]
    assert np.allclose(figures, [[3e8, 200, 2], [3e8, 80, 2], [3e8, 200, 2]])
    assert any("reactance gives the length" in str(w.message) for w in warned)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("min_mile = 1", "did you mean 'min_miles'"),
        ("[[classes]]\nkv = 230", "each with kv, cost"),
        ("=", "TOML"),
    ],
)
def test_a_bad_rule_is_refused(rule, message, tmp_path):
    (tmp_path / "rule.toml").write_text(rule)
    with pytest.raises(co.InputError, match=message):
        init(tmp_path / "case", rule=tmp_path / "rule.toml")


@pytest.mark.slow
def test_reduce_writes_a_case_and_prints_the_flow_error(tmp_path, capsys):
    quietly(reduce, str(saved(triangle(), tmp_path)), tmp_path / "out.xlsx", keep=["1, 3"])
    assert read_tables(tmp_path / "out.xlsx").lines["x_pu"].to_dict() == pytest.approx(
        {"1-3": 0.1, "1 ~ 3": 0.2}
    )
    # Bus 2's 75 MW put 25 MW on line 1-3, and 50 MW or none once they are at one end.
    assert capsys.readouterr().out.splitlines()[-1].split()[-3:] == ["25.0", "25.0", "33.3%"]


def test_cluster_writes_the_blocks_and_prints_their_error(tmp_path, capsys):
    write_case(windy_case(hours=8760), tmp_path / "hourly")
    cluster(str(tmp_path / "hourly"), tmp_path / "out", ["blocks=1", "years=2030"])
    case = quietly(read_tables, tmp_path / "out")
    assert (case.blocks["hours"].tolist(), len(case.hourly)) == ([8760], 8760)
    error = case.blocks["sun"][0] / case.hourly["sun"].mean() - 1
    assert f"{error:+.1%}" in next(line for line in capsys.readouterr().out.splitlines() if "sun" in line)


def test_cluster_needs_hours(cases, tmp_path):
    with pytest.raises(co.InputError, match="nothing to cluster"):
        cluster(str(cases / "mixed-0"), tmp_path / "out")


@pytest.mark.parametrize(
    "command", [lambda out: init(out), lambda out: reduce("x", out), lambda out: cluster("x", out)]
)
def test_nothing_is_overwritten(command, tmp_path):
    (tmp_path / "buses.csv").write_text("mine")
    with pytest.raises(co.InputError, match="already exists"):
        command(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
