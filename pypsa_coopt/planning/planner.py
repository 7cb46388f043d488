"""One network, one model and one solver, shared by all the solves of a study."""

from __future__ import annotations

import operator
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from pypsa_coopt.core import assets, internals
from pypsa_coopt.core.copies import detached_copy
from pypsa_coopt.core.cycling import Storage
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.model.build import Callback
from pypsa_coopt.model.options import ModelOptions
from pypsa_coopt.model.outages.unfailed import Unfailed
from pypsa_coopt.model.results import clear_results
from pypsa_coopt.planning.adequacy.limits import Standard
from pypsa_coopt.planning.conflict import no_plan
from pypsa_coopt.planning.fallback import Fallback
from pypsa_coopt.planning.hours.cycling import cycling, warn_of_cycling
from pypsa_coopt.planning.joint import JointScope
from pypsa_coopt.planning.journal import Journal, fingerprint
from pypsa_coopt.planning.least_transmission import costing_only_transmission
from pypsa_coopt.planning.options import SolveOptions
from pypsa_coopt.planning.plan import COOPTIMIZED, Plan, recorded_plan
from pypsa_coopt.planning.progress import Progress
from pypsa_coopt.planning.record import PlanRecord, SolverFigures
from pypsa_coopt.planning.routing import compile_for, open_scope, open_scopes
from pypsa_coopt.planning.scope import Scope, count_integers
from pypsa_coopt.solver.checkpoint import VERSION
from pypsa_coopt.solver.choose import Choice
from pypsa_coopt.solver.contract import Outcome, Status, Timings
from pypsa_coopt.solver.criterion import Criterion
from pypsa_coopt.solver.futures.stacking import Stacking

if TYPE_CHECKING:
    from pypsa import Network

    from pypsa_coopt.planning.adequacy.standard import FutureStandard


@cache
def versions() -> dict[str, str]:
    return {name: version(name) for name in ("pypsa-coopt", "pypsa", "linopy", "highspy", "pandas", "numpy")}


