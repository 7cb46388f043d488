"""A system in the form that all its batches share."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pypsa_coopt.solver.arrays import column_components, picker
from pypsa_coopt.solver.contract import Resources
from pypsa_coopt.solver.decomposition.parametric import ParametricProgram, Terms
from pypsa_coopt.solver.kernel.elimination import CsrRows, Structure, structure_of
from pypsa_coopt.solver.simulation.compiled.arrays import (
    CHARGE,
    DRAW,
    SPILL,
    Affine,
    Chains,
    FailureLosses,
    HourData,
    Recourse,
    Stores,
)
from pypsa_coopt.solver.simulation.compiled.stores import find_top_ups
from pypsa_coopt.solver.simulation.hours import affine_terms, given_by_row
from pypsa_coopt.solver.simulation.reference import Reference
from pypsa_coopt.solver.simulation.system import System
from pypsa_coopt.solver.simulation.workers import run_each

_HOURS_OF_A_TASK = 365
_NOMINAL_COST = 0.01


@dataclass(frozen=True, eq=False)
class PreparedSystem:
    system: System
    structure: Structure
    hours: HourData
    recourse: Recourse
    chains: Chains
    stores: Stores
    """Those that are built."""
    start: np.ndarray
    """Their levels at the start of a year. NaN until `with_start` has found them."""
    varies: np.ndarray
    """Which of the limits, and then of the costs, differ from one state to another."""
    program: ParametricProgram
    """As `given_by_row`."""

    @classmethod
    def of(cls, system: System, resources: Resources, screened: np.ndarray | None = None) -> PreparedSystem:
        """If only some hours are `screened`, the others count as free of shortfall."""
        screened = np.arange(len(system.parameters)) if screened is None else screened.astype(np.int64)
        is_built, (height, width) = system.stores.size > 0, system.program.matrix.shape
        stores = _chosen(system.stores, is_built)
        limits = _without(
            _folded(system.program.limits, system), height + width + system.stores.columns[~is_built]
        )
        hour = _with_costs_on_plants(replace(system.program, limits=limits), system.is_network)
        structure, failures = structure_of(hour), system.failures

        order = np.argsort(failures.loss_target, kind="stable")
        amounts = _folded(failures.losses.select(order), system)
        losses = _losses(
            hour, failures.loss_target[order], failures.group_of[failures.loss_size[order]], amounts
        )
        is_moving = (structure.shape_of >= 0) & (system.cost == 0) & _has_room(hour)
        is_moving[stores.columns.ravel()] = False
        recourse = _recourse(hour, structure, losses, is_moving)
        is_shifted = is_moving.copy()
        is_moving[stores.columns[:, CHARGE]] = True
        moving = np.flatnonzero(is_moving)

        find_top_ups(stores, top_ups := np.zeros((len(system.parameters), len(stores.size))))
        reference = _reference(system, hour, structure, stores, losses, amounts, moving)
        parts = np.array_split(screened, -(-len(screened) // _HOURS_OF_A_TASK))
        tasks = (np.hstack([system.parameters[part], top_ups[part]]) for part in parts)
        dispatch = np.zeros((len(top_ups), len(moving)))
        dispatch[screened] = np.vstack(list(run_each(reference.dispatch, tasks, resources)))
        columns = CsrRows.of(hour.matrix.T)
        hours = HourData(
            np.ascontiguousarray(system.parameters),
            _affine(limits),
            losses,
            columns,
            moving,
            dispatch,
            screened,
        )
        varies = _varying(hour, losses, stores, is_shifted)
        program = given_by_row(hour, hours.limits.steady, system.cost, varies)
        chains = failures.chains(system.durations)
        return cls(
            system, structure, hours, recourse, chains, stores, system.initial[is_built], varies, program
        )


def _chosen(stores: Stores, chosen: np.ndarray) -> Stores:
    own = {name: getattr(stores, name)[chosen] for name in ("columns", "group", "size", "rating")}
    return stores._replace(**own, traits=np.ascontiguousarray(stores.traits[:, chosen]))


def _folded(terms: Terms, system: System) -> Terms:
    """With the sizes in its coefficients."""
    scale = np.append(system.sizes, 1.0)[terms.factor]
    coefficients = terms.coefficients @ picker(terms.parameter, scale, system.parameters.shape[1])
    coefficients.eliminate_zeros()
    return affine_terms(coefficients, terms.infinite)


def _without(terms: Terms, targets: np.ndarray) -> Terms:
    """With these targets at 0."""
    return terms.combined(sparse.diags_array(1.0 * ~np.isin(np.arange(len(terms)), targets)))


def _with_costs_on_plants(hour: ParametricProgram, is_network: np.ndarray) -> ParametricProgram:
    """For the reference alone. The kernel would take one that costs nothing, and can consume, for a flow."""
    is_plant = (np.diff(hour.matrix.tocsc().indptr) == 1) & ~is_network
    return replace(hour, costs=hour.costs.plus(_NOMINAL_COST * is_plant))


def _has_room(hour: ParametricProgram) -> np.ndarray:
    _, lower, upper = hour.unstack(
        (np.diff(hour.limits.coefficients.indptr) > 0) | (hour.limits.infinite != 0)
    )
    return np.asarray(lower | upper)


def _affine(terms: Terms) -> Affine:
    varying = terms.entries[1]
    target, parameter = (part.astype(np.uint32) for part in varying[:2])
    return Affine(terms.steady(np.zeros(0)), target, parameter, varying.coefficient * 1.0)


def _losses(
    hour: ParametricProgram, targets: np.ndarray, groups: np.ndarray, amounts: Terms
) -> FailureLosses:
    """`targets` are sorted."""
    width, (distinct, first) = len(hour.costs), np.unique(targets, return_index=True)
    sides = np.r_[np.where(hour.at_most, 1.0, -1.0), -np.ones(width), np.ones(width)]
    return FailureLosses(
        distinct.astype(np.int64), sides[distinct], np.append(first, len(targets)), groups, _affine(amounts)
    )


def _recourse(
    hour: ParametricProgram, structure: Structure, losses: FailureLosses, is_moving: np.ndarray
) -> Recourse:
    """A plant is a column that only adds to one equation. The flows join the equations into islands."""
    (height, width), elimination = hour.matrix.shape, structure.elimination
    equations = sparse.csr_array(hour.matrix[hour.at_least & hour.at_most].T)
    island_of = column_components(equations[elimination.flows])
    effect = np.where(np.diff(equations.indptr) == 1, equations.sum(axis=1), 0.0)
    is_plant = is_moving & (effect > 0) & (hour.unstack(hour.limits.infinite)[2] == 0)
    fails = np.isin(np.arange(width), (losses.target[losses.target >= height] - height) % width)
    columns = np.flatnonzero(is_plant | (fails & is_moving))
    island = np.full(width, -1)
    island[is_plant] = np.unique(island_of[equations[is_plant].indices], return_inverse=True)[1]

    number, place = np.full(height + 2 * width, -1), np.full(height + width, -1)
    number[losses.target] = np.arange(len(losses.target))
    place[np.r_[height + elimination.flows, elimination.other_rows]] = np.arange(height)
    place[height + columns] = height + np.arange(len(columns))
    checked = np.r_[place, place[height:]]
    checked[height + width + columns] = -1
    own = number[height + width + columns], island[columns], (effect * is_plant)[columns]
    return Recourse(columns, *own, checked[losses.target])


def _reference(
    system: System,
    hour: ParametricProgram,
    structure: Structure,
    stores: Stores,
    losses: FailureLosses,
    amounts: Terms,
    moving: np.ndarray,
) -> Reference:
    """No store discharges in it, and each is charged just what keeps it full, by further parameters."""
    (height, width), count = hour.matrix.shape, len(stores.size)
    charge, given = height + stores.columns[:, CHARGE], height + stores.columns[:, [DRAW, SPILL]].ravel()
    limits = _without(hour.limits, np.r_[charge, width + charge, width + given])
    charged = sum(picker(bound, np.ones(count), len(limits)).T for bound in (charge, width + charge))
    limits = affine_terms(sparse.hstack([limits.coefficients, charged]), limits.infinite)

    target = np.repeat(losses.target, np.diff(losses.starts)) - height - width
    is_sure = np.isin(target, moving) & (amounts.range(system.parameters, np.zeros(0), np.zeros(0))[0] >= 0)
    failing = np.unique(target[is_sure])
    owners = picker(
        np.where(is_sure, np.searchsorted(failing, target), -1), np.ones(len(target)), len(failing)
    )
    at_risk = sparse.hstack(
        [owners.T @ amounts.coefficients, sparse.csr_array((len(failing), count))], format="csr"
    )

    flows = structure.elimination.flows.astype(np.int64)
    flows = flows[system.is_network[flows]]
    return Reference.of(replace(hour, limits=limits), flows, failing, at_risk, moving)


def _varying(
    hour: ParametricProgram, losses: FailureLosses, stores: Stores, is_shifted: np.ndarray
) -> np.ndarray:
    (height, width), limits = hour.matrix.shape, hour.limits
    varies = np.r_[abs(hour.matrix) @ is_shifted > 0, is_shifted, is_shifted] & (limits.infinite == 0)
    varies[np.r_[limits.entries[1].target, losses.target, height + width + stores.columns.ravel()]] = True
    return np.r_[varies, np.isin(np.arange(width), stores.columns[:, [DRAW, CHARGE]])]
