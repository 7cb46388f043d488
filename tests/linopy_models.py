"""Small linopy models for the solver's tests, and a check of a solution against the model's own matrices."""

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from pypsa_coopt.planning.options import SolveOptions
from pypsa_coopt.solver import choose
from pypsa_coopt.solver.decomposition.partition import partition
from pypsa_coopt.solver.decomposition.snapshots import BuiltModel
from pypsa_coopt.solver.features import Features
from pypsa_coopt.solver.program import read_model

METHODS = ("direct", "decomposed", "interior")


def two_plants(demand=(100.0, 60.0, 20.0), *, most=np.inf, dollars=1.0):
    """Base load costs 10 a MW and 1 a MWh; the peaker 3 a MW and 6 a MWh.

    Base load pays where it runs two snapshots or more. So the optimum builds 60 MW of it and 40 MW of
    the peaker, for 600 + 120 + 140 + 240 = 1,100, at prices of 9, 3 and 1.
    """
    model = linopy.Model()
    plants, snapshots = pd.Index(["base", "peak"], name="plant"), pd.RangeIndex(len(demand), name="snapshot")
    size = model.add_variables(0, coords=[plants], name="size")
    output = model.add_variables(coords=[snapshots, plants], name="output")
    model.add_constraints(size <= most, name="most")
    model.add_constraints(output >= 0, name="floor")
    model.add_constraints(output - size <= 0, name="ceiling")
    model.add_constraints(output.sum("plant") == xr.DataArray(list(demand), [snapshots]), name="balance")
    capital, running = (dollars * xr.DataArray(costs, [plants]) for costs in ([10, 3], [1, 6]))
    model.add_objective((size * capital).sum() + (output * running).sum())
    return model


def with_storage(hours=96, seed=0):
    """Wind, gas, and a lossy store that ends where it starts. Gas has a cap, and nuclear is too dear."""
    rng, model = np.random.default_rng(seed), linopy.Model()
    plants = pd.Index(["wind", "gas", "nuclear"], name="plant")
    snapshots = pd.RangeIndex(hours, name="snapshot")
    size = model.add_variables(0, coords=[plants], name="size")
    energy = model.add_variables(0, name="energy")
    output = model.add_variables(0, coords=[snapshots, plants], name="output")
    level = model.add_variables(0, coords=[snapshots], name="level")
    flow = model.add_variables(coords=[snapshots], name="flow")
    available = xr.DataArray(np.c_[rng.random(hours) ** 2, np.ones((hours, 2))], [snapshots, plants])
    demand = xr.DataArray(rng.uniform(40, 120, hours), [snapshots])
    model.add_constraints(output - available * size <= 0, name="ceiling")
    model.add_constraints(level - energy <= 0, name="full")
    model.add_constraints(level - 0.98 * level.roll(snapshot=1) + flow == 0, name="stored")
    model.add_constraints(output.sum("plant") + flow == demand, name="balance")
    model.add_constraints(output.sel(plant="gas").sum() <= 15 * hours, name="cap")
    capital, running = (xr.DataArray(costs, [plants]) for costs in ([12, 5, 200], [0.1, 30, 8]))
    model.add_objective(hours * ((capital * size).sum() + 2 * energy) + (running * output).sum())
    return model


def in_whole_units(model, plant, mw):
    units = model.add_variables(0, 40, name=f"{plant} units", integer=True)
    model.add_constraints(
        model["size"].sel(plant=plant, drop=True) - mw * units == 0, name=f"{plant} modular"
    )
    return model


def decomposition_of(model):
    program, labels = read_model(model, "snapshot")
    return BuiltModel(program, labels, partition(program, labels.snapshot), SolveOptions().tuning).problem


def open_solver(model, **options):
    options = SolveOptions(**options)
    features = Features(options.method, options.solver_name)
    return choose.open_solver(model, features, options.resources, options.solver_options)


def pins(model, name, values):
    labels = model[name].labels.values.ravel()
    return pd.Series(np.broadcast_to(values, labels.shape).astype(float), index=labels).dropna()


