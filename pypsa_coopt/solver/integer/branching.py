"""Integer variables in the master: the continuous optimum, rounding, then a mixed-integer master."""

from __future__ import annotations

import math
import time
from dataclasses import replace

import numpy as np

from pypsa_coopt.solver import highs
from pypsa_coopt.solver.benders.descent import Descent
from pypsa_coopt.solver.benders.restricted import Region, Restricted
from pypsa_coopt.solver.benders.search import Search
from pypsa_coopt.solver.deadline import OutOfTimeError
from pypsa_coopt.solver.highs import BreakdownError
from pypsa_coopt.solver.integer.local_search import dive_again, improve
from pypsa_coopt.solver.integer.neighbourhoods import anneal_all, anneal_by_parts
from pypsa_coopt.solver.integer.rounding import Moves, descent_near, dive, round_up, with_integers_held
from pypsa_coopt.solver.program import Program

# The continuous solves use this share of the gap, and leave the rest to the integers.
_INNER_GAP = 0.2
# Where the continuous bound may be the only one, it is worth more rounds.
_FINE_GAP = 0.02
# Of the gap, so that a bound which just closes it still does after rounding errors.
_SAFE_SHARE = 0.999
_MOST_ENTRIES = 300_000
_MOST_MASTERS_OF_A_SMALL_MODEL = 15

UNPROVEN = (
    "The search for whole numbers stopped short of the gap asked for, as the master is too large to "
    "branch on in useful time. Accept the proven gap, or give a time limit to spend on it."
)


def settle_integers(
    relaxed: Descent, gap: float, is_small: bool, is_hinted: bool, is_rough: bool
) -> Descent | None:
    """The descent at the best whole numbers found, which gives the duals; None if there is no plan.

    Whole numbers that a cheaper model has hinted at are not searched again. A rough solve needs no proof.
    """
    search, master = relaxed.search, relaxed.master
    if not relaxed.run(_INNER_GAP * gap):
        return None
    if is_hinted and (best := search.best) is not None:
        Descent(search, with_integers_held(master, best.point), best, proves=False).run(gap)
    elif not search.closed(gap):
        _find_plans(relaxed, gap, is_small)
    masters = 0
    while not search.closed(gap) and not (is_rough and search.best is not None):
        search.deadline.check()
        part, program = _whole_master(search, master, relaxed.centre.point)
        if (
            program.matrix.nnz > _MOST_ENTRIES
            and search.best is not None
            and math.isinf(search.deadline.left)
        ):
            break
        if is_small and (masters := masters + 1) > _MOST_MASTERS_OF_A_SMALL_MODEL:
            raise BreakdownError("its integer master converged slowly")
        point = _solve_master(search, part, program, gap)
        if search.closed(gap):
            break
        if point is None:
            return None
        _try(search, master, point, gap)
    assert search.best is not None
    return Descent(search, with_integers_held(master, search.best.point), search.best, proves=False)


def _find_plans(relaxed: Descent, gap: float, is_small: bool) -> None:
    """A small model needs only a start for its integer master. A large one may get no further than this."""
    search, master = relaxed.search, relaxed.master
    # Annealing has no hold on an integer that costs nothing, such as a switch.
    anneals = not is_small and bool(Moves(master).price[master.integer].all())
    round_up(relaxed)
    rounded_up = search.best
    if anneals and not search.closed(gap) and relaxed.run(_FINE_GAP * gap):
        anneal_all(relaxed, _FINE_GAP * gap)
    if search.best is rounded_up:
        dive(relaxed, _INNER_GAP * gap)
    improve(search, master, gap)
    if is_small:
        return
    if anneals:
        anneal_by_parts(relaxed, gap)
    else:
        dive_again(search, master, relaxed.proposal, gap)
    improve(search, master, gap)


def _whole_master(search: Search, master: Program, point: np.ndarray) -> tuple[Restricted, Program]:
    """With all columns and cuts and no trust region, so that its bound holds for every plan."""
    pool = search.pool
    centre = np.where(master.integer, point.round(), point)
    region = Region(master.lower, master.upper, centre, np.full(len(search.units.totals), np.inf))
    loaded, pool.records["loaded"] = pool.records["loaded"].copy(), True
    columns = np.flatnonzero((master.lower < master.upper) | master.integer)
    part = Restricted(
        search.split, search.units, pool, region, columns, pool.values(search.split.totals @ centre)
    )
    pool.records["loaded"] = loaded
    integer = part.program.integer.copy()
    integer[: len(columns)] = master.integer[columns]
    return part, replace(part.program, integer=integer)


def _solve_master(search: Search, part: Restricted, program: Program, gap: float) -> np.ndarray | None:
    """Raises the bound. Returns the master's plan; None if there is none, or if the gap is now closed."""
    start, best = time.perf_counter(), search.best
    tolerance = gap * abs(part.total(0.0) if best is None else best.cost)
    options = {
        "mip_rel_gap": 0.0,
        "mip_abs_gap": tolerance / 2 / part.cost_unit,
        "mip_feasibility_tolerance": 1e-7,
    }
    instance = highs.load(program, options)
    # HiGHS does not know the best plan, and would go on to look for one as good.
    enough = math.inf if best is None else best.cost - _SAFE_SHARE * best.tolerance(gap)

    def watch(bound: float) -> None:
        search.bound = max(search.bound, part.total(bound))
        search.report()

    search.report()
    status = highs.run(instance, search.deadline, (enough - part.total(0.0)) / part.cost_unit, watch)
    search.timings.master += time.perf_counter() - start
    if status == highs.INFEASIBLE and best is None:
        return None
    if status not in (highs.OPTIMAL, highs.INTERRUPTED, highs.TIME_LIMIT):
        raise BreakdownError(f"the integer master ended as {instance.modelStatusToString(status).lower()}")
    search.bound = max(search.bound, part.total(instance.getInfo().mip_dual_bound))
    if search.closed(gap):
        return None
    if status != highs.OPTIMAL:
        raise OutOfTimeError
    return part.point(np.array(instance.getSolution().col_value))


def _try(search: Search, master: Program, point: np.ndarray, gap: float) -> None:
    """Solve at these whole numbers until their cost is known, or known not to beat the best plan."""
    known, best = search.pool.added, search.best
    cutoff = np.inf if best is None else best.cost - _INNER_GAP * best.tolerance(gap)
    if (descent := descent_near(search, with_integers_held(master, point), point)) is not None:
        descent.run(_INNER_GAP * gap, cutoff=cutoff)
    if search.pool.added == known and search.best is best:
        raise BreakdownError("rounding errors kept it from closing the gap")
