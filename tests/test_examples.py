"""Every example runs, those on wi312 at a reduced size."""

import re
import runpy
import sys
from pathlib import Path

import pytest

import pypsa_coopt as co

pytestmark = pytest.mark.slow
PROJECT = Path(__file__).parents[1]


@pytest.fixture
def run(tmp_path, monkeypatch):
    def example(name, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        return runpy.run_path(str(PROJECT / "examples" / name), run_name="__main__")

    return example


def test_quick_start_misses_the_remote_wind_in_turn(run, tmp_path):
    study = run("quick_start.py")["study"]
    assert "ridge wind" in study.cooptimized.generation["name"].tolist()
    assert "ridge wind" not in study.sequential.generation["name"].tolist()
    assert study.saving > 0.05 * study.cooptimized.total_cost
    assert (tmp_path / "results" / "quick-start" / "report.html").is_file()


def test_own_constraint_binds_with_both_drivers(run):
    result = run("own_constraint.py")
    assert result["plan"].generation["mw"].sum() == pytest.approx(800)
    assert result["n"].objective == pytest.approx(result["plan"].total_cost)


def test_netcdf_round_trip(run, cases, capsys):
    run("netcdf_round_trip.py", cases / "mixed-3")
    assert re.findall(r"([\d,]+) \$", capsys.readouterr().out) == ["6,891,713,719"] * 3


def test_western_interconnection(run):
    studies = run("western_interconnection.py", "--small")["studies"]
    costs = {name: study.cooptimized.total_cost for name, study in studies.items()}
    assert costs["case3"] < costs["case1"] < costs["case2"]
    assert all(study.status == "optimal" for study in studies.values())
    assert co.plot_map(studies["case1"]).axes


def test_offering_the_hvdc_line_does_not_raise_the_cost(run):
    result = run("hvdc_wyoming.py", "--small")
    assert result["offered"].lower_bound <= result["without"].total_cost
    assert (result["offered"].network.links["candidate"] == result["NAME"]).any()
