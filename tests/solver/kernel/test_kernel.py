"""The kernel against HiGHS, on seeded grids of every awkward kind."""

import threading
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

from pypsa_coopt.solver.benders.oracle.subproblem_solver import solvers_for
from pypsa_coopt.solver.benders.parts import Request
from pypsa_coopt.solver.deadline import Deadline
from pypsa_coopt.solver.decomposition.parametric import ParametricProgram, Terms
from pypsa_coopt.solver.decomposition.subproblem import OPTIMALITY, Subproblem
from pypsa_coopt.solver.kernel.check import is_optimal
from pypsa_coopt.solver.kernel.elimination import structure_of
from pypsa_coopt.solver.kernel.state import MOST_BINDING
from pypsa_coopt.solver.kernel.sweep import sweep

NOTHING = np.zeros(0)


def grid(
    seed, buses=12, islands=1, links=0, one_sided=False, negative=False, rating=60, ties=False, sheds=True
):
    """An hour of a grid. Its totals are the demand at each bus and the size of each plant."""
    draws, graph = np.random.default_rng(seed), nx.Graph()
    graph.add_nodes_from(range(buses))
    for island in np.array_split(np.arange(buses), islands):
        graph.add_edges_from((bus, draws.choice(island[:at])) for at, bus in enumerate(island) if at)
        graph.add_edges_from(draws.choice(island, 2, replace=False) for _ in range(len(island) // 2))
    lines = list(graph.edges)
    reactance = np.ones(len(lines)) if ties else draws.uniform(0.05, 1, len(lines))
    if negative:
        reactance[::5] *= -0.3
    branches = [*lines, *(draws.choice(buses, 2, replace=False) for _ in range(links))]
    plants = np.tile(np.arange(buses), 3)
    flows, loops = len(branches), nx.cycle_basis(graph)
    matrix = np.zeros((buses + len(loops) + 1, flows + len(plants)))
    for column, ends in enumerate(branches):
        matrix[list(ends), column] = -1, 1
    matrix[plants, flows + np.arange(len(plants))] = 1
    for row, loop in enumerate(loops, buses):
        for ends in nx.utils.pairwise(loop, cyclic=True):
            line = lines.index(ends) if ends in lines else lines.index(ends[::-1])
            matrix[row, line] = reactance[line] if ends in lines else -reactance[line]
    matrix[-1, draws.choice(flows, 3, replace=False)] = 1, -1, 1  # A path, limited one way.

    ratings = np.full(flows, rating) if ties else draws.uniform(0.3, 1, flows) * rating
    reverse = np.where(one_sided & (draws.random(flows) < 0.5), draws.choice([0, np.inf], flows), ratings)
    prices = draws.choice([0.0, 20, 40], 2 * buses) if ties else draws.uniform(-5, 80, 2 * buses)
    rows, columns = matrix.shape
    response = np.zeros((rows + 2 * columns, 3 * buses))
    response[:buses, :buses] = np.eye(buses)
    response[-3 * buses :] = np.diag(np.repeat([sheds, 1.0, 1.0], buses))
    limits = [np.zeros(rows - 1), [rating / 2], -reverse, np.zeros(3 * buses), ratings, np.zeros(3 * buses)]
    program = ParametricProgram(
        matrix=sparse.csr_array(matrix),
        at_least=np.arange(rows) < rows - 1,
        at_most=np.ones(rows, dtype=bool),
        costs=Terms.of(np.r_[np.zeros(flows), np.full(buses, 1e4), prices]),
        limits=Terms.of(np.concatenate(limits), response),
    )
    return Subproblem(program, by_kernel=True, totals=slice(0, 3 * buses))


def hours(subproblem, seed, count, ties=False):
    """Some plants are not built, and with `ties` many numbers are equal."""
    draws, width = np.random.default_rng(seed), subproblem.totals.stop
    for _ in range(count):
        totals = draws.choice([0.0, 30, 60], width) if ties else draws.uniform(0, 100, width)
        yield Request(totals * (draws.random(width) < 0.8), NOTHING)


def solver_of(subproblem, basis=()):
    return solvers_for([subproblem], [np.array(basis, dtype=np.int32)], threading.Event())[0]


def both_solvers(subproblem):
    return (solver_of(replace(subproblem, by_kernel=by_kernel)) for by_kernel in (True, False))


KINDS = {
    "plain": {},
    "islands": {"islands": 3},
    "DC links": {"islands": 2, "links": 6},
    "one-sided limits": {"one_sided": True, "links": 2},
    "negative reactances": {"negative": True},
    "many binding rows": {"buses": 150, "rating": 8},
    "degenerate": {"ties": True, "links": 3},
    "all at once": {"buses": 30, "islands": 2, "links": 5, "one_sided": True, "negative": True, "ties": True},
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_kernel_finds_the_optimum_of_highs_and_proves_it(kind):
    for seed in range(4):
        subproblem = grid(seed, **KINDS[kind])
        kernel, highs = both_solvers(subproblem)
        for request in hours(subproblem, seed, 8, KINDS[kind].get("ties", False)):
            ours, theirs = kernel.solve(request, Deadline()), highs.solve(request, Deadline())
            assert ours.hours_by_highs == 0
            assert ours.cost == pytest.approx(theirs.cost, rel=1e-9, abs=1e-5)
            (cut,) = ours.cuts
            assert cut.constant + cut.slope @ request.totals == pytest.approx(theirs.cost, rel=1e-9, abs=1e-5)


def test_the_grid_of_many_binding_rows_has_them_and_its_flows_are_eliminated():
    subproblem = grid(0, **KINDS["many binding rows"])
    kernel, _ = both_solvers(subproblem)
    kernel.solve(next(hours(subproblem, 0, 1)), Deadline())
    assert kernel.basis()[1] > 80
    assert len(structure_of(subproblem.program).elimination.other_rows) == 2


@pytest.mark.slow
def test_an_hour_with_more_binding_rows_than_the_basis_holds_goes_to_highs():
    subproblem = grid(0, buses=2 * MOST_BINDING, rating=1)
    kernel, highs = both_solvers(subproblem)
    request = next(hours(subproblem, 0, 1))
    reply = kernel.solve(request, Deadline())
    assert reply.hours_by_highs == 1
    assert reply.cost == pytest.approx(highs.solve(request, Deadline()).cost)


def test_an_infeasible_hour_gets_a_feasibility_cut_from_highs():
    subproblem = grid(0, sheds=False)
    totals = np.r_[np.full(12, 50.0), np.zeros(24)]
    reply = next(both_solvers(subproblem)).solve(Request(totals, NOTHING), Deadline())
    assert reply.cost == np.inf and reply.cuts[0].constant + reply.cuts[0].slope @ totals > 0


@pytest.mark.parametrize("basis", [[-1, 2, 0, 0, 0, 0], [-1, 1, 10**6, 0], [-1, 2, 60, 3, 60, 3], [1, 0, 1]])
def test_a_basis_of_another_program_is_only_a_poor_start(basis):
    subproblem = grid(0)
    request = next(hours(subproblem, 0, 1))
    reply = solver_of(subproblem, basis).solve(request, Deadline())
    assert reply.hours_by_highs == 0
    assert reply.cost == pytest.approx(next(both_solvers(subproblem)).solve(request, Deadline()).cost)


@pytest.mark.parametrize(
    "fault", [None, "unbalanced", "out of bounds", "dearer", "wrong prices", "not a number"]
)
def test_the_check_accepts_only_a_proven_optimum(fault):
    """Two plants of 60 MW at 10 and 30 meet 100 MW: they give 60 and 40, and the price is 30."""
    values, price = {
        None: ([60, 40], 30),
        "unbalanced": ([60, 39.99], 30),
        "out of bounds": ([60.01, 39.99], 30),
        "dearer": ([59.99, 40.01], 30),
        "wrong prices": ([60, 40], 29.99),
        "not a number": ([60, 40], np.nan),
    }[fault]
    yes, limits = np.ones(1, dtype=bool), np.array([100.0, 0, 0, 60, 60])
    cost, matrix = np.array([10.0, 30]), sparse.csr_array(np.ones((1, 2)))
    hour = Subproblem(ParametricProgram(matrix, yes, yes, Terms.of(cost), Terms.of(limits)))
    multipliers, values = np.array([price, 0, 0, 0, 0], dtype=float), np.array(values, dtype=float)
    accepted = is_optimal(structure_of(hour.program), cost, limits, values, multipliers, np.zeros(1))
    assert accepted == (fault is None)
    if accepted:
        assert (
            multipliers.tolist()
            == hour.multipliers(OPTIMALITY, np.array([30.0])).tolist()
            == [30, 0, 0, -20, 0]
        )


@pytest.mark.parametrize("seed", range(3))
def test_links_of_a_fixed_size_never_take_the_place_of_lines_in_loops(seed):
    one = grid(seed, buses=30, links=20)
    in_loops = np.flatnonzero(abs(one.program.matrix[30:-1]).sum(axis=0))
    assert set(in_loops) <= set(structure_of(one.program).elimination.flows)


def test_arrays_of_any_layout_need_no_second_compilation():
    """It would count against a time limit. A Dask worker may get its arrays read-only."""
    subproblem = grid(0)
    for array in (subproblem.program.at_least, subproblem.program.at_most):
        array.flags.writeable = False
    two_hours = replace(subproblem, parameters=np.ones((2, 2), order="F"), weights=np.ones(4, dtype=int)[::2])
    reply = solver_of(two_hours).solve(next(hours(subproblem, 0, 1)), Deadline())
    assert (reply.hours, reply.hours_by_highs, len(sweep.signatures)) == (2, 0, 1)
