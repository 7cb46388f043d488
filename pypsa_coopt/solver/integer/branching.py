"""Integer variables in the master: the continuous optimum, rounding, then a mixed-integer master."""

from __future__ import annotations

import math
import time

import numpy as np

from pypsa_coopt.solver import highs
from pypsa_coopt.solver.benders.descent import Descent
from pypsa_coopt.solver.benders.engine import Benders
from pypsa_coopt.solver.benders.master.restricted import Restricted
from pypsa_coopt.solver.benders.parts import Region
from pypsa_coopt.solver.deadline import OutOfTimeError
from pypsa_coopt.solver.highs import BreakdownError
from pypsa_coopt.solver.integer.local_search import dive_again, improve
from pypsa_coopt.solver.integer.neighbourhoods import anneal_all, anneal_by_parts
from pypsa_coopt.solver.integer.rounding import IntegerColumns, descent_near, dive, round_up
from pypsa_coopt.solver.program import Program

# The continuous solves use this share of the gap, and leave the rest to the integers.
_INNER_GAP = 0.2
# Where the continuous bound may be the only one, it is worth more rounds.
_FINE_GAP = 0.02
# Of the gap, so that a bound which just closes it still does after rounding errors.
_SAFE_SHARE = 0.999
_MOST_MASTERS_OF_A_SMALL_MODEL = 15

UNPROVEN = (
    "The search for whole numbers stopped short of the gap asked for, as the master is too large to "
    "branch on in useful time. Accept the proven gap, or give a time limit to spend on it."
)


def settle_integers(
    relaxed: Descent, gap: float, is_small: bool, *, is_hinted: bool, branches: bool = True
) -> Descent | None:
    """The descent at the best whole numbers found, which gives the duals; None if there is no plan.

    Whole numbers that a cheaper model has hinted at are not searched again. Unless it `branches`, it
    is content with any plan.
    """
    benders, master = relaxed.benders, relaxed.master
    # A start in whole numbers may only miss a linking row, which the other decisions can mend.
    start, whole = relaxed.centre, relaxed.centre.point[master.integer]
    hinted = start if np.allclose(whole, whole.round()) and np.isfinite(start.cost) else None
    if not relaxed.run(_INNER_GAP * gap):
        return None
    if is_hinted and (best := benders.best or hinted) is not None:
        Descent(benders, best, master.with_integers_held(best.point)).run(gap)
    if not (is_hinted and benders.best is not None) and not benders.closed(gap):
        _find_plans(relaxed, gap, is_small)
    masters = 0
    while not benders.closed(gap) and (branches or benders.best is None):
        benders.deadline.check()
        part, program = _whole_master(benders, master, relaxed.centre.point)
        is_large = program.matrix.nnz > benders.monitor.tuning.integer_master_entries
        if is_large and benders.best is not None and math.isinf(benders.deadline.left):
            break
        if is_small and (masters := masters + 1) > _MOST_MASTERS_OF_A_SMALL_MODEL:
            raise BreakdownError("its integer master converged slowly")
        point = _solve_master(benders, part, program, gap)
        if benders.closed(gap):
            break
        if point is None:
            return None
        _try(benders, master, point, gap)
    assert benders.best is not None
    return Descent(benders, benders.best, master.with_integers_held(benders.best.point))


def _find_plans(relaxed: Descent, gap: float, is_small: bool) -> None:
    """A small model needs only a start for its integer master. A large one may get no further than this."""
    benders, master = relaxed.benders, relaxed.master
    # Annealing has no hold on an integer that costs nothing, such as a switch.
    anneals = not is_small and bool(IntegerColumns(master).price[master.integer].all())
    round_up(relaxed)
    rounded_up = benders.best
    if anneals and not benders.closed(gap) and relaxed.run(_FINE_GAP * gap):
        anneal_all(relaxed, _FINE_GAP * gap)
    if benders.best is rounded_up:
        dive(relaxed, _INNER_GAP * gap)
    improve(benders, master, gap)
    if is_small:
        return
    if anneals:
        anneal_by_parts(relaxed, gap)
    else:
        dive_again(benders, master, relaxed.proposal, gap)
    improve(benders, master, gap)


def _whole_master(benders: Benders, master: Program, point: np.ndarray) -> tuple[Restricted, Program]:
    """With all columns and cuts and no trust region, so that its bound holds for every plan."""
    problem, pool, centre = benders.problem, benders.pool, np.where(master.integer, point.round(), point)
    region = Region(master.lower, master.upper, centre, np.full(len(problem.units.totals), np.inf))
    columns = np.flatnonzero((master.lower < master.upper) | master.integer)
    loaded = np.ones(len(pool), dtype=bool)
    part = Restricted(problem, pool, region, columns, loaded, pool.values(problem.totals @ centre))
    return part, part.lp.program()


def _solve_master(benders: Benders, part: Restricted, program: Program, gap: float) -> np.ndarray | None:
    """Raises the bound. Returns the master's plan; None if there is none, or if the gap is now closed."""
    start, best = time.perf_counter(), benders.best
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
        benders.bound = max(benders.bound, part.total(bound))
        benders.monitor.report()

    benders.monitor.report()
    status = highs.run(instance, benders.deadline, (enough - part.total(0.0)) / part.cost_unit, watch)
    benders.monitor.timings.master += time.perf_counter() - start
    if status == highs.INFEASIBLE and best is None:
        return None
    if status not in (highs.OPTIMAL, highs.INTERRUPTED, highs.TIME_LIMIT):
        raise BreakdownError(f"the integer master ended as {instance.modelStatusToString(status).lower()}")
    benders.bound = max(benders.bound, part.total(instance.getInfo().mip_dual_bound))
    if benders.closed(gap):
        return None
    if status != highs.OPTIMAL:
        raise OutOfTimeError
    return part.point(np.array(instance.getSolution().col_value))


def _try(benders: Benders, master: Program, point: np.ndarray, gap: float) -> None:
    """Solve at these whole numbers until their cost is known, or known not to beat the best plan."""
    known, best = benders.pool.added, benders.best
    cutoff = np.inf if best is None else best.cost - _INNER_GAP * best.tolerance(gap)
    if (descent := descent_near(benders, master.with_integers_held(point), point)) is not None:
        descent.run(_INNER_GAP * gap, cutoff=cutoff)
    if benders.pool.added == known and benders.best is best:
        raise BreakdownError("rounding errors kept it from closing the gap")
