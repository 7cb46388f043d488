"""What a case folder gives, and which files count."""

import json
import subprocess
import sys

import numpy as np
import pytest
from case_files import FILES, assert_one, assert_same_case, edited, hours, problems, read, read_quietly, save

from pypsa_coopt.case import schema


def test_tables_are_typed_and_complete(clean):
    assert clean.buses.index.tolist() == ["North", "South"]
    assert clean.loads.loc["city", ["bus", "mw", "mw_2040", "note"]].tolist() == ["South", 1800.5, 2100, ""]
    assert np.isnan(clean.lines.loc["old", "reverse_max_mw"])
    assert clean.blocks.iloc[0].tolist() == [2030, "peak", 760, 1, 0.125]
    assert clean.blocks["year"].dtype == "int64"
    assert clean.policies.empty and list(clean.policies) == [
        "kind",
        "limit",
        "states",
        "eligible_states",
        "compliance_price",
        "note",
    ]
    assert (clean.hourly, clean.weather, clean.block_error, clean.scenarios) == (None, None, None, {})


def test_reference_cases_read_without_a_warning(reference):
    folders = [path.parent for path in reference.glob("cases/*/case.toml")]
    assert len(folders) >= 10
    for folder in folders:
        assert len(read_quietly(folder).buses) >= 6


def test_reading_imports_nothing_slow(tmp_path):
    script = (
        "import sys, pypsa_coopt.case.files.write, pypsa_coopt.case.files.read as r;"
        "r.read_tables(sys.argv[1]); print({'pypsa', 'xarray', 'scipy', 'openpyxl'} & set(sys.modules))"
    )
    result = subprocess.run([sys.executable, "-c", script, save(tmp_path)], capture_output=True, text=True)
    assert result.stdout.strip() == "set()", result.stderr


@pytest.mark.parametrize("name", ["NA", "007", "1e3", "nan", "None", "TRUE", "1.50"])
def test_names_stay_text(tmp_path, name):
    files = {file: text.replace("North", name) for file, text in FILES.items()}
    case = read_quietly(save(tmp_path, **files))
    assert case.buses.index[0] == case.lines.loc["old", "from_bus"] == name


def test_unknown_columns_are_kept(tmp_path):
    buses = "bus,Owner,zip,elevation\nNorth,PSE,01234,12.5\nSouth,,98101,\n"
    found = read_quietly(save(tmp_path, buses=buses)).buses
    assert found.loc["North", ["Owner", "zip", "elevation"]].tolist() == ["PSE", "01234", 12.5]


@pytest.mark.parametrize(
    "changes",
    [
        {"candidate_generators": "generator,bus,technology,capex\n"},
        {"candidate_lines": None, "candidate_generators": None},
        {"lines": "line,from_bus,to_bus,kind,x_pu\n", "paths": None, "path_lines": None},
        edited("lines", "0.05", "-0.05"),
        edited("lines", "preserved,0.05", "dc,"),
        edited("lines", "1200", "inf"),
        edited("buses", "South,345,BPA", "South,345,other"),
        edited("loads", "mw,", "mw_2030,"),
        {
            "generators": "generator,bus,technology,capacity_mw,capacity_mw_2020,profile\n"
            "retired,South,wind,5,0,wind"
        },
        {"path_lines": "path,line,direction,added_mw\ncut,old,1,\ncut,new,-1,400\n"},
        {"policies": "policy,kind,limit,limit_2040,states\nrps,Renewable Share,,50%,WA + OR\n"},
        {"README.md": "words", ".hidden.csv": "a", "~$buses.csv": "a"},
    ],
)
def test_legal_oddities_read_without_a_warning(tmp_path, changes):
    assert read_quietly(save(tmp_path, **changes)).buses.index.tolist() == ["North", "South"]


def test_an_empty_file_is_an_empty_table_with_a_warning(tmp_path):
    case, messages = read(save(tmp_path, candidate_generators=""))
    assert case.candidate_generators.empty
    assert_one(messages, "candidate_generators.csv", "is empty")


