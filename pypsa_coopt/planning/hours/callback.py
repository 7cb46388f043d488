"""Checking that a user's callback does to every hour what it does to the few that are built.

It may go by time stamps, positions or any function of the series. So it runs once more, on a network that has
all real hours at once, and what it writes there must be what would be streamed.
"""

from __future__ import annotations

import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_coopt.core.copies import detached_copy
from pypsa_coopt.errors import InputWarning
from pypsa_coopt.model.build import Callback, build_model
from pypsa_coopt.planning.hours import whole
from pypsa_coopt.planning.hours.outline import Outline, Outlined, on_all_hours, run_on_outline
from pypsa_coopt.planning.hours.parameters import HourlyParameters
from pypsa_coopt.planning.options import SolveOptions
from pypsa_coopt.solver.stream.comparison import check_all_hours, refuse_unlike
from pypsa_coopt.solver.stream.layout import NotStreamableError
from pypsa_coopt.temporal.network_hours import Year

if TYPE_CHECKING:
    from pypsa import Network

_UNIT = "StorageUnit-"


@contextmanager
def _refusing_failures() -> Iterator[None]:
    """On the whole model, which is tried next, a fault of the callback's own is raised as it is."""
    try:
        yield
    except Exception as error:
        raise NotStreamableError(f"the callback needs the model of all hours ({error!r})") from error


class WatchedCallback:
    """Build the model of the blocks with it, and then that of the probes."""

    def __init__(self, callback: Callback, years: Sequence[Year], parameters: HourlyParameters) -> None:
        self._callback, self._years, self._parameters = callback, years, parameters
        self._outlines: list[Outline] = []

    def __call__(self, n: Network, snapshots: pd.Index) -> None:
        self._outlines.append(Outline.of(n.model))
        with _refusing_failures():
            self._callback(n, snapshots)

    def check(self, n: Network, options: SolveOptions, untied: Collection[str]) -> None:
        """`untied` names the families of storage units that have left the models of `n` and the probes."""
        years, probe, periods = self._years, self._parameters.probe, self._parameters.periods()
        size, tuning = whole.model_size(n, sum(len(year.hours) for year in years)), options.tuning
        with warnings.catch_warnings(action="ignore", category=InputWarning):  # The first model gave them.
            if not untied and size <= min(tuning.callback_size, tuning.built_size):
                hourly = whole.with_all_hours(n, years, "a callback is checked", tuning)
                check_all_hours(
                    build_model(hourly, self._callback, options.model), n.model, probe.model, periods
                )
                return
            with _refusing_failures():
                few = [
                    run_on_outline(detached_copy(network), outline, self._callback)
                    for network, outline in zip((n, probe), self._outlines, strict=True)
                ]
                every = run_on_outline(
                    on_all_hours(probe, years), self._outlines[0], self._callback, self._spread
                )
        for name in sorted((every.removed ^ few[0].removed) | (every.removed ^ few[1].removed)):
            refuse_unlike(repr(name))
        if untied:
            _check_units(every, untied)
        check_all_hours(every.model, few[0].model, few[1].model, periods)

    def _spread(self, of_rows: bool, name: str, part: str, in_blocks: xr.DataArray) -> np.ndarray:
        """Our own model's numbers, which need no check."""
        periods, outline = self._parameters.periods(), self._outlines[1]
        family = (outline.constraints if of_rows else outline.variables)[name]
        in_probes = family[part].broadcast_like(family["exists"]).transpose(*in_blocks.dims).to_numpy()
        values, counts = in_blocks.to_numpy(), [len(period.weights) for period in periods]
        if (values == values[0]).all() and (in_probes == values[0]).all():
            return np.broadcast_to(values[0], (sum(counts), *values.shape[1:]))
        if part in ("exists", "sign"):
            return np.repeat(values[[period.shown.positions[0] for period in periods]], counts, axis=0)
        seen = (one.reshape(len(one), -1) for one in (in_probes, values))
        return self._parameters.in_all_hours(*seen).reshape(-1, *values.shape[1:])


def _check_units(every: Outlined, untied: Collection[str]) -> None:
    """A unit's own rows and bounds come from a model that the callback never sees."""
    model = every.model
    changed = {name for name in every.removed if name.startswith(_UNIT)}
    changed |= {*model.variables, *model.constraints} & set(untied)
    for name, variable in model.variables.items():
        is_hourly = name.startswith(_UNIT) and "snapshot" in variable.dims
        if is_hourly and (np.isfinite(variable.lower) | np.isfinite(variable.upper)).any():
            changed.add(name)
    if changed:
        raise NotStreamableError(f"the callback reads or changes {min(changed)!r}, which belongs to storage")
