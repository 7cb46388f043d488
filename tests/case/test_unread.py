"""A column that looks like an order and has no effect gets one warning that names it."""

import warnings

import pandas as pd
import pytest
from paper_cases import paper_case, paper_network

import pypsa_coopt as co
from pypsa_coopt.case.schema import TABLES
from pypsa_coopt.case.unread import why_unread
from pypsa_coopt.formats.sources import shipped_cases

ORDERS = ["min_mw", "needed_by", "Must Build", "forced", "retire_year", "max_starts_2040", "e_sum_max"]
OWN = ["owner", "miles", "kv", "source_max_mw", "admin", "capital city", "year_built"]


def named(call):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        call()
    return [
        str(one.message) for one in said if "no effect" in str(one.message) or "not use" in str(one.message)
    ]


def assert_named_once(texts, columns):
    assert len(texts) == len(columns)
    assert all(
        column in text and "did you mean" not in text for column, text in zip(columns, texts, strict=True)
    )


def test_a_case_names_orders_and_columns_of_other_tables_but_not_descriptions():
    columns = [*ORDERS, "lifetime", "capex_2040", "discount_rate"]
    plants = pd.DataFrame({"generator": ["old"], "bus": "B", "technology": "coal", "capacity_mw": 100})
    texts = named(lambda: paper_case(generators=plants.assign(**dict.fromkeys([*columns, *OWN], 1))))
    assert_named_once(texts, columns)
    assert "it belongs in candidate_lines or candidate_generators" in texts[len(ORDERS)]


@pytest.mark.slow
def test_each_call_names_them_too():
    c, plant = paper_network().coopt, {"bus": "B", "capex": 1}
    line = {"from_bus": "A", "to_bus": "B", "max_mw": 1, "cost": 1}
    for column, call in {
        "min_mw": lambda **order: c.add_candidate_lines("line", **line, **order),
        "max_build_mw": lambda **order: c.add_candidate_generators("gas", technology="gas", **plant, **order),
        "min_mwh": lambda **order: c.add_candidate_storage(
            "pack", technology="li", duration=1, **plant, **order
        ),
        "max_mw_2050": lambda **order: c.add_path("west", ["AB"], 10, **order),
        "min_limit": lambda **order: c.add_policy("cap", "emission_cap", 10, **order),
    }.items():
        (text,) = named(lambda column=column, call=call: call(**{column: 1}))
        assert column in text and "max_circuits" not in text


def test_a_plant_that_closes_between_planning_years_is_named():
    plants = "generator,bus,technology,capacity_mw,capacity_mw_2035\nold,B,coal,100,0"
    with pytest.warns(co.InputWarning, match="capacity_mw_2035.*serves until 2040"):
        paper_case({"years": [2030, 2040]}, generators=plants)


def test_the_shipped_cases_have_none():
    wi312 = shipped_cases()["wi312"]
    for folder in (wi312, wi312.parents[1] / "pypsa_coopt" / "formats" / "template"):
        tables = [(TABLES[file.stem], file) for file in folder.glob("*.csv") if file.stem in TABLES]
        assert len(tables) > 5
        for schema, file in (pair for pair in tables if not pair[0].profiles):
            headers = pd.read_csv(file, nrows=0).columns
            assert not [name for name in headers if not schema.column(name) and why_unread(schema, name)]
