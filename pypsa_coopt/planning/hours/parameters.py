"""What the numbers of an hour's program may follow: the profiles, and a few quantities derived from them.

The solver finds out which follows which from a few snapshots: the blocks, and those of a second network, the
probes. What it finds there holds in every hour, for these reasons.

1. Each hourly number of our model is an affine function of one input series, a sum of such series, or an
   affine function of one of `_DERIVED`. Any other formula that the model comes to use must be listed there.
2. Some probes are made up. In those, each profile takes its extremes and values drawn at random, apart from
   the others. So sums and products of profiles that agree there are the same formula.
3. Whatever may be neither, since it is clipped or goes by a sign, is worked out in every real hour. A real
   hour in which it departs from what the few snapshots suggest becomes a probe, until none is left.
4. Where the model takes a maximum over its snapshots, the hour of the true maximum is a probe too.

Nothing is known of a user's callback, so its rows are checked on all hours, in `callback.py`.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_coopt.core.assets import electricity_buses, fixed_size, text
from pypsa_coopt.core.copies import detached_copy
from pypsa_coopt.core.fleet import Fleet, Quantity, all_loads, by_bus, demand
from pypsa_coopt.core.retirement import retirable
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.core.years import by_year
from pypsa_coopt.model.emitted import must_take_tons, tons_of_loads
from pypsa_coopt.model.kvl.branch_spans import transfers
from pypsa_coopt.model.kvl.corridors import Corridors, ac_vintages
from pypsa_coopt.model.kvl.disjunction import has_exact_model, is_searched
from pypsa_coopt.model.objective import curtailable_cost, curtailment_price
from pypsa_coopt.model.policies import electricity_demand
from pypsa_coopt.model.reserves import REGION_COLUMN, bus_regions
from pypsa_coopt.planning.hours.stretches import HourTimeline
from pypsa_coopt.solver.stream.layout import NotStreamableError, Period, PeriodSnapshots
from pypsa_coopt.solver.stream.parameters import counterexamples, follow, new_parameters
from pypsa_coopt.temporal.network_hours import Year, with_samples
from pypsa_coopt.temporal.samples import Hours, Sample

if TYPE_CHECKING:
    from pypsa import Network

_MADE_UP = 16
_HOURS_AT_A_TIME = 8784


def _sheddable(fleet: Fleet) -> pd.DataFrame:
    load = demand(fleet.timeline).clip(lower=0.0)
    size = fixed_size(fleet.n, "Generator")
    size = size.mask(size.index.isin(dict(retirable(fleet.timeline)).get("Generator", [])), 0.0)
    return load + by_bus(fleet.consumption * size, fleet.static["bus"], load.columns)


def _demand_by_area(fleet: Fleet) -> pd.DataFrame:
    """A user's own rows often scale with the demand of the system, a region or a state."""
    load, buses = demand(fleet.timeline), fleet.n.c["Bus"].static
    areas = [
        pd.Series("", buses.index),
        *(text(buses, column) for column in (REGION_COLUMN, "state", "country")),
    ]
    return pd.concat([load.T.groupby(area).sum().T for area in areas], axis=1, keys=range(len(areas)))


def _net_running_cost(fleet: Fleet) -> pd.DataFrame:
    running = fleet.timeline.series("Generator", "marginal_cost") - curtailment_price(fleet)
    return running + fleet.carbon_cost.mask(fleet.is_must_take, 0.0)


def _other_intensities(fleet: Fleet) -> pd.DataFrame:
    """Tons per MWh of all that emits but generators."""
    tables = {f"{one.component}-{one.attr}": one.intensity for one in fleet.emitters[1:]}
    return pd.concat(tables, axis=1) if tables else pd.DataFrame(index=fleet.timeline.snapshots)


