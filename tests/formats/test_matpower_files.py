import random

import numpy as np
import pytest
from imported import quietly
from matpower_cases import as_text, branch, bus, dcline, gen, piecewise, polynomial, saved, triangle
from scipy.io import savemat

from pypsa_coopt import InputError
from pypsa_coopt.formats.matpower import read as matpower
from pypsa_coopt.formats.matpower.read import read_matpower

TEXT = as_text(triangle())
IN_KILOWATTS = "define_constants;\nmpc.bus(:, [PD, QD]) = mpc.bus(:, [PD QD]) / 1e3;\n"


@pytest.fixture
def system_of(monkeypatch):
    """The reader, stopped before it builds the network, which takes most of its time."""
    monkeypatch.setattr(matpower, "to_plain_network", lambda system, notes: system)

    def tables(path):
        system = read_matpower(path)
        parts = system.buses, system.branches, system.loads, system.units, system.candidates
        return [table.to_csv() for table in parts]

    return tables


@pytest.mark.parametrize(
    "content",
    [
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        ("% Größe\n" + TEXT).encode("cp1252"),
        TEXT.replace(";\n\t", "; ").replace("\t", ", ").replace("[\n,", "[").encode(),
        TEXT.replace(";\n", " % 1 2; 'it's ]\n").encode(),
        TEXT.replace("\t150\t", " ... more\n 1.5D+2 ").encode(),
        (TEXT + "%{\nmpc.bus = [];\n%}\nend\n").encode(),
        TEXT.replace("function mpc", "function [baseMVA, bus, gen, branch]").replace("mpc.", "").encode(),
        TEXT.replace("mpc", "grid").encode(),
        TEXT.replace("= 100;", "= 10 * 10;").replace("\t150", "\t300/2").encode(),
        (TEXT.replace("\t150", "\t150e3") + IN_KILOWATTS).encode(),
    ],
    ids=[
        "utf-16",
        "code page",
        "commas",
        "comments",
        "continued",
        "block comment",
        "version 1",
        "other name",
        "formulas",
        "kilowatts",
    ],
)
def test_other_spellings_give_the_same_case(content, system_of, tmp_path):
    (tmp_path / "other.m").write_bytes(content)
    assert quietly(system_of, tmp_path / "other.m") == system_of(saved(TEXT, tmp_path))


@pytest.mark.parametrize(
    "changes",
    [{"'2'": "'1'"}, {"mpc.version = '2';": ""}, {"mpc.version = '2';": "", "mpc.": ""}],
    ids=["stated", "few gen columns", "no structure"],
)
def test_version_1_has_flows_where_version_2_has_angle_limits(changes, system_of, tmp_path):
    solved = as_text(triangle(branch=[[*row[:11], 10, 5, -10, -5] for row in triangle()["branch"]]))
    for old, new in changes.items():
        solved = solved.replace(old, new)
    assert system_of(saved(solved, tmp_path)) == system_of(saved(TEXT, tmp_path))


def test_the_columns_of_candidates_are_found_by_name(system_of, tmp_path):
    named = "%column_names% construction_cost t_bus f_bus br_r br_x rate_a\nmpc.ne_branch = [7 3 1 .01 .1 90]"
    usual = triangle(ne_branch=[[*branch(1, 3, rating=90), 7]])
    assert system_of(saved(TEXT + named, tmp_path)) == system_of(saved(usual, tmp_path))


