"""Storage on representative days, carried through the calendar.

A day's snapshots hold the levels of its own date. On another date that it stands for, the flows are the
same, so the levels differ only by an offset that decays with the standing loss.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from linopy import Variable

from pypsa_coopt.core.assets import SIZE, fixed_size
from pypsa_coopt.core.days import days_of
from pypsa_coopt.core.storage import LEVEL
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.errors import InputError
from pypsa_coopt.model.amendments.rows import ABSENT, Rows
from pypsa_coopt.model.early_retirement import in_proportion
from pypsa_coopt.model.weather_years import Balance, borders, define_weather_years

if TYPE_CHECKING:
    from linopy import Model

Term = tuple[np.ndarray | float, np.ndarray]
"""Coefficients and labels, with a row for each day, date or snapshot, and a column for each asset."""


class _Calendar:
    """The days and the dates of all planning years, each numbered through."""

    def __init__(self, timeline: Timeline) -> None:
        days = days_of(timeline.data)
        counts = [np.count_nonzero(timeline.year_of == year) for year in timeline.years]
        if counts != [len(days[year].rows) if year in days else 0 for year in timeline.years]:
            raise InputError(
                "Storage is linked through the representative days, so a model must hold them all."
            )
        years = [days[year] for year in timeline.years]
        first_days, first_dates = (
            np.cumsum([0, *(len(getattr(one, name)) for one in years)]) for name in ("dates", "of_date")
        )
        self.length, self.weather_years = years[0].length, [one.weather_years for one in years]
        self.of_date = np.concatenate([one.of_date + at for one, at in zip(years, first_days, strict=False)])
        self.dates = np.concatenate([one.dates + at for one, at in zip(years, first_dates, strict=False)])

    def by_day(self, values: np.ndarray) -> np.ndarray:
        """Values by snapshot and asset, as by day, hour and asset."""
        return values.reshape(len(self.dates), self.length, *values.shape[1:])


def define_linked_days(timeline: Timeline) -> None:
    """Link storage through the calendar of each weather year. On all hours, only their borders are left."""
    if not timeline.data.days:
        define_weather_years(timeline)
        return
    for component in LEVEL:
        if f"{component}-energy_balance" in timeline.n.model.constraints:
            _Linked(timeline, component, _Calendar(timeline)).define()


class _Linked:
    def __init__(self, timeline: Timeline, component: str, calendar: _Calendar) -> None:
        self._timeline, self._component, self._calendar = timeline, component, calendar
        self._model: Model = timeline.n.model
        self._balance = balance = Balance(timeline, component)
        self._names, self._level = balance.names, calendar.by_day(balance.level)
        self._serves, self._kept = calendar.by_day(balance.rows.present)[:, 0], calendar.by_day(balance.kept)
        self._decay = np.cumprod(np.concatenate([np.ones_like(self._kept[:, :1]), self._kept[:, 1:]], 1), 1)

    def define(self) -> None:
        self._refuse_what_names_a_level()
        calendar = self._calendar
        is_own = np.isin(np.arange(len(calendar.of_date)), calendar.dates)[:, None]
        reach = np.where(is_own, 0.0, np.inf)
        offset = self._variable("offset", "date", self._serves[calendar.of_date], -reach, reach)
        carried = self._variable("carried", "day", self._serves, -np.inf, np.inf)
        self._define_chain(carried, offset, self._restart_each_day(carried))
        self._define_limits(offset)

    def _restart_each_day(self, carried: np.ndarray) -> np.ndarray:
        """level(k, first hour) = carried(k) + that hour's flows

        Returns the year whose last level PyPSA gives each year and asset to start with, or -1 for none.
        """
        starts = np.arange(len(carried)) * self._calendar.length
        rows, follows = self._balance.cut(starts)
        self._balance.restore(rows, starts, carried, 1.0)
        return follows

    def _define_chain(self, carried: np.ndarray, offset: np.ndarray, follows: np.ndarray) -> None:
        """carried(k(d)) + offset(d) = kept * (level(k(d - 1), last hour) + decay * offset(d - 1))

        A weather year starts from its own end in the year that PyPSA cycles with, or from the initial level.
        """
        calendar, day = self._calendar, self._calendar.of_date
        before = np.repeat(np.arange(len(day))[:, None] - 1, len(self._names), axis=1)
        first_dates, last_dates = borders(calendar.weather_years, follows)
        before[first_dates] = last_dates
        kept, asset = self._kept[day, 0] * (before >= 0), np.arange(len(self._names))
        terms: list[Term] = [
            (1.0, carried[day]),
            (1.0, offset),
            (-kept, self._level[day[before], -1, asset]),
            (-kept * self._decay[day[before], -1, asset], offset[before, asset]),
        ]
        initial = np.where(before < 0, self._balance.initial, 0.0)
        self._add("chain", "date", terms, "=", initial, self._serves[day])

    def _define_limits(self, offset: np.ndarray) -> None:
        """lowest(k) <= offset(d) <= highest(k) for the dates d of day k, and in each of its hours h

        floor(k, h) * size <= level(k, h) + decay(k, h) * lowest(k)
        level(k, h) + decay(k, h) * highest(k) <= ceiling(k, h) * size
        """
        n, component, day = self._timeline.n, self._component, self._calendar.of_date
        if component == "Store":
            shares = self._balance.series("e_min_pu"), self._balance.series("e_max_pu")
        else:
            shares = 0 * self._balance.series("max_hours"), self._balance.series("max_hours")
        fixed, size = fixed_size(n, component)[self._names].to_numpy(), np.full(len(self._names), ABSENT)
        if (name := f"{component}-{SIZE[component]}") in self._model.variables:
            size = self._model[name].labels.to_series().reindex(self._names, fill_value=ABSENT).to_numpy()
        level, decay = (part.reshape(-1, len(self._names)) for part in (self._level, self._decay))
        for side, sign, share, bounds in (
            ("lowest", ">=", shares[0], (-np.inf, 0.0)),
            ("highest", "<=", shares[1], (0.0, np.inf)),
        ):
            extreme = self._variable(side, "day", self._serves, *bounds)
            self._add(
                f"offset_{side}", "date", [(1.0, offset), (-1.0, extreme[day])], sign, 0.0, self._serves[day]
            )
            limit = share * np.where(share == 0, 0.0, fixed)
            terms: list[Term] = [
                (1.0, level),
                (decay, np.repeat(extreme, self._calendar.length, axis=0)),
                (-share, size),
            ]
            self._add(
                f"level_{side}",
                "day_hour",
                terms,
                sign,
                limit,
                self._balance.rows.present & np.isfinite(limit),
            )

    def _refuse_what_names_a_level(self) -> None:
        """A day's levels are those of only one of its dates, and the last day need not end the year."""
        if name := self._balance.named_level("GlobalConstraint-", "Yearly-", suffix="_set"):
            raise InputError(
                f"The constraint {name!r} sets or counts a level of storage at a certain time, which "
                'representative days cannot hold. Use resolution = "hours".'
            )

    def _coords(self, dim: str, count: int) -> dict[str, pd.Index]:
        return {dim: pd.RangeIndex(count, name=dim), "name": self._names}

    def _variable(self, name: str, dim: str, mask: np.ndarray, lower: object, upper: object) -> np.ndarray:
        coords = self._coords(dim, len(mask))
        low, high, used = (
            xr.DataArray(np.broadcast_to(np.asarray(part), mask.shape), coords)
            for part in (lower, upper, mask)
        )
        variable: Variable = self._model.add_variables(
            low, high, name=f"{self._component}_day_{name}", mask=used
        )
        return np.asarray(variable.labels.transpose(dim, "name"))

    def _add(self, name: str, dim: str, terms: list[Term], sign: str, rhs: object, mask: np.ndarray) -> None:
        template = xr.DataArray(np.zeros(mask.shape), self._coords(dim, len(mask)))
        factors, labels = (
            np.stack([np.broadcast_to(term[at], mask.shape) for term in terms], -1) for at in (0, 1)
        )
        rows = Rows(
            template,
            np.where(factors != 0, labels, ABSENT),
            factors,
            sign,
            np.broadcast_to(np.asarray(rhs), mask.shape),
            mask,
        )
        years = self._timeline.year_of
        if dim == "date":
            years = years[self._calendar.of_date * self._calendar.length]
        rows = in_proportion(self._timeline, self._component, rows, years)
        rows.add_to(self._model, f"{self._component}_day_{name}")
