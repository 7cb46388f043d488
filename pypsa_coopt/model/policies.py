"""Yearly emission caps and renewable shares, for the system or a group of states."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Final

import numpy as np
import pandas as pd

from pypsa_coopt.core.assets import number
from pypsa_coopt.core.fleet import Fleet, demand
from pypsa_coopt.core.plants import Plants, area_of
from pypsa_coopt.core.technologies import with_technology
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.core.years import by_year
from pypsa_coopt.errors import SolveError
from pypsa_coopt.model.emitted import weighted_emissions
from pypsa_coopt.model.expressions import dot, zero
from pypsa_coopt.model.losses import renewable_energy

if TYPE_CHECKING:
    from linopy import LinearExpression
    from pypsa import Network

EMISSION_CAP: Final = "emission_cap"
RENEWABLE_SHARE: Final = "renewable_share"


@dataclass(frozen=True)
class Policy:
    """One policy in one year."""

    name: str
    kind: str
    year: int
    limit: float
    buses: pd.Index

    @property
    def constraint(self) -> str:
        return f"Policy-{self.kind} {self.name} {self.year}"


def policies(timeline: Timeline) -> Iterator[Policy]:
    """Those of the `policies` table, and the system-wide ones of the settings, which are named `system`."""
    n, years = timeline.n, timeline.years
    data = timeline.data
    table = data.policies
    limits = by_year(table, "limit", years)
    rows = [(name, row["kind"], row["states"], limits.loc[name]) for name, row in table.iterrows()]
    for kind in (EMISSION_CAP, RENEWABLE_SHARE):
        rows.append(("system", kind, "", data.settings.yearly(kind, years)))
    state = area_of(n, "state")
    for name, kind, states, limit in rows:
        buses = state.index[state.isin([s.strip() for s in states.split("+")])] if states else state.index
        for year, value in limit[np.isfinite(limit)].items():
            yield Policy(name, kind, year, float(value), buses)


def _hours(timeline: Timeline, policy: Policy) -> np.ndarray:
    return np.asarray(timeline.hours * (timeline.year_of == policy.year))


def _renewable_mwh(fleet: Fleet, policy: Policy) -> Iterator[tuple[Plants, pd.DataFrame]]:
    """The MWh that a MW of each plant's dispatch counts towards a share. Storage is counted apart."""
    for plants in fleet.plants:
        if plants.component == "StorageUnit":
            continue
        renewable = number(with_technology(fleet.n, plants.component), "renewable", 0.0)[plants.bus.index] > 0
        mwh = plants.per_mw.mul(_hours(fleet.timeline, policy), axis=0) * (
            renewable & plants.bus.isin(policy.buses)
        )
        if plants.component == "Generator":
            mwh = mwh * (fleet.consumption[plants.bus.index] == 0)
        elif plants.component == "Link":
            mwh = mwh * ~plants.bus.index.isin(fleet.storage.links.index)
        yield plants, mwh


def electricity_demand(fleet: Fleet) -> pd.DataFrame:
    return demand(fleet.timeline)


def energy_demand(timeline: Timeline, policy: Policy) -> float:
    """The MWh of electricity of which a renewable share is a share."""
    return float(_hours(timeline, policy) @ demand(timeline)[policy.buses].sum(axis=1))


def define_emission_cap(n: Network, fleet: Fleet, policy: Policy) -> None:
    """sum(hours(y, p) * emission_intensity(a, y, p) * output(a, y, p) for a in the states, p) <= cap(y)"""
    emitted = weighted_emissions(fleet, _hours(fleet.timeline, policy), policy.buses)
    _add_row(n, emitted, "<=", policy.limit, policy)


def define_renewable_share(n: Network, fleet: Fleet, policy: Policy) -> None:
    """sum(hours * (delivered(g) + output(r) - lost(s))) >= share(y) * sum(hours * demand), in the states

    g are the renewable plants, r the renewable reservoirs, net of their pumping, and s all other storage.
    So energy that is curtailed, spilled or lost in storage does not count. A share of 0 limits nothing.
    """
    delivered = zero(n.model)
    if policy.limit > 0:
        delivered = renewable_energy(fleet.storage, policy.buses, _hours(fleet.timeline, policy))
    for plants, mwh in _renewable_mwh(fleet, policy):
        if (variable := f"{plants.component}-p") in n.model.variables:
            delivered = delivered + dot(n.model[variable], mwh)
    load = fleet.to_sum(electricity_demand)[policy.buses].sum(axis=1)
    _add_row(n, delivered, ">=", policy.limit * float(_hours(fleet.timeline, policy) @ load), policy)


def define_policies(n: Network, fleet: Fleet) -> None:
    for policy in policies(fleet.timeline):
        if policy.kind == EMISSION_CAP:
            define_emission_cap(n, fleet, policy)
        else:
            define_renewable_share(n, fleet, policy)


def _add_row(n: Network, lhs: LinearExpression, sign: str, rhs: float, policy: Policy) -> None:
    """linopy drops a row that has no variables, even a false one, so that case is settled here."""
    if (lhs.vars >= 0).any():
        n.model.add_constraints(lhs, sign, rhs, name=policy.constraint)
    elif (float(lhs.const) > rhs) if sign == "<=" else (float(lhs.const) < rhs):
        raise SolveError(
            "infeasible",
            f"No plan meets the {policy.kind} of {policy.name!r} in {policy.year}: "
            "no plant that it covers can change the outcome.",
        )


def achieved(fleet: Fleet, policy: Policy) -> float:
    """The tons emitted, or the share delivered, in the solution."""
    timeline = fleet.timeline
    if policy.kind == EMISSION_CAP:
        hourly = sum(fleet.emitted(e).loc[:, e.bus.isin(policy.buses)].sum(axis=1) for e in fleet.emitters)
        return float(_hours(timeline, policy) @ hourly)
    energy, storage = energy_demand(timeline, policy), fleet.storage
    delivered = sum(
        float((mwh * timeline.dispatch(plants.component)[mwh.columns]).to_numpy().sum())
        for plants, mwh in _renewable_mwh(fleet, policy)
    )
    if storage:
        delivered += _hours(timeline, policy) @ storage.solved(storage.renewable(policy.buses)).sum(axis=1)
    return delivered / energy if energy else np.nan
