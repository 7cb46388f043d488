"""Kirchhoff's voltage law on the AC circuits that a plan builds."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd
from linopy import Variable

from pypsa_coopt.core.assets import is_extendable
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.errors import InputError
from pypsa_coopt.model.kvl.big_m import angle_limits
from pypsa_coopt.model.kvl.circuits import CircuitLaw
from pypsa_coopt.model.kvl.corridors import Corridors, ac_vintages
from pypsa_coopt.model.kvl.counts import define_circuit_flow, define_counts, present

if TYPE_CHECKING:
    from pypsa import Network

# Choices of a number of circuits, and those times the snapshots. Beyond either, a proof takes hours.
_MOST_CHOICES, _MOST_HOURLY_CHOICES = 1500, 30_000


def obeys_kvl(n: Network) -> bool:
    return PlanningData(n).settings.candidate_kvl and not ac_vintages(n).empty


def is_searched(n: Network) -> bool:
    """Whether the planner searches for the circuits, and writes their law only once it has them."""
    if not obeys_kvl(n):
        return False
    settings = PlanningData(n).settings
    if settings.security == "n-1" or settings.kvl_method == "search":
        return True
    is_open = Corridors(Timeline(n), ac_vintages(n)).is_open().to_numpy().any()
    return bool(is_open) and settings.kvl_method != "exact" and not has_exact_model(n)


def has_exact_model(n: Network) -> bool:
    """Whether circuits are left to choose, and are whole, and few enough for the disjunction."""
    if not obeys_kvl(n) or (settings := PlanningData(n).settings).kvl_method == "search":
        return False
    corridors = Corridors(Timeline(n), ac_vintages(n))
    if not (is_open := corridors.is_open()).to_numpy().any() or not _are_whole(corridors):
        return False
    choices = is_open.mul(corridors.most_circuits(), axis=0).where(is_open, 0.0)
    hourly = corridors.timeline.spread(choices).to_numpy().sum()
    is_small = choices.to_numpy().sum() <= _MOST_CHOICES and hourly <= _MOST_HOURLY_CHOICES
    if settings.resolution == "hours":  # The snapshots stand for far more hours.
        is_small = choices.to_numpy().sum() <= _MOST_HOURLY_CHOICES / 1000
    return bool(is_small) or settings.kvl_method == "exact"


def _are_whole(corridors: Corridors) -> bool:
    n, names = corridors.n, corridors.vintages.index
    return bool((n.c["Link"].static["p_nom_mod"][names] > 0)[is_extendable(n, "Link")[names]].all())


def define_candidate_kvl(n: Network, timeline: Timeline) -> None:
    """The law of `circuits`, for each AC candidate.

    It is linear where the circuits are fixed, and a choice among whole numbers where they are not.
    """
    if not obeys_kvl(n):
        return
    corridors = Corridors(timeline, ac_vintages(n))
    if not _are_whole(corridors):
        raise InputError(
            "With candidate_kvl, fractions of circuits are no linear model. Use n.coopt.optimize, which "
            "searches for them, or set whole_circuits."
        )
    law, is_open = CircuitLaw(corridors), corridors.is_open()
    law.impose(corridors.fixed_circuits().where(~is_open, 0.0))
    if is_open.to_numpy().any():
        define_disjunction(law)


def define_disjunction(law: CircuitLaw) -> Variable:
    """-M- * (1 - at_least(1)) <= (angle(bus0) - angle(bus1)) / x_pu - circuit flow <= M+ * (1 - at_least(1))

    Returns `at_least`, by corridor, year and number of circuits.
    """
    limits, at_least = _flow_limits(law.corridors), define_counts(law, "Corridor")
    mismatch = law.per_circuit - define_circuit_flow(law, at_least, "Corridor")
    is_built = law.in_each_snapshot(present(at_least).isel(circuits=0, drop=True))
    for side, sign, big_m in zip(("forward", "reverse"), (1, -1), map(law.hourly, limits), strict=True):
        law.model.add_constraints(
            sign * mismatch + is_built * big_m,
            "<=",
            big_m,
            name=f"Corridor-kvl-{side}",
            mask=law.hourly(law.corridors.is_open()),
        )
    return at_least


def _flow_limits(corridors: Corridors) -> tuple[pd.DataFrame, pd.DataFrame]:
    """M+ and M-: the angle limits as MW on one circuit."""
    x = corridors.static["x_pu"]
    ahead, behind = (limit.div(x.abs(), axis=0) for limit in angle_limits(corridors))
    return ahead.where(x > 0, behind, axis=0), behind.where(x > 0, ahead, axis=0)
