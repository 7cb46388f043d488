import random
import re

import numpy as np
import pandas as pd
import pytest
from imported import flows_by_origin, noted, quietly, run_power_flow
from raw_files import (
    BUSES,
    branch,
    every_section,
    every_table,
    generator,
    raw_text,
    saved,
    transformer,
    winding,
)

import pypsa_coopt as co
from pypsa_coopt.case.notes import Notes
from pypsa_coopt.formats.psse import lines
from pypsa_coopt.formats.psse.read import read_system
from pypsa_coopt.formats.starter import starting_case


@pytest.fixture
def system(tmp_path):
    return lambda version=33, **sections: read_system(saved(raw_text(version, **sections), tmp_path), Notes())


def reactances(system):
    """What the angle across each branch is divided by."""
    return (system.branches["x"] * system.branches["tap"]).to_dict()


@pytest.mark.parametrize("version", [29, 31, 33, 34, 35, 36, "rawx"])
def test_each_version_gives_the_same_grid(version, tmp_path):
    if version == "rawx":
        version, path = 36, saved(every_table(), tmp_path, "grid.rawx")
    else:
        path = saved(every_section(version), tmp_path)
    n = quietly(co.read_case, path)
    assert n.buses["v_nom"].to_dict() == {
        "1": 230,
        "2": 230,
        "3": 115,
        "4": 13.8,
        "6": 230,
        "star 2-4-6-T": 230,
    }
    assert n.buses.loc["4", ["label", "area", "zone"]].tolist() == ["O'HARE / Ü", 2, "7"]
    assert n.buses.loc["2", ["x", "y"]].tolist() == ([0, 0] if version < 34 else [-120.25, 45.5])
    assert n.loads["p_set"].to_dict() == {"load 3-1": 120}
    assert n.generators[["p_nom", "p_min_pu", "marginal_cost"]].to_numpy().tolist() == [[500, 0.04, 0]]
    assert n.lines["s_nom"].to_dict() == {"1-2-1": 300, "2-3-1": np.inf}
    assert n.transformers["s_nom"].tolist() == [80, 50, 50, 50]
    assert [n.lines.loc["1-2-1", "emergency_mw"], *n.transformers["emergency_mw"]] == [310, 90, 60, 60, 60]
    assert n.transformers["outage_group"].tolist() == ["", *["2-4-6-T"] * 3]
    run_power_flow(n)
    assert flows_by_origin(n).tolist() == pytest.approx([60, 60, 60, 0, 0, 0], abs=1e-9)

    assert "generators.csv" in noted(n, "has no costs")
    for phrase, names in {
        "Isolated buses": "5",
        "loads (49 MW)": "load 3-2, load 5-1",
        "generators (500 MW)": "gen 2-1",
        "These branches": "1-3-1, 1-5-1",
        "These DC lines": "POLE, LIGHT",
        "Multi-terminal": "MESH",
        "FACTS": "UPFC",
        "lengths": "1-2-1",
        **({"GNE": "BOX", "Induction": "3-M1"} if version >= 33 else {}),
        **({"interfaces": "CUT"} if version >= 36 else {}),
    }.items():
        assert noted(n, phrase).endswith(f": {names}.")


def test_a_raw_file_starts_a_case(tmp_path):
    case = quietly(lambda: starting_case(co.read_case(saved(every_section(35), tmp_path))))
    assert case.lines.loc["1-3-T", ["x_pu", "max_mw"]].tolist() == pytest.approx([0.2, 80])
    assert case.generators["capacity_mw"].to_dict() == {"gen 1-1": 500}


@pytest.mark.parametrize(
    ("cw", "first", "second"),
    [(1, (1.05, 220), "0.98,120"), (2, (241.5, 220), "112.7,120"), (3, (1.15, 210), "0.98,0")],
)
@pytest.mark.parametrize(("cz", "given"), [(1, "0.03,0.04,50"), (2, "0.015,0.02,50"), (3, "750000,0.025,50")])
def test_every_code_states_the_same_transformer(system, cw, first, second, cz, given):
    found = system(transformer=[transformer("1,3,0", given, winding(*first), second, codes=f"{cw},{cz},1")])
    assert reactances(found)["1-3-T"] == pytest.approx(0.04 * 1.05 * 0.98)
    assert found.branches.loc["1-3-T", "r"] == pytest.approx(0.03 * 0.98**2)


