"""Warnings come from the truest check that was made of each plan."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hourly_cases import small_case
from report_cases import remote_wind

from pypsa_coopt.case.files.write import write_case
from pypsa_coopt.cli import main
from pypsa_coopt.core.copies import detached_copy
from pypsa_coopt.core.planning_data import keep
from pypsa_coopt.formats.sources import network_for
from pypsa_coopt.report import wording
from pypsa_coopt.report.results import Scenario, gather
from pypsa_coopt.report.shortfalls import shortfalls
from pypsa_coopt.report.tables.catalogue import compile_tables
from pypsa_coopt.report.text.findings import answer


def run(*arguments):
    with pytest.raises(SystemExit) as ended:
        main([*map(str, arguments), "--workers", "1", "--no-report"])
    assert not ended.value.code


def plain(text):
    return text.replace(wording.NBSP, " ").replace("“", "'").replace("”", "'")


def reported(folder):
    """The warnings by topic, and the answer."""
    results = gather(folder)
    tables = compile_tables(results)
    warnings = tables["notes"].query("level != 'note'").groupby("topic")["text"].agg(" ".join)
    return warnings.map(plain), answer(results.scenarios[0], tables)


@pytest.mark.slow
def test_every_hour_overrules_the_blocks_both_ways(tmp_path, capsys):
    """Gas gives 60 MW, and 200 MW of wind blow in one hour of four, against a demand of 100 MW.

    The block of 2030 has a quarter of the wind in all hours: a share of 50%, 100 t, and nothing shed. Over
    the hours, 100 MWh are delivered and 100 curtailed, gas emits 3 * 60 * 0.5 = 90 t, and 3 * 40 MWh are
    shed. In 2031 demand is 60 MW, which the block doubles, so it alone sheds; the hours emit 90 t.
    """
    case = small_case(
        {"years": [2030, 2031]},
        buses="bus,state\nA,CO\nB,CO",
        fuels="fuel,price\ngas,1",
        generators="""
            generator,bus,technology,capacity_mw,heat_rate,fuel,profile
            gas,B,gas,60,10,gas,
            farm,B,wind,200,,,wind
            """,
        loads="load,bus,mw,mw_2031,profile\ntown,B,100,60,demand",
        policies="policy,kind,limit,limit_2031,states\nclean act,renewable_share,0.5,0,CO\n"
        "air act,emission_cap,101,inf,CO",
        blocks="year,block,hours,wind,demand\n2030,all,4,0.25,1\n2031,all,4,0.25,2",
    )
    case = replace(case, hourly=pd.DataFrame({"wind": [1.0, 0, 0, 0], "demand": 1.0}))
    network_for(case).coopt.optimize("direct", progress=False).save(tmp_path)
    warnings, _ = reported(tmp_path)
    assert (
        warnings["Load shedding"] == "On blocks, the co-optimized plan sheds 40 MWh in 2031 (8.3% of demand)."
    )

    run("evaluate", tmp_path)
    warnings, said = reported(tmp_path)
    shedding = "Over every hour, the co-optimized plan sheds 120 MWh in 2030 (30% of the demand planned for)."
    assert warnings["Load shedding"] == shedding
    assert "share 'clean act': it delivers 25% in 2030 (50% required)" in warnings["Missed policy"]
    assert "air act" not in warnings["Missed policy"]
    assert "curtails 100 MWh in 2030 (0 MWh planned) and 140 MWh in 2031" in warnings["Curtailment"]
    assert plain(said.caveat).endswith("plan misses the renewable share 'clean act' and sheds load.")
    assert [(verdict.level, shedding in plain(verdict.detail)) for verdict in said.verdicts] == [
        ("warning", True)
    ]
    printed = capsys.readouterr()
    assert f"warning: base: {shedding}" in printed.err and printed.out.count("MISSES") == 1


@pytest.mark.slow
def test_real_lines_show_what_the_plan_sheds(tmp_path, capsys):
    """One new circuit of 60 MW is planned beside a line of 40. With twice its reactance it carries only 20,
    so 40 MWh are shed: 300 + 600 + 40,000. The repair builds three circuits, which shed nothing.
    """
    case = small_case(
        lines="line,from_bus,to_bus,kind,x_pu,max_mw\nAB,A,B,preserved,0.1,40",
        candidate_lines="line,from_bus,to_bus,x_pu,max_mw,cost\nnew,A,B,0.2,60,300",
        generators="generator,bus,technology,capacity_mw,vom\ncheap,A,coal,500,10",
    )
    network_for(case).coopt.optimize("direct", progress=False).save(tmp_path)
    run("physics", tmp_path, "--rounds", 1)
    warnings, said = reported(tmp_path)
    assert warnings.to_dict() == {
        "Load shedding": "With real lines, the co-optimized plan sheds 40 MWh in 2030 (40% of demand)."
    }
    assert said.caveat.startswith("With real lines as built, it costs $40,900. With real lines, the co-")
    assert "cooptimized, redispatched: at most 40 MWh shed" in capsys.readouterr().out


@pytest.mark.slow
def test_a_study_warns_of_what_its_plans_shed_over_every_hour_with_real_lines(tmp_path, capsys):
    """As above, in every other hour of a year: only 60 MW of 100 arrive, in 4,380 hours."""
    files = small_case(
        {"blocks": 2, "peak_hours": 0},
        lines="line,from_bus,to_bus,kind,x_pu,max_mw\nAB,A,B,preserved,0.1,40",
        candidate_lines="line,from_bus,to_bus,x_pu,max_mw,cost\nnew,A,B,0.2,60,300000",
        generators="generator,bus,technology,capacity_mw,vom\ncheap,A,coal,500,10",
        loads="load,bus,mw,profile\ncity,B,100,demand",
        blocks="year,block,hours,demand\n2030,high,4380,1\n2030,low,4380,0.5",
    )
    write_case(replace(files, hourly=pd.DataFrame({"demand": [1, 0.5] * 4380})), tmp_path / "case")
    run("study", tmp_path / "case", "--out", tmp_path / "out", "--iterations", 1)
    text = "Over every hour with real lines, each of the co-optimized and sequential plans sheds 175 GWh"
    assert reported(tmp_path / "out")[0]["Load shedding"].startswith(text)
    assert text in capsys.readouterr().err


def rows(columns, *values):
    return pd.DataFrame([("base", *row) for row in values], columns=["scenario", *columns.split()])


def hourly(**shed):
    columns = "plan year estimated_shed_mwh true_shed_mwh estimated_curtailed_mwh true_curtailed_mwh"
    return rows(columns, *[(plan, 2030, 0.0, mwh, 0.0, 0.0) for plan, mwh in shed.items()])


def told(**tables):
    return [plain(found.text) for found in shortfalls(Scenario.of(remote_wind()), tables)]


def test_a_check_overrules_only_those_that_have_no_more_than_it():
    """The hours and the physics check each lack what the other has. The study's check has both."""
    columns, shed = "plan stage kind policy year limit value", ("shed_mwh", "", 2030, np.nan)
    physics = rows(
        columns, ("cooptimized", "redispatched", *shed, 12.0), ("cooptimized", "repaired", *shed, 6.0)
    )
    study = remote_wind()
    n = detached_copy(study.cooptimized.network)
    keep(n, hourly=pd.DataFrame({"flat": [1.0]}))
    scenario = Scenario.of(replace(study.cooptimized, network=n))
    tables = {"hourly": hourly(cooptimized=24.0), "physics_outcomes": physics}
    checks = [(found.plans[0], found.check) for found in shortfalls(scenario, tables)]
    repaired = ("repaired_cooptimized", "with real lines")
    assert checks == [("cooptimized", "over every hour"), ("cooptimized", "with real lines"), repaired]
    tables["real_lines_outcomes"] = rows(columns, ("cooptimized", "", *shed, 0.0))
    assert [(found.plans[0], found.check) for found in shortfalls(scenario, tables)] == [repaired]


