"""The keys of `case.toml`: their types, ranges and defaults."""

import math
import re
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any

from pypsa_coopt.case.findings import Findings, suggestion
from pypsa_coopt.case.schema import (
    EARLIEST_YEAR,
    LARGEST_NUMBER,
    LATEST_YEAR,
    MAX_CELL_CHARACTERS,
    MAX_WEATHER_YEARS,
    MAX_YEARS,
    Number,
    Schema,
    Text,
    keyword,
)
from pypsa_coopt.case.values import YES_NO, Unreadable, is_ambiguous, tidy, to_number
from pypsa_coopt.core.settings import LIST_MARK
from pypsa_coopt.core.years import split_year

KEYS = Schema(
    "case",
    (
        Text("name", required=True),
        Text("years", required=True),
        Number("lead_time", required=True, high=1000, whole=True),
        Number("final_years", required=True, low=1, high=1000, whole=True),
        Number("discount_rate", required=True, high=1),
        Number("annuity_years", low=1, high=1000, whole=True),
        Number("early_retirement", flag=True),
        Number("base_mva", required=True, low=0.001),
        Number("value_of_lost_load", required=True),
        Number("reserve_margin", required=True, low=-1, high=5),
        Number("reserve_shortage_penalty", required=True),
        Number("curtailment_penalty", required=True),
        Number("carbon_price", by_year=True),
        Number("transmission_cost_factor"),
        Number("blocks", low=1, high=8784, whole=True),
        Number("peak_hours", high=8783, whole=True),
        Number("rescale_profiles", flag=True),
        Number("seed", high=2**32 - 1, whole=True),
        Number("weather_seed", high=2**32 - 1, whole=True),
        Number("weather_years", low=1, high=MAX_WEATHER_YEARS, whole=True),
        Text("resolution", keywords=("blocks", "days", "hours")),
        Number("days", low=3, high=366 * MAX_WEATHER_YEARS, whole=True),
        Number("whole_circuits", flag=True),
        Number("candidate_kvl", flag=True),
        Text("kvl_method", keywords=("auto", "exact", "search")),
        Number("phase_shifter_cost"),
        Number("phase_shifter_degrees", high=90),
        Text("security", keywords=("none", "n-1")),
        Number("emergency_factor", low=1, high=10),
        Text("outages"),
        Text("contingencies", keywords=("ac", "all")),
        Number("emission_cap", by_year=True, limit=True),
        Number("renewable_share", high=1, by_year=True),
        Number("max_lole", high=366),
        Number("max_eue_share", high=1),
        Number("simulated_years", low=10, high=1_000_000, whole=True),
        Number("probability", high=1),
        Number("commit_until", low=EARLIEST_YEAR, high=LATEST_YEAR, whole=True),
        Text("commit", keywords=("all", "transmission")),
        Text("criterion", keywords=("expected", "regret")),
        Number("risk_weight", high=1),
        Number("risk_level", high=0.999999),
        Text("currency"),
        Text("note"),
    ),
)
DEFAULTS: Mapping[str, Any] = {
    "carbon_price": 0.0,
    "transmission_cost_factor": 1.0,
    "blocks": 20,
    "peak_hours": 44,
    "rescale_profiles": False,
    "seed": 0,
    "whole_circuits": False,
    "candidate_kvl": False,
    "note": "",
}
_LONGEST_CURRENCY = 12
_YEAR = Number("years", low=EARLIEST_YEAR, high=LATEST_YEAR, whole=True)


def typed_settings(
    given: Mapping[Any, Any], file: str, findings: Findings, rows: Mapping[str, int] | None = None
) -> dict[str, Any]:
    """Those of the `given` settings that are sound, typed. `rows` says where each key stands in the file."""
    typed: dict[str, Any] = {}
    seen = set()
    for written, value in given.items():
        key = keyword(written)
        try:
            if key in seen:
                raise ValueError("is given twice")
            seen.add(key)
            typed[key] = typed_value(key, value)
        except ValueError as error:
            findings.error(f"{written} {error}", file, (rows or {}).get(key), value=value)
    return typed


