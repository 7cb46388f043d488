"""A result as a terminal and Jupyter show it: a table between a few lines."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from html import escape

import pandas as pd

Parts = tuple[list[str], pd.DataFrame, list[str]]
"""The lines above a table, the table, and the lines below it."""

NEEDS_TRANSMISSION = (
    "No plan is feasible without new transmission, so there is no generation-only plan. Sequential planning "
    "starts from the cheapest transmission that allows any plan."
)


class Shown(ABC):
    """A result that shows itself by its parts."""

    def __repr__(self) -> str:
        return as_text(*self._parts())

    def _repr_html_(self) -> str:
        return as_html(*self._parts())

    @abstractmethod
    def _parts(self) -> Parts: ...


def share_text(share: float) -> str:
    return "undefined" if math.isnan(share) else f"{round(share, 3) + 0.0:.1%}"


def significant(number: float, digits: int = 3) -> str:
    """With so many digits, and never with an exponent."""
    return _rounded(number, _places(number, digits))


def with_error(mean: float, error: float) -> str:
    """Both to the same place, which leaves the error one or two digits."""
    if not error:
        return significant(mean)
    places = min(max(_places(mean, 3), _places(error, 1)), _places(error, 2))
    return f"{_rounded(mean, places)} ± {_rounded(error, places)}"


def year_name(year: int) -> str:
    """A network without dates has the year 0."""
    return str(year or "the year")


def _places(number: float, digits: int) -> int:
    return digits - 1 - math.floor(math.log10(abs(number))) if number else 0


def _rounded(number: float, places: int) -> str:
    return f"{round(number, places):,.{max(places, 0)}f}"


def as_text(above: list[str], table: pd.DataFrame, below: list[str]) -> str:
    return "\n".join(filter(None, [*above, "" if table.empty else table.to_string(index=False), *below]))


def as_html(above: list[str], table: pd.DataFrame, below: list[str]) -> str:
    title, *details = map(escape, above)
    head = "<br>".join([f"<strong>{title}</strong>", *details])
    foot = "<br>".join(map(escape, filter(None, below)))
    return f"<div><p>{head}</p>{table.to_html(index=False, border=0)}<p>{foot}</p></div>"
