"""Finding storage that charges and discharges at once, which no linear model can forbid."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd

from pypsa_coopt.core.cycling import Storage
from pypsa_coopt.errors import InputWarning
from pypsa_coopt.planning.hours.reading import NOISE_MW

_KEYS, _COLUMNS = ["year", "storage"], ["charged_mwh", "at_once_mwh"]
_NOTABLE_SHARE = 1e-3
"""Of what it charges in the year. An interior-point method leaves a trace in every hour."""
_MOST_NAMED = 5


def no_cycling() -> pd.DataFrame:
    return pd.DataFrame(columns=[*_KEYS, *_COLUMNS]).set_index(_KEYS).astype(float)


def cycling(storage: Storage) -> pd.DataFrame:
    """By `year` and `storage`: `charged_mwh`, and the part of that which it discharges `at_once_mwh`.

    A candidate's vintages are one storage. Without conversion losses, doing both is doing the difference.
    """
    timeline = storage.timeline
    if not storage or not (converts := storage.table["converts"].to_numpy()).any():
        return no_cycling()
    names = storage.table["name"].to_numpy(dtype=object)[converts]
    taken, given = (pd.DataFrame(mw[:, converts].T).groupby(names).sum().T for mw in storage.both_ways())
    at_once = np.minimum(taken, given)
    hourly = taken, at_once.where(at_once > NOISE_MW, 0.0)
    yearly = [timeline.total(mw, timeline.hours).T.stack() for mw in hourly]
    return pd.concat(yearly, axis=1, keys=_COLUMNS).rename_axis(_KEYS)


def cycling_text(table: pd.DataFrame) -> str:
    """What a table of `cycling` has to warn of, with the worst year of each storage; blank if nothing."""
    amounts = table.loc[table["at_once_mwh"] > _NOTABLE_SHARE * table["charged_mwh"], "at_once_mwh"]
    worst = amounts.sort_values(ascending=False, kind="stable").groupby(level="storage").head(1)
    if worst.empty:
        return ""
    named = ", ".join(
        f"{name!r} ({mwh:,.{0 if mwh >= 100 else 2}f} MWh{f' in {year}' if year else ''})"
        for (year, name), mwh in worst.iloc[:_MOST_NAMED].items()
    )
    more = f" and {len(worst) - _MOST_NAMED:,} more" if len(worst) > _MOST_NAMED else ""
    return (
        f"Storage charges and discharges at once: {named}{more}. Read what it loses that way as curtailed. "
        "Where prices are negative, as under another state's renewable share, the plan gains by it. "
        "Where energy is spare it costs nothing, and the interior-point method then leaves some."
    )


def warn_of_cycling(table: pd.DataFrame) -> None:
    if text := cycling_text(table):
        warnings.warn(text, InputWarning, stacklevel=2)
