"""Each weather year is a cycle of its own for storage, since none of them follows another."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pypsa_coopt.core.storage import LEVEL
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.errors import InputError
from pypsa_coopt.model.amendments.rows import ABSENT, Rows

if TYPE_CHECKING:
    from linopy import Model


class Balance:
    """A component's energy balance, taken out of the model. Arrays are by snapshot and asset."""

    def __init__(self, timeline: Timeline, component: str) -> None:
        self._timeline, self._component, model = timeline, component, timeline.n.model
        self.rows = Rows.take(model, f"{component}-energy_balance")
        self.names = self.rows.template.indexes["name"]
        level = model[f"{component}-{LEVEL[component]}"].labels.sel(name=self.names)
        self.level = level.transpose("snapshot", "name").to_numpy()
        step = timeline.n.snapshot_weightings["stores"].loc[timeline.snapshots].to_numpy()[:, None]
        self.kept = (1 - self.series("standing_loss")) ** step
        static = timeline.n.c[component].static
        self.initial = np.asarray(static.loc[self.names, f"{LEVEL[component]}_initial"], dtype=float)

    def series(self, attr: str) -> np.ndarray:
        return self._timeline.series(self._component, attr)[self.names].to_numpy()

    def cut(self, starts: np.ndarray) -> tuple[Rows, np.ndarray]:
        """The rows, in which these snapshots start from nothing. They must include each year's first.

        Also, by year and asset, the year whose last level PyPSA had it start with, or -1 for the initial one.
        """
        labels, coefficients, rhs = (
            part.copy() for part in (self.rows.labels, self.rows.coefficients, self.rows.rhs)
        )
        year_of = self._timeline.year_of
        firsts = np.flatnonzero(np.r_[True, year_of[1:] != year_of[:-1]])
        first, factors = labels[starts], coefficients[starts]
        is_before = np.isin(first, self.level[starts - 1]) & (first != ABSENT)
        is_before &= first != self.level[starts, :, None]
        is_before &= (factors != 0) | (self.kept[starts, :, None] == 0)
        before = np.where(is_before, first, ABSENT).max(axis=-1)[np.isin(starts, firsts)]
        matches = (before[:, None] == self.level[np.roll(firsts, -1) - 1][None]) & (before[:, None] != ABSENT)
        follows = np.where(matches.any(axis=1), matches.argmax(axis=1), -1)
        rhs[firsts] += np.where(follows < 0, self.initial, 0.0)
        coefficients[starts] = np.where(is_before, 0.0, factors)
        return replace(self.rows, labels=labels, coefficients=coefficients, rhs=rhs), follows

    def restore(
        self, rows: Rows, starts: np.ndarray, labels: np.ndarray, factors: np.ndarray | float
    ) -> None:
        """Put the rows back into the model, with one more term in these snapshots."""
        more_labels, more_factors = np.full(self.level.shape, ABSENT), np.zeros(self.level.shape)
        more_labels[starts], more_factors[starts] = labels, factors
        replace(
            rows,
            labels=np.dstack([rows.labels, more_labels]),
            coefficients=np.dstack([rows.coefficients, more_factors]),
        ).add_to(self._timeline.n.model, f"{self._component}-energy_balance")

    def named_level(self, *prefixes: str, suffix: str | None = None) -> str | None:
        """A constraint of such a name that holds a level."""
        model: Model = self._timeline.n.model
        levels = self.level[self.level != ABSENT]
        for name, rows in model.constraints.items():
            is_suspect = name.startswith(prefixes) or (suffix is not None and name.endswith(suffix))
            if is_suspect and np.isin(rows.vars.to_numpy()[rows.coeffs.to_numpy() != 0], levels).any():
                return str(name)
        return None


def borders(lengths: list[list[int]], follows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the lengths of each year's weather years: where each starts, and by asset what comes before it.

    That is the end of the same weather year in the planning year that the asset `follows`, or else -1.
    """
    ends = np.cumsum(lengths).reshape(len(lengths), -1)
    before = np.where(follows[..., None] < 0, -1, ends[follows] - 1).swapaxes(1, 2)
    return (ends - lengths).ravel(), before.reshape(ends.size, -1)


def define_weather_years(timeline: Timeline) -> None:
    """level(y, w, first hour) = kept * level(y', w, last hour) + that hour's flows, for each weather year w

    y' is the planning year that PyPSA has y follow: itself, for a yearly cycle. If there is none, each
    weather year starts at the initial level.
    """
    if not (hours := timeline.data.weather_year_hours):
        return
    lengths = [list(hours)] * len(timeline.years)
    starts = np.cumsum(lengths) - np.ravel(lengths)
    for component in LEVEL:
        if f"{component}-energy_balance" not in timeline.n.model.constraints:
            continue
        balance = Balance(timeline, component)
        if name := balance.named_level("GlobalConstraint-", "Yearly-"):
            raise InputError(
                f"The constraint {name!r} counts the level at which storage ends a year, so it allows only "
                "one weather year."
            )
        rows, follows = balance.cut(starts)
        _, before = borders(lengths, follows)
        rows.rhs[starts] -= np.where(before < 0, balance.initial, 0.0)
        last = np.where(before < 0, ABSENT, np.take_along_axis(balance.level, before, axis=0))
        balance.restore(rows, starts, last, balance.kept[starts])
