import json

import pandas as pd
import pytest
from paper_cases import SETTINGS, TABLES, table

from pypsa_coopt.case.files.write import write_case
from pypsa_coopt.case.make import make_case

pytestmark = pytest.mark.slow
TOWN = {
    "buses": "bus,region,lat,lon\nA,west,45,-120\nB,=<b>east,45,-118",
    "lines": "line,from_bus,to_bus,kind,x_pu,max_mw\nAB,A,B,preserved,0.1,70",
    "generators": """
        generator,bus,technology,capacity_mw,vom,forced_outage_rate,repair_hours
        far,A,coal,500,10,,
        near,B,gas,100,50,0.1,2
        """,
    "loads": "load,bus,mw,profile\nfarm,A,10,demand\ncity,B,100,demand",
}


def written(folder, settings=(), **changes):
    """While the near plant is out, the city lacks 30 MW in one hour of each of two days a year."""
    tables = {name: table(text) for name, text in (TABLES | TOWN | changes).items()}
    hourly = pd.DataFrame({"demand": 2 * ([0.5] * 18 + [1.0] + [0.5] * 5) + [0.5] * 24 * 363})
    write_case(
        make_case(SETTINGS | {"blocks": 2, "peak_hours": 2} | dict(settings), hourly=hourly, **tables), folder
    )
    return folder


def test_it_prints_the_contract_and_adds_to_the_report(run, tmp_path):
    out = tmp_path / "out"
    assert run("study", written(tmp_path / "case"), "--out", out, "--no-report")[0] == 0
    code, printed, _ = run("adequacy", out, "--json")
    plans = json.loads(printed)["scenarios"]["base"]
    assert (code, list(plans)) == (0, ["cooptimized", "sequential"])
    found = plans["cooptimized"]["2030"]
    assert list(found) == ["lolh", "lolh_error", "lole", "lole_error", "eue", "eue_error"]
    for metric, exact in {"lolh": 0.2, "lole": 0.2, "eue": 6.0}.items():
        assert abs(found[metric] - exact) <= 3.5 * found[f"{metric}_error"]
    assert not (out / ".unfinished").exists()

    page = (out / "report.html").read_text(encoding="utf-8")
    said = [
        "misses",
        "is lost, co-optimized plan in 2030<",
        "at 18:00, with 100%",
        "Most falls on B (100%)",
        "The worst event",
    ]
    assert [words for words in said if words not in page] == []
    assert "=&lt;b&gt;east" in page and "<b>east" not in page
    assert pd.read_csv(out / "tables" / "adequacy.csv")["network_share"].tolist() == pytest.approx([1, 1])
    assert "'=<b>east" in pd.read_csv(out / "evaluation" / "adequacy_regions.csv")["region"].tolist()


def test_a_plan_to_a_standard_says_its_cost_and_has_a_bound_where_nothing_is_lost(run, tmp_path):
    offer = "line,from_bus,to_bus,max_mw,cost\ntie,A,B,40,1e5"
    settings = {"max_lole": 0.1, "whole_circuits": True, "simulated_years": 256}
    case, out = written(tmp_path / "case", settings, candidate_lines=offer), tmp_path / "out"
    code, printed, _ = run("solve", case, "--out", out, "--json")
    saved_fuel = 2 * 30 * (50 - 10)
    assert (code, json.loads(printed)["standard"]["cost"]) == (0, pytest.approx(1e5 - saved_fuel))
    found = json.loads(run("adequacy", out, "--json", "--most-years", 300)[1])["scenarios"]["base"]
    year = found["cooptimized"]["2030"]
    assert (year["lole"], year["lole_upper"]) == pytest.approx((0, 0.01))
    assert "only within their error" in (out / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "message"),
    [(["--year", 1999], "1999 is not a planning year"), (["--tolerance", 5], "such as 0.05")],
)
def test_a_bad_option_is_named(run, tmp_path, options, message):
    code, _, error = run("adequacy", written(tmp_path / "case"), "--out", tmp_path / "out", *options)
    assert code == 2 and message in error
