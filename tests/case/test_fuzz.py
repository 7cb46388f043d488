"""Every input gives a sound case or an `InputError`."""

import io
import random
import re
import warnings
import zipfile
from datetime import datetime, time, timedelta

import pandas as pd
import pytest
from case_files import FILES, SETTINGS, assert_same_case, book, hours, save

from pypsa_coopt.case.files.read import read_tables
from pypsa_coopt.case.files.write import write_case
from pypsa_coopt.errors import InputError, InputWarning

TOKENS = [
    *[
        "",
        " ",
        "0",
        "-1",
        "1e999",
        "-inf",
        "nan",
        "1,5",
        "1.234",
        "9" * 400,
        "1e-999",
        "1_0",
        "2030",
        "5%",
        "2030.5",
    ],
    *[
        '"',
        '""',
        "'",
        ",",
        ";",
        "\t",
        "\n",
        "\r",
        "\x00",
        "\x1b",
        "\ufeff",
        "é",
        "\u0663",
        "=1+1",
        "=",
        "#",
        "\\",
    ],
    *[
        "[",
        "]",
        "{}",
        "[[1], 2]",
        "{a = 1}",
        "true",
        "1979-05-27",
        "24:00",
        "99:99",
        "[scenarios.x]",
        "scenarios",
    ],
    *[
        "bus",
        "note",
        "name",
        "year",
        "hours",
        "time",
        "day",
        "mw_0000",
        "kind_2030",
        "North",
        "wind",
        "value",
        "dc",
    ],
]
CELLS = [None, True, 1e300, -3, 0.5, datetime(2030, 1, 1), time(3), timedelta(2), "#N/A"]
CELLS += [token for token in TOKENS if token.isprintable()]


def mutated(text, rng):
    pieces = re.split(r"([,\n=<>\"])", text)
    at, other = rng.randrange(min(len(pieces), 400)), rng.randrange(len(pieces))
    match rng.randrange(8):
        case 0:
            del pieces[at:]
        case 1:
            del pieces[at : at + rng.randrange(12)]
        case 2:
            pieces[at] = pieces[other]
        case 3:
            pieces.insert(at, rng.choice(TOKENS))
        case _:
            pieces[at - at % 2] = rng.choice(TOKENS)
    return "".join(pieces)


def fuzzed_folder(path, rng):
    files = FILES | {
        "case.toml": SETTINGS + 'decimal_mark = "."\nencoding = "cp1252"\n[scenarios.a]\nyears = [2030]\n',
        "policies.csv": "policy,kind,limit,states\ncap,emission_cap,1e6,WA+OR\n",
        "weather.json": '{"profiles": {"demand": {}, "wind": {}}}',
    }
    for name in rng.sample(sorted(files), rng.choice([1, 1, 1, 2, 6])):
        data = mutated(files[name], rng).encode(rng.choice(["utf-8"] * 6 + ["utf-16", "cp1252"]), "replace")
        files[name] = rng.choices([data, rng.randbytes(40), None], [30, 1, 1])[0]
    return save(path, **files)


def fuzzed_hours(path, rng):
    year = pd.date_range("2030", periods=rng.choice([1, 3, 50]), freq="h")
    parts = {"year": year.year, "month": year.month, "day": year.day, "hour": year.hour}
    stamps = rng.choice([{"time": year}, {"date": year.date, "hour": year.hour}, parts, {}])
    text = hours(len(year)).assign(**stamps)[[*stamps, "demand", "wind"]].to_csv(index=False)
    return save(path, hourly=mutated(mutated(text, rng), rng))


def fuzzed_cells(path, rng):
    workbook = book()
    for sheet in rng.choices(workbook.worksheets, k=rng.choice([1, 1, 4])):
        row, column = rng.randint(1, sheet.max_row + 1), rng.randint(1, sheet.max_column + 1)
        sheet.cell(row, column).value = rng.choice(CELLS)
    workbook.save(path.with_suffix(".xlsx"))
    return path.with_suffix(".xlsx")


def fuzzed_archive(path, rng):
    book().save(plain := io.BytesIO())
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(path.with_suffix(".xlsx"), "w") as archive:
        victim = rng.choice(source.namelist())
        for name in source.namelist():
            text = source.read(name).decode()
            archive.writestr(name, mutated(text, rng) if name == victim else text)
    return path.with_suffix(".xlsx")


def survives(make, seed, folder):
    """Whether the input was accepted. If so, it must come back the same from being written."""
    source = make(folder / f"in {seed}", random.Random(seed))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", InputWarning)
        try:
            case = read_tables(source)
        except InputError as error:
            assert error.problems and all(
                problem.file and len(str(problem)) < 1000 for problem in error.problems
            )
            return False
        assert case.loads["bus"].isin(case.buses.index).all() and case.blocks.notna().all(axis=None)
        write_case(case, folder / f"out {seed}")
        assert_same_case(read_tables(folder / f"out {seed}"), case)
    return True


@pytest.mark.parametrize(
    "seeds",
    [
        pytest.param(range(4), id="few"),
        pytest.param(range(4, 14), id="more", marks=pytest.mark.slow),
        pytest.param(range(14, 35), id="many", marks=pytest.mark.long),
    ],
)
@pytest.mark.parametrize("make", [fuzzed_folder, fuzzed_hours, fuzzed_cells, fuzzed_archive])
def test_every_input_gives_a_case_or_a_clear_error(tmp_path, make, seeds):
    assert not all([survives(make, seed, tmp_path) for seed in seeds])  # noqa: C419 (every seed must run)
