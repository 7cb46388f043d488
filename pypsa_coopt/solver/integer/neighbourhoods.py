"""What to anneal: first the whole continuous plan, then one neighbourhood of the best plan after another."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pypsa_coopt.solver.arrays import picker
from pypsa_coopt.solver.benders.descent import Descent
from pypsa_coopt.solver.decomposition.problem import Decomposition
from pypsa_coopt.solver.integer.annealing import QUICK, SLOW, anneal
from pypsa_coopt.solver.integer.counts import Counts
from pypsa_coopt.solver.integer.local_search import groups_of
from pypsa_coopt.solver.integer.rounding import WHOLE, IntegerColumns

_LINES, _MOST_NEIGHBOURHOODS, _MOST_FAILURES = 20, 30, 12
# A count nearer than this to the continuous plan's agrees with it.
_AGREES = 0.05


def anneal_all(relaxed: Descent, gap: float) -> None:
    """Each count goes to one of its two whole neighbours."""
    benders, point = relaxed.benders, relaxed.centre.point
    counts = Counts(benders.problem, relaxed.master, point)
    below = np.floor(counts.at(point) + WHOLE)
    anneal(benders, counts, point, (below, below + 1), gap, SLOW)


def anneal_by_parts(relaxed: Descent, gap: float) -> None:
    """Each line (a group of integers) of a neighbourhood may move one circuit towards the continuous plan.

    Left to itself, annealing repeats its dear choices. So every other neighbourhood is around the line that
    is furthest, in money, from the continuous plan, and has that line rounded the other way.
    """
    benders, master, integers = relaxed.benders, relaxed.master, IntegerColumns(relaxed.master)
    counts, group = Counts(benders.problem, master, relaxed.centre.point), groups_of(master, integers)
    line, wanted = group[counts.first_members], counts.at(relaxed.centre.point)
    neighbours = _neighbours(benders.problem, integers, group)
    draws, failures = np.random.default_rng(0), 0
    visits, reversed_before = np.zeros(neighbours.shape[0]), np.zeros(neighbours.shape[0], dtype=bool)
    for turn in range(_MOST_NEIGHBOURHOODS):
        if (best := benders.best) is None or benders.closed(gap) or failures == _MOST_FAILURES:
            return
        built = counts.at(best.point).round()
        if not len(used := np.unique(line[np.maximum(built, wanted) > _AGREES])):
            return
        excess = np.where(np.abs(built - wanted) > _AGREES, built - wanted, 0.0)
        regret = np.bincount(line, counts.price * excess * np.abs(excess), len(visits))
        reverses = turn % 2 == 0 and bool(regret[~reversed_before].any())
        if reverses:
            centre = np.argmax(np.abs(regret) * ~reversed_before)
            reversed_before[centre] = True
        else:
            centre = used[np.argmin(visits[used] + draws.random(len(used)))]
        # Random lengths give a neighbourhood another outline each time.
        neighbours.data = draws.uniform(0.3, 1.7, neighbours.nnz)
        distance = dijkstra(neighbours, indices=centre)
        is_near = distance <= np.sort(distance[used])[:_LINES][-1]
        visits += is_near

        step = np.where((regret[line] > 0) & (built > 0), -1, 1) * is_near[line]
        least, most = built + np.minimum(step, 0), built + np.maximum(step, 0)
        forced = reverses & (line == centre) & (excess * step < 0)
        least[forced] = most[forced] = (built + step)[forced]
        anneal(benders, counts, best.point, (least, most), gap / 20, QUICK)
        gain = best.cost - (benders.best or best).cost
        failures = 0 if gain > best.tolerance(gap) / 100 else failures + 1


def _neighbours(problem: Decomposition, integers: IntegerColumns, group: np.ndarray) -> sparse.csr_array:
    """Which groups bear on a common row of some subproblem, as two lines do on a bus's balance."""
    members = picker(group, np.ones(len(group)), group.max() + 1)
    of_totals = abs(problem.totals) @ (members + members[integers.partner])
    touched = []
    for family in problem.families:
        last = problem.subproblems[family.subproblems[-1]]
        slopes = last.program.limits.slopes(last.parameters.mean(axis=0), last.width)
        matrix = last.program.matrix
        limits, (rows, columns) = abs(slopes) @ of_totals[family.totals], matrix.shape
        bounds = limits[rows : rows + columns] + limits[rows + columns :]
        touched.append(limits[:rows] + abs(matrix) @ bounds)
    stacked = sparse.vstack(touched, format="csr")
    return sparse.csr_array(stacked.T @ stacked)