def test_file_names_may_vary(tmp_path, clean):
    names = {
        "buses.csv": "Buses.CSV",
        "case.toml": "Case.toml.txt",
        "candidate_lines.csv": "Candidate Lines.txt",
    }
    save(tmp_path, **dict.fromkeys(names), **{new: FILES[old] for old, new in names.items()})
    assert_same_case(read_quietly(tmp_path), clean)


def test_another_settings_file_stands_in_for_case_toml(tmp_path):
    save(tmp_path, **{"dear.toml": FILES["case.toml"] + "carbon_price = 80"})
    assert read_quietly(tmp_path / "dear.toml").settings["carbon_price"] == 80


@pytest.mark.parametrize("name", ["candidate_line.csv", "candidate_lines (1).csv", "candidate_lines.xlsx"])
def test_a_misnamed_table_is_not_passed_over_in_silence(tmp_path, name):
    _, messages = read(save(tmp_path, candidate_lines=None, **{name: FILES["candidate_lines.csv"]}))
    assert_one(messages, name, "did you mean candidate_lines.csv?")


def test_a_missing_table_is_one_problem(tmp_path):
    assert_one(
        problems(save(tmp_path, buses=None, busses=FILES["buses.csv"])), "buses.csv: is missing", "busses"
    )


def test_two_files_of_one_table_are_refused(tmp_path):
    assert_one(problems(save(tmp_path, **{"fuels.txt": FILES["fuels.csv"]})), "fuels.txt", "same table")


@pytest.mark.parametrize(
    ("name", "cause"),
    [("nowhere", "does not exist"), ("buses.csv", "name a case folder"), ("a.xls", "save it as .xlsx")],
)
def test_paths_that_are_no_case(tmp_path, name, cause):
    assert_one(problems(save(tmp_path, **{"a.xls": "old"}) / name), cause)


def test_a_case_needs_blocks_or_hours(tmp_path):
    assert_one(problems(save(tmp_path, blocks=None)), "blocks.csv", "hourly")


def test_blocks_and_hours_are_both_kept(tmp_path):
    case = read_quietly(save(tmp_path, hourly=hours().to_csv(index=False)))
    assert (len(case.blocks), case.hourly.shape) == (4, (8760, 2))


def test_weather_names_the_profiles(tmp_path):
    weather = {"profiles": {"demand": {}, "wind": {}}}
    case = read_quietly(save(tmp_path, blocks=None, **{"weather.json": json.dumps(weather)}))
    assert case.weather == weather and case.blocks.empty
    save(tmp_path, blocks=None, **{"weather.json": '{"profiles": {"demand": {}, "winds": {}}}'})
    assert_one(problems(tmp_path), "not a profile of the weather model", "did you mean 'winds'?")


@pytest.mark.parametrize("text", ["{", "null", "[1]", '{"profiles": 3}', "[" * 100_000], ids=range(5))
def test_broken_weather_is_one_problem(tmp_path, text):
    assert_one(problems(save(tmp_path, **{"weather.json": text})), "weather.json")


def test_a_file_over_the_limit_is_refused_unread(tmp_path):
    with (save(tmp_path) / "loads.csv").open("r+b") as file:
        file.truncate(schema.MAX_FILE_BYTES + 1)
    assert_one(problems(tmp_path), "loads.csv", "the limit is 1,000 MB")


@pytest.mark.parametrize(
    "text",
    [
        "fuel" + "\n" * (schema.MAX_ROWS + 1),
        "fuel" + ",x" * schema.MAX_COLUMNS,
        "fuel" + ",x" * 10_000 + "\ngas" * (schema.MAX_CELLS // 10_000),
    ],
    ids=["rows", "columns", "cells"],
)
def test_a_table_over_the_limits_is_refused(tmp_path, text):
    assert_one(problems(save(tmp_path, fuels=text)), "fuels.csv: is too large")
