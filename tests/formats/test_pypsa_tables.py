import pickle
import random
import re
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
from imported import quietly
from pypsa_files import HAS_CURVES, unpacked, varied_network

import pypsa_coopt as co
from pypsa_coopt.formats.pypsa_tables.pickles import data_in
from pypsa_coopt.formats.sources import load_source


def assert_same(found, given):
    def same(a, b, **options):
        pd.testing.assert_frame_equal(a, b, check_index_type=False, check_column_type=False, **options)

    assert (found.name, found.meta) == (given.name, given.meta)
    assert found.snapshots.tolist() == given.snapshots.tolist()
    assert found.snapshot_weightings.to_numpy().tolist() == given.snapshot_weightings.to_numpy().tolist()
    same(found.investment_period_weightings, given.investment_period_weightings, check_dtype=False)
    for component in ("Carrier", "Bus", "Link", "Generator", "StorageUnit"):
        a, b = found.c[component], given.c[component]
        same(a.static, b.static, check_like=True, check_dtype=False)
        for attr, series in b.dynamic.items():
            assert a.dynamic[attr].to_dict("list") == series.to_dict("list")
        for attr, curves in getattr(b, "piecewise", {}).items():
            assert a.piecewise[attr].to_dict("list") == curves.to_dict("list")


@pytest.fixture(scope="module")
def workbook(tmp_path_factory):
    path = tmp_path_factory.mktemp("excel") / "n.xlsx"
    varied_network().export_to_excel(path)
    return path


@pytest.fixture
def hdf5(tmp_path):
    return unpacked("pandas-2.h5", tmp_path)


def edited(workbook, folder, sheet, heading, value, row=2):
    book = openpyxl.load_workbook(workbook)
    column = [cell.value for cell in book[sheet][1]].index(heading) + 1
    book[sheet].cell(row, column).value = value
    book.save(folder / "edited.xlsx")
    return folder / "edited.xlsx"


@pytest.mark.slow
def test_hdf5_of_either_pandas_gives_the_network(hdf5):
    assert_same(load_source(hdf5), varied_network(curves=False))
    if HAS_CURVES:
        assert_same(load_source(unpacked("pandas-3.h5", hdf5.parent)), varied_network())
    else:
        with pytest.raises(co.InputError, match=r"piecewise curves .*marginal_cost.* newer release of PyPSA"):
            load_source(unpacked("pandas-3.h5", hdf5.parent))


@pytest.mark.slow
def test_a_workbook_gives_the_network(workbook, tmp_path):
    assert_same(load_source(workbook), varied_network())
    typed = load_source(edited(workbook, tmp_path, "generators", "p_nom_extendable", "False"))
    assert not typed.generators["p_nom_extendable"].any()


def test_hdf5_may_hold_any_columns_and_tables_that_pandas_wrote(tmp_path):
    with pytest.warns(co.InputWarning, match="are left out: mine.$"):
        n = load_source(unpacked("awkward.h5", tmp_path))
    own = n.generators[["nox", "sö2", "fuel", "opened", 2030]]
    assert own.loc["gas"].tolist() == [0.5, 0.5, "lng", pd.Timestamp("2020-05-01"), 1]
    assert pd.isna(own.loc["coal", "fuel"])
    assert n.loads[["p_set", "q_set", "active"]].T.to_dict("list") == {
        "town": [1, 3, True],
        "mill": [2, 4, False],
    }
    assert n.snapshot_weightings["objective"].to_dict() == dict(
        zip(pd.date_range("2030", periods=2, freq="h"), [2, 3], strict=True)
    )


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_the_data_of_a_pickle_is_found_in_every_protocol(protocol):
    names = ["a", "a", np.str_("sö2"), np.str_(""), np.int64(-7), 2**70, np.float32(1.5), 0.25, None, True]
    assert data_in(pickle.dumps([(1, names), {"b": ()}], protocol)) == [[1, names], {"b": []}]
    assert data_in(pickle.dumps(np.array([["a", 1], ["b", 2]], dtype=object), protocol)) == ["a", 1, "b", 2]


class Touch:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize("place", ["info", "non_index_axes", "meta"])
def test_no_pickle_in_an_hdf5_file_is_loaded(hdf5, place):
    mark = hdf5.with_name("mark")
    code = pickle.dumps(Touch(mark), protocol=0)
    with h5py.File(hdf5, "r+") as file:
        if place == "meta":
            file["meta/values"][0] = np.frombuffer(code, dtype=np.uint8)
        else:
            file["buses"].attrs[place] = np.bytes_(code)
    if place == "info":
        assert len(load_source(hdf5).buses) == 3
    else:
        with pytest.raises(co.InputError, match="in HDF5"):
            load_source(hdf5)
    assert not mark.exists()
    pickle.loads(code)
    assert mark.exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shape": (10**5, 10**5), "compression": "gzip"}, "unpacks to 80 GB; the limit is 16 GB"),
        ({"shape": (1,), "external": [("other.bin", 0, 8)]}, "keeps data in other files"),
    ],
)
def test_hdf5_beyond_the_file_or_the_limit_is_refused_unread(hdf5, options, message):
    with h5py.File(hdf5, "r+") as file:
        file.create_dataset("loads/table", dtype="f8", **options)
    with pytest.raises(co.InputError, match=message):
        load_source(hdf5)


