"""The master and the clusters of a streamed model."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_coopt.solver.arrays import picker
from pypsa_coopt.solver.program import Program
from pypsa_coopt.solver.split.budgets import Budgets
from pypsa_coopt.solver.split.hourly import NONE, Cluster, HourProgram
from pypsa_coopt.solver.split.parts import Split, master_of
from pypsa_coopt.solver.split.subproblem import Subproblem
from pypsa_coopt.solver.split.totals import find_totals
from pypsa_coopt.solver.stream.clustering import Part, clustered
from pypsa_coopt.solver.stream.layout import Layout, Period, RawHour, check_models, raw_hour
from pypsa_coopt.solver.stream.reduction import Reduction, renumbered


@dataclass(frozen=True)
class PeriodParts:
    reduction: Reduction
    parts: Sequence[Part]
    usage: np.ndarray
    """For each yearly row that the hours are part of, the largest coefficient in an hour of weight 1."""


Widen = Callable[[int, RawHour, np.ndarray, np.ndarray], tuple[RawHour, np.ndarray]]
"""From a period's number, its hour, and its signals in all and in the shown hours, to an hour with further
signals, and their lowest and highest values. Those are filled in later.
"""


def streamed_parts(
    shown: Layout, probed: Layout, periods: Sequence[Period], priced: Mapping[int, float], widen: Widen
) -> tuple[Program, list[np.ndarray], list[Sequence[PeriodParts]]]:
    """The yearly program, the signals of each period's own snapshots, and the periods in each sample.

    The last of these samples holds all hours.
    """
    check_models(shown, probed)
    prices = pd.Series(priced, dtype=float).reindex(shown.labels.constraints[shown.yearly_rows]).to_numpy()
    yearly, is_imposed = shown.master, np.isnan(prices)
    yearly = replace(
        yearly,
        row_lower=np.where(is_imposed, yearly.row_lower, -np.inf),
        row_upper=np.where(is_imposed, yearly.row_upper, np.inf),
    )
    bounds = master_of(
        yearly, np.arange(len(yearly.cost)), is_imposed & ~(shown.is_linking | probed.is_linking)
    )[0]
    shown_signals, by_period = [], []
    for number, period in enumerate(periods):
        raw, used = renumbered(raw_hour(shown, probed, period))
        signals, own = period.signals(used), period.shown.signals[:, used]
        raw, further = widen(number, raw, signals, own)
        ends = np.vstack([signals.min(axis=0), signals.max(axis=0), own])
        reduction = Reduction(raw, np.hstack([[ends.min(axis=0), ends.max(axis=0)], further]), bounds, prices)
        signals, own = (np.hstack([one, np.tile(further[1], (len(one), 1))]) for one in (signals, own))
        shown_signals.append(own)
        levels, usage = clustered(reduction.program, signals, period.weights), reduction.largest_usage()
        by_period.append([PeriodParts(reduction, parts, usage) for parts in levels])
    return yearly, shown_signals, list(zip(*by_period, strict=True))


def split_hours(yearly: Program, periods: Sequence[PeriodParts]) -> Split:
    """`yearly` holds the investments and the yearly rows. The clusters are in the order of their periods."""
    members = [(period, part) for period in periods for part in period.parts]
    rows = np.concatenate([period.reduction.links for period, _ in members])
    linking, link = np.unique(rows, return_inverse=True)
    weights = np.concatenate([period.usage * part.weights.sum() for period, part in members])
    owners = np.repeat(np.arange(len(members)), [len(period.usage) for period, _ in members])
    budgets, investments = Budgets(link, weights, owners), len(yearly.cost)

    free = np.full(len(budgets), np.inf)
    whole = replace(
        yearly,
        cost=np.r_[yearly.cost, np.zeros(len(free))],
        lower=np.r_[yearly.lower, -free],
        upper=np.r_[yearly.upper, free],
        matrix=sparse.hstack([yearly.matrix, picker(rows, weights, len(yearly.row_lower)).T], format="csr"),
        integer=np.r_[yearly.integer, np.zeros(len(free), dtype=bool)],
    )
    width, is_linking = len(whole.cost), np.isin(np.arange(len(yearly.row_lower)), linking)
    master, origin = master_of(whole, np.arange(width), np.isfinite(whole.limit), never_bounds=is_linking)

    own_budgets = [np.flatnonzero(owners == number) for number in range(len(members))]
    responses = {id(period): _response(period.reduction.program, width) for period in periods}
    families, totals = find_totals(
        [
            sparse.vstack(
                [responses[id(period)], picker(investments + own, np.ones(len(own)), width)], format="csr"
            )
            for (period, _), own in zip(members, own_budgets, strict=True)
        ],
        width,
    )
    clusters: list[Subproblem] = []
    for family in families:
        programs: dict[int, HourProgram] = {}
        for number in family.subproblems:
            (period, part), own = members[number], own_budgets[number]
            program = period.reduction.program
            if id(period) not in programs:
                programs[id(period)] = replace(
                    program, limits=program.limits.with_factors(family.first_columns)
                )
            places = np.searchsorted(family.first_columns, investments + own)
            clusters.append(_cluster(programs[id(period)], part, family.totals, own, weights[own], places))
    return Split(master, clusters, totals, families, budgets, np.searchsorted(origin.rows, linking), origin)


def with_hours(cluster: Subproblem, part: Part) -> Cluster:
    assert isinstance(cluster, Cluster)
    return replace(cluster, signals=np.ascontiguousarray(part.signals), weights=part.weights)


def _response(program: HourProgram, width: int) -> sparse.csr_array:
    """In an hour of random signals. Investments that it cannot tell apart, no hour can."""
    limits = program.limits
    signals = np.random.default_rng(0).uniform(1, 2, limits.signal.max(initial=0) + 1)
    response = limits.affine(signals, width)[1]
    return response[np.diff(response.indptr) > 0] if (limits.factor != NONE).any() else response[:0]


def _cluster(
    program: HourProgram,
    part: Part,
    totals: slice,
    budgets: np.ndarray,
    weights: np.ndarray,
    places: np.ndarray,
) -> Cluster:
    signals = np.average(part.signals, axis=0, weights=part.weights)
    mean = replace(program.hour(signals, part.weights.sum(), np.zeros(len(budgets)), totals), budgets=budgets)
    numbers = {field.name: getattr(mean, field.name) for field in fields(Subproblem)}
    own = np.ascontiguousarray(part.signals)
    return Cluster(
        **numbers,
        program=program,
        signals=own,
        weights=part.weights,
        budget_weights=weights,
        budget_totals=places,
    )
