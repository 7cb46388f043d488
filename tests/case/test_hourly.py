"""Hourly tables and their time stamps."""

import numpy as np
import pandas as pd
import pytest
from case_files import assert_one, edited, hours, problems, read, read_quietly, save

from pypsa_coopt.case.files.write import write_case

YEAR = pd.date_range("2030-01-01", periods=8760, freq="h")
LEAP_YEAR = pd.date_range("2028-01-01", periods=8784, freq="h")
PACIFIC = YEAR.tz_localize("Etc/GMT+8").tz_convert("America/Los_Angeles")
LOCAL = PACIFIC.tz_localize(None)
IS_REPEAT = LOCAL.duplicated()
BERLIN = YEAR.tz_localize("Etc/GMT-1").tz_convert("Europe/Berlin")
AMERICAN = "%m/%d/%Y %I:%M:%S %p"


def numbered_in_day():
    return pd.Series(0, LOCAL).groupby(LOCAL.date).cumcount().to_numpy() + 1


def ending(suffix=""):
    return [f"{t.hour + 1:02}:00{suffix if again else ''}" for t, again in zip(LOCAL, IS_REPEAT, strict=True)]


def intervals(clock, form):
    return clock.strftime(form) + " - " + (clock + pd.Timedelta("1h")).strftime(form)


OPERATORS = {
    "EIA-930": lambda: {
        "Data Date": LOCAL.strftime("%m/%d/%Y"),
        "Hour Number": numbered_in_day(),
        "Local Time at End of Hour": (PACIFIC + pd.Timedelta("1h")).strftime(AMERICAN),
        "UTC Time at End of Hour": (YEAR + pd.Timedelta("9h")).strftime(AMERICAN),
    },
    "EIA, 23 or 25 hours": lambda: {
        "Data Date": LOCAL.strftime("%m/%d/%Y"),
        "Hour Number": numbered_in_day(),
    },
    "EIA API": lambda: {"period": PACIFIC.strftime("%Y-%m-%dT%H%z").str[:-2]},
    "EIA series": lambda: {"Category": YEAR.strftime("%Y%m%dT%HZ")},
    "EIA monitor": lambda: {
        "Timestamp (Hour Ending)": PACIFIC.strftime("%m/%d/%Y %I %p %Z").str.replace("AM", "a.m.")
    },
    "ERCOT": lambda: {"Hour Ending": LOCAL.strftime("%m/%d/%Y ") + pd.Index(ending(" DST"))},
    "ERCOT flag": lambda: {
        "OperDay": LOCAL.strftime("%m/%d/%Y"),
        "HourEnding": ending(),
        "DSTFlag": np.where(IS_REPEAT, "Y", "N"),
    },
    "PJM": lambda: {
        "datetime_beginning_ept": LOCAL.strftime(AMERICAN),
        "datetime_beginning_utc": YEAR.strftime(AMERICAN),
    },
    "CAISO": lambda: {
        "INTERVALSTARTTIME_GMT": YEAR.strftime("%Y-%m-%dT%H:%M:%S-00:00"),
        "OPR_DT": LOCAL.date,
        "OPR_HR": np.where(IS_REPEAT, 25, LOCAL.hour + 1),
    },
    "NYISO": lambda: {"Time Stamp": LOCAL.strftime("%m/%d/%Y %H:%M:%S"), "Time Zone": PACIFIC.strftime("%Z")},
    "MISO": lambda: {
        "Market Day": YEAR.strftime("%m/%d/%Y"),
        "HourEnding": [f"Hour {h + 1}" for h in YEAR.hour],
    },
    "ISO-NE": lambda: {
        "Date": LOCAL.strftime("%d-%b-%y"),
        "Hr_End": [text.replace(":00", "") for text in ending("X")],
    },
    "ENTSO-E": lambda: {"MTU (CET/CEST)": intervals(BERLIN, "%d/%m/%Y %H:%M:%S (%Z)")},
}
STAMPS = {
    "hour 25 in its place": lambda: {"OPR_DT": LOCAL.date, "OPR_HR": np.where(IS_REPEAT, 25, LOCAL.hour + 1)},
    "iso": lambda: {"time": YEAR},
    "no header": lambda: {"": YEAR},
    "another language": lambda: {"Zeit": YEAR.strftime("%d.%m.%Y %H:%M")},
    "american": lambda: {"Date/Time": YEAR.strftime("%m/%d/%y %I:%M %p")},
    "month names": lambda: {"Time (UTC)": YEAR.strftime("%d-%b-%Y %H:%M")},
    "offsets": lambda: {"timestamp": [stamp.isoformat() for stamp in PACIFIC]},
    "date and hour": lambda: {"Date": YEAR.strftime("%d/%m/%Y"), "Hour Ending": YEAR.hour + 1},
    "date and 24:00": lambda: {"date": YEAR.date, "time": [f"{hour + 1}:00" for hour in YEAR.hour]},
    "parts": lambda: {"Year": YEAR.year, "Month": YEAR.month, "Day": YEAR.day, "Period": YEAR.hour + 1},
    "counter": lambda: {"hour": np.arange(1, 8761)},
    "hour of day": lambda: {"hour": YEAR.hour},
    "day numbers": lambda: {"time": (47484 + np.arange(8760) / 24).round(5)},
    "unix": lambda: {"time": 1893456000 + 3600 * np.arange(8760)},
    "digits": lambda: {"time": YEAR.strftime("%Y%m%d%H")},
    "leap year": lambda: {"time": LEAP_YEAR},
    "no 29 February": lambda: {"time": LEAP_YEAR[LEAP_YEAR.day_of_year != 60]},
    "typical year": lambda: {"time": [stamp.replace(year=2000 + stamp.month) for stamp in YEAR]},
}


