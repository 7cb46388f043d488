"""The model with every hour as a snapshot, for what cannot be streamed."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from pypsa_coopt.assemble.snapshots import chronology
from pypsa_coopt.core import assets
from pypsa_coopt.core.copies import detached_copy
from pypsa_coopt.core.internals import TERM
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.errors import InputError
from pypsa_coopt.model.results import clear_results, path_shadow_prices
from pypsa_coopt.planning.hours.stretches import Stretch
from pypsa_coopt.solver.resources import available_memory
from pypsa_coopt.solver.tuning import Tuning
from pypsa_coopt.temporal.network_hours import Year, put_all_hours

if TYPE_CHECKING:
    from linopy import Model
    from pypsa import Network


def model_size(n: Network, hours: int) -> int:
    in_one = len(n.c["Bus"].static) + sum(len(static) for *_, static in assets.sized_components(n))
    return hours * in_one


def with_all_hours(n: Network, years: Sequence[Year], cause: str, tuning: Tuning) -> Network:
    """An unsolved copy whose snapshots are the hours. `cause` says why they cannot be streamed."""
    ties = [what for what in chronology(n) if not what.startswith("storage")]
    if ties and len(years[0].hours.weather_years) > 1:
        raise InputError(
            f"The network can be solved over one weather year only, since it has {', '.join(ties)}."
        )
    limit = int(tuning.built_size * max(available_memory() // tuning.built_bytes, 1))
    if (size := model_size(n, sum(len(year.hours) for year in years))) > limit:
        raise InputError(
            f"The hours must be solved in one model, since {cause}. That would hold {size:,} assets times "
            f"hours, and the limit is {limit:,}."
        )
    clear_results(n := detached_copy(n))
    put_all_hours(n, years)
    return n


def solved_stretches(
    n: Network, years: Sequence[Year], rows: Sequence[np.ndarray], objective: xr.Dataset | None = None
) -> Iterator[Stretch]:
    """A solved network's snapshots, which are these `rows` of each year. `objective` holds no prices."""
    charged = np.zeros(len(n.snapshots)) if objective is None else _by_snapshot(objective, n)
    prices, start = path_shadow_prices(n), 0
    for year, own in zip(years, rows, strict=True):
        part = slice(start, start := start + len(own))
        yield Stretch(year, own, Timeline(n, n.snapshots[part]), charged[part], prices.iloc[part])


def snapshots_by_label(model: Model) -> np.ndarray:
    """The position of each variable's snapshot, or -1. The last entry is for the label -1."""
    positions = np.full(max(variable.range[1] for _, variable in model.variables.items()) + 1, -1)
    snapshots = model.parameters["snapshots"].to_index()
    for _, variable in model.variables.items():
        if "snapshot" in variable.dims:
            labels = variable.labels.transpose(..., "snapshot").to_numpy()
            positions[labels] = snapshots.get_indexer(variable.indexes["snapshot"])
    positions[-1] = -1
    return positions


def _by_snapshot(objective: xr.Dataset, n: Network) -> np.ndarray:
    """The value in the solution of an objective's terms on operating variables. A quadratic term has two."""
    snapshot_of = snapshots_by_label(n.model)
    values = np.ones(len(snapshot_of))
    for _, variable in n.model.variables.items():
        labels = variable.labels.to_numpy()
        values[labels[labels >= 0]] = variable.solution.to_numpy()[labels >= 0]
    labels = objective["vars"].transpose(TERM, ...).to_numpy().reshape(objective.sizes[TERM], -1)
    snapshot = snapshot_of[labels].max(axis=1)
    amounts = objective["coeffs"].to_numpy() * values[labels].prod(axis=1)
    return np.bincount(snapshot[snapshot >= 0], amounts[snapshot >= 0], minlength=len(n.snapshots))
