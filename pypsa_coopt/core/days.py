"""Representative days: which of them stands for each date."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pypsa_coopt.core.planning_data import Document, PlanningData


@dataclass(frozen=True, eq=False)
class Days:
    """Of one planning year. Dates count from 0, through all its weather years."""

    length: int
    """The snapshots in a day."""
    dates: np.ndarray
    """The date of each representative day, in rising order."""
    of_date: np.ndarray
    """The representative day of each date."""
    weather_years: list[int]
    """The number of dates in each."""

    @property
    def rows(self) -> np.ndarray:
        """The positions of the days' snapshots among all hours."""
        return (self.dates[:, None] * self.length + np.arange(self.length)).ravel()


def pack_days(days: Mapping[int, Days]) -> Document:
    return {"years": {str(year): vars(one) for year, one in days.items()}}


def days_of(data: PlanningData) -> dict[int, Days]:
    """By planning year; empty unless the snapshots are representative days."""
    return {
        int(year): Days(
            one["length"],
            np.array(one["dates"]),
            np.array(one["of_date"]),
            one.get("weather_years") or _weather_years(data, one["length"], len(one["of_date"])),
        )
        for year, one in data.days.get("years", {}).items()
    }


def _weather_years(data: PlanningData, length: int, dates: int) -> list[int]:
    """Release 0.2 did not store them. They are the first of the hourly table, or the weather model's."""
    if data.hourly.index.name is None:
        count = 1 if len(data.hourly) else data.settings.weather_years
        return [len(own) for own in np.array_split(np.arange(dates), count)]
    held = data.hourly.groupby(level=0, sort=False).size() // length
    return list(held[held.cumsum() <= dates].tolist())
