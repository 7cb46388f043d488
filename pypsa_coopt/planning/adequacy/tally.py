"""What simulated years add up to. A tally is as large for a million years as for one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

METRICS = ("lolh", "lole", "eue")
SYSTEM, COPPER, NETWORK = range(3)
"""The first areas: the system, the same on a copper plate, and their difference. The regions follow."""
MONTHS, HOURS = 12, 24
EVENTS_UNSEEN = 3.0
"""If none was seen in n years, fewer than 3 / n come in a year, at 95% confidence."""


class Estimate(NamedTuple):
    mean: np.ndarray
    error: np.ndarray
    """The standard error."""


@dataclass(frozen=True, eq=False)
class Tally:
    """Of simulated years of one weather year. All but `worst` are sums over them."""

    years: int
    short_years: int
    solved: int
    by_highs: int
    """These two count hours."""
    moments: np.ndarray
    """The sums and the sums of squares, by area and metric."""
    by_time: np.ndarray
    """Hours of shortfall and MWh, by month and hour of the day."""
    by_bus: np.ndarray
    """The same by bus."""
    unproven: np.ndarray
    short: np.ndarray
    """By step, in how many years it had to be solved, and was short."""
    credits: np.ndarray
    """By credit, with s for the MWh that a MW of it saves and c for those that a MW of load costs:
    s, c, s * s, c * c and s * c."""
    worst: np.ndarray
    """The largest event's MWh, its simulated year, and its first and last step."""

    def __add__(self, other: Tally) -> Tally:
        sums = {one.name: getattr(self, one.name) + getattr(other, one.name) for one in fields(self)}
        sums["worst"] = max(self.worst, other.worst, key=lambda event: event[0])
        return Tally(**sums)


def estimate(tallies: Sequence[Tally]) -> Estimate:
    """By area and metric. The weather years weigh the same, and the error is that of the failures alone."""
    return _stratified([(one.years, one.moments[0], one.moments[1]) for one in tallies])


def per_year(tallies: Sequence[Tally], field: str) -> np.ndarray:
    return np.asarray(np.mean([getattr(one, field) / one.years for one in tallies], axis=0))


def credit_estimate(tallies: Sequence[Tally]) -> Estimate:
    """The MW of load that a MW carries, with the error of a ratio. NaN where more load would add no risk."""
    saved, caused = per_year(tallies, "credits")[:2]
    caused = np.where(caused > 0, caused, np.nan)
    ratio, residuals = saved / caused, []
    for one in tallies:
        s, c, ss, cc, sc = one.credits
        residuals.append((one.years, s - ratio * c, ss - 2 * ratio * sc + ratio**2 * cc))
    return Estimate(ratio, _stratified(residuals).error / caused)


def _stratified(strata: Sequence[tuple[int, np.ndarray, np.ndarray]]) -> Estimate:
    """From each one's count, sum and sum of squares."""
    means = [total / count for count, total, _ in strata]
    variances = [
        np.maximum(squares - total**2 / count, 0.0) / (count * max(count - 1, 1))
        for count, total, squares in strata
    ]
    return Estimate(np.mean(means, axis=0), np.sqrt(np.sum(variances, axis=0)) / len(strata))
