"""A case with storage, through everything that a case goes through."""

from functools import cache

import pandas as pd
import pytest
from paper_cases import solve
from storage_cases import rich_case

from pypsa_coopt import evaluate, line_benefits, write_report
from pypsa_coopt.formats.sources import network_for
from pypsa_coopt.formats.to_case.convert import to_case

pytestmark = pytest.mark.slow
SETTINGS = {"hours": {"resolution": "hours"}, "days": {"resolution": "days", "days": 3}}
RESOLUTIONS = ["hours", pytest.param("days", marks=pytest.mark.long)]


def case_on(resolution, **settings):
    return rich_case(**SETTINGS[resolution], **settings)


@cache
def study_on(resolution):
    study = network_for(case_on(resolution)).coopt.compare(1, "direct", progress=False)
    assert study.cooptimized.status == "optimal" and "other" not in study.cooptimized.costs
    return study


@pytest.mark.parametrize("resolution", RESOLUTIONS)
def test_storage_survives_convert(resolution):
    case = case_on(resolution)
    back = to_case(network_for(case))
    for name in ("storage", "candidate_storage"):
        given, kept = getattr(case, name), getattr(back, name)
        assert kept.index.tolist() == given.index.tolist()
        stated = given.notna() & (given != "")
        assert (kept.reindex(columns=given.columns)[stated] == given[stated])[stated].all(axis=None)
    assert solve(network_for(back)).total_cost == pytest.approx(study_on(resolution).cooptimized.total_cost)


def test_a_plan_on_every_hour_costs_the_same_when_evaluated():
    plan = study_on("hours").cooptimized
    assert set(plan.generation["name"]) >= {"pack", "tank", "tank energy"}
    assert evaluate(plan, progress=False).totals["true_cost"].item() == pytest.approx(plan.total_cost)


@pytest.mark.parametrize("resolution", RESOLUTIONS)
def test_the_report_counts_storage(resolution, tmp_path):
    study = study_on(resolution)
    write_report(study, tmp_path)
    built = study.cooptimized.generation.groupby("name")["mw"].sum()
    energy = pd.read_csv(tmp_path / "tables" / "storage_builds.csv")
    assert energy["cooptimized_mwh"].item() == pytest.approx(
        4 * built["pack"] + built["tank energy"], rel=1e-4
    )
    power = pd.read_csv(tmp_path / "tables" / "generation_builds.csv")
    power = power[(power["plan"] == "cooptimized") & (power["technology"] == "battery")]
    assert power["electric_mw"].sum() == pytest.approx(built["pack"] + built["tank"], rel=1e-4)
    by_bus = pd.read_csv(tmp_path / "tables" / "who_gains_by_bus.csv")
    assert by_bus["bus"].tolist() == ["A", "B", "C"]


def test_a_store_gains_from_a_line_where_it_stands():
    gains = line_benefits(study_on("hours").cooptimized, progress=False).gains
    assert gains["region"].tolist() == ["A", "B", "C"]


@pytest.mark.parametrize("resolution", RESOLUTIONS)
def test_real_lines_and_outages_cost_more(resolution):
    plain = study_on(resolution).cooptimized.total_cost
    real = solve(network_for(case_on(resolution, candidate_kvl=True)), "auto", proven=False).total_cost
    secure = solve(network_for(case_on(resolution, security="n-1")), "auto", proven=False).total_cost
    assert plain * (1 - 1e-6) <= real < secure
