"""A short run through each library that the package depends on. It needs no test tools."""

import gzip
import json
import runpy
import subprocess
import sys
from contextlib import chdir
from math import isclose
from pathlib import Path
from tempfile import TemporaryDirectory

import pypsa

import pypsa_coopt as co

PROJECT = Path(__file__).resolve().parents[1]


def command(*arguments: str) -> str:
    whole = [sys.executable, "-m", "pypsa_coopt", *arguments]
    return subprocess.run(whole, check=True, stdout=subprocess.PIPE, text=True).stdout


def plan_on_every_hour() -> None:
    result = runpy.run_path(str(PROJECT / "docs/tutorials/own_network.py"))
    plan = result["plan"]
    assert plan.status == "optimal" and plan.total_cost < result["true_cost"]
    assert plan.solver["hours_by_highs"] == 0 < plan.solver["subproblem_hours"]


def study_a_workbook() -> None:
    assert "--scenario" in command("study", "--help")
    command("init", "case.xlsx")
    printed = command("study", "case.xlsx", "--scenario", "reference", "--json", "--out", "study")
    summary = json.loads(printed)["scenarios"]["reference"]
    assert "<svg" in Path("study/report.html").read_text(encoding="utf-8")

    n = co.Study.load("study").cooptimized.network
    decomposed = n.coopt.optimize(method="decomposed")
    assert isclose(decomposed.total_cost, summary["cooptimized"]["total_cost"], rel_tol=1e-5)


def sweep_in_processes() -> None:
    sweep = co.sweep("case.xlsx", {"discount_rate": [0.03, 0.07]}, out="sweep", iterations=1, workers=2)
    assert sweep.table["status"].tolist() == ["optimal", "optimal"]


def plan_to_a_standard() -> None:
    n = pypsa.Network(snapshots=range(24))
    n.add("Bus", "town")
    n.add("Load", "town", bus="town", p_set=100)
    failures = {"forced_outage_rate": 0.1, "repair_hours": 2, "unit_mw": 30}
    n.add("Generator", "gas", bus="town", p_nom=150, marginal_cost=10, **failures)
    n.add("StorageUnit", "battery", bus="town", p_nom_extendable=True, capital_cost=100, max_hours=4)
    n.coopt.update_settings(max_eue_share=0.004, simulated_years=128)
    plan = n.coopt.optimize()
    assert plan.cost_of_standard > 0 and 0 < co.adequacy(plan).years["eue"].item() < 0.007 * 2400


def read_hdf5() -> None:
    packed = (PROJECT / "tests/formats/files/pandas-2.h5.gz").read_bytes()
    Path("network.h5").write_bytes(gzip.decompress(packed))
    assert len(co.read_case("network.h5").buses) > 1


if __name__ == "__main__":
    with TemporaryDirectory() as scratch, chdir(scratch):
        plan_on_every_hour()
        study_a_workbook()
        sweep_in_processes()
        plan_to_a_standard()
        read_hdf5()
    print("The smoke test passed.")
