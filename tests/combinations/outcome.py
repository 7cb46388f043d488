"""Solving a trial on its route, and by the direct method for reference."""

from contextlib import contextmanager
from dataclasses import dataclass, field
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from combinations.trial import Trial

from pypsa_coopt import Plan, SolveError, Study
from pypsa_coopt.core.retirement import solved_sizes
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.planning.hours.accounts import Accounts

QUIET = {"workers": 1, "progress": False}
_SERIES = {
    "Generator": ["p", "p_max_pu"],
    "Load": ["p_set"],
    "Line": ["p0"],
    "Link": ["p0", "p1"],
    "StorageUnit": ["p_store", "p_dispatch", "state_of_charge", "inflow", "spill"],
    "Store": ["p", "e"],
}


@dataclass
class Operation:
    """A plan's own dispatch in one planning year: in its blocks, its days or all its hours."""

    year: int
    weights: np.ndarray
    series: dict
    """By component and attribute, a row for each snapshot or hour and a column for each asset."""
    assets: dict
    """By component, PyPSA's table, with the `size` that is in service."""


@dataclass
class Outcome:
    trial: Trial
    reference: Plan | SolveError
    plan: Plan | SolveError
    study: Study | None = None
    operations: list = field(default_factory=list)


@contextmanager
def constants(values):
    with pytest.MonkeyPatch.context() as patch:
        for name, value in values.items():
            patch.setattr(f"pypsa_coopt.{name}", value)
        yield


def attempt(solve, *arguments, **options):
    """The result, or the error that says why there is none."""
    try:
        return solve(*arguments, **options, **QUIET)
    except SolveError as error:
        return error


def reference_of(trial):
    """The optimum. For a search, that of the hybrid model without outages.

    None where the trial's own solve is that very one.
    """
    if trial.method == "direct" and not (trial.is_searched or trial.rewrite or trial.is_compared):
        return None
    relaxed = {"candidate_kvl": False, "security": "none"} if trial.is_searched else {}
    return attempt(trial.network(**relaxed).coopt.optimize, "direct")


def outcome_of(trial, reference):
    planner, heard, add_up = trial.network(trial.rewrite).coopt, [], Accounts.of

    def listening(stretches, **options):
        """A plan keeps only sums of its hours, so they are read as they are added up."""
        heard[:] = stretches
        return add_up(heard, **options)

    with mock.patch.object(Accounts, "of", listening):
        if trial.is_compared:
            result = attempt(planner.compare, 1, trial.method)
        else:
            result = attempt(planner.optimize, trial.method)
    if isinstance(result, SolveError):
        return Outcome(trial, reference or result, result)
    study, plan = (result, result.cooptimized) if trial.is_compared else (None, result)
    operations = [operation_of(plan, year, heard) for year in plan.network.periods]
    return Outcome(trial, reference or plan, plan, study, operations)


def operation_of(plan, year, stretches):
    n = plan.network
    if plan.resolution == "hours":
        own = [stretch for stretch in stretches if stretch.year.year == year]
        timelines, order = [one.timeline for one in own], np.concatenate([one.rows for one in own]).argsort()
    else:
        timelines, order = [Timeline(n, n.snapshots[n.snapshots.get_loc(year)])], slice(None)
    series, assets = {}, {}
    for component, attrs in _SERIES.items():
        static = n.c[component].static
        for attr in attrs:
            values = pd.concat(timeline.series(component, attr) for timeline in timelines).iloc[order]
            series[component, attr] = values.reindex(columns=static.index, fill_value=0.0).reset_index(
                drop=True
            )
        assets[component] = static
        if component != "Load":
            size = solved_sizes(Timeline(n), component) * Timeline(n).active(component)
            assets[component] = static.assign(size=size[year])
    return Operation(year, np.concatenate([timeline.hours for timeline in timelines])[order], series, assets)