def stamped(stamps):
    columns = pd.DataFrame(stamps)
    return columns.join(hours(len(columns)))


def with_hours(folder, frame, **options):
    return save(folder, blocks=None, hourly=frame.to_csv(index=False, **options))


def ci_only(*forms):
    return [pytest.param(form, marks=pytest.mark.slow) for form in forms]


COMMON = ["iso", "date and hour", "leap year"]


@pytest.mark.parametrize("form", [*COMMON, *ci_only(*(form for form in STAMPS if form not in COMMON))])
def test_time_stamps_are_understood_and_removed(tmp_path, form):
    frame = stamped(STAMPS[form]())
    case = read_quietly(with_hours(tmp_path, frame))
    assert case.blocks.empty
    pd.testing.assert_frame_equal(case.hourly, hours(len(frame)))


@pytest.mark.parametrize("form", ["parts", *ci_only("iso", "american", "date and hour", "counter")])
def test_a_missing_and_a_repeated_hour_are_found_though_the_count_is_right(tmp_path, form):
    frame = stamped(STAMPS[form]()).iloc[[*range(100), *range(101, 5000), *range(4999, 8760)]]
    gap, repeat = problems(with_hours(tmp_path, frame))
    assert "row 102" in gap and "2 hours after" in gap
    assert "row 5001" in repeat and "duplicate" in repeat


@pytest.mark.parametrize(
    "form", ["ERCOT flag", *ci_only(*(form for form in OPERATORS if form != "ERCOT flag"))]
)
def test_the_operators_stamps_put_shuffled_rows_in_order_from_any_column(tmp_path, form):
    frame = hours().join(pd.DataFrame(OPERATORS[form]())).sample(frac=1, random_state=1)
    case, messages = read(with_hours(tmp_path, frame))
    assert_one(messages, "were sorted")
    pd.testing.assert_frame_equal(case.hourly, hours())


@pytest.mark.parametrize("form", ["EIA-930", *ci_only("ERCOT", "NYISO", "ENTSO-E")])
def test_a_gap_and_a_double_are_named_among_the_operators_stamps(tmp_path, form):
    frame = stamped(OPERATORS[form]()).iloc[[*range(5000), 4999, *range(5001, 8760)]]
    frame.insert(0, "Balancing Authority", "XYZ")
    double, gap = problems(with_hours(tmp_path, frame))
    assert "row 5002" in double and "duplicate: row 5001" in double
    assert "row 5003" in gap and "2 hours after row 5002" in gap