def test_shunts_and_cores_draw_power_and_generation_behind_a_load_lessens_it(system):
    found = system(
        34,
        load=["3,'1',1,1,1,120,0,0,0,0,0,1,1,0,20,0,1", "3,'2',1,1,1,10,0,0,0,0,0,1,1,0,20,0,0"],
        shunt=["3,'1',1,2.5,50"],
        branch=[branch(3, 2, gi=0.01, version=34), branch(3, 1, gi=0.5, status=0, version=34)],
        transformer=[
            transformer("1,3,0", "0,0.1", winding(version=34), "1", mag=0.002),
            transformer("2,3,0", "0,0.1", winding(kv=115, version=34), "1", codes="1,1,2", mag=100_000),
        ],
    )
    drawn = {"load 3-1": 100, "load 3-2": 10, "shunt 3": 3.5, "shunt 1": 0.2, "shunt 2": 0.4}
    assert found.loads["mw"].to_dict() == pytest.approx(drawn)


def test_a_phase_shift_holds_flow_back_from_its_first_bus(tmp_path):
    shifter = transformer("1,3,0", "0,0.2", winding(angle=np.degrees(0.08)), "1")
    n = quietly(co.read_case, saved(raw_text(transformer=[shifter]), tmp_path))
    run_power_flow(n)
    # 0.08 rad over the loop's 0.4 per unit circulate 20 MW.
    assert n.transformers_t.p0.iloc[0]["1-3-T"] == pytest.approx(60 - 20)


@pytest.mark.parametrize(("status", "kept"), [(1, "123"), (2, "13"), (3, "12"), (4, "23"), (0, "")])
def test_three_windings_meet_at_a_star_bus(system, status, kept):
    windings = winding(1.1), winding(), winding(angle=30)
    given = transformer("1,2,3", "0,0.1,100,0,0.1,50,0,0.5,200", *windings, codes="1,2,1", status=status)
    found = system(branch=[], transformer=[given])
    star = {"1": 0.075 * 1.1, "2": 0.025, "3": 0.175}
    assert reactances(found) == pytest.approx({f"1-2-3-T winding {w}": star[w] for w in kept})
    assert found.branches["shift"].tolist() == [30 * (w == "3") for w in kept]
    assert ("star 1-2-3-T" in found.buses.index) == bool(kept)


def test_impedance_corrections_go_by_angle_or_by_ratio(system):
    by_angle = "1, -30,2,0, -20,1.5,0, -10,1,0, 0,1,0, 10,1,0, 20,1.5,0\n 30,2,0, 0,0,0"
    by_ratio = "2, 0.9,2,0, 1.0,2,1"
    plain, corrected = winding(version=35), winding(table=2, version=35)
    pairs = "0,0.2,100,0,0.2,100,0,0.2,100"
    found = system(
        35,
        branch=[],
        correction=[by_angle, by_ratio],
        transformer=[
            transformer("1,2,0", "0,0.1", winding(angle=25, table=1, version=35), "1"),
            transformer("1,3,0", "0.01,0.1", winding(1.25, table=2, version=35), "1"),
            transformer("1,2,3", pairs, corrected, plain, plain),
            transformer("3,2,1", pairs, corrected, plain, plain, zcod=1),
        ],
    )
    expected = [0.175, 0.21 * 1.25, 0.2, 0.1, 0.1, 0.2, 0.2, 0]
    assert list(reactances(found).values()) == pytest.approx(expected)


@pytest.mark.parametrize("control", ["1,10,510,500", "1,10,-500,500", "2,10,1000,500", "1,10,510,510,0,10"])
def test_a_dc_line_carries_up_to_its_schedule_and_loses_what_its_resistance_takes(system, control):
    [line] = system(dc=[f"'POLE',{control}", "1,2", "3,2"]).dc_lines.itertuples()
    assert (line.bus0, line.bus1, line.p_min) == ("1", "3", 0)
    assert (line.p_max, line.dispatch, line.efficiency) == pytest.approx((510, 510, 500 / 510))


