"""What a dispatch sheds, curtails and achieves under each policy, in the one shape that all checks share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.model.policies import EMISSION_CAP, RENEWABLE_SHARE, policies
from pypsa_coopt.model.results import path_shadow_prices
from pypsa_coopt.planning.hours.accounts import Accounts
from pypsa_coopt.planning.hours.reading import Reading
from pypsa_coopt.planning.hours.sums import Sums, achieved, policy_amounts
from pypsa_coopt.planning.plan import Plan
from pypsa_coopt.planning.record import PlanRecord

SHED, CURTAILED = "shed_mwh", "curtailed_mwh"
COLUMNS = ["kind", "policy", "year", "limit", "value"]
"""`kind` is `SHED`, `CURTAILED` or that of a policy. Only a policy has a name and a limit."""
_TOLERANCE = 1e-4


def outcomes(plan: Plan, hours: Accounts | None = None) -> pd.DataFrame:
    """Of a dispatch of the plan over `hours`; by default, of the plan's own."""
    timeline = Timeline(plan.network)
    if hours := hours or PlanRecord.read(plan.network).hours:
        energy, amounts = hours.totals, hours.policies
    else:
        reading = Reading(timeline, path_shadow_prices(plan.network))
        energy, amounts = yearly_energy(Sums.of(reading)), policy_amounts(reading)
    return outcome_table(timeline, energy, achieved(timeline, amounts))


def stacked_outcomes(
    parts: Sequence[tuple[Mapping[str, object], pd.DataFrame]], keys: Sequence[str]
) -> pd.DataFrame:
    """Tables of outcomes one below the other, each behind its values of `keys`."""
    rows = [{**labels, **row} for labels, table in parts for row in table.to_dict("records")]
    return pd.DataFrame(rows, columns=[*keys, *COLUMNS]).astype({"year": int, "limit": float, "value": float})


def yearly_energy(sums: Sums) -> pd.DataFrame:
    parts = [part.groupby(level="year").sum() for part in (sums.buses, sums.technologies)]
    return pd.concat(parts, axis=1).fillna(0.0)


def outcome_table(timeline: Timeline, energy: pd.DataFrame, reached: pd.Series) -> pd.DataFrame:
    rows = [(kind, "", year, np.nan, mwh) for kind in (SHED, CURTAILED) for year, mwh in energy[kind].items()]
    firm = (policy for policy in policies(timeline) if np.isnan(policy.price))  # The others may be paid for.
    rows += [(p.kind, p.name, p.year, p.limit, reached[p.name, p.kind, p.year]) for p in firm]
    return pd.DataFrame(rows, columns=COLUMNS).astype({"limit": float, "value": float})


def is_missed(kind: pd.Series, limit: pd.Series, value: pd.Series) -> pd.Series:
    """Which policies are missed by more than a solver's tolerance."""
    over = (kind == EMISSION_CAP) & (value - limit > _TOLERANCE * limit.abs().clip(lower=10.0))
    return over | ((kind == RENEWABLE_SHARE) & (limit - value > _TOLERANCE * limit))
