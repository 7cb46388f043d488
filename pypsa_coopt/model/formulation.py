"""The planning model: everything that it adds to PyPSA's own, in order."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

import pandas as pd

from pypsa_coopt.core import internals
from pypsa_coopt.core.checks import refuse_scenarios
from pypsa_coopt.core.fleet import Fleet, Means
from pypsa_coopt.core.horizon import check_period_weights
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.errors import InputError, InputWarning
from pypsa_coopt.model import objective
from pypsa_coopt.model.amendments.amend import amend_pypsa_model
from pypsa_coopt.model.build_limits import define_build_limits, define_site_limits, define_technology_limits
from pypsa_coopt.model.early_retirement import define_retirement, limit_to_what_is_left
from pypsa_coopt.model.expressions import without_semantics_notices
from pypsa_coopt.model.fixed_om import fixed_om_costs
from pypsa_coopt.model.held import warn_if_not_as_planned
from pypsa_coopt.model.kvl.disjunction import define_candidate_kvl
from pypsa_coopt.model.kvl.loops import mend_old_pypsa
from pypsa_coopt.model.linked_days import define_linked_days
from pypsa_coopt.model.losses import loss_cost
from pypsa_coopt.model.outages.limits import define_all_outage_limits
from pypsa_coopt.model.paths import define_path_limits
from pypsa_coopt.model.policies import define_policies
from pypsa_coopt.model.projects import define_projects
from pypsa_coopt.model.ratings import define_directional_ratings
from pypsa_coopt.model.reserves import define_reserve_margins
from pypsa_coopt.model.results import clear_records
from pypsa_coopt.model.shedding import define_shedding_limits
from pypsa_coopt.model.split_plants import define_split_plants
from pypsa_coopt.model.storage import define_storage_sizes, refuse_storage_on_blocks
from pypsa_coopt.model.uprates import define_uprates

if TYPE_CHECKING:
    from linopy import LinearExpression
    from pypsa import Network

_APPLIED = "coopt_applied"


def extra_functionality(n: Network, snapshots: pd.Index) -> None:
    """Add the planning model to `n.model`. Pass it to `n.optimize`, or call it from your own callback.

    Afterwards the objective is the plan's total cost, constants included. A second call on the same
    model does nothing. A network with no planning data gains only the capital cost of the investments
    that are fixed at a plan and, on PyPSA 1.2, the phase shifts that its optimizer leaves out.

    It covers the snapshots of the model alone, and warns if the network's `resolution` is `hours`. With
    `security`, it writes the limits of every outage at once, where `n.coopt.optimize` adds only those needed.

    Parameters
    ----------
    n
        The network, whose model PyPSA has just built.
    snapshots
        The snapshots of that model.
    """
    data = PlanningData(n)
    if (
        data.settings.resolution == "hours"
        and not data.snapshots_are_hours
        and _APPLIED not in n.model.parameters
    ):
        message = (
            'The network has resolution = "hours", but n.optimize solves only its snapshots, which are a few '
            "blocks. To solve every hour, use n.coopt.optimize."
        )
        warnings.warn(message, InputWarning, stacklevel=2)
    if _APPLIED in n.model.parameters:
        return
    define_model(n, snapshots)
    with without_semantics_notices():
        define_candidate_kvl(n, timeline := Timeline(n, snapshots))
        define_all_outage_limits(timeline)


@without_semantics_notices()
def define_model(n: Network, snapshots: pd.Index, means: Means | None = None) -> None:
    """With `means`, whatever is summed over the year apart from any snapshot is the sum over every hour."""
    if n.has_periods and not internals.is_built_by_period(n):
        raise InputError(
            "Pass multi_investment_periods=True to n.optimize. Without it, PyPSA ignores the period "
            "weights and the build years, and still reports an optimum."
        )
    clear_records(n)
    timeline = Timeline(n, snapshots)
    mend_old_pypsa(n, timeline)
    warn_if_not_as_planned(n)
    costs = [objective.held_capital_cost(n, timeline)]
    if PlanningData(n):
        costs += _define_planning_model(n, timeline, means)
    objective.extend_objective(n, costs)
    n.model.parameters[_APPLIED] = True


def _define_planning_model(n: Network, timeline: Timeline, means: Means | None) -> list[LinearExpression]:
    refuse_scenarios(n)
    check_period_weights(n)
    refuse_storage_on_blocks(timeline)
    fleet = Fleet(timeline, means)
    costs = [*define_retirement(timeline), *amend_pypsa_model(n, fleet), *fixed_om_costs(timeline)]

    define_directional_ratings(n, timeline)
    define_uprates(timeline)
    define_path_limits(n, timeline)
    define_projects(timeline)
    define_build_limits(timeline)
    define_site_limits(timeline)
    define_technology_limits(timeline)
    define_storage_sizes(n)
    define_linked_days(timeline)
    limit_to_what_is_left(timeline)
    define_shedding_limits(n, fleet)
    costs += define_policies(n, fleet)
    shortage_cost = define_reserve_margins(n, fleet)

    if shortage_cost is not None:
        costs.append(shortage_cost)
    costs += [objective.carbon_cost(n, fleet), loss_cost(fleet.storage)]
    if "Generator-p" in n.model.variables:
        costs += [objective.curtailment_cost(n, fleet), define_split_plants(n)]
    return costs
