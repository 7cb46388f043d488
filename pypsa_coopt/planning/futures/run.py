"""The solves of a hedge: each future alone, all at once, and each under the others' commitments."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from pypsa_coopt.errors import SolveError
from pypsa_coopt.model.build import Callback
from pypsa_coopt.model.commitments import Commitments
from pypsa_coopt.planning.futures.hedge import Hedge, Regrets, criterion_of
from pypsa_coopt.planning.futures.inputs import Futures
from pypsa_coopt.planning.options import HOURS_GAP, SolveOptions, check_callback, check_count, check_mode
from pypsa_coopt.planning.plan import COOPTIMIZED, GENERATION_ONLY, SEQUENTIAL, Plan
from pypsa_coopt.planning.planner import Planner
from pypsa_coopt.planning.progress import Progress
from pypsa_coopt.planning.pypsa_checks import warn_of_inconsistencies
from pypsa_coopt.planning.sequential import Sequence, plan_in_turn
from pypsa_coopt.solver.contract import Outcome
from pypsa_coopt.solver.futures.stacking import Stacking

# On every hour. The regrets of one future's plan in another are far larger, and this saves half the rounds.
_REGRET_GAP = 1e-4
_NO_COMMON_PLAN = "Each future has a plan of its own, but no commitments suit them all."


def hedge(
    futures: Futures,
    options: SolveOptions,
    mode: str = COOPTIMIZED,
    iterations: int = 10,
    compare: bool = True,
    extra_functionality: Callback | None = None,
    checkpoint: Path | None = None,
) -> Hedge:
    """Unless it is to `compare`, it makes only the solves that the hedged plan itself needs."""
    check_mode(mode)
    check_count("iterations", iterations)
    check_callback(extra_functionality)
    with Progress(options.progress).doing("planning"), ExitStack() as stack:
        planners = Planner.for_each(futures.networks, options, extra_functionality, checkpoint)
        for planner in planners.values():
            stack.enter_context(planner)
            warn_of_inconsistencies(planner.n)
        first, *others = planners.values()
        first.resume(others, mode=mode, iterations=iterations, compare=compare)
        return _Hedging(futures, planners, mode).run(iterations, compare)


def _cheaper(alone: Outcome, hedged: Plan, part: Outcome) -> Outcome:
    """Plans end at slightly different risks, so a hedged one can be the cheapest that meets a standard."""
    cost = hedged.total_cost
    return (
        replace(part, objective=cost, lower_bound=min(alone.lower_bound, cost))
        if cost < alone.objective
        else alone
    )


class _Hedging:
    def __init__(self, futures: Futures, planners: Mapping[str, Planner], mode: str) -> None:
        self._futures, self._planners, self._mode = futures, planners, mode
        modelled = {name: planner.modelled for name, planner in planners.items()}
        self._commitments = Commitments.of(modelled, futures.commit_until, futures.settings.commit == "all")
        self._row = dict(zip(planners, self._commitments.decided, strict=True))

    def run(self, iterations: int, compare: bool) -> Hedge:
        futures, settings = self._futures, self._futures.settings
        needs_alone = compare or settings.criterion == "regret"
        alone = {name: self._alone(name) for name in self._planners if needs_alone}
        costs = pd.Series({name: one.objective for name, one in alone.items()}, futures.networks, float)
        criterion, shift = criterion_of(settings, futures.probabilities, costs)
        with Planner.across(self._planners, Stacking(criterion, self._commitments.shared), shift) as joint:
            if joint.has_standard:
                with joint.without_standard():
                    without = self._together(joint, iterations, True)[0]
                for planner, cost in zip(self._planners.values(), without.costs, strict=True):
                    planner.costs_without_standard[self._mode] = cost
            outcome, sequence = self._together(joint, iterations, bool(alone))
            pinned = self._held(joint) if sequence is None else sequence.pinned
            plans = {name: self._plan(name, joint, outcome, pinned) for name in self._planners}
            if joint.has_standard and settings.criterion != "regret":
                alone = {
                    name: _cheaper(one, plans[name], joint.part(at, outcome))
                    for at, (name, one) in enumerate(alone.items())
                }
            together = (math.nan, math.nan)
            if sequence is not None and compare:
                best = joint.solve("hedged")[0]
                together = (best.objective - shift, best.lower_bound - shift)
        objective = criterion.value(np.array([plan.total_cost for plan in plans.values()]))
        statuses = [outcome.status, *(plan.status for plan in plans.values())]
        statuses += [one.status for one in alone.values() if settings.criterion == "regret"]
        return Hedge(
            status=next((status for status in statuses if status != "optimal"), "optimal"),
            objective=objective - shift,
            lower_bound=min(outcome.lower_bound, objective) - shift,
            plans=plans,
            commit_until=futures.commit_until,
            method=joint.route.method,
            method_reason=joint.route.reason,
            _regrets=self._regrets(alone, compare),
            iterations=[cost - shift for cost in sequence.costs] if sequence else (),
            stop_reason=sequence.stop_reason if sequence else "",
            _cooptimized=together,
        )

    def _held(self, planner: Planner) -> pd.Series | None:
        """What the mode pins in every solve."""
        return planner.sizes("transmission") if self._mode == GENERATION_ONLY else None

    def _alone(self, name: str) -> Outcome:
        try:
            return self._planners[name].solve("alone", self._held(self._planners[name]))[0]
        except SolveError as error:
            raise SolveError(error.status, f"In the future {name!r}: {error}") from None

    def _together(self, joint: Planner, iterations: int, has_plans: bool) -> tuple[Outcome, Sequence | None]:
        """The last solve of all futures at once, and the sequence that it ends, if any."""
        try:
            if self._mode != SEQUENTIAL:
                return joint.solve("hedged", self._held(joint))[0], None
            sequence = plan_in_turn(joint, iterations)
        except SolveError as error:
            if error.status != "infeasible":
                raise
            for name in () if has_plans else self._planners:
                self._alone(name)
            raise SolveError(error.status, f"{_NO_COMMON_PLAN} {error}") from None
        return sequence.outcome, sequence

    def _committed(self, name: str, outcome: Outcome) -> np.ndarray:
        """Of one future's solve, in the order of `Commitments.decided`, and without a solver's tolerances."""
        planner = self._planners[name]
        sizes = pd.concat([planner.sizes("generation", outcome), planner.sizes("transmission", outcome)])
        return sizes.reindex(self._row[name]).fillna(outcome.decisions[self._row[name]]).to_numpy()

    def _given(self, name: str, committed: np.ndarray, held: pd.Series | None) -> pd.Series:
        pins = pd.Series(committed, self._row[name], float)
        return pins if held is None else held.combine_first(pins)

    def _plan(self, name: str, joint: Planner, outcome: Outcome, pinned: pd.Series | None) -> Plan:
        """The least cost given the commitments, which a future of little weight may not have yet."""
        first, at = next(iter(self._planners)), list(self._planners).index(name)
        committed = self._committed(first, joint.part(0, outcome))
        held = None if pinned is None else joint.stacking.part(at, pinned)
        planner, part = self._planners[name], joint.part(at, outcome)
        planner.keep_to(part)
        pins, is_proven = (
            self._given(name, committed, held),
            self._mode != SEQUENTIAL or outcome.status == "optimal",
        )
        near = part.decisions if planner.takes_starts else None
        plan = planner.solve("given the commitments", pins, lambda _: self._mode, is_proven, near)[1]
        assert plan is not None
        return plan

    def _regrets(self, alone: Mapping[str, Outcome], compare: bool) -> Regrets:
        names = pd.Index(self._planners)
        costs, bounds = (pd.DataFrame(np.nan, names, names) for _ in range(2))
        for planned, outcome in alone.items():
            costs.loc[planned, planned], bounds.loc[planned, planned] = outcome.objective, outcome.lower_bound
            for name in names.drop(planned) if compare else ():
                found = self._under(name, planned, self._committed(planned, outcome))
                costs.loc[planned, name], bounds.loc[planned, name] = found
        return Regrets(costs, bounds)

    def _under(self, name: str, planned: str, committed: np.ndarray) -> tuple[float, float]:
        """A future's cost and bound. Infinite if the commitments leave it no plan; NaN if none was found."""
        planner = self._planners[name]
        try:
            pins = self._given(name, committed, self._held(planner))
            gap = _REGRET_GAP if planner.options.gap is None and planner.gap == HOURS_GAP else None
            outcome = planner.solve(f"given the commitments for {planned}", pins, gap=gap)[0]
        except SolveError as error:
            return (math.inf, math.inf) if error.status == "infeasible" else (math.nan, math.nan)
        return outcome.objective, outcome.lower_bound