class Planner:
    """Solves `n` in place. With a `checkpoint` folder, it saves each finished solve and skips saved ones.

    A planner `across` those of several futures solves them all at once, and leaves their results to them.
    """

    def __init__(
        self,
        n: Network,
        options: SolveOptions,
        extra_functionality: Callback | None = None,
        checkpoint: Path | None = None,
        name: str = "",
        opened: tuple[Scope | JointScope, Choice] | None = None,
    ) -> None:
        """`opened` is its model and its solver, if they are there already."""
        self.n, self.options = n, options
        self.progress = Progress(options.progress, name, PlanningData(n).settings.currency)
        if opened is None:
            clear_results(n)
            with self.progress.step("building the model"):
                opened = open_scope(n, options, extra_functionality)
        self._scope, self._choice = scope, choice = opened
        self.solver, self.route = choice.solver, choice.route
        each = list(scope.futures.values()) if isinstance(scope, JointScope) else [scope]
        models = [one.models[0] for one in each]
        self.gap = options.gap_for(sum(map(count_integers, models)), each[0].resolution, each[0].is_tied)
        self.progress.say(f"{self.route.method} method, to a gap of {self.gap:g}. {self.route.reason}")
        compile_for(choice.compiled, self.progress)
        whole = [model[name] for model in models for name in [*model.integers, *model.binaries]]
        has_integers = any("snapshot" not in variable.dims for variable in whole)
        self._fallback = Fallback(choice, scope.pins, options.time_limit, has_integers)
        self.doubt: Status = "feasible"
        """The status of a plan that follows from an unproven step."""
        self._checkpoint, self._skipped = checkpoint, ""
        self._journal: Journal | None = None
        self._solvers = {0: self.solver}
        """By their numbers in the journal, those that its solves change. Its own comes last."""
        self._futures, self._joined = [self], [choice]
        self._standard: FutureStandard | None = None
        if isinstance(scope, Scope) and (standard := Standard.of(PlanningData(n).settings)):
            from pypsa_coopt.planning.adequacy import standard as planning  # Numba is slow to import.

            self._standard = planning.FutureStandard(
                n, scope.networks, standard, options, extra_functionality, self.progress
            )
        self._confirmed, self._ignores_standard = list[Outcome](), False
        self.costs_without_standard: dict[str, float] = {}
        """By mode. Whoever plans may find them first, `without_standard`."""

    @classmethod
    def for_each(
        cls,
        futures: Mapping[str, Network],
        options: SolveOptions,
        callback: Callback | None,
        checkpoint: Path | None,
    ) -> dict[str, Planner]:
        """A planner of each future, such that there can be one `across` them."""
        for n in futures.values():
            clear_results(n)
        with Progress(options.progress).step(f"building the models of {len(futures)} futures"):
            opened = open_scopes(list(futures.values()), options, callback)
        pairs = zip(futures.items(), opened, strict=True)
        planners = {name: cls(n, options, callback, checkpoint, name, own) for (name, n), own in pairs}
        for number, planner in enumerate(planners.values()):
            planner._solvers = {number: planner.solver}
        return planners

    @classmethod
    def across(cls, futures: Mapping[str, Planner], stacking: Stacking, shift: float = 0.0) -> Planner:
        """Its costs are the criterion's values. They are shown less the `shift`."""
        first = next(iter(futures.values()))
        scope = JointScope({name: one._own_scope for name, one in futures.items()}, stacking, first.options)
        joint = cls(
            first.n, first.options, opened=(scope, scope.join([one._choice for one in futures.values()]))
        )
        joint._journal, joint.progress.shift = first._journal, shift
        joint._futures, joint._joined = list(futures.values()), [one._choice for one in futures.values()]
        joint._solvers = dict(enumerate([*(one.solver for one in futures.values()), joint.solver]))
        return joint

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.solver.close()

    @property
    def _own_scope(self) -> Scope:
        assert isinstance(self._scope, Scope)
        return self._scope

    @property
    def modelled(self) -> Network:
        """The network whose model it solves."""
        return self._own_scope.modelled

    @property
    def stacking(self) -> Stacking:
        return self._scope.stacking if isinstance(self._scope, JointScope) else Stacking()

    @property
    def takes_starts(self) -> bool:
        """A search from a start proves no bound, and storage goes on from its own last plan."""
        return self.route.grid != "search" and self.route.hours != "streamed with storage"

    @property
    def has_standard(self) -> bool:
        return any(one._standard is not None for one in self._futures) and not self._ignores_standard

    @contextmanager
    def without_standard(self) -> Iterator[None]:
        self._ignores_standard = True
        try:
            yield
        finally:
            self._ignores_standard = False
            self._fallback.renew(self.solver)

    def _write_standard(self, share: float | None) -> None:
        """The rows for that share of each future's target, or none, and solvers that have them."""
        for one in self._futures:
            if one._standard is not None and one._standard.write_rows(share):
                one._take(one._own_scope.reopen(one.solver))
        choices = [one._choice for one in self._futures]
        if isinstance(self._scope, JointScope) and any(map(operator.is_not, choices, self._joined)):
            self.solver.close()
            self._take(self._scope.join(choices))
            self._joined = choices

    def _take(self, choice: Choice) -> None:
        self._choice, self.solver = choice, choice.solver
        self._fallback.renew(choice.solver)

    def resume(self, others: Sequence[Planner] = (), **settings: object) -> None:
        """Open the checkpoint, for `others` too. `settings` is whatever else decides which solves follow."""
        if self._checkpoint is None:
            return
        solver = [self.route.method, self.options.solver_name, self.options.solver_options, self.gap]
        inputs = {**settings, "solver": solver, "time_limit": self.options.time_limit, **versions()}
        journal = Journal(self._checkpoint, "".join(one.fingerprint(inputs) for one in (self, *others)))
        for one in (self, *others):
            one._journal = journal
        progress = Progress(self.options.progress) if others else self.progress
        if journal.inputs_changed:
            progress.say("the inputs have changed since the interrupted run, so it starts afresh")
        elif len(journal):
            progress.say(f"resuming after {len(journal)} finished solves")

    def fingerprint(self, settings: Mapping[str, Any]) -> str:
        return fingerprint(self.n, self._own_scope.models[0], {**settings, "state_format": VERSION})

    def sizes(self, role: assets.Role, outcome: Outcome | None = None) -> pd.Series:
        """By variable label, the sizes of a role's extendable assets: in an outcome, else as they exist."""
        return self._scope.pins.sizes(role, None if outcome is None else outcome.decisions)

    def sizes_in(self, solved: Network, role: assets.Role) -> pd.Series:
        """As `sizes`, from a solved network. An asset that it lacks is not built."""
        return self._own_scope.pins.sizes(role, self._own_scope.pins.decisions_in(solved))

    def part(self, future: int, outcome: Outcome) -> Outcome:
        """Of a solve across futures, one future's plan."""
        return Outcome(
            "feasible", outcome.costs[future], -np.inf, self.stacking.part(future, outcome.decisions)
        )

    def keep_to(self, part: Outcome) -> None:
        """From now on, no solve that allows this plan ends dearer."""
        self._fallback.note_part(part)
        self._confirmed.append(part)

    def least_transmission(self, share: float = 1.0) -> pd.Series:
        """The sizes of the cheapest transmission with which any plan is feasible, whatever else it costs.

        Under a standard, that plan has at most this share of the risk allowed, by the cuts so far.
        """
        self._write_standard(share if self.has_standard else None)
        with ExitStack() as stack:
            if isinstance(scope := self._scope, JointScope):
                choices = [
                    stack.enter_context(costing_only_transmission(one)) for one in scope.futures.values()
                ]
                expected = Criterion.expected(np.full(len(choices), 1 / len(choices)))
                choice = JointScope(
                    scope.futures, replace(scope.stacking, criterion=expected), self.options
                ).join(choices)
            else:
                choice = stack.enter_context(costing_only_transmission(scope))
            report = stack.enter_context(self.progress.solving("least transmission", self.gap))
            pinned, limit = scope.pins.completed(None), self.options.time_limit
            outcome = choice.solver.solve(pinned, gap=self.gap, time_limit=limit, progress=report)
        if not np.isfinite(outcome.objective):
            # Only the costs differ, so if this solve is infeasible, the co-optimized one is.
            step = COOPTIMIZED if outcome.status == "infeasible" else "least transmission"
            raise no_plan(self._scope.modelled, step, outcome)
        return self.sizes("transmission", outcome)

    def solve(
        self,
        step: str,
        pinned: pd.Series | None = None,
        mode: Callable[[Outcome], str | None] = lambda _: None,
        follows_proven: bool = True,
        near: pd.Series | None = None,
        gap: float | None = None,
    ) -> tuple[Outcome, Plan | None]:
        """Solve one step. If `mode` names a mode for its outcome, the step's plan is written out too.

        A plan that follows from an unproven step is not called optimal. `near` holds decisions to start from.
        """
        step += " without the standard" * self._ignores_standard
        entry = f"{list(self._solvers)[-1]} {step}"
        # A solver's state holds only for the rows that it was made with.
        solvers = {} if any(one._standard for one in self._futures) else self._solvers
        if self._journal is not None:
            if (recalled := self._journal.recall(entry)) is not None:
                self._fallback.note(pinned, recalled[0])
                self._note_status(recalled[0])
                self._confirmed += (
                    recalled[:1] if self.has_standard and recalled[0].status == "optimal" else ()
                )
                return recalled
            self._journal.restore(solvers)
        start, work = time.perf_counter(), Timings()
        solve = partial(self._solve_once, step, gap or self.gap, work)
        outcome = (
            self._to_standard(step, pinned, near, solve) if self.has_standard else solve(pinned, near, False)
        )
        if outcome.gave_up and outcome.status == "time_limit":
            outcome = replace(outcome, status="feasible")
        self._note_status(outcome)
        seconds = time.perf_counter() - start
        self.progress.finished(step, outcome.status, outcome, seconds)
        if outcome.status not in ("optimal", "feasible", "time_limit") or not np.isfinite(outcome.objective):
            clear_results(self.n)
            raise no_plan(self._scope.modelled, step, outcome)
        is_doubtful = outcome.status == "optimal" and not follows_proven
        reported = replace(outcome, status=self.doubt) if is_doubtful else outcome
        plan = None
        if (name := mode(outcome)) and isinstance(self._scope, Scope):
            with self.progress.step(f"{step}: working out the results"):
                plan = self._plan(reported, name, seconds, work)
        if self._journal is not None:
            self._journal.record(entry, outcome, plan, solvers)
        return outcome, plan

    def _solve_once(
        self,
        step: str,
        gap: float,
        work: Timings,
        pinned: pd.Series | None,
        near: pd.Series | None,
        with_cuts: bool,
    ) -> Outcome:
        """Adds its hours to `work`."""
        self._write_standard(1.0 if with_cuts else None)
        before = replace(self.solver.timings)
        with self.progress.solving(step, gap) as report:
            outcome = self._fallback.solve(pinned, gap, report, near)
        work.hours += self.solver.timings.hours - before.hours
        work.hours_by_highs += self.solver.timings.hours_by_highs - before.hours_by_highs
        return outcome

    def _to_standard(
        self, step: str, pinned: pd.Series | None, near: pd.Series | None, solve: Callable[..., Outcome]
    ) -> Outcome:
        from pypsa_coopt.planning.adequacy.search import UNCONFIRMED, PlanningStep, meet_standard

        def parts(decisions: pd.Series) -> list[pd.Series]:
            return [self.stacking.part(at, decisions) for at in range(len(self._futures))]

        own = PlanningStep(
            step, pinned, [one._standard for one in self._futures], parts, solve, self.takes_starts
        )
        outcome = meet_standard(own, near, self._confirmed, self.options.time_limit)
        if np.isfinite(outcome.objective) and outcome.message != UNCONFIRMED:
            self._confirmed.append(outcome)
        return outcome

    def plan(self, mode: str, pinned: pd.Series | None = None) -> tuple[Outcome, Plan]:
        outcome, plan = self.solve(mode, pinned, lambda _: mode)
        assert plan is not None
        return outcome, plan

    def _note_status(self, outcome: Outcome) -> None:
        if outcome.status == "time_limit":
            self.doubt = "time_limit"

    def _plan(self, outcome: Outcome, mode: str, seconds: float, work: Timings) -> Plan:
        n, accounts = self.n, self._own_scope.write_results(self.solver)
        warn_of_cycling(
            accounts.sums.storage if accounts and accounts.sums else cycling(Storage(Timeline(n)))
        )
        internals.set_objective(n, float(outcome.objective))
        outages = self._own_scope.outages(self.solver)
        if outages is not None and (skipped := Unfailed(n, outages).text) != self._skipped:
            self.progress.say(skipped)
            self._skipped = skipped
        PlanRecord(
            status=outcome.status,
            total_cost=float(outcome.objective),
            lower_bound=outcome.lower_bound,
            mode=mode,
            method=self.route.method,
            method_reason=self.route.reason,
            solver=SolverFigures(
                name=self.options.solver_name,
                gap=self.gap,
                rounds=int(outcome.rounds),
                seconds=seconds,
                subproblem_hours=work.hours,
                hours_by_highs=work.hours_by_highs,
                versions=versions(),
            ),
            model=self.options.model or ModelOptions(),
            hours=accounts,
            outages=outages,
            is_hedged=self._fallback.has_part,
            adequacy=self._standard.table(outcome.decisions)
            if self._standard and self.has_standard
            else None,
            cost_without_standard=self.costs_without_standard.get(mode, np.nan),
        ).write(n)
        return recorded_plan(detached_copy(n))
