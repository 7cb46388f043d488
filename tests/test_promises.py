"""What was released keeps working: stored files, names, arguments, flags, columns and result files."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
import surface

import pypsa_coopt as co
from pypsa_coopt import cli

STORED = Path(__file__).parent / "stored"
SURFACES = {"0.1": STORED / "surface.json", "0.2": STORED / "0.2" / "surface.json"}
SOLVE_OPTIONS = {
    "method",
    "solver_name",
    "solver_options",
    "gap",
    "time_limit",
    "workers",
    "client",
    "progress",
}


@pytest.fixture(params=SURFACES)
def release(request):
    return json.loads(SURFACES[request.param].read_text())


def breaks(released, now):
    """The arguments by which a call that fitted the released signature no longer means the same."""
    by_name = {name: (at, kind, default) for at, (name, kind, default) in enumerate(now)}
    takes_any = any(kind == "VAR_KEYWORD" for _, kind, _ in now)
    broken = []
    for position, (name, kind, default) in enumerate(released):
        at, new_kind, new_default = by_name.get(name, (None, None, None))
        if kind == "VAR_KEYWORD":
            holds = takes_any or (name == "options" and by_name.keys() >= SOLVE_OPTIONS)
        else:
            is_placed = at is not None if kind == "KEYWORD_ONLY" else (at, new_kind) == (position, kind)
            holds = is_placed and default in (None, new_default)
        if not holds:
            broken.append(name)
    known = {name for name, *_ in released}
    return broken + [
        name for name, kind, default in now if name not in known and default is None and "VAR" not in kind
    ]


def test_the_comparison_notices_each_kind_of_break():
    a, b, c = (
        ["a", "POSITIONAL_OR_KEYWORD", None],
        ["b", "POSITIONAL_OR_KEYWORD", "1"],
        ["c", "KEYWORD_ONLY", "2"],
    )
    assert breaks([a, b], [a, b, c]) == []
    assert breaks([a, b], [b, a]) == ["a", "b"]
    assert breaks([a, b], [a, ["b", "KEYWORD_ONLY", "1"]]) == ["b"]
    assert breaks([c], [["c", "KEYWORD_ONLY", "3"]]) == breaks([c], []) == ["c"]
    assert breaks([], [a]) == ["a"]


def test_released_names_and_arguments_remain(release):
    now = surface.calls()
    assert release["calls"].keys() <= now.keys()
    for name, released in release["calls"].items():
        assert now[name] is None if released is None else breaks(released, now[name]) == [], name
    for name, released in release["errors"].items():
        assert set(released) <= set(surface.errors()[name]), name


def test_released_flags_remain_with_their_defaults(release):
    now = surface.flags()
    for name, released in release["flags"].items():
        assert set(released["choices"]) <= set(now[name]["choices"]), name
        assert {**now[name], "choices": released["choices"]} == released, name
    assert not [
        name
        for name in now.keys() - release["flags"].keys()
        if now[name]["required"] and f"{name.split()[0]} #1" in release["flags"]
    ]


@pytest.mark.slow
def test_released_files_columns_and_keys_remain_in_their_order(tmp_path, monkeypatch):
    monkeypatch.setattr("pypsa_coopt.case.sheets.hourly.COMMON_YEAR", hours := 219)
    now = surface.results(tmp_path, hours)
    for path in SURFACES.values():
        results = json.loads(path.read_text())["results"]
        assert results.keys() - now.keys() == set()
        for name, released in results.items():
            assert [entry for entry in now[name] if entry in released] == released, name


def test_results_of_format_1_open_whole():
    summary = json.loads((STORED / "1" / "results" / "summary.json").read_text())["scenarios"]["dear carbon"]
    study = co.Study.load(STORED / "1" / "results")
    assert study.iterations["total_cost"].tolist() == [row["total_cost"] for row in summary["iterations"]]
    for name in ("cooptimized", "generation_only", "sequential"):
        assert getattr(study, name).costs.to_dict() == pytest.approx(summary[name]["costs"])
    assert co.tables(study)["congested_paths"].size > 0


@pytest.mark.slow
@pytest.mark.parametrize("source", ["case.xlsx", "results/networks/dear_carbon-cooptimized.nc"])
def test_cases_and_networks_of_format_1_plan_as_they_did(source):
    summary = json.loads((STORED / "1" / "results" / "summary.json").read_text())["scenarios"]["dear carbon"]
    plan = co.read_case(STORED / "1" / source, "dear carbon").coopt.optimize(progress=False)
    assert plan.total_cost == pytest.approx(summary["cooptimized"]["total_cost"], rel=1e-8)


RESULTS_OF_0_2 = {
    "hours": ("hours", 276.226, 1.420, {}),
    "days": ("days", 277.923, 1.458, {}),
    "outages": ("blocks", 385.946, 1.38, {}),
    "real-lines": ("blocks", 364.865, 1, {}),
    "retirement": ("blocks", 385.946, 1.13, {"old": 40.595, "peaker": 60}),
}
"""As that release gave them: the resolution, the MW of wind, the circuits, and the MW that retire."""


def summary_of_0_2(name):
    return json.loads((STORED / "0.2" / name / "summary.json").read_text())


@pytest.mark.slow
@pytest.mark.parametrize("name", RESULTS_OF_0_2)
def test_results_of_0_2_open_whole_and_plan_as_they_did(name):
    resolution, wind, circuits, retired = RESULTS_OF_0_2[name]
    summary, stored = summary_of_0_2(name), co.Plan.load(STORED / "0.2" / name)
    assert (stored.total_cost, stored.lower_bound) == (summary["total_cost"], summary["lower_bound"])
    assert stored.costs.to_dict() == pytest.approx(summary["costs"], abs=1e-3)
    again = co.read_case(STORED / "0.2" / name / "networks" / "plan.nc").coopt.optimize(
        progress=False, workers=1
    )
    assert again.total_cost == pytest.approx(stored.total_cost, rel=2e-5)
    assert stored.generation.query("name == 'farm'")["mw"].sum() == pytest.approx(wind, abs=1e-3)
    assert stored.transmission["circuits"].sum() == pytest.approx(circuits, abs=1e-3)
    for plan in (stored, again):
        assert plan.resolution == resolution
        assert plan.retirements.set_index("name")["mw"].to_dict() == pytest.approx(retired, abs=1e-3)
        assert set(plan.outages["outage"]) == ({"AB", "AC", "CB"} if name == "outages" else set())


@pytest.mark.slow
def test_a_case_of_0_2_with_storage_plans_as_it_did():
    n = co.read_case(STORED / "0.2" / "storage.xlsx", overrides={"resolution": "days", "days": 4})
    plan = n.coopt.optimize(progress=False)
    assert plan.total_cost == pytest.approx(summary_of_0_2("days")["total_cost"], rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", RESULTS_OF_0_2)
def test_results_of_0_2_give_a_report(name, tmp_path):
    folder = shutil.copytree(STORED / "0.2" / name, tmp_path / name)
    with pytest.raises(SystemExit, match=r"^0$"):
        cli.main(["report", str(folder)])
    assert "farm" in (folder / "report.html").read_text(encoding="utf-8")
    assert pd.read_csv(folder / "tables" / "generation_builds.csv")["name"].eq("farm").any()