def test_switches_and_voltage_source_converters(system):
    closed, opened = (f"1,3,'{name}',1e-4,900,{'0,' * 11}{status}" for name, status in (("@1", 1), ("@2", 0)))
    found = system(
        34, switch=[closed, opened], vsc=["'V',1,1", "1,2,1,-80,1,0,0,0,200", "3,1,1,150,1,0,0,0,180"]
    )
    assert found.branches.iloc[2:][["x", "rating"]].to_dict("index") == {"1-3-@1": {"x": 1e-4, "rating": 900}}
    assert found.dc_lines.loc["V", ["p_min", "p_max", "dispatch"]].tolist() == [-180, 180, 80]


def test_fields_may_be_left_out_or_set_apart_by_blanks(tmp_path):
    text = "0 100 35\n\n\n1 'A' 230 3\n2,,230\n0\n2,,,,,4D1\n0\n0\n1\t\"G\"\t40\n0\n1 2 1 0 .1\nQ"
    found = read_system(saved(text, tmp_path), Notes())
    assert found.loads["mw"].to_dict() == {"load 2-1": 40}
    assert found.units.loc["gen 1-G", ["p_min", "p_max", "dispatch"]].tolist() == [0, 9999, 40]
    assert reactances(found) == {"1-2-1": 0.1}


def test_a_name_may_hold_quotes_commas_and_slashes(system):
    names = {
        "'MILLERS'' TAP'": "MILLERS' TAP",
        "'MILLERS' TAP'": "MILLERS' TAP",
        "'JOHNS'     '": "JOHNS'",
        "'JOHNS''": "JOHNS'",
        "'''A'', B/C'": "'A', B/C",
        '"5"" O\'HARE"': "5\" O'HARE",
        "''": "",
    }
    buses = [f"{number},{name},230,3 / it's 'free'" for number, name in enumerate(names, 1)]
    found = system(bus=[*buses, "8 'O'HARE' 230 1"])
    assert found.buses["label"].tolist() == [*names.values(), "O'HARE"]
    assert set(found.buses["kv"]) == {230}


@pytest.mark.parametrize(
    ("defaults", "spacing"),
    [(",", "\n"), ("", "\n"), ("/ as usual", "\n"), (",,, / x", "\n\n"), ("1,0", "\n\n"), ("1", "\n,,,\n")],
)
def test_a_line_of_defaults_is_told_from_spacing(tmp_path, defaults, spacing):
    pairs = "0,0.2,,0,0.2,,0,0.2"
    banks = ["1,3,0", "0,0.1", winding(2), defaults, "1,2,3", pairs, defaults, winding(2), defaults]
    banks += ["2,3,0", "0,0.3", defaults, defaults]
    text = raw_text(
        branch=[],
        transformer=[spacing.join(banks)],
        area=["1,1,0,10,'ALL'"],
        dc=[spacing.join(["'0',1,5,100,500", "1", "3"])],
        vsc=["'LIGHT',,1", "1,1", "3,2,,50"],
        gne=["'BOX','MODEL',,1,2,0,0", defaults, defaults, "'BIN','MODEL',1,1", defaults],
        machine=["3,'M1',1"],
    )
    found = read_system(saved(text, tmp_path), notes := Notes())
    assert list(reactances(found).values()) == pytest.approx([0.2, 0.1, 0.2, 0.1, 0.3])
    assert found.dc_lines.index.tolist() == ["0", "LIGHT"]
    assert {"GNE devices are left out: BOX, BIN.", "Induction machines are left out: 3-M1."} <= set(notes)


@pytest.mark.filterwarnings("error::pypsa_coopt.InputWarning")
@pytest.mark.parametrize(
    ("version", "header", "note"),
    [
        (29, "0, 100.00 / PSS/E-29.3  MON, JAN 01 2024", ""),
        (30, "0, 100.00 / PSS(tm)E-30 RAW", ""),
        (30, "0 100", "is read as 30"),
        (33, ",,,,,", "is read as 33"),
        (33, "1, 100, 33", "is read as a whole one"),
    ],
)
def test_a_header_may_leave_out_the_version_or_mark_a_whole_case_as_changes(tmp_path, version, header, note):
    given = {"bus": [*BUSES[:2], "3,'TOWN',115,1,4,50"]} if version < 31 else {"shunt": ["3,'1',1,4,50"]}
    text = header + "\n" + raw_text(version, **given).partition("\n")[2]
    found = read_system(saved(text, tmp_path), notes := Notes())
    assert found.loads["mw"].to_dict() == {"load 3-1": 120, "shunt 3": 4}
    assert [note in said for said in notes] == [True] * bool(note)


