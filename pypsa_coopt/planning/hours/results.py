"""Putting the results of a model with other snapshots on the user's network."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

from pypsa_coopt.assemble.snapshots import Key
from pypsa_coopt.core.retirement import SOLVED, size_columns
from pypsa_coopt.model.results import clear_results, is_result, record_path_prices
from pypsa_coopt.planning.hours.stretches import HourTimeline, Stretch
from pypsa_coopt.temporal.network_hours import Year

if TYPE_CHECKING:
    from pypsa import Network


def copy_results(solved: Network, n: Network, rows: np.ndarray) -> None:
    """Give `n` the sizes and prices of `solved`, and each snapshot the results of one of these rows."""
    _copy_sizes(solved, n)
    for (component, attr), values in _series(solved):
        n.c[component].dynamic[attr] = values.iloc[rows].set_axis(n.snapshots)


def show_on_blocks(whole: Network, n: Network, years: Sequence[Year]) -> None:
    """Each block gets the results of the hour that it shows."""
    starts = np.cumsum([0, *(len(year.hours) for year in years)])
    rows = np.concatenate([start + _block_hours(year) for start, year in zip(starts, years, strict=False)])
    copy_results(whole, n, rows)


def show_days(stretches: Iterable[Stretch], solved: Network, n: Network) -> None:
    """The stretches hold all snapshots of `n`, year by year. `solved` is solved as they are read."""
    year_of = n.snapshots.get_level_values(0) if n.has_periods else None
    parts: dict[Key, list[pd.DataFrame]] = {}
    path_prices = []
    for stretch in stretches:
        rows = stretch.rows + (0 if year_of is None else np.argmax(year_of == stretch.year.year))
        path_prices.append(stretch.path_prices.set_axis(rows))
        for key, _ in _series(solved):
            if cast(HourTimeline, stretch.timeline).has_result(*key):
                parts.setdefault(key, []).append(stretch.timeline.series(*key).set_axis(rows))
    _copy_sizes(solved, n)
    for (component, attr), tables in parts.items():
        values = pd.concat(tables).sort_index().set_axis(n.snapshots)
        n.c[component].dynamic[attr] = values.reindex(columns=n.c[component].static.index, fill_value=0.0)
    record_path_prices(n, pd.concat(path_prices).sort_index().set_axis(n.snapshots))


def _outputs(n: Network, component: str) -> pd.Index:
    defaults = n.c[component].defaults
    return defaults.index[defaults["status"] == "Output"]


def _copy_sizes(solved: Network, n: Network) -> None:
    clear_results(n)
    n.c["GlobalConstraint"].static = solved.c["GlobalConstraint"].static.copy()
    for component in sorted(n.all_components - {"SubNetwork"}):
        outputs, source = _outputs(solved, component), solved.c[component].static
        sizes = outputs[outputs.str.endswith("_opt")].intersection(source.columns)
        for attr in [*sizes, *size_columns(source, SOLVED)]:
            n.c[component].static[attr] = source[attr]


def _series(solved: Network) -> Iterator[tuple[Key, pd.DataFrame]]:
    for component in sorted(solved.all_components - {"SubNetwork"}):
        outputs = _outputs(solved, component)
        for attr, values in solved.c[component].dynamic.items():
            if (is_result(attr, outputs) or component == "GlobalConstraint") and not values.empty:
                yield (component, attr), values


def _block_hours(year: Year) -> np.ndarray:
    if year.hours.has_timesteps:
        return np.asarray(year.hours.profiles.index.get_indexer(year.blocks.profiles.index))
    blocks = year.blocks.profiles.dropna(axis=1)
    hours = year.hours.profiles[blocks.columns].to_numpy(dtype=float)
    return np.array([np.square(hours - block).sum(axis=1).argmin() for block in blocks.to_numpy(dtype=float)])
