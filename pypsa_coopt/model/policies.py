"""Yearly emission caps and renewable shares, for the system or a group of states."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Final, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import linprog

from pypsa_coopt.core.assets import number, text
from pypsa_coopt.core.fleet import Fleet, demand
from pypsa_coopt.core.plants import Plants, area_of
from pypsa_coopt.core.technologies import with_technology
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.core.years import by_year
from pypsa_coopt.errors import SolveError
from pypsa_coopt.model.emitted import weighted_emissions
from pypsa_coopt.model.expressions import dot, terms, zero
from pypsa_coopt.model.losses import renewable_energy

if TYPE_CHECKING:
    from linopy import LinearExpression
    from pypsa import Network

EMISSION_CAP: Final = "emission_cap"
RENEWABLE_SHARE: Final = "renewable_share"
RENEWABLE_POOL: Final = "renewable_pool"
"""The renewable energy of some states, which several policies may claim."""
PRICE = "compliance_price"
_MOST_CLAIMED = 10
"""Times the demand."""
_NOWHERE = pd.Index([], dtype=object)


@dataclass(frozen=True)
class Policy:
    """One policy, or one pool, in one year."""

    name: str
    kind: str
    year: int
    limit: float
    buses: pd.Index
    """Whose emissions, or whose demand and losses in storage, it covers."""
    sources: pd.Index
    """Whose renewable plants count for it in full."""
    price: float = np.nan
    """Per ton or MWh by which it is missed; NaN if it must be met."""
    claims: tuple[str, ...] = ()
    """The pools that a share may claim from, or the shares that may claim from a pool."""

    @property
    def constraint(self) -> str:
        return f"Policy-{self.kind} {self.name} {self.year}"

    @property
    def shortfall(self) -> str:
        return "shortfall_" + self.constraint.encode().hex()


def policies(timeline: Timeline) -> Iterator[Policy]:
    """Those of the `policies` table, and the system-wide ones of the settings, which are named `system`."""
    return (row for row in policy_rows(timeline) if row.kind != RENEWABLE_POOL)


def policy_rows(timeline: Timeline) -> list[Policy]:
    """The `policies`, and then their pools: all that has a constraint."""
    years, data, state = timeline.years, timeline.data, area_of(timeline.n, "state")
    table = data.policies
    limits, prices = by_year(table, "limit", years), by_year(table, PRICE, years)
    eligible, rows, counted = text(table, "eligible_states"), list[Policy](), list[_Counted]()
    for name, row in table.iterrows():
        own, named = _states(row["states"]), _states(eligible[name])
        buses, sources = (
            state.index[state.isin(some)] if some else state.index for some in (own, named or own)
        )
        for year, limit in limits.loc[name].loc[np.isfinite].items():
            if row["kind"] == RENEWABLE_SHARE and own and limit > 0:
                counted.append(_Counted(len(rows), set(named or own), bool(named)))
            rows.append(Policy(name, row["kind"], year, float(limit), buses, sources, prices.at[name, year]))
    for kind in (EMISSION_CAP, RENEWABLE_SHARE):
        for year, limit in data.settings.yearly(kind, years).loc[np.isfinite].items():
            rows.append(Policy("system", kind, year, float(limit), state.index, state.index))
    for year in years:
        _pool(rows, [one for one in counted if rows[one.row].year == year], state)
    return rows


class _Counted(NamedTuple):
    """The states whose plants count for a share, and whether it names them itself."""

    row: int
    states: set[str]
    is_named: bool


def _states(listed: str) -> list[str]:
    return [state.strip() for state in listed.split("+")] if listed else []


def _pool(rows: list[Policy], shares: list[_Counted], state: pd.Series) -> None:
    """Two shares that have a state in common draw on pools, if either names its `eligible_states`."""
    rivals = [
        one
        for one in shares
        if any(
            other is not one and one.states & other.states and (one.is_named or other.is_named)
            for other in shares
        )
    ]
    by_claimants: dict[tuple[int, ...], list[str]] = {}
    for name in sorted(set[str]().union(*(one.states for one in rivals))):
        by_claimants.setdefault(tuple(one.row for one in rivals if name in one.states), []).append(name)
    for claimants, states in by_claimants.items():
        name, buses = "+".join(states), state.index[state.isin(states)]
        for row in claimants:
            rows[row] = replace(rows[row], sources=_NOWHERE, claims=(*rows[row].claims, name))
        names = tuple(rows[row].name for row in claimants)
        rows.append(Policy(name, RENEWABLE_POOL, rows[claimants[0]].year, 0.0, _NOWHERE, buses, claims=names))


def _hours(timeline: Timeline, policy: Policy) -> np.ndarray:
    return np.asarray(timeline.hours * (timeline.year_of == policy.year))


def _renewable_mwh(fleet: Fleet, policy: Policy) -> Iterator[tuple[Plants, pd.DataFrame]]:
    """The MWh that a MW of each plant's dispatch counts towards a share. Storage is counted apart."""
    for plants in fleet.plants:
        if plants.component == "StorageUnit":
            continue
        renewable = number(with_technology(fleet.n, plants.component), "renewable", 0.0)[plants.bus.index] > 0
        mwh = plants.per_mw.mul(_hours(fleet.timeline, policy), axis=0) * (
            renewable & plants.bus.isin(policy.sources)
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


def define_policies(n: Network, fleet: Fleet) -> list[LinearExpression]:
    """Returns the costs, W(y) * compliance_price(y) * shortfall(y). Without a price there is no shortfall."""
    rows, costs = policy_rows(fleet.timeline), []
    claimed = _define_claims(fleet, rows)
    for policy in rows:
        shortfall = zero(n.model)
        if not np.isnan(policy.price):
            label = n.model.add_variables(0.0, name=policy.shortfall).labels.to_numpy()
            shortfall = terms(n.model, label.reshape(1), np.ones(1))
            costs.append(shortfall * (policy.price * fleet.timeline.year_weights[policy.year]))
        if policy.kind == EMISSION_CAP:
            define_emission_cap(n, fleet, policy, shortfall)
        else:
            define_renewable_share(
                n, fleet, policy, claimed.get(policy.constraint, zero(n.model)) + shortfall
            )
    return costs


def define_emission_cap(n: Network, fleet: Fleet, policy: Policy, shortfall: LinearExpression) -> None:
    """sum(hours(y, p) * emission_intensity(a, y, p) * output(a, y, p) for a in the states, p)

    <= cap(y) + shortfall(y)
    """
    emitted = weighted_emissions(fleet, _hours(fleet.timeline, policy), policy.buses)
    _add_row(n, emitted - shortfall, "<=", policy.limit, policy)


def define_renewable_share(n: Network, fleet: Fleet, policy: Policy, besides: LinearExpression) -> None:
    """sum(hours * (delivered(g) + output(r) - lost(s))) + shortfall(y) >= share(y) * sum(hours * demand)

    g are the renewable plants and r the renewable reservoirs, net of their pumping, of the eligible states.
    s is all other storage, and the demand that, of its own states. So energy that is curtailed, spilled or
    lost in storage does not count. A share of 0 limits nothing. One that draws on pools has its claims in
    place of g and r, and a pool's row has its own g and r, less the claims on it.
    """
    delivered, storage = besides, fleet.storage
    if storage and (policy.limit > 0 or policy.kind == RENEWABLE_POOL):
        counted = storage.renewable(policy.sources, policy.buses)
        delivered = renewable_energy(storage, counted, _hours(fleet.timeline, policy)) + besides
    for plants, mwh in _renewable_mwh(fleet, policy):
        if (variable := f"{plants.component}-p") in n.model.variables:
            delivered = delivered + dot(n.model[variable], mwh)
    _add_row(n, delivered, ">=", policy.limit * _yearly_demand(fleet, policy), policy)


def _yearly_demand(fleet: Fleet, policy: Policy) -> float:
    return float(_hours(fleet.timeline, policy) @ fleet.to_sum(electricity_demand)[policy.buses].sum(axis=1))


def _claims(rows: Sequence[Policy]) -> list[tuple[Policy, Policy]]:
    """Each share with each of its pools."""
    pools = {(row.name, row.year): row for row in rows if row.kind == RENEWABLE_POOL}
    return [
        (row, pools[name, row.year]) for row in rows if row.kind == RENEWABLE_SHARE for name in row.claims
    ]


def _define_claims(fleet: Fleet, rows: Sequence[Policy]) -> dict[str, LinearExpression]:
    """claim(q, k, y) >= 0 MWh counts for the share q, and leaves the pool k. Returns each row's sum."""
    if not (pairs := _claims(rows)):
        return {}
    # Never the limit, but it keeps the model bounded when prices stand in for the rows.
    most = np.array([_MOST_CLAIMED * max(_yearly_demand(fleet, share), 0.0) for share, _ in pairs])
    coords = [pd.RangeIndex(len(pairs), name="claim")]
    labels = fleet.n.model.add_variables(
        0.0, xr.DataArray(most, coords), name="renewable_claim"
    ).labels.to_numpy()
    signs = _incidence(rows, pairs)
    return {
        row.constraint: terms(fleet.n.model, labels[own != 0], own[own != 0])
        for row, own in zip(rows, signs, strict=True)
    }


def _incidence(rows: Sequence[Policy], pairs: Sequence[tuple[Policy, Policy]]) -> np.ndarray:
    return np.array([[(row is share) - (row is pool) for share, pool in pairs] for row in rows], dtype=float)


def claimed_mwh(timeline: Timeline, amounts: pd.DataFrame) -> pd.Series:
    """What each share draws from its pools, for the `amount` and `base` by policy, kind and year.

    A share that must be met comes first, and then the dearer ones. What is left is shared equally.
    """
    rows = [
        row for row in policy_rows(timeline) if row.claims and (row.name, row.kind, row.year) in amounts.index
    ]
    if not (pairs := _claims(rows)):
        return pd.Series(0.0, amounts.index)
    own, signs = amounts.loc[[(row.name, row.kind, row.year) for row in rows]], _incidence(rows, pairs)
    is_pool = np.array([row.kind == RENEWABLE_POOL for row in rows])
    needed = np.array([row.limit for row in rows]) * own["base"].fillna(0.0) - own["amount"]
    room = np.where(is_pool, own["amount"], needed).clip(min=0.0)
    prices = np.array([share.price for share, _ in pairs])
    worth = 1 + np.nan_to_num(prices, nan=1 + 2 * np.nan_to_num(prices).max())
    claims = linprog(-worth, np.abs(signs), room).x
    pools = np.abs(signs[is_pool])
    claims += ((room[is_pool] - pools @ claims) / pools.sum(axis=1)) @ pools
    return pd.Series(signs @ claims, own.index).reindex(amounts.index, fill_value=0.0)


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


def amount(fleet: Fleet, policy: Policy) -> float:
    """The tons emitted, or the MWh delivered apart from any claims, in the solution."""
    timeline, storage = fleet.timeline, fleet.storage
    if policy.kind == EMISSION_CAP:
        hourly = sum(fleet.emitted(e).loc[:, e.bus.isin(policy.buses)].sum(axis=1) for e in fleet.emitters)
        return float(_hours(timeline, policy) @ hourly)
    delivered = sum(
        float((mwh * timeline.dispatch(plants.component)[mwh.columns]).to_numpy().sum())
        for plants, mwh in _renewable_mwh(fleet, policy)
    )
    if storage:
        counted = storage.solved(storage.renewable(policy.sources, policy.buses))
        delivered += _hours(timeline, policy) @ counted.sum(axis=1)
    return delivered
