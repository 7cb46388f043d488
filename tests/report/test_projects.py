"""Each build by name, year and undiscounted capital, and each retirement."""

import re

import numpy as np
import pandas as pd
import pypsa
import pytest
from paper_cases import paper_network, solve
from report_cases import EAST, remote_wind, remote_wind_tables
from storage_cases import row, storage_case

import pypsa_coopt as co
from pypsa_coopt.formats.sources import network_for
from pypsa_coopt.report.page.projects import projects
from pypsa_coopt.report.results import Scenario

CAPITAL, ANNUAL = "undiscounted_capital_usd", "annual_capital_usd"


@pytest.mark.slow
@pytest.mark.parametrize("annuity", [{}, {"annuity_years": 30}])
def test_capital_is_what_was_stated_however_it_is_levelled(annuity):
    """From 2035 B needs 100 MW. The old plant costs more to keep than the 2 $/MW of retiring it.

    Wind, 20 MW at 7 $/MW, is decided five years ahead. The line and one circuit bring the other 80 MW, but
    only with a phase shifter: 2 * 30 for the circuit, and 40 MW * 0.5 for the shifter.
    """
    settings = {"years": [2030, 2035], "final_years": 3, "discount_rate": 0.1, "transmission_cost_factor": 2}
    settings |= {"whole_circuits": True, "candidate_kvl": True, "phase_shifter_cost": 0.5}
    n = paper_network(
        settings | annuity | {"early_retirement": True},
        lines="line,from_bus,to_bus,kind,x_pu,max_mw\nAB,A,B,preserved,0.1,40",
        candidate_lines="line,from_bus,to_bus,x_pu,max_mw,cost,max_circuits,lifetime\nCedar,A,B,0.2,40,30,1,50",
        generators="""
            generator,bus,technology,capacity_mw,vom,fom,retirement_cost
            cheap,A,coal,500,10,,
            old,B,gas,30,900,500,2
            """,
        candidate_generators="""
            generator,bus,technology,capex,capex_2035,max_mw,lead_time,lifetime
            farm,B,wind,7,1,20,5,20
            """,
        loads="load,bus,mw,mw_2035\ncity,B,0,100",
    )
    found = co.tables(solve(n, proven=False))
    columns = ["kind", "name", "decision_year", "in_service_year", "built_mw", "phase_shifter", CAPITAL]
    assert found["projects"][columns].to_numpy().tolist() == [
        ["generation", "farm", 2030, 2035, pytest.approx(20), False, pytest.approx(140)],
        ["transmission", "Cedar", 2035, 2035, pytest.approx(40), True, pytest.approx(80)],
    ]
    assert found["projects"][ANNUAL].isna().all()
    assert [
        found[f"{role}_builds"][CAPITAL].item() for role in ("generation", "transmission")
    ] == pytest.approx([140, 80])
    retired = found["retirements"][["name", "year", "retired_mw", "undiscounted_cost_usd"]]
    assert retired.to_numpy().tolist() == [["old", 2030, pytest.approx(30), pytest.approx(60)]]


@pytest.mark.slow
def test_storage_pays_for_its_power_and_its_energy_in_one_row():
    """30 MW are short for two hours. The pack gives 10 MW for 10 * (1 + 2 * 2), the tank 20 * 3 + 40 * 4."""
    offers = [
        row("pack", capex=1, energy_capex=2, duration=2, max_mw=10),
        row("tank", capex=3, energy_capex=4),
    ]
    case = storage_case([50, 50, 130, 130], candidate_storage=pd.concat(offers).fillna(""))
    found = co.tables(solve(network_for(case)))
    table = found["projects"].set_index("name")
    assert table[["kind", "bus"]].drop_duplicates().to_numpy().tolist() == [["storage", "B"]]
    assert table[["built_mw", "built_mwh", CAPITAL]].to_numpy() == pytest.approx(
        np.array([[20, 40, 220], [10, 20, 50]])
    )


def test_a_plain_network_has_capital_where_it_can_be_known():
    """10 MW of each are added. At no interest over 20 years, 5 a year repay 100, which is the capital."""
    n = pypsa.Network()
    n.snapshot_weightings.loc[:, :] = 8760.0
    n.add("Bus", "A")
    n.add("Load", "town", bus="A", p_set=35)
    terms = {"bus": "A", "p_nom_extendable": True, "p_nom_max": 10, "fom_cost": 1}
    n.add("Generator", "stated", overnight_cost=300, discount_rate=0.07, lifetime=25, **terms)
    n.add("Generator", "implied", capital_cost=5, discount_rate=0.0, lifetime=20, **terms)
    n.add("Generator", "yearly", capital_cost=8, **terms | {"p_nom": 5, "p_nom_max": 15})
    plan = n.coopt.optimize("direct", progress=False)
    found = co.tables(plan)
    table = found["projects"].set_index("name")[[CAPITAL, ANNUAL]].fillna(-1)
    assert table.to_numpy() == pytest.approx(np.array([[3000, -1], [1000, -1], [-1, 80]]))
    ((listed,),) = (one.exhibits for one in projects(Scenario.of(plan), found))
    assert "$4,000 of undiscounted capital and $80 of annual capital" in listed.caption
    assert "only an annualised capital_cost" in listed.caption


@pytest.mark.slow
def test_the_page_names_the_builds_of_each_plan_as_text(written):
    section = re.search(
        r'<section id="projects">.*?</section>', (written / "report.html").read_text("utf-8"), re.S
    )[0]
    assert '<td class="text">=new()</td>' in section and '<td class="text">=line</td>' in section
    assert "<script>" not in section and "&lt;/script&gt;_wind" in section
    assert section.count("Generation-only plan") == 2
    stored = pd.read_csv(written / "tables" / "projects.csv", encoding="utf-8-sig")
    assert {"'=new()", "'=line"} <= set(stored.loc[stored["scenario"] == f"'{EAST}", "name"])


def test_hundreds_of_builds_are_all_named_with_sizes_that_can_be_read():
    found = remote_wind_tables()
    many = found["projects"].iloc[[0] * 300].assign(name=range(300), built_mw=[9000.0] + [0.4] * 299)
    ((listed,), *_) = (
        one.exhibits for one in projects(Scenario.of(remote_wind()), {"projects": many.astype({"name": str})})
    )
    size = [column.title for column in listed.columns].index("Built")
    assert len(listed.rows) == 300 and [listed.rows[at][0][size] for at in (0, -1)] == ["9,000.0", "0.4"]
