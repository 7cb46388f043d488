"""Raising the load of a year that is almost never short, until there is risk to measure credits by."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from pypsa_coopt.planning.adequacy.sampling import LEAST_SHORT_YEARS, Sampler, Stopping
from pypsa_coopt.planning.adequacy.tally import METRICS, SYSTEM, Tally, estimate
from pypsa_coopt.solver.deadline import Deadline

# Small steps, since far too much load would have every hour solved.
_STEP, _MOST_FACTOR, _HALVINGS = 1.08, 4.0, 2
_TRIAL = Stopping(0.0, 64)
_LOLE = METRICS.index("lole")


def is_too_safe(tallies: Sequence[Tally], lole: float) -> bool:
    return sum(one.short_years for one in tallies) < LEAST_SHORT_YEARS and _lole(tallies) < lole


def load_factor(sampler_at: Callable[[float], Sampler], lole: float, deadline: Deadline) -> float | None:
    """A factor on all loads that just brings LOLE to about this, by a few years. None if none was found."""

    def is_enough(factor: float) -> bool:
        return _lole(sampler_at(factor).until(_TRIAL)) >= lole

    low, high = 1.0, _STEP
    while deadline.left > 0 and high <= _MOST_FACTOR:
        if is_enough(high):
            for _ in range(_HALVINGS):
                middle = math.sqrt(low * high)
                low, high = (low, middle) if is_enough(middle) else (middle, high)
            return high
        low, high = high, high * _STEP
    return None


def _lole(tallies: Sequence[Tally]) -> float:
    return float(estimate(tallies).mean[SYSTEM, _LOLE])