def test_an_empty_row_for_the_hour_that_the_clock_skips_is_left_out(tmp_path):
    frame = stamped({"Time (CET/CEST)": intervals(BERLIN.tz_localize(None), "%d.%m.%Y %H:%M")})
    frame.loc[2137.5, "Time (CET/CEST)"] = "31.03.2030 02:00 - 31.03.2030 03:00"
    case, messages = read(with_hours(tmp_path, frame.sort_index()))
    assert_one(messages, "daylight saving")
    pd.testing.assert_frame_equal(case.hourly, hours())


@pytest.mark.parametrize(
    ("stamps", "years"),
    [
        (lambda: {"time": LEAP_YEAR.append(YEAR)}, {2028: 8784, 2030: 8760}),
        (lambda: {"time": pd.date_range("2026-10", periods=17544, freq="h")}, {2027: 8760, 2028: 8784}),
        (lambda: {"hour": np.tile(np.arange(8760), 2)}, {1: 8760, 2: 8760}),
        (lambda: pd.DataFrame(index=range(2 * 8784)), {1: 8784, 2: 8784}),
    ],
)
@pytest.mark.slow
def test_several_years_are_told_apart_and_survive_writing(tmp_path, stamps, years):
    case = read_quietly(with_hours(tmp_path, stamped(stamps())))
    assert case.hourly.groupby("weather_year").size().to_dict() == years
    write_case(case, tmp_path / "again")
    pd.testing.assert_frame_equal(read_quietly(tmp_path / "again").hourly, case.hourly)


def test_the_same_year_twice_is_refused(tmp_path):
    assert_one(problems(with_hours(tmp_path, stamped({"time": YEAR.append(YEAR)})))[-1:], "duplicate")


@pytest.mark.parametrize(
    ("frame", "warning"),
    [
        (lambda: stamped({"time": YEAR})[::-1], "were sorted"),
        (lambda: stamped({"time": PACIFIC.tz_localize(None)}), "daylight saving"),
        (lambda: stamped({"time": [f"t{hour}" for hour in range(8760)]}), "taken in order"),
    ],
)
def test_usable_but_odd_stamps_are_told(tmp_path, frame, warning):
    case, messages = read(with_hours(tmp_path, frame()))
    assert_one(messages, warning)
    pd.testing.assert_frame_equal(case.hourly, hours())


@pytest.mark.slow
def test_half_hours_are_refused_briefly(tmp_path):
    stamps = {"period": np.arange(17520), "time": pd.date_range("2030", periods=17520, freq="30min")}
    found = problems(with_hours(tmp_path, stamped(stamps)))
    assert len(found) == 2 and "17,520 rows" in found[0] and "0.5 hours after" in found[1]


def test_a_gap_in_a_profile(tmp_path):
    frame = hours()
    frame.loc[8000, "wind"] = np.nan
    assert_one(problems(with_hours(tmp_path, frame)), "hourly.csv, row 8002, column wind", "every hour")


def test_one_column_with_a_title_and_decimal_commas(tmp_path):
    text = "Demand of 2030\n\n" + hours()[["demand"]].to_csv(index=False, sep=";", decimal=",")
    case = read_quietly(save(tmp_path, blocks=None, candidate_generators=None, hourly=text))
    pd.testing.assert_frame_equal(case.hourly, hours()[["demand"]])


def test_profiles_named_by_numbers_below_a_title(tmp_path):
    text = "Zones\n" + stamped({"time": YEAR}).rename(columns={"demand": "1"}).to_csv(index=False, sep="\t")
    case = read_quietly(save(tmp_path, blocks=None, hourly=text, **edited("loads", "demand", "1")))
    assert list(case.hourly) == ["1", "wind"]


def test_a_profile_may_be_named_like_a_time_column(tmp_path):
    text = hours().rename(columns={"demand": "day"}).to_csv(index=False)
    case = read_quietly(save(tmp_path, blocks=None, hourly=text, **edited("loads", "demand", "day")))
    assert case.hourly["day"].iloc[-1] == 0.876


def test_published_hours(tmp_path, reference):
    text = (reference / "data/rts_gmlc/DAY_AHEAD_hydro.csv").read_text()
    save(tmp_path, blocks=None, hourly=text, candidate_generators=None, **edited("loads", "demand", ""))
    hourly = read_quietly(tmp_path).hourly
    assert len(hourly) == 8784 and hourly.columns[0] == "122_HYDRO_1"
