import pandas as pd
import pytest
from circuit_cases import KVL, OLD_LINE
from paper_cases import paper_case

from pypsa_coopt.case.files.write import write_case

pytestmark = pytest.mark.slow
TABLES = {
    "buses": "bus,region,lat,lon\nA,west,45,-120\nB,east,45,-118",
    "lines": OLD_LINE + "\nother,A,B,preserved,0.1,40",
    "candidate_lines": "line,from_bus,to_bus,x_pu,max_mw,cost,max_circuits\n=<b>new,A,B,0.1,60,300,1",
}


def test_a_plan_gets_its_benefits_its_ranges_and_a_page_and_is_compared_with_a_cancellation(run, tmp_path):
    case, out, without = tmp_path / "case", tmp_path / "out", tmp_path / "without"
    write_case(paper_case({**KVL, "security": "n-1"}, **TABLES), case)
    assert run("benefits", case, "--out", out, "--no-report")[0] == 0
    assert run("alternatives", out, "--within", "1%")[0] == 0
    benefits = pd.read_csv(out / "evaluation" / "project_benefits.csv")
    assert benefits["project"].tolist() == ["(portfolio)", "'=<b>new"]
    assert benefits["benefit"].tolist() == pytest.approx([1600, 1600])
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "=&lt;b&gt;new" in page and "=<b>new" not in page
    assert all(words in page for words in ("Order 1920", "No compliance is claimed", "Assumptions"))

    builds = pd.read_csv(out / "tables" / "transmission_builds.csv")
    builds.assign(built_mw=0, circuits=0).to_csv(tmp_path / "cancelled.csv", index=False)
    assert run("solve", case, "--builds", tmp_path / "cancelled.csv", "--out", without)[0] == 0
    assert "=<b>new" in run("diff", out, without)[1]

    code, _, error = run("alternatives", out, "--within", "much")
    assert code == 2 and "such as 0.1%" in error
