"""The units that fail."""

from __future__ import annotations

import hashlib
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_coopt.core import assets
from pypsa_coopt.core.failure_columns import PROFILE, RATE, REPAIR, UNIT
from pypsa_coopt.core.failures import FAILING, failure_data
from pypsa_coopt.core.retirement import share_in_service
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.errors import InputError, Problem
from pypsa_coopt.planning.adequacy.steps import Steps
from pypsa_coopt.solver.arrays import first_of_each, mix

if TYPE_CHECKING:
    from pypsa import Network

MOST_UNITS = 20_000
_LEAST_MW = 1e-6


def failing_assets(n: Network) -> pd.DataFrame:
    """By component and asset, as `failure_data`, with the `name` that the user knows it by."""
    tables = {
        component: failure_data(n, component)
        .assign(name=assets.given_names(n.c[component].static))
        .dropna(subset=RATE)
        for component in FAILING
        if component in n.all_components
    }
    return pd.concat(tables).astype({RATE: float, REPAIR: float, UNIT: float})


def hourly_rates(
    n: Network, failing: pd.DataFrame, steps: Steps
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each failing asset's kind, and by kind its rate in each step and its hours of repair."""
    given = {
        (component, name): column.to_numpy(dtype=float)
        for component in failing.index.unique(0)
        if RATE in n.c[component].dynamic
        for name, column in steps.year.series(n, steps.rows, component).get((component, RATE), {}).items()
    }
    own = pd.Series([str(key) * (key in given) for key in failing.index], failing.index, object)
    keys = failing[[RATE, REPAIR, PROFILE]].fillna(1.0).assign(own=own)
    kind, first = first_of_each(keys.groupby(list(keys), sort=False).ngroup().to_numpy())
    rates, profiles = np.zeros((len(first), len(steps.rows))), steps.year.hours.profiles
    for number, (key, row) in enumerate(failing.iloc[first].iterrows()):
        place = f"{key[0]} {row['name']!r}"
        if row[PROFILE] and row[PROFILE] not in profiles:
            cause = f"no such profile; on your own network, give {RATE} as a time series instead"
            raise InputError(Problem(cause, place, column=PROFILE, value=row[PROFILE]))
        rates[number] = given.get(key, row[RATE]) * (
            profiles[row[PROFILE]].to_numpy()[steps.rows] if row[PROFILE] else 1
        )
        if not ((rates[number] >= 0) & (rates[number] <= 1)).all():
            raise InputError(Problem("must stay from 0 to 1 in every hour", place, column=RATE))
    return kind, rates, failing[REPAIR].iloc[first].fillna(1.0).to_numpy(dtype=float)


def units_of(n: Network, failing: pd.DataFrame, sizes: pd.Series, year: int) -> pd.DataFrame:
    """For each, its `asset` among the failing, its `share` of that, `mw`, and a `key` to random numbers.

    An asset has as many whole units as fit, and a smaller one for the rest. Without a unit size, the
    vintages of a candidate have one key, and so fail together.
    """
    timeline = Timeline(n)
    serving = {
        component: share_in_service(timeline, component)[year] for component in failing.index.unique(0)
    }
    mw = (sizes[failing.index] * (pd.concat(serving)[failing.index] if serving else 1.0)).to_numpy(
        dtype=float
    )
    mw = np.where(np.isfinite(mw) & (mw > _LEAST_MW), mw, 0.0)
    unit = np.fmin(failing[UNIT].to_numpy(), np.maximum(mw, _LEAST_MW))
    counts = np.ceil((mw - _LEAST_MW) / unit).clip(min=0) * (mw > 0)
    if counts.sum() > MOST_UNITS:
        most = failing.iloc[counts.argmax()]
        cause = (
            f"gives {counts.max():,.0f} of {counts.sum():,.0f} units, and "
            f"{MOST_UNITS:,} can be simulated; give larger units"
        )
        raise InputError(Problem(cause, f"{most.name[0]} {most['name']!r}", column=UNIT))
    asset = np.repeat(np.arange(len(failing)), counts.astype(int))
    number = np.arange(len(asset)) - np.searchsorted(asset, asset)
    own = np.minimum(unit[asset], mw[asset] - number * unit[asset])
    names = failing["name"].where(failing[UNIT].isna(), failing.index.get_level_values(1))
    keys = np.array(
        [_hashed(f"{component} {name}") for (component, _), name in names.items()], dtype=np.uint64
    )
    return pd.DataFrame(
        {"asset": asset, "share": own / mw[asset], "mw": own, "key": mix(keys[asset], number)}
    )


def _hashed(text: str) -> int:
    return int.from_bytes(hashlib.sha256(text.encode(errors="replace")).digest()[:8])
