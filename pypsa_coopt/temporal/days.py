"""Choosing representative days."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pypsa_coopt.core.days import Days
from pypsa_coopt.core.settings import Settings
from pypsa_coopt.errors import InputError
from pypsa_coopt.temporal.blocks import cluster_hours
from pypsa_coopt.temporal.means import rescaled
from pypsa_coopt.temporal.network_hours import weather_year_hours
from pypsa_coopt.temporal.samples import Hours, Sample

_LULL_SHARE = 0.1


def choose_days(
    hours: Hours, netload: pd.DataFrame, weather: Sequence[str], length: int, settings: Settings
) -> Days:
    """The day of the peak stands for itself, one day for the longest lull, and k-medoids for the rest.

    Days are compared hour by hour, half by their netload and half by their profiles. `weather` names the
    profiles of wind, sun and the like.
    """
    count = len(hours) // length
    weather_years = [own // length for own in weather_year_hours(hours)]
    if sum(weather_years) != count:
        raise InputError('resolution = "days" needs whole days in each weather year.')
    if settings.days >= count:
        return Days(length, np.arange(count), np.arange(count), weather_years)
    profiles = hours.profiles[hours.summary.index]
    sizes = hours.summary["mean_magnitude"].replace(0.0, 1.0)
    features = pd.DataFrame(np.hstack([_by_day(netload, count), _by_day(profiles / sizes, count)]))
    system = netload.sum(axis=1).to_numpy().reshape(count, length)
    plenty = profiles[profiles.columns.intersection(weather)].mean(axis=1) if len(weather) else -system
    lull = longest_lull(np.asarray(plenty).reshape(count, length).mean(axis=1))

    peak = system.max(axis=1).argmax(keepdims=True)
    stands_for = np.full(count, -1)
    stands_for[peak] = peak
    if len(lull := np.setdiff1d(lull, peak)):
        stands_for[lull] = _medoids(features, lull, 1, settings.seed)
    rest, taken = np.flatnonzero(stands_for < 0), 1 + bool(len(lull))
    if len(rest):
        stands_for[rest] = _medoids(features, rest, settings.days - taken, settings.seed)
    dates, of_date = np.unique(stands_for, return_inverse=True)
    return Days(length, dates, of_date, weather_years)


def longest_lull(plenty: np.ndarray) -> np.ndarray:
    """The longest run of dates that are among the poorest tenth; of equal runs, the poorest."""
    dates = np.flatnonzero(plenty <= np.quantile(plenty, _LULL_SHARE))
    if len(dates) == len(plenty):
        return dates[:0]
    runs = np.split(dates, np.flatnonzero(np.diff(dates) > 1) + 1)
    return max(runs, key=lambda run: (len(run), -plenty[run].sum()))


def sample_of(days: Days, hours: Hours, unscaled: Sequence[str]) -> Sample:
    """Each hour weighs as much as that hour of all the dates that its day stands for.

    A few days misjudge a site's yearly energy, so all profiles but the `unscaled` get their true means.
    """
    row_of_hour = (days.of_date[:, None] * days.length + np.arange(days.length)).ravel()
    sample = hours.sample(days.rows, np.bincount(row_of_hour, hours.weights))
    values, free = sample.profiles.copy(), hours.summary.index.difference(list(unscaled), sort=False)
    # A day that stands for itself alone, as the peak does, is exact already.
    is_exact = np.repeat(np.bincount(days.of_date) == 1, days.length)
    if not is_exact.all():
        order = np.argsort(~is_exact, kind="stable")
        scaled = rescaled(values[free].iloc[order], sample.weights[order], hours, int(is_exact.sum()))
        values[free] = scaled[order.argsort()]
    return Sample(values, sample.weights)


def _by_day(table: pd.DataFrame, count: int) -> np.ndarray:
    days = table.to_numpy(dtype=float).reshape(count, -1)
    centred = days - days.mean(axis=0)
    return np.asarray(centred / (np.sqrt(np.square(centred).sum()) or 1.0))


def _medoids(features: pd.DataFrame, dates: np.ndarray, count: int, seed: int) -> np.ndarray:
    """For each of these dates, the one among them that stands for it."""
    clusters = cluster_hours(features.iloc[dates], blocks=count, peak_hours=0, seed=seed)
    return np.asarray(dates[clusters.medoids[clusters.of_hour]])
