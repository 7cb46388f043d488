"""The interior-point master against HiGHS, and the structure that keeps its time linear."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from benchmarks.master import made_up_master, tree_of
from pypsa_coopt.solver.benders.master.frontal import FrontalCholesky
from pypsa_coopt.solver.benders.master.interior import solve_by_interior_point
from pypsa_coopt.solver.benders.master.newton import NewtonSystem, builds_from_capacities
from pypsa_coopt.solver.deadline import Deadline
from pypsa_coopt.solver.direct import solve_with_highs


def cost_of(lp, values):
    totals, estimates = lp.sums @ values, np.full(lp.count, -np.inf)
    for block in lp.blocks:
        np.maximum.at(estimates, block.owner, block.limit + block.slopes @ totals[block.own])
    return lp.own.cost @ values + estimates.sum()


@pytest.mark.parametrize(("years", "futures"), [(1, 1), (4, 1), (3, 3)])
@pytest.mark.parametrize("seed", range(3))
def test_it_finds_the_optimum_of_highs_and_duals_that_prove_it(years, futures, seed):
    lp = made_up_master(tree_of(years, futures), 6, 4, 5, seed)
    optimum = solve_with_highs(lp.program(), 0.0, Deadline()).objective
    found = solve_by_interior_point(lp, Deadline(), exactly=True)
    assert cost_of(lp, found.values) == pytest.approx(optimum, abs=1e-5)
    assert np.bincount(lp.owner, found.cut_duals) == pytest.approx(1.0)
    weights = np.split(found.cut_duals, len(lp.blocks))
    slope = np.concatenate([own @ block.slopes for own, block in zip(weights, lp.blocks, strict=True)])
    reduced = lp.own.cost + (slope - found.box_duals) @ lp.sums - found.row_duals @ lp.own.matrix
    bound = found.cut_duals @ lp.limit + found.row_duals @ lp.own.limit - np.abs(found.box_duals) @ lp.radius
    assert bound + reduced.clip(max=0) @ lp.own.upper == pytest.approx(optimum, abs=1e-5)


def test_an_infeasible_master_is_left_to_the_simplex_method():
    lp = made_up_master(tree_of(2), 3, 2, 2)
    own = lp.own.with_row_limits(lp.own.row_lower, -lp.own.row_upper)
    assert solve_by_interior_point(replace(lp, own=own), Deadline(), exactly=False) is None


def test_the_vintages_of_an_asset_become_its_capacity_in_each_year():
    sums = sparse.csr_array(np.tril(np.ones((3, 3))))
    assert (sums @ builds_from_capacities(sums)).toarray() == pytest.approx(np.eye(3))


@pytest.mark.parametrize(("years", "futures"), [(2, 1), (12, 1), (4, 8)])
def test_no_dense_block_grows_with_the_years_or_the_futures(years, futures):
    lp = made_up_master(tree_of(years, futures), 5, 2, 2)
    assert max(len(front.variables) for front in NewtonSystem(lp).cholesky._fronts) == 2 * 5


@pytest.mark.parametrize("seed", range(5))
def test_the_factorization_solves_any_pattern_of_blocks_and_rows(seed):
    draws = np.random.default_rng(seed)
    columns = [np.sort(draws.choice(12, draws.integers(1, 6), replace=False)) for _ in range(4)]
    rows = sparse.csr_array(
        np.vstack([np.eye(12), draws.normal(size=(3, 12)) * (draws.random((3, 12)) < 0.3)])
    )
    weights, right = draws.uniform(0.1, 2, 15), draws.normal(size=12)
    blocks = [(half := draws.normal(size=(len(own), 3))) @ half.T for own in columns]
    whole = rows.T @ (weights[:, None] * rows.toarray())
    for own, block in zip(columns, blocks, strict=True):
        whole[np.ix_(own, own)] += block
    cholesky = FrontalCholesky(columns, rows)
    cholesky.factor(blocks, weights)
    assert whole @ cholesky.solve(right) == pytest.approx(right)