def test_version_36_rates_switches_by_set_and_may_lack_its_new_sections(tmp_path):
    switches = ["1,3,'@1',,'BIG',1", "1,3,'@2',1e-4,'GONE',1", "1,3,'@3',1e-4,'BIG',0"]
    bypassed = branch(1, 2, version=36).replace(",1,0,2,", ",1,1,2,")
    shifter = transformer("1,3,0", "0,0.1", winding(version=36).replace("7,0,0,", "7,3,0,"), "1")
    text = raw_text(
        36, ratings=["'BIG','',900,950"], switch=switches, branch=[bypassed], transformer=[shifter]
    )
    text = text.replace("END OF SHUNT DATA\n0 / END OF DROOP DATA", "END OF SHUNT DATA, BEGIN GENERATOR DATA")
    found = read_system(saved(text, tmp_path), notes := Notes())
    assert found.branches.loc["1-3-@1", ["x", "rating", "emergency"]].tolist() == [1e-4, 900, 950]
    assert found.units.index.tolist() == ["gen 1-1"]
    for phrase, name in {"rating sets": "1-3-@2", "bypassed": "1-2-1", "phase shifters": "1-3-T"}.items():
        assert any(phrase in note and note.endswith(f": {name}.") for note in notes)

    in_amperes = text.replace("GENERAL,", 'SWDRATNAM, 1, "RATE1", 1, "AMP"\nGENERAL,')
    assert read_system(saved(in_amperes, tmp_path), Notes()).branches.loc["1-3-@1", "rating"] == np.inf


@pytest.mark.parametrize(("version", "grouping"), [(30, "1,-3,'&1',2"), (35, "1,3,'&1',1,2")])
def test_sections_of_a_line_fail_together_and_ties_never(system, version, grouping):
    lines = [branch(*ends, version=version) for ends in ((1, 2), (3, 2), (1, 3))]
    found = system(version, branch=[*lines, "1,3,'Z',0,0.0001"], multisection=[grouping])
    assert found.branches["outage_group"].tolist() == ["1-3-&1", "1-3-&1", "", "never"]


def test_a_full_correction_table_needs_no_end_and_a_last_factor_no_imaginary_part(system):
    full = "1, " + ", ".join(f"{at},2,0" for at in (0.7, 0.8, 0.9, 1, 1.1, 1.2))
    banks = [transformer(f"1,{t + 1},0", "0,0.1", winding(table=t, version=35), "1") for t in (1, 2)]
    found = system(35, branch=[], transformer=banks, correction=[full, "2, 0.9,1,0, 1.1,3,0"])
    assert list(reactances(found).values()) == pytest.approx([0.2, 0.2])
    found = system(35, branch=[], transformer=banks, correction=["2, 0.9,1,0, 1.1,3", full])
    assert list(reactances(found).values()) == pytest.approx([0.2, 0.2])