def typed_value(key: str, value: Any) -> Any:
    """One setting, which may be given as text. Raises `ValueError` with the cause."""
    kind = KEYS.column(key)
    if kind is None:
        raise ValueError(_unknown(key))
    if isinstance(value, Unreadable):
        raise ValueError(value.cause)
    if key == "years":
        return _years(value)
    if key == "outages" and isinstance(value, list | tuple):
        value = f"{LIST_MARK} ".join(map(str, value))
    if isinstance(kind, Text):
        return _text(kind, value)
    if not kind.flag:
        return _number(kind, value)
    if (answer := YES_NO.get(keyword(value).removesuffix(".0"))) is None:
        raise ValueError("must be true or false")
    return answer


def _unknown(key: str) -> str:
    base, year = split_year(key)
    yearly = [kind.name for kind in KEYS.columns if isinstance(kind, Number) and kind.by_year]
    if year and base in KEYS.by_name:
        return f"cannot be set: only {', '.join(yearly)} change by year"
    known = (
        [f"{name}_{year}" for name in yearly]
        if year
        else [*KEYS.by_name, "scenarios", "decimal_mark", "encoding"]
    )
    return "is not a setting" + (suggestion(key, known) or f"; the settings are {', '.join(KEYS.by_name)}")


def _text(kind: Text, value: Any) -> str:
    if not isinstance(value, str | int | float):
        raise ValueError("must be text")
    text = tidy(str(value))
    if kind.keywords:
        spelled = {keyword(word): word for word in kind.keywords}
        if keyword(text) not in spelled:
            raise ValueError(f"must be one of {', '.join(kind.keywords)}{suggestion(text, kind.keywords)}")
        return spelled[keyword(text)]
    if kind.name == "currency" and not (0 < len(text) <= _LONGEST_CURRENCY and text.isprintable()):
        raise ValueError(f"must be a label of 1 to {_LONGEST_CURRENCY} characters, such as $ or EUR")
    if kind.required and not text:
        raise ValueError("is blank")
    if len(text) > MAX_CELL_CHARACTERS or re.search("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]", text):
        raise ValueError(f"must be plain text of at most {MAX_CELL_CHARACTERS:,} characters")
    return text


def _number(kind: Number, value: Any) -> float | int:
    if is_ambiguous(value) and "," in value:
        raise ValueError("is ambiguous; write it with a decimal point and no thousands separator")
    try:
        number = to_number(value, "." if is_ambiguous(value) else None)
    except ValueError:
        number = math.nan
    if not kind.low <= number <= kind.high or (kind.whole and not number.is_integer()):
        percent = kind.high <= 5 and kind.high < number <= 100
        raise ValueError(
            f"must be {kind.bounds}" + (f"; write {number:g}% as {number / 100:g}" if percent else "")
        )
    if number > LARGEST_NUMBER and not (kind.limit and math.isinf(number)):
        raise ValueError("is too large")
    return int(number) if kind.whole else number


def _years(value: Any) -> list[int]:
    if isinstance(value, str):
        value = [part for part in re.split(r"[\s,;\[\]()]+", value) if part]
    listed = list(value) if isinstance(value, Iterable) and getattr(value, "shape", None) != () else [value]
    try:
        years = [int(_number(_YEAR, year)) for year in listed]
    except ValueError:
        raise ValueError("must be a list of calendar years, such as [2030, 2040]") from None
    if not 1 <= len(years) <= MAX_YEARS:
        raise ValueError(f"must list from 1 to {MAX_YEARS} years")
    if any(later <= earlier for earlier, later in pairwise(years)):
        raise ValueError("must rise, with no year twice")
    return years


def check_together(settings: Mapping[str, Any], file: str, findings: Findings) -> None:
    """Report settings that contradict each other."""
    if (
        settings.get("kvl_method") == "exact"
        and settings.get("candidate_kvl")
        and not settings.get("whole_circuits")
    ):
        findings.error('kvl_method = "exact" needs whole_circuits = true', file)


def check_hours(settings: Mapping[str, Any], years_held: int, file: str, findings: Findings) -> None:
    """Report settings that need more hours than the case's `years_held` weather years."""
    wanted = settings.get("weather_years", 1)
    if not years_held:
        lack = "needs an hourly table or a weather model, and the case has only blocks"
        if (resolution := settings.get("resolution", "blocks")) != "blocks":
            findings.error(f'resolution = "{resolution}" {lack}', file)
        if wanted > 1:
            findings.error(f"weather_years = {wanted} {lack}", file)
    elif wanted > years_held:
        findings.error(f"weather_years is {wanted}, but the hourly table holds {years_held}", file)