def test_every_plan_of_a_study_is_warned_of():
    found = told(hourly=hourly(cooptimized=0.0, sequential=12.0, generation_only=24.0, refined=6.0))
    assert [text.split(" in 2030")[0] for text in found] == [
        "Over every hour, the sequential plan sheds 12 MWh",
        "Over every hour, the generation-only plan sheds 24 MWh",
        "Over every hour, the refined plan sheds 6 MWh",
    ]


def test_a_cap_that_is_narrowly_missed_shows_the_digits_that_differ():
    limits = [
        ("sequential", name, "emission_cap", 2030, 2e6, 2e6, t)
        for name, t in (("a", 2.001e6), ("b", 2e6 + 1))
    ]
    (text,) = told(hourly_policies=rows("plan policy kind year limit estimated true", *limits))
    assert "misses the emission cap 'a': it emits 2.001 Mt in 2030 (2 Mt allowed)" in text


def test_overloads_and_other_weather_are_warned_of():
    screening = rows(
        "plan outage year status worst_loading_share worst_line",
        ("cooptimized", "north", 2030, "overloads", 1.2, "south"),
        ("cooptimized", "south", 2030, "overloads", 1.5, "north"),
        ("sequential", "south", 2030, "withstood", 0.5, "north"),
    )
    weather = rows(
        "plan weather_year year shed_mwh", ("sequential", 2, 2030, 5.0), ("sequential", 3, 2030, 9.0)
    )
    real = rows("plan real_cost_usd", ("cooptimized", np.inf), ("sequential", 4200.0))
    stuck, outages, other = told(outage_screening=screening, other_weather_years=weather, real_lines=real)
    assert stuck.startswith("With real lines, the co-optimized plan has no feasible dispatch")
    assert "after 2 outages: south and north. Without south, north carries 150% of its" in outages
    assert other.endswith("the sequential plan sheds up to 9 MWh in 2030, with the weather of year 3.")
