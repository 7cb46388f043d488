"""What a plan costs with its new AC circuits as real lines, and its builds unchanged."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.errors import SolveError
from pypsa_coopt.planning.hours.accounts import Accounts
from pypsa_coopt.planning.options import SolveOptions
from pypsa_coopt.planning.plan import Plan
from pypsa_coopt.planning.progress import Progress
from pypsa_coopt.studies.hourly.dispatch import Dispatcher
from pypsa_coopt.studies.outcomes import outcomes
from pypsa_coopt.studies.physics.real_lines import built_vintages
from pypsa_coopt.studies.physics.repair import Repair
from pypsa_coopt.temporal.network_hours import years_of


def has_reactances(plan: Plan) -> bool:
    return bool((built_vintages(plan.network)["x_pu"].fillna(0.0) != 0).all())


def real_operation(
    plan: Plan, cost: float, hours: Accounts | None, options: SolveOptions, name: str
) -> tuple[float, pd.DataFrame | None]:
    """`cost` is the plan's over the `hours` that those accounts are of, or else over its snapshots.

    Returns the cost over the same hours, which is infinite if some hour has no dispatch, and the outcomes
    of the dispatch if one was made.
    """
    if PlanningData(plan.network).settings.candidate_kvl or built_vintages(plan.network).empty:
        return cost, None
    if hours is None:
        with Repair(plan, options, None, name) as repair:
            trial = repair.redispatch()
        return trial.cost, None if trial.verified is None else outcomes(trial.verified)
    progress = Progress(options.progress, name)
    try:
        with progress.step("dispatching every hour with real lines"):
            dispatcher = Dispatcher(plan, years_of(plan.network), options, None, progress, real_lines=True)
            real = Accounts.of(dispatcher.hours(), with_sums=False, with_views=False)
    except SolveError as error:
        if error.status != "infeasible":
            raise
        return np.inf, None
    before, after = (one.weather_years["cost"].groupby("year").mean().sum() for one in (hours, real))
    return float(cost + after - before), outcomes(plan, real)
