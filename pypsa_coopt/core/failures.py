"""How plants and storage fail. A blank on an asset takes its technology's value."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_coopt.core.assets import given_names, is_transmission, text
from pypsa_coopt.core.failure_columns import DERATED, NO_REPAIR, NO_UNIT, PROFILE, RATE, REPAIR, UNIT
from pypsa_coopt.core.storage import PART
from pypsa_coopt.core.technologies import technology_of
from pypsa_coopt.errors import InputError, Problem

if TYPE_CHECKING:
    from pypsa import Network

FAILING = ("Generator", "StorageUnit", "Link", "Process")


def failure_data(n: Network, component: str) -> pd.DataFrame:
    """The five columns, for each asset that can fail. A rate that is a time series stands as its highest."""
    static, technology = n.c[component].static, technology_of(n, component)
    technology = technology.mask(is_transmission(n, component) | (text(static, PART) == "charger"), axis=0)
    table = pd.DataFrame(
        {PROFILE: text(static, PROFILE).where(text(static, PROFILE) != "", text(technology, PROFILE))}
    )
    problems: list[Problem] = []
    for column in (RATE, REPAIR, UNIT, DERATED):
        written = text(static, column).replace({"True": "1", "False": "0"})
        table[column] = pd.to_numeric(written, errors="coerce").astype(float)
        problems += _problems(
            static, component, column, written, table[column].isna() & (written != ""), "must be a number"
        )
        table[column] = table[column].fillna(pd.to_numeric(text(technology, column), errors="coerce"))
    series = n.c[component].dynamic.get(RATE, pd.DataFrame())
    table[RATE] = series.max().reindex(table.index).astype(float).fillna(table[RATE])
    lowest = series.min().reindex(table.index).astype(float).fillna(table[RATE])
    for column, values, is_faulty, cause in (
        (RATE, lowest, lowest < 0, "must be a number from 0 to 1"),
        (RATE, table[RATE], table[RATE] > 1, "must be a number from 0 to 1"),
        (
            RATE,
            table[RATE],
            table[RATE].between(0, 1, "right") & ~table[REPAIR].between(0, np.inf, "neither"),
            NO_REPAIR,
        ),
        (UNIT, table[UNIT], table[UNIT] <= 0, NO_UNIT),
    ):
        problems += _problems(static, component, column, values, is_faulty, cause)
    if problems:
        raise InputError(dict.fromkeys(problems))
    return table[(table[RATE] > 0) | table.index.isin(series.columns)]


def _problems(
    static: pd.DataFrame, component: str, column: str, values: pd.Series, is_faulty: pd.Series, cause: str
) -> Iterator[Problem]:
    for name, value in zip(given_names(static)[is_faulty], values[is_faulty], strict=True):
        yield Problem(cause, f"{component} {name!r}", column=column, value=str(value))


def has_failures(n: Network) -> bool:
    return any(len(failure_data(n, component)) for component in FAILING if component in n.all_components)
