"""The two examples on systems that others made."""

import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from pypsa_coopt.case.files.read import read_tables
from pypsa_coopt.cli import main

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def commands_run_in_this_process(monkeypatch):
    def call(words):
        assert words[:3] == [sys.executable, "-m", "pypsa_coopt"]
        with pytest.raises(SystemExit) as ended:
            main(words[3:])
        return ended.value.code

    monkeypatch.setattr(subprocess, "call", call)


def example(name):
    return runpy.run_path(str(Path(__file__).parents[1] / "examples" / name))["main"]


def assert_ordered(study):
    sequential = study.sequential.total_cost
    assert study.cooptimized.status == "optimal"
    assert study.cooptimized.total_cost <= sequential * (1 + 1e-6)
    assert sequential < study.generation_only.total_cost


def test_rts_gmlc_in_its_own_layout(reference, tmp_path):
    flat = reference / "data/rts_gmlc"
    for file in flat.glob("*.csv"):
        place = "timeseries_data_files/Any" if file.name.startswith("DAY_AHEAD") else "SourceData"
        (folder := tmp_path / "download/RTS_Data" / place).mkdir(parents=True, exist_ok=True)
        shutil.copy(file, folder)
    assert_ordered(example("rts_gmlc.py")(tmp_path / "download", tmp_path / "rts", iterations=1))

    case = read_tables(tmp_path / "rts")
    assert (len(case.buses), len(case.hourly), len(case.candidate_lines)) == (73, 8784, 120)
    blocks = case.blocks[case.blocks["year"] == 2020]
    energy = blocks["hours"] @ blocks[case.loads["profile"]].to_numpy() @ case.loads["mw"]
    assert energy == pytest.approx(pd.read_csv(flat / "DAY_AHEAD_regional_Load.csv").iloc[:, 4:].sum().sum())


def test_wecc240(reference, tmp_path):
    assert_ordered(example("wecc240.py")(reference / "data/wecc240", tmp_path / "wecc", iterations=1))
    case, bus = read_tables(tmp_path / "wecc"), pd.read_csv(reference / "data/wecc240/bus.csv")
    assert len(case.buses) == (bus["BASE_KV"] >= 230).sum()
    assert case.loads["mw"].sum() == pytest.approx(100 * bus["PD"].sum())
    assert len(case.candidate_lines) == len(case.lines)