_OF_GENERATORS: Sequence[Quantity] = (
    lambda fleet: fleet.must_take,
    lambda fleet: fleet.consumption,
    lambda fleet: (fleet.consumption == 0) * 1.0,
    lambda fleet: fleet.timeline.series("Generator", "p_min_pu"),
    lambda fleet: fleet.timeline.series("Generator", "marginal_cost"),
    lambda fleet: fleet.emission_intensity.mask(fleet.is_must_take, 0.0),
    _net_running_cost,
    curtailable_cost,
    must_take_tons,
)
_DERIVED: Sequence[Quantity] = (
    *_OF_GENERATORS,
    lambda fleet: all_loads(fleet.timeline),
    _sheddable,
    _demand_by_area,
    tons_of_loads,
    _other_intensities,
)
_VERIFIED = (*_DERIVED, electricity_demand)
"""The last one is some columns of `all_loads`."""


@dataclass(frozen=True, eq=False)
class _YearParameters:
    """The parameters are 1, the profiles, and then the derived ones."""

    probes: Sample
    in_probes: np.ndarray
    in_blocks: np.ndarray
    derived: np.ndarray
    """In every hour."""


class HourlyParameters:
    def __init__(self, n: Network, years: Sequence[Year]) -> None:
        if n.has_scenarios:
            raise NotStreamableError("the network has stochastic scenarios")
        self._n, self._years, self._blocks = n, years, Fleet(Timeline(n))
        made_up = [_made_up(year) for year in years]
        self._probe_with([_as_probes(*pair) for pair in zip(years, made_up, strict=True)])
        lean = self._lean_copy(made_up)
        self._own = [
            _year_parameters(lean, year, profiles, _peak_hours(n, year))
            for year, profiles in zip(years, made_up, strict=True)
        ]
        if any(len(own.probes) > _MADE_UP for own in self._own):
            self._probe_with([own.probes for own in self._own])
        self._means: dict[Quantity, pd.DataFrame] = {}

    def _probe_with(self, probes: Sequence[Sample]) -> None:
        self.probe = with_samples(self._n, self._years, probes)
        self._probes = Fleet(Timeline(self.probe))
        ends = [np.cumsum([len(one) for one in some]) for some in (probes, [y.blocks for y in self._years])]
        self._positions = list(zip(*(np.split(np.arange(end[-1]), end[:-1]) for end in ends), strict=True))
        """For each year, those of its probes and those of its blocks."""

    def _observed(self, quantity: Quantity) -> tuple[pd.Index, list[np.ndarray]]:
        """Its columns, and for each year its values in the probes and then in the blocks."""
        table = pd.concat([quantity(self._probes), quantity(self._blocks)], ignore_index=True)
        values, skip = _finite(table), len(self.probe.snapshots)
        return table.columns, [values[np.r_[probes, skip + blocks]] for probes, blocks in self._positions]

    def _lean_copy(self, made_up: Sequence[pd.DataFrame]) -> Network:
        """Without the many generators whose quantities need no check.

        Those of a generator change their formula only where its availability changes sign. That follows one
        profile, whose extremes the made-up hours have. So they show which generators ever consume.
        """
        n, static = detached_copy(self._n), self._probes.static
        needed = self._probes.consumption.any() | ~static["bus"].isin(electricity_buses(n))
        profiles = [
            _with_ones(pd.concat([own, year.blocks.profiles[own.columns]]))
            for year, own in zip(self._years, made_up, strict=True)
        ]
        for quantity in _OF_GENERATORS:
            for values, parameters in zip(self._observed(quantity)[1], profiles, strict=True):
                needed |= follow(values, parameters)[1]
        n.remove("Generator", static.index[~needed])
        return n

    def _followed(self, number: int, values: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        """`follow`, for values in the probes and then the blocks of a year."""
        own = self._own[number]
        counts = np.r_[np.ones(len(own.probes), dtype=bool), self._years[number].blocks.weights > 0]
        return follow(values[counts], np.vstack([own.in_probes, own.in_blocks])[counts])

    def in_all_hours(self, in_probes: np.ndarray, in_blocks: np.ndarray) -> np.ndarray:
        """Numbers of our own model, from their values in all probes and in all blocks."""
        parts = []
        for number, period in enumerate(self.periods()):
            values = np.vstack([in_probes[period.probes.positions], in_blocks[period.shown.positions]])
            coefficients, unmatched = self._followed(number, np.where(np.isfinite(values), values, 0.0))
            if unmatched.any():
                raise NotStreamableError("a limit follows none of the network's series")
            used = np.union1d(0, coefficients.indices)
            hourly = period.parameters(used) @ coefficients[:, used].T
            parts.append(np.where(np.isfinite(values[0]), hourly, values[0]))
        return np.vstack(parts)

    def means(self, quantity: Quantity) -> pd.DataFrame:
        if quantity not in self._means:
            find = self._followed_means if quantity in _VERIFIED else self._summed_means
            self._means[quantity] = pd.concat(find(quantity), axis=1, keys=[one.year for one in self._years])
        return self._means[quantity]

    def _followed_means(self, quantity: Quantity) -> Iterator[pd.Series]:
        columns, by_year = self._observed(quantity)
        for number, (year, values) in enumerate(zip(self._years, by_year, strict=True)):
            coefficients, unmatched = self._followed(number, values)
            if unmatched.any():
                raise NotStreamableError(f"a yearly sum for {columns[unmatched][0]!r} cannot be followed")
            shares = year.hours.weights / year.hours.weights.sum()
            derived = np.einsum("i,ij->j", shares, self._own[number].derived)
            yield pd.Series(coefficients @ np.r_[1.0, year.hours.summary["mean"], derived], index=columns)

    def _summed_means(self, quantity: Quantity) -> Iterator[pd.Series]:
        for year in self._years:
            shares = year.hours.weights / year.hours.weights.sum()
            parts = [
                shares[rows] @ quantity(Fleet(HourTimeline(self._n, year, rows))) for rows in _runs(year)
            ]
            yield pd.concat(parts, axis=1).sum(axis=1)

    def periods(self) -> list[Period]:
        return [self._period(number) for number in range(len(self._years))]

    def _period(self, number: int) -> Period:
        year, own, (probed, shown) = self._years[number], self._own[number], self._positions[number]

        def hourly(chosen: np.ndarray) -> np.ndarray:
            count = year.hours.profiles.shape[1]
            profiles = year.hours.profiles.iloc[:, chosen[(chosen >= 1) & (chosen <= count)] - 1]
            return np.column_stack(
                [np.ones(len(own.derived)), profiles, own.derived[:, chosen[chosen > count] - count - 1]]
            )

        return Period(
            shown=PeriodSnapshots(shown, year.blocks.weights, own.in_blocks),
            probes=PeriodSnapshots(probed, own.probes.weights, own.in_probes),
            weights=year.hours.weights,
            parameters=hourly,
        )


def _year_parameters(lean: Network, year: Year, made_up: pd.DataFrame, real: list[int]) -> _YearParameters:
    """`real` are the positions of hours that must be probes."""
    hours, blocks, runs = year.hours.profiles, year.blocks.profiles[made_up.columns], _runs(year)
    first_derived, is_settled = 1 + hours.shape[1], False
    while not is_settled:
        before, derived = len(real), []
        for rows in runs:
            table = _table(lean, year, [blocks, made_up, hours.iloc[real], hours.iloc[rows]])
            in_blocks, in_probes, in_hours = np.split(table, [len(blocks), len(table) - len(rows)])
            weighed = in_blocks[year.blocks.weights > 0]
            found = counterexamples(np.vstack([in_probes, weighed]), in_hours)
            real, in_probes = [*real, *rows[found]], np.vstack([in_probes, in_hours[found]])
            profiles, quantities = np.hsplit(np.vstack([in_probes, weighed]), [first_derived])
            new = first_derived + new_parameters(quantities, profiles)
            derived.append(in_hours[:, new])
        # The probes that one run adds can make new parameters, which the runs before it lack.
        is_settled = len(runs) == 1 or len(real) == before
    parameters = np.r_[:first_derived, new]
    probes = _as_probes(year, pd.concat([made_up, hours.iloc[real]], ignore_index=True))
    return _YearParameters(probes, in_probes[:, parameters], in_blocks[:, parameters], np.vstack(derived))


def _table(n: Network, year: Year, profiles: Sequence[pd.DataFrame]) -> np.ndarray:
    """For each row of these tables: 1, the profiles, and all derived quantities."""
    hours = Hours.of(pd.concat(profiles, ignore_index=True))
    fleet = Fleet(HourTimeline(n, replace(year, hours=hours), np.arange(len(hours))))
    return np.hstack([_with_ones(hours.profiles), *(_finite(quantity(fleet)) for quantity in _DERIVED)])


def _finite(table: pd.DataFrame) -> np.ndarray:
    values = table.to_numpy(dtype=float)
    return values if (is_finite := np.isfinite(values)).all() else np.where(is_finite, values, 0.0)


def _with_ones(profiles: pd.DataFrame) -> np.ndarray:
    return np.column_stack([np.ones(len(profiles)), _finite(profiles)])


def _runs(year: Year) -> list[np.ndarray]:
    return np.array_split(np.arange(len(year.hours)), -(-len(year.hours) // _HOURS_AT_A_TIME))


def _peak_hours(n: Network, year: Year) -> list[int]:
    """Those that set a reserve margin for want of a `peak_mw`, or the big M of a candidate line."""
    lacks_peak = by_year(n.c["Bus"].static, "peak_mw", [year.year])[year.year].isna()
    buses = lacks_peak.index[lacks_peak].intersection(bus_regions(n).index)
    buses = buses.intersection(n.c["Load"].static["bus"])
    corridors = Corridors(Timeline(n), ac_vintages(n)) if has_exact_model(n) and not is_searched(n) else None
    timelines, tables = [HourTimeline(n, year, rows) for rows in _runs(year)], []
    if len(buses):
        tables.append(pd.concat(demand(timeline)[buses] for timeline in timelines))
    if corridors is not None:
        tables.append(pd.concat(transfers(timeline, corridors) for timeline in timelines).to_frame())
    return sorted({int(hour) for table in tables for hour in table.idxmax()[table.max() > table.min()]})


def _made_up(year: Year) -> pd.DataFrame:
    """A profile that changes sign has each sign in half of them, in an order of its own."""
    summary, draws = year.hours.summary, np.random.default_rng(0)
    if len(summary) < year.hours.profiles.shape[1]:
        raise NotStreamableError("a series has no finite value in some hours")
    count = _MADE_UP
    values, taken = {}, set()
    for name, lowest, highest in zip(summary.index, summary["lowest"], summary["highest"], strict=True):
        shares = np.r_[0.0, np.sort(draws.uniform(size=count - 2)), 1.0]
        column = draws.permutation(np.interp(shares, [0.0, 1.0], [lowest, highest]))
        for _ in range(100 if lowest < 0 < highest else 0):
            ends = np.resize([lowest, highest], count)
            column = draws.permutation(ends * np.r_[1.0, 1.0, draws.uniform(0.01, 1.0, count - 2)])
            if (signs := ((column > 0) == (column[0] > 0)).tobytes()) not in taken:
                taken.add(signs)
                break
        values[name] = column
    return pd.DataFrame(values, index=range(count), columns=summary.index)


def _as_probes(year: Year, profiles: pd.DataFrame) -> Sample:
    """Their weights are unequal, and add up to the year. Their labels are of the kind that the hours have."""
    hours, count = year.hours, len(profiles)
    weights = np.random.default_rng(1).uniform(1.0, 2.0, count)
    labels = pd.Index([f"probe {number + 1}" for number in range(count)])
    if hours.has_timesteps and len(hours) >= count:
        labels = hours.profiles.index[:count]
    elif isinstance(hours.profiles.index, pd.DatetimeIndex):
        labels = pd.date_range(hours.profiles.index[0], periods=count, freq="h")
    return Sample(profiles.set_axis(labels), weights * hours.weights.sum() / weights.sum())