def test_rawx_takes_bare_points_and_names_rows_and_unknown_tables(tmp_path):
    text = every_table(
        general=["thrshz", [0.2]],
        acline=["IBUS JBUS CKT XPU", [1, 2, "1.", 0.15], [2, 3, "1", 0.3]],
        sysswd=["ibus jbus ckt rsetnam", [1, 3, "@1", "BIG"]],
        swdratset=["name rate1", ["BIG", 900.0]],
        twotermdc=["name mdc rdc setvl vschd ipr ipi", ["POLE", 1, 10, 510, 500, 1, 3]],
        vscdc=["name ibus1 type1 dcset1 smax1 ibus2 type2", ["V", 2, 2, -80, 200, 3, 1]],
        future=["a", [1]],
    )
    n = quietly(co.read_case, saved(text.replace("900.0", "900."), tmp_path, "grid.json"))
    assert n.lines[["origin", "s_nom", "outage_group"]].T.to_dict("list") == {
        "1-2-1.": ["acline row 1", np.inf, "never"],
        "2-3-1": ["acline row 2", np.inf, ""],
        "1-3-@1": ["sysswd row 1", 900, "never"],
    }
    assert n.links[["bus0", "bus1"]].to_numpy().tolist() == [["1", "3"], ["2", "3"]]
    assert [*n.links["p_nom"], *n.links["power_flow_mw"]] == pytest.approx([510, 200, 510, 80])
    assert noted(n, "not known").endswith(": future.")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is not a PSS/E RAW file"),
        (raw_text().replace(" 33,", " 28,"), "row 1: is of version 28; PSS/E RAW versions 29 to 36"),
        ("0, 100\n\n\n1\n0\nQ", "row 1: states no version"),
        ("1" + raw_text(bus=[])[1:], "holds changes to another PSS/E case (IC is 1), and is no whole case"),
        ("1" + raw_text(generator=[])[1:], "it lacks a swing bus or a generator"),
        (raw_text(transformer=["1,3,0", "0,1", "1"]), "row 19: the transformer data ends here, and its last"),
        (raw_text(dc=["'P',1,10,100,500", "1"]), "row 20: the DC line data ends here"),
        ('{"network": {\n"bus": ]', "row 2: is not valid JSON"),
        ('{"bus": []}', "is not a PSS/E RAWX file"),
        ('{"network": {"bus": [1]}}', 'table bus: needs the lists "fields" and "data"'),
        (every_table(load=["ibus pl", [3, 1], [3, 1, 2]]), "table load, row 2: must be a list of at most 2"),
        (
            every_table(load=["ibus pl", [3, "x"]]),
            "table load, row 1, column PL, value 'x': must be a number",
        ),
        (every_table(load=["ibus pl", [9, 1]]), "table load, row 1, column I, value '9': no bus"),
        (raw_text().partition("0 / END OF BRANCH")[0], "ends within its branch data"),
        (raw_text(bus=[*BUSES, "2,'AGAIN"]), "row 7: a quote is not closed"),
        (raw_text(bus=[*BUSES, "2"]), "row 7, column I, value '2': an earlier bus"),
        (raw_text(branch=[branch(1, 9)]), "row 13, column J, value '9': no bus has this number"),
        (raw_text(branch=[branch(1, 2, x="nan")]), "column X, value 'nan': must be a number (read as branch"),
        (raw_text(generator=[generator(1, 0, status=2)]), "column STATUS, value '2': must be one of 0, 1"),
        (raw_text(generator=[generator(1, 0, pb=501)]), "column PB, value '501': must be at most PT"),
        (raw_text(transformer=[transformer("1,3,0", "0,1", winding(table=4), "1")]), "row 18, column TAB"),
        (raw_text(transformer=[transformer("1,3,0", "9e6,0.01", "1", "1", codes="1,3,1")]), "at least its"),
        (raw_text(dc=["'P',1,10,100,0", "1", "3"]), "column SETVL, value '100': the line cannot carry"),
        (raw_text(area=["1," * 6000]), "more than 10,000 characters"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_files_are_refused_by_row_and_cause(text, message, tmp_path):
    with pytest.raises(co.InputError, match=f"(?s)grid.raw.*{re.escape(message)}"):
        co.read_case(saved(text, tmp_path))


def test_too_many_lines_are_refused_and_a_missing_end_is_named(tmp_path, monkeypatch):
    with pytest.warns(co.InputWarning, match="check that the file is whole"):
        read_system(saved(raw_text().partition("0 / END OF AREA")[0], tmp_path), Notes())
    monkeypatch.setattr(lines, "MAX_LINES", 10)
    with pytest.raises(co.InputError, match="more than 10 lines"):
        co.read_case(saved(raw_text(), tmp_path))


@pytest.mark.parametrize("count", [20, pytest.param(150, marks=pytest.mark.slow)])
def test_damaged_files_give_a_grid_or_a_clear_error(count, tmp_path):
    rng, refused = random.Random(count), 0
    junk = ["", "0", "1", "2", "3", "-1", "1e12", "1e-320", "2.5", "'", "/", "\n", "\n0\n", "\nQ\n", "x"]
    for _ in range(count):
        words = re.split(r"([,\n])", rng.choice([every_table(), *map(every_section, (30, 33, 34, 35, 36))]))
        for _ in range(rng.randint(1, 4)):
            words[rng.randrange(len(words))] = rng.choice(junk)
        try:
            found = quietly(read_system, saved("".join(words), tmp_path), Notes())
        except co.InputError:
            refused += 1
        else:
            numbers = [found.branches["x"], found.branches["tap"], found.loads["mw"], found.units["p_max"]]
            assert np.isfinite(pd.concat(numbers).to_numpy(dtype=float)).all()
    assert 0 < refused < count
