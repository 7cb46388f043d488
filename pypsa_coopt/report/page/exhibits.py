"""A table as the page prints it: titles for column names, and figures in units that suit their size."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from pypsa_coopt.core.money import Currency
from pypsa_coopt.report import wording
from pypsa_coopt.report.text.titles import TITLES, title_of

BLANK = "\N{EN DASH}"
_LONGEST_NAME = 120
_OUR_WORDS = ("plan", "term", "status", "method", "direction")
"""Columns that hold our own keys, which get titles. All others hold users' text, which is never changed."""
_PRICES = {"_usd_per_mwh": "MWh", "_usd_per_mw_year": "MW-year", "_usd_per_mw": "MW", "_usd_per_t": "t"}
_LADDERS = {"_mw": ("MW", "GW"), "_mwh": ("MWh", "GWh", "TWh"), "_t": ("t", "kt", "Mt")}
_SUFFIXES = (*_PRICES, *_LADDERS, "_gw", "_usd", "_share", "_circuits")
_SMALL_BESIDE_THE_REST = ("shed", "curtailed", "shortage")


@dataclass(frozen=True)
class Unit:
    label: str
    size: float = 1.0
    decimals: int = 0

    def write(self, value: float, signed: bool = False) -> str:
        return wording.fixed(value / self.size, self.decimals, signed) if math.isfinite(value) else BLANK


@dataclass(frozen=True)
class MoneyUnit(Unit):
    """The unit of sums, and the currency in which prices are given."""

    currency: Currency = field(kw_only=True)


@dataclass(frozen=True)
class Column:
    title: str
    unit: str
    is_numeric: bool
    group: str = ""


@dataclass(frozen=True)
class Exhibit:
    """`rows` holds each row's cells, and whether it is a total."""

    title: str
    caption: str
    columns: list[Column]
    rows: list[tuple[list[str], bool]]

    @property
    def groups(self) -> list[tuple[str, int]]:
        """Headings over several columns, each with how many it spans."""
        spans = [(group, len(list(run))) for group, run in groupby(column.group for column in self.columns)]
        return spans if any(group for group, _ in spans) else []


def money_unit(total_cost: float, currency: Currency) -> MoneyUnit:
    """One unit for all of a page's sums, which leaves five to seven digits of the total."""
    size = abs(total_cost)
    if size >= 1e8:
        return MoneyUnit(
            currency.millions, 1e6, 0 if size >= 1e11 else 1 if size >= 1e9 else 2, currency=currency
        )
    return MoneyUnit(currency.label, 1.0, 0 if size >= 1e4 else 2, currency=currency)


def fitting_unit(largest: float, labels: tuple[str, ...]) -> Unit:
    """Of `labels`, which are a thousand apart, the one that gives the largest value 3 or 4 digits."""
    step = sum(largest >= 5 * 1000.0**power for power in range(1, len(labels)))
    shown = largest / 1000.0**step
    decimals = 0 if shown >= 500 or not shown else 1 if shown >= 50 else 2 if shown >= 0.5 else 4
    return Unit(labels[step], 1000.0**step, 2 if labels[step] == "GW" else decimals)


def exhibit(
    table: pd.DataFrame, title: str, caption: str, money: MoneyUnit, most: int = 60, *, in_mw: bool = False
) -> Exhibit:
    """Column names carry their units; one may be a pair (heading, name). `most` limits the rows.

    `in_mw` keeps sizes in MW and MWh, for a list in which the small ones matter too.
    """
    names = [name if isinstance(name, tuple) else ("", name) for name in table.columns]
    cells = {name: table.iloc[:, at] for at, name in enumerate(names)}
    totals = cells.pop(("", "is_total"), pd.Series(False, index=table.index)).to_numpy(dtype=bool)
    shown = totals | ((~totals).cumsum() <= most)
    if not shown.all():
        caption += f" The first {most} of {(~totals).sum():,} rows are shown; the workbook has them all."
    columns, texts = [], []
    for (group, name), values in cells.items():
        alike = [other for (_, key), other in cells.items() if _family(key) == _family(name)]
        unit, write = _format(name, values, alike, money)
        if in_mw and _suffix(name) in _LADDERS:
            write = Unit(unit := _LADDERS[_suffix(name)][0], decimals=1).write
        stem = name if name in TITLES or unit == "circuits" else name.removesuffix(_suffix(name))
        label = title_of(name.removesuffix("_circuits") if unit == "circuits" else stem)
        columns.append(Column(label, unit, values.dtype.kind in "iuf" and not _is_label(name), str(group)))
        texts.append([write(value) for value in values[shown]])
    rows = [
        (list(row), bool(total)) for row, total in zip(zip(*texts, strict=True), totals[shown], strict=True)
    ]
    return Exhibit(title, caption.strip(), columns, rows)


def _suffix(name: str) -> str:
    return next((suffix for suffix in _SUFFIXES if name.endswith(suffix)), "")


def _family(name: str) -> tuple[str, ...]:
    """Columns of one family share a unit, so that they can be compared."""
    return (_suffix(name), *(word for word in _SMALL_BESIDE_THE_REST if word in name))


def _is_label(name: str) -> bool:
    return not _suffix(name) and name.endswith(("year", "iteration", "round"))


def _format(
    name: str, values: pd.Series, alike: list[pd.Series], money: MoneyUnit
) -> tuple[str, Callable[[Any], str]]:
    """A column's unit, and how to write its cells."""
    if name in _OUR_WORDS:
        return "", title_of
    if values.dtype.kind not in "iuf":
        return "", lambda text: "" if pd.isna(text) else wording.shortened(str(text), _LONGEST_NAME)
    if _is_label(name):
        return "", lambda number: f"{number:.0f}" if number or "year" not in name else BLANK
    if name == "relative_gap":
        return "", wording.gap
    unit = _unit(name, alike, money)
    signed = name.startswith(("difference", "gain", "change"))
    return unit.label, lambda value: unit.write(value, signed)


def _unit(name: str, alike: list[pd.Series], money: MoneyUnit) -> Unit:
    suffix = _suffix(name)
    if not suffix:
        return Unit("", decimals={"seconds": 1, "ratio": 2}.get(name, 0))
    values = np.abs(np.concatenate([column.to_numpy(dtype=float) for column in alike]))
    largest = float(values[np.isfinite(values)].max(initial=0.0))
    if suffix == "_gw":
        unit = fitting_unit(largest * 1e3, _LADDERS["_mw"])
        return Unit(unit.label, unit.size / 1e3, unit.decimals)
    if suffix in _LADDERS:
        return fitting_unit(largest, _LADDERS[suffix])
    if suffix in _PRICES:
        return Unit(money.currency.per(per := _PRICES[suffix]), decimals=0 if per in ("MW", "MW-year") else 2)
    if suffix == "_circuits":
        return Unit("circuits", decimals=0 if np.allclose(values, values.round(), atol=1e-4) else 2)
    if suffix == "_share":
        return Unit("%", 0.01, 1 if largest >= 0.1 or largest < 5e-7 else 2 if largest >= 0.001 else 4)
    return money
