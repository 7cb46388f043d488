"""Marginal ELCC, on paper and against differences of simulations with the same random numbers."""

import numpy as np
import pytest
from failing_cases import case_network, grid, judged, planned, plant

import pypsa_coopt as co


def credits(found):
    return found.credits.set_index(["name", "region"])["elcc"]


def test_a_credit_is_the_output_in_the_hours_of_risk():
    """Only the hours 1 to 3 are short, at b. A battery of two hours covers two of them."""
    n = grid({"a": 0, "b": [10, 50, 50, 50, 10, 10]}, [("a", "b", 30)])
    n.buses["region"] = ["west", "east"]
    offer = {"p_nom_extendable": True, "capital_cost": 1e6}
    plant(n, "far", "a", 100)
    plant(n, "near", "b", 0, 0.2, **offer)
    plant(n, "sun", "b", 10, carrier="solar", p_max_pu=[1, 0.9, 0.3, 0, 0, 0])
    n.add(
        "StorageUnit",
        "battery",
        bus="b",
        carrier="battery",
        max_hours=2,
        cyclic_state_of_charge=True,
        **offer,
    )
    found = credits(judged(n))
    assert found.to_dict() == pytest.approx(
        {
            ("gas", "west"): 0,
            ("gas", "east"): 0.8,
            ("solar", "east"): 0.4,
            ("battery", "east"): 2 / 3,
            ("ab", ""): 1,
        }
    )


def test_a_year_without_shortfalls_has_its_credits_at_a_raised_load():
    """Gas and 6 MW of sun first fall short of the second hour's net load of 79 MW at a factor of 1.325."""
    n = grid({"a": [50, 80, 70], "b": -1}, [("a", "b", 5)])
    plant(n, "gas", "a", 98.675)
    plant(n, "sun", "a", 10, carrier="solar", p_max_pu=[1, 0.6, 0])
    found = judged(n)
    assert found.years["eue"].item() == 0
    assert found.credits["load_factor"].between(1.325, 1.325 * 1.02).all()
    assert credits(found)[[("gas", "a"), ("solar", "a")]].tolist() == pytest.approx([1, 0.6])


def test_with_storage_that_runs_empty_the_credits_match_differences():
    """The sun never shines in a shortfall, but it fills the battery."""
    day = np.sin(np.arange(48) * np.pi / 12).clip(min=0).round(3)

    def network(sun=30.0, battery=30.0, load=0.0):
        n = grid({"a": 41.3 + load + 10 * (day == 0)})
        plant(n, "gas", "a", 60, 0.2, 30, unit_mw=10)
        plant(n, "sun", "a", sun, carrier="solar", p_max_pu=day)
        n.add(
            "StorageUnit",
            "battery",
            bus="a",
            carrier="battery",
            p_nom=battery,
            max_hours=4,
            efficiency_store=0.9,
            state_of_charge_initial=0,
        )
        return judged(n, 256)

    found, step = network(), 0.05
    saved = {
        name: found.years["eue"].item() - network(**{name: size + step}).years["eue"].item()
        for name, size in (("sun", 30), ("battery", 30), ("load", 0))
    }
    expected = [-saved[name] / saved["load"] for name in ("sun", "battery")]
    assert credits(found)[[("solar", "a"), ("battery", "a")]].tolist() == pytest.approx(expected, abs=0.03)
    assert min(expected) > 0.05


def two_towns(settings, **tables):
    given = {
        "generators": "generator,bus,technology,capacity_mw,vom,forced_outage_rate,repair_hours\n"
        "far,A,coal,500,10,,\nnear,B,gas,100,50,0.2,2",
        "lines": "line,from_bus,to_bus,kind,x_pu,max_mw\nAB,A,B,preserved,0.1,20",
        "loads": "load,bus,mw,profile\ncity,B,100,demand",
    }
    settings = {"blocks": 2, "peak_hours": 1, **settings}
    return planned(case_network(settings, {"demand": np.ones(10)}, **given | tables))


def test_a_real_circuit_has_credit_for_the_flow_that_it_draws():
    """The old line is full at 20 MW. A circuit of twice its reactance then carries 10 MW of its 40."""
    plan = two_towns(
        {"candidate_kvl": True, "whole_circuits": True},
        candidate_lines="line,from_bus,to_bus,x_pu,max_mw,cost,max_circuits\nnew,A,B,0.2,40,1,1",
    )
    assert credits(judged(plan, 64))[[("new", ""), ("AB", "")]].tolist() == pytest.approx([10 / 40, 1.5])


def test_less_lost_load_joins_a_projects_benefits():
    """In a fifth of 10 hours, the line saves 30 MW at 1,000 $/MWh."""
    plan = two_towns({}, candidate_lines="line,from_bus,to_bus,max_mw,cost,max_circuits\nnew,A,B,30,1,1")
    found, without = (co.project_benefits(plan, progress=False, failures=wanted) for wanted in (True, False))
    kinds = found.kinds[found.kinds["project"] == "new"].set_index("kind")["benefit"]
    assert kinds["plant_failures"] == pytest.approx(0.2 * 10 * 30 * 1000, rel=0.05)
    assert found.projects["benefit"].iloc[1] - without.projects["benefit"].iloc[1] == pytest.approx(
        kinds["plant_failures"]
    )
    assert found.regions.groupby("project")["benefit"].sum()["new"] == pytest.approx(kinds.sum())
    assert "they were left out" in without.basis["text"].item()