@pytest.mark.slow
@pytest.mark.parametrize("nested", [True, False])
def test_a_mat_file_gives_the_same_case(nested, system_of, tmp_path):
    case = triangle(gen=[gen(1, 200)], gencost=[polynomial(10, 0)])
    fields = {name: np.array(rows, dtype=float) for name, rows in case.items()} | {"baseMVA": 100}
    fields |= {
        "bus_name": np.array(["a", "it's", "c"], dtype=object),
        "gen_name": np.array(["g"], dtype=object),
    }
    savemat(tmp_path / "small.mat", {"mpc": fields} if nested else fields)
    text = as_text(case) + "mpc.bus_name = {'a'; 'it''s'; \"c\"};\nmpc.gen_name = {'g'};"
    assert system_of(tmp_path / "small.mat") == system_of(saved(text, tmp_path))
    assert "it's" in system_of(tmp_path / "small.mat")[0]


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (TEXT + "mpc = scale_load(2, mpc);", "row 22, value 'mpc = scale_load.*MATLAB code.*savecase"),
        (TEXT.replace("\t150", "\t150MW"), "row 7, .*a number is expected where MW stands"),
        (TEXT + "mpc.bus(3, 3) = 1 / 0;", "row 7, column PD, .*must be a finite number"),
        (TEXT.replace("function mpc", "function c") + "other.bus = 1;", "several cases: mpc, other"),
        (TEXT + "%column_names% f_bus t_bus\nmpc.ne_branch = [1 2];", "lacks br_x, construction_cost"),
        (triangle(ne_branch=[[*branch(1, 9), 5]]), "ne_branch 1: no bus has this number"),
        (triangle(dcline=[dcline(1, 2, 0, 9, loss=1)]), "LOSS1, .*must be below 1"),
        (triangle(dcline=[dcline(1, 2, -1, 1, fixed_loss=5)]), "no flow meets both PMIN and PMAX"),
        (TEXT.replace("\t150", "\t150,5"), "row 7: bus 3: has 14 columns, but the other rows have 13"),
        (TEXT[: TEXT.index("mpc.gen") - 5], "row 4: this . is never closed"),
        ("x = 1;", "not a MATPOWER case: it has no baseMVA, bus, gen, branch"),
        (triangle(gen=[gen(1, 200), gen(9, 200)]), "column GEN_BUS, value '9': gen 2: no bus"),
        (triangle(gen=[gen(1, 200), gen(2, 10, 20)]), "gen 2: must be finite and at most PMAX"),
        (triangle(bus=[bus(1), bus(2), bus(3), bus(3)]), "bus 4: an earlier bus has the same number"),
        (triangle(bus=[bus(1), bus(2), bus(3, np.nan)]), "column PD, .*must be a finite number"),
        (triangle(gencost=[polynomial(1, 0)]), "has 1 rows, but needs 2"),
        (triangle(gencost=[piecewise((5, 1), (2, 3))] * 2), "outputs of a piecewise cost must rise"),
        (triangle(branch=[branch(1, 3, rating=1, angles=(10, 20))]), "branch 1: no flow meets both"),
    ],
)
def test_bad_files_name_the_cause(case, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read_matpower(saved(case, tmp_path))


def test_every_fault_is_listed_at_once(tmp_path):
    case = triangle(gen=[gen(8, 200), gen(9, 200)], branch=[branch(1, 7), branch(1, 2, rating=-1)])
    with pytest.raises(InputError) as raised:
        read_matpower(saved(case, tmp_path))
    assert len(raised.value.problems) == 4


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"MATLAB 7.3 MAT-file", "-v7"), (b"not a matrix", "cannot be read as a MATLAB file")],
)
def test_unreadable_mat_files(content, message, tmp_path):
    (tmp_path / "case.mat").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_matpower(tmp_path / "case.mat")


def test_a_mat_file_that_crashes_scipy_is_refused(tmp_path):
    savemat(tmp_path / "case.mat", {"bus": np.ones((2, 13))})
    content = bytearray((tmp_path / "case.mat").read_bytes())
    content[-8 * 26 - 8] = 0  # The type of the matrix's numbers.
    (tmp_path / "case.mat").write_bytes(content)
    with pytest.raises(InputError, match="cannot be read as a MATLAB file"):
        read_matpower(tmp_path / "case.mat")


def damaged(text, rng):
    words = text.replace("\n", " \n ").replace("\t", " ").split(" ")
    junk = [
        "",
        "0",
        "-1",
        "4",
        "1e308",
        "1e-320",
        "Inf",
        "-Inf",
        "NaN",
        "2.5",
        "'a'",
        ";",
        "[",
        "]",
        "{",
        "%",
        "\n",
    ]
    for _ in range(rng.randint(1, 3)):
        words[rng.randrange(len(words))] = rng.choice([*junk, rng.choice(words)])
    return " ".join(words)


@pytest.mark.slow
def test_damaged_files_give_a_network_or_a_clear_error(tmp_path):
    count = 25
    rng, refused = random.Random(count), 0
    for _ in range(count):
        try:
            n = quietly(read_matpower, saved(damaged(TEXT, rng), tmp_path))
        except InputError:
            refused += 1
        else:
            assert np.isfinite([*n.lines["x"], *n.loads["p_set"], *n.generators["p_nom"]]).all()
    assert 0 < refused < count
