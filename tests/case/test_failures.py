"""Outage rates in a case's files."""

import pytest
from paper_cases import paper_case, table

import pypsa_coopt as co
from pypsa_coopt.case.files.write import write_case

PLANTS = """generator,bus,technology,capacity_mw,forced_outage_rate,repair_hours,unit_mw,outage_profile
first,A,gas,50,,,,
"""
TECHNOLOGIES = "technology,kind,forced_outage_rate,repair_hours\ngas,dispatchable,,\n"


@pytest.mark.parametrize(
    ("plant", "technology", "message"),
    [
        (
            "1.5,10,,",
            ",",
            "generators.csv, row 3, column forced_outage_rate, value '1.5': must be a number from 0 to 1",
        ),
        ("-0.1,10,,", ",", "generators.csv, row 3, column forced_outage_rate.* from 0 to 1"),
        ("0.1,,,", ",", "generators.csv, row 3, column forced_outage_rate.* needs a repair_hours above 0"),
        ("0.1,0,,", ",10", "generators.csv, row 3, column forced_outage_rate.* needs a repair_hours above 0"),
        ("0.1,soon,,", ",", "generators.csv, row 3, column repair_hours, value 'soon'"),
        (",,,", "0.1,", "technologies.csv, row 3, column forced_outage_rate.* needs a repair_hours above 0"),
        ("0.1,10,0,", ",", "generators.csv, row 3, column unit_mw.* above 0 MW"),
        ("0.1,10,,heat", ",", "generators.csv, row 3, column outage_profile, value 'heat': no such profile"),
        ("0.4,10,,cold", ",", "generators.csv, row 3, column forced_outage_rate.* times its outage_profile"),
        ("0.1,,,cold", ",10", None),
        ("0,0,,", "0.1,", None),
    ],
)
def test_a_fault_gets_one_message_that_names_its_row(tmp_path, plant, technology, message):
    write_case(paper_case(blocks="year,block,hours,cold\n2030,all,8760,3"), folder := tmp_path / "case")
    table(f"{PLANTS}second,B,coal,200,{plant}").to_csv(folder / "generators.csv", index=False)
    table(f"{TECHNOLOGIES}coal,dispatchable,{technology}").to_csv(folder / "technologies.csv", index=False)
    if message is None:
        assert co.read_case(folder).generators.loc["second", "forced_outage_rate"] == float(
            plant.split(",")[0]
        )
        return
    with pytest.raises(co.InputError, match=message) as caught:
        co.read_case(folder)
    assert len(caught.value.problems) == 1