def test_a_compression_that_is_not_at_hand_is_named(hdf5):
    with h5py.File(hdf5, "r+") as file:
        table = file.create_dataset("loads/table", (1,), "f8", compression=400, allow_unknown_filter=True)
        table.id.write_direct_chunk((0,), b"packed")
    with pytest.raises(co.InputError, match=r"its compression.* is not at hand; save it with zlib"):
        load_source(hdf5)


@pytest.mark.parametrize(
    ("sheet", "heading", "value", "message"),
    [
        (
            "generators",
            "p_nom",
            "3 MW",
            "sheet generators, row 2, column p_nom, value '3 MW': must be a number",
        ),
        ("links", "efficiency2", "=1/2", "column efficiency2, value '=1/2': this formula has no saved value"),
        ("generators", "p_nom_extendable", "maybe", "must be TRUE or FALSE"),
        ("buses", "name", "NA", "row 3, column name, value 'NA': each row needs a name of its own"),
        ("generators", "p_nom", "#DIV/0!", "the cell holds a spreadsheet error"),
    ],
)
def test_bad_cells_are_named(workbook, tmp_path, sheet, heading, value, message):
    with pytest.raises(co.InputError, match=re.escape(message)):
        load_source(edited(workbook, tmp_path, sheet, heading, value))


def test_a_meta_that_is_cut_short_is_refused_only_if_it_is_ours(workbook, tmp_path):
    message, cut = "is not whole JSON; a cell holds 32,767 characters", '{"years": [20'
    path = edited(workbook, tmp_path, "meta", "Value", cut)
    with pytest.warns(co.InputWarning, match=message):
        assert load_source(path).meta == {"study": cut}
    with pytest.raises(co.InputError, match=message):
        load_source(edited(path, tmp_path, "meta", "Key", "coopt"))


def test_a_workbook_made_by_hand_is_known_by_its_columns_and_strays_are_named(tmp_path):
    with pd.ExcelWriter(tmp_path / "n.xlsx") as book:
        pd.DataFrame({"name": [1, 2]}).to_excel(book, sheet_name="buses", index=False)
        lines = pd.DataFrame({"name": ["a"], "bus0": [1], "bus1": [2], "x": [0.1]})
        lines.to_excel(book, sheet_name="lines", index=False)
        lines.to_excel(book, sheet_name="generatrs", index=False)
    with pytest.warns(co.InputWarning, match="are left out: generatrs"):
        n = load_source(tmp_path / "n.xlsx")
    assert n.lines.loc["a", ["bus0", "bus1", "x"]].tolist() == ["1", "2", 0.1]


@pytest.mark.parametrize(
    ("name", "message"), [("a.h5", "in HDF5"), ("a.sav", "save it as a .raw"), ("a.txt", "MATPOWER")]
)
def test_other_files_are_told_what_is_read(tmp_path, name, message):
    (tmp_path / name).write_bytes(b"\x89HDF\r\n\x1a\n" + bytes(600))
    with pytest.raises(co.InputError, match=message):
        load_source(tmp_path / name)


def is_refused(path):
    try:
        assert len(quietly(load_source, path).buses)
    except co.InputError:
        return True
    return False


@pytest.mark.slow
def test_damaged_hdf5_gives_a_network_or_a_clear_error(hdf5):
    rng, whole, refusals = random.Random(1), hdf5.read_bytes(), []
    used = [position for position, byte in enumerate(whole) if byte]
    for _ in range(12):
        content = bytearray(whole)
        for position in rng.sample(used, 3):
            content[position] = rng.randrange(256)
        hdf5.write_bytes(content)
        refusals.append(is_refused(hdf5))
    assert any(refusals) and not all(refusals)


@pytest.mark.slow
def test_damaged_workbooks_give_a_network_or_a_clear_error(workbook, tmp_path):
    rng, refusals = random.Random(1), []
    junk = [None, "", "x", -1, 1e308, 2.5, True, "#REF!", "=A1", "name", "{}", pd.Timestamp("2030")]
    for _ in range(12):
        book = openpyxl.load_workbook(workbook)
        for sheet in rng.sample(book.worksheets, 2):
            sheet.cell(rng.randint(1, 3), rng.randint(1, sheet.max_column + 1)).value = rng.choice(junk)
        book.save(tmp_path / "damaged.xlsx")
        refusals.append(is_refused(tmp_path / "damaged.xlsx"))
    assert any(refusals) and not all(refusals)