def from_arrays(cost, lower, upper, rows, signs, limits, masters, snapshots, integers=0):
    """A model whose first `masters` columns have no snapshot; the rest go snapshot by snapshot."""
    model = linopy.Model()
    for name, part in (("whole", slice(integers)), ("size", slice(integers, masters))):
        if len(lower[part]):
            index = [pd.RangeIndex(len(lower[part]), name=f"{name}_number")]
            model.add_variables(lower[part], upper[part], index, name=name, integer=name == "whole")
    index = [
        pd.RangeIndex(snapshots, name="snapshot"),
        pd.RangeIndex((len(cost) - masters) // snapshots, name="unit"),
    ]
    bounds = (xr.DataArray(side[masters:].reshape(snapshots, -1), index) for side in (lower, upper))
    model.add_variables(*bounds, name="output")

    def expression(matrix):
        labels = np.broadcast_to(np.arange(len(cost)), matrix.shape)
        data = {"coeffs": (("row", "_term"), matrix), "vars": (("row", "_term"), labels)}
        return linopy.LinearExpression(xr.Dataset(data, {"row": np.arange(len(matrix))}), model)

    along_rows = [pd.RangeIndex(len(rows), name="row")]
    model.add_constraints(
        expression(rows), xr.DataArray(signs, along_rows), xr.DataArray(limits, along_rows), name="rows"
    )
    model.add_objective(expression(cost[None]).sum())
    return model


def random_arrays(seed, *, integers=False):
    """Every shape of row that the decomposition treats in its own way. Most models are feasible."""
    rng = np.random.default_rng(seed)
    masters, snapshots, units = rng.integers(int(integers), 6), rng.integers(1, 6), rng.integers(2, 7)
    width = masters + snapshots * units
    whole = int(rng.integers(1, masters + 1)) if integers else 0
    inside = rng.uniform(0, 10, width)
    inside[:whole] = inside[:whole].round()
    open_share = rng.choice([0.0, 0.2, 0.5])
    lower = np.where(rng.random(width) < open_share / 2, -np.inf, -rng.integers(0, 2, width) * 3.0)
    upper = np.where(rng.random(width) < open_share, np.inf, inside + rng.uniform(0, 10, width))
    cost = rng.uniform(-2, 10, width) * (rng.random(width) < 0.9)
    plan, subproblems = np.arange(masters), np.arange(masters, width).reshape(snapshots, units)

    def some(columns, share):
        return columns[rng.random(len(columns)) < share]

    general = [some(plan, 0.6) for _ in range(rng.integers(0, 3))]
    general += [
        np.r_[some(plan, 0.2), some(subproblem, 0.7)]
        for subproblem in subproblems
        for _ in range(rng.integers(1, 3))
    ]
    if rng.random() < 0.2:
        general += [subproblems[[b - 1, b], 0] for b in range(1, snapshots)]
    general += [
        np.r_[some(plan, 0.3), some(subproblems.ravel(), 0.6)] for _ in range(rng.choice([0, 0, 1, 2]))
    ]
    single = [np.r_[some(plan, 0.3), column] for column in rng.choice(subproblems.ravel(), subproblems.size)]
    rows = np.zeros((len(general) + len(single), width))
    for row, columns in zip(rows, general + single, strict=True):
        row[columns] = rng.uniform(0.2, 2, len(columns)) * rng.choice([-1, 1], len(columns))
    factor = rng.choice([1.0, -1.0, 2.0])
    rows[: len(general), subproblems[:, -1]] = factor * rows[: len(general), subproblems[:, -2]]
    cost[subproblems[:, -1]] = factor * cost[subproblems[:, -2]]

    signs = rng.choice(["<=", ">=", "="], len(rows), p=[0.44, 0.44, 0.12])
    slack = rng.uniform(0, 4, len(rows)) * np.select([signs == "<=", signs == ">="], [1, -1], 0)
    limits = rows @ inside + slack + (rng.random() < 0.15) * rng.normal(0, 5, len(rows))
    return cost * 10.0 ** rng.choice([0, 0, 6]), lower, upper, rows, signs, limits, masters, snapshots, whole


def tied_arrays(seed, *, integers=False):
    """A longer model, feasible and bounded by construction, whose rows reach back up to five snapshots."""
    rng = np.random.default_rng(seed)
    masters, snapshots, units = rng.integers(2, 6), rng.integers(16, 33), rng.integers(4, 8)
    width = masters + snapshots * units
    whole = int(rng.integers(1, masters)) if integers else 0
    inside = np.r_[rng.integers(12, 20, masters), rng.uniform(0, 10, width - masters)]
    upper = np.where(rng.random(width) < 0.5, np.inf, inside + rng.uniform(0, 10, width))
    cost = np.where(np.isinf(upper), rng.uniform(0, 10, width), rng.uniform(-2, 10, width))
    cost[:masters] = rng.uniform(0, 3 * snapshots, masters)
    columns, rows, signs = np.arange(masters, width).reshape(snapshots, units), [], []

    def add(sign, places, entries=None):
        rows.append(np.zeros(width))
        rows[-1][places] = rng.uniform(0.2, 2, len(places)) if entries is None else entries
        signs.append(sign)

    lags = rng.integers(1, 6, 2)
    for now, own in enumerate(columns):
        add("=", own[rng.random(units) < 0.8])
        add("=", [own[0], columns[now - lags[0], 0], own[1]], [1, -0.9, rng.uniform(-2, 2)])
        add(rng.choice(["<=", ">="]), np.r_[columns[max(now - lags[1], 0) : now + 1, 2], now % masters])
        for unit in range(0, units, 2):
            add("<=", [own[unit], unit % masters], [1, -rng.uniform(0.9, 1.5)])
    add("<=", columns[:, 3])
    add(">=", np.arange(masters))
    rows, signs = np.array(rows), np.array(signs)
    slack = rng.uniform(0, 4, len(rows)) * np.select([signs == "<=", signs == ">="], [1, -1], 0)
    is_capacity = np.count_nonzero(rows, axis=1) == 2
    limits = np.where(is_capacity & (signs == "<=") & (rows @ inside < 0), 0.0, rows @ inside + slack)
    return cost, np.zeros(width), upper, rows, signs, limits, masters, snapshots, whole


def solved(model, method, pinned=None, **options):
    solver = open_solver(model, method=method, **options).solver
    try:
        outcome = solver.solve(pinned, gap=1e-6)
        if np.isfinite(outcome.objective):
            solver.write_solution()
        return outcome
    finally:
        solver.close()


def solved_by_interior(model, pinned=None, gap=1e-6, **options):
    """By the interior-point method itself, which neither left the model to HiGHS nor handed it over."""
    choice = open_solver(model, method="interior", **options)
    assert choice.route.method == "interior", choice.route.reason
    try:
        outcome = choice.solver.solve(pinned, gap=gap)
        if np.isfinite(outcome.objective):
            assert "HiGHS" not in outcome.message
            choice.solver.write_solution()
        return outcome
    finally:
        choice.solver.close()


def assert_certificate(program, values, duals, objective, gap=1e-6):
    """The values are feasible and cost the objective; the duals are feasible and prove it."""
    activity = program.matrix @ values
    slack = 1e-5 + 1e-8 * (abs(program.matrix) @ np.abs(values))
    assert (activity >= program.row_lower - slack).all() and (activity <= program.row_upper + slack).all()
    assert (values >= program.lower - 1e-5).all() and (values <= program.upper + 1e-5).all()
    size = np.abs(program.cost) @ np.abs(values) + 1e-6 * np.abs(program.cost).max()
    assert abs(program.cost @ values - objective) <= 1e-7 * size + 1e-9

    rounding = 1e-7 * np.abs(program.cost).max()
    reduced = program.cost - duals @ program.matrix
    bound = 0.0
    for price, at, low, high in (
        (duals, activity, program.row_lower, program.row_upper),
        (reduced, values, program.lower, program.upper),
    ):
        limit = np.where(price > 0, low, high)
        assert (np.abs(price[np.isinf(limit)]) <= rounding).all()
        bound += price @ np.where(np.isinf(limit), at, limit)
    assert abs(objective - bound) <= 1.1 * gap * size + 1e-9


def assert_proven(model, outcome, pinned=None):
    """With integers, the duals prove the optimum of the model with these held."""
    program, labels = read_model(model, "snapshot")
    values = model.matrices.sol
    whole = np.flatnonzero(program.integer)
    assert np.allclose(values[whole], values[whole].round(), atol=1e-6)
    program = program.held(*labels.pins(pinned)).held(whole, values[whole])
    assert_certificate(program, values, model.matrices.dual, outcome.objective)
