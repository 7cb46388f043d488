"""One network, one model and one solver, shared by all the solves of a study."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import replace
from functools import cache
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
from pypsa_coopt.model.expressions import terms
from pypsa_coopt.model.options import ModelOptions
from pypsa_coopt.model.outages.unfailed import Unfailed
from pypsa_coopt.model.results import clear_results
from pypsa_coopt.planning.conflict import no_plan
from pypsa_coopt.planning.fallback import Fallback
from pypsa_coopt.planning.hours.cycling import cycling, warn_of_cycling
from pypsa_coopt.planning.journal import Journal, fingerprint
from pypsa_coopt.planning.options import SolveOptions
from pypsa_coopt.planning.plan import COOPTIMIZED, Plan, recorded_plan
from pypsa_coopt.planning.progress import Progress
from pypsa_coopt.planning.record import PlanRecord, SolverFigures
from pypsa_coopt.planning.routing import compile_for, open_scope
from pypsa_coopt.planning.scope import count_integers
from pypsa_coopt.solver.checkpoint import VERSION
from pypsa_coopt.solver.contract import Outcome, Status, Timings

if TYPE_CHECKING:
    from linopy import Model
    from pypsa import Network

_LEAST_RELATIVE_COST = 1e-6


@cache
def versions() -> dict[str, str]:
    return {name: version(name) for name in ("pypsa-coopt", "pypsa", "linopy", "highspy", "pandas", "numpy")}


def _same_variables(model: Model, labels: np.ndarray, other: Model) -> np.ndarray:
    """The labels of a model's sizes in one that has other snapshots."""
    names = [name for name, variable in model.variables.items() if variable.dims == ("name",)]
    ours, theirs = (
        np.concatenate([labels[:0], *(one[name].labels for name in names)]) for one in (model, other)
    )
    return np.asarray(theirs[ours >= 0][pd.Index(ours[ours >= 0]).get_indexer(labels)])


class Planner:
    """Solves `n` in place. With a `checkpoint` folder, it saves each finished solve and skips saved ones."""

    def __init__(
        self,
        n: Network,
        options: SolveOptions,
        extra_functionality: Callback | None = None,
        checkpoint: Path | None = None,
        name: str = "",
    ) -> None:
        self.n, self.options = n, options
        self.progress = Progress(options.progress, name, PlanningData(n).settings.currency)
        clear_results(n)
        with self.progress.step("building the model"):
            self._scope, choice = open_scope(n, options, extra_functionality)
        self.solver, self.route, model = choice.solver, choice.route, self._scope.models[0]
        self.gap = options.gap_for(count_integers(model), self._scope.resolution, self._scope.is_tied)
        self.progress.say(f"{self.route.method} method, to a gap of {self.gap:g}. {self.route.reason}")
        compile_for(choice.compiled, self.progress)
        has_integers = any("snapshot" not in model[name].dims for name in [*model.integers, *model.binaries])
        self._fallback = Fallback(choice, self._scope.pins, options.time_limit, has_integers)
        self._doubt: Status = "feasible"
        """The status of a plan that follows from an unproven step."""
        self._checkpoint = checkpoint
        self._journal: Journal | None = None
        self._restored, self._skipped = False, ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.solver.close()

    def resume(self, **settings: object) -> None:
        """Open the checkpoint. `settings` is whatever else decides which solves follow."""
        if self._checkpoint is None:
            return
        solver = [self.route.method, self.options.solver_name, self.options.solver_options, self.gap]
        inputs = {**settings, "solver": solver, "time_limit": self.options.time_limit, **versions()}
        self._journal = Journal(self._checkpoint, self.fingerprint(inputs))
        if self._journal.inputs_changed:
            self.progress.say("the inputs have changed since the interrupted run, so it starts afresh")
        elif len(self._journal):
            self.progress.say(f"resuming after {len(self._journal)} finished solves")

    def fingerprint(self, settings: Mapping[str, Any]) -> str:
        return fingerprint(self.n, self._scope.models[0], {**settings, "state_format": VERSION})

    def sizes(self, role: assets.Role, outcome: Outcome | None = None) -> pd.Series:
        """By variable label, the sizes of a role's extendable assets: in an outcome, else as they exist."""
        return self._scope.pins.sizes(role, None if outcome is None else outcome.decisions)

    def sizes_in(self, solved: Network, role: assets.Role) -> pd.Series:
        """As `sizes`, from a solved network. An asset that it lacks is not built."""
        return self._scope.pins.sizes(role, self._scope.pins.decisions_in(solved))

    def least_transmission(self) -> pd.Series:
        """The sizes of the cheapest transmission with which any plan is feasible, whatever else it costs."""
        models, labels = self._scope.models, self.sizes("transmission").index.to_numpy()
        arrays, total_costs = models[0].matrices, [model.objective.expression for model in models]
        costs = pd.Series(arrays.c, arrays.vlabels).loc[labels].to_numpy()
        # Lines that cost nothing would otherwise take any size.
        costs = np.maximum(costs / (costs.max(initial=0.0) or 1.0), _LEAST_RELATIVE_COST)
        for model in models:
            model.objective = terms(model, _same_variables(models[0], labels, model), costs)
        try:
            with (
                self.progress.solving("least transmission", self.gap) as report,
                closing(self._scope.open_solver().solver) as solver,
            ):
                outcome = solver.solve(
                    self._scope.pins.completed(None),
                    gap=self.gap,
                    time_limit=self.options.time_limit,
                    progress=report,
                )
        finally:
            for model, total_cost in zip(models, total_costs, strict=True):
                model.objective = total_cost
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
    ) -> tuple[Outcome, Plan | None]:
        """Solve one step. If `mode` names a mode for its outcome, the step's plan is written out too.

        A plan that follows from an unproven step is not called optimal. `near` holds decisions to start from.
        """
        if self._journal is not None:
            if (recalled := self._journal.recall(step)) is not None:
                self._fallback.note(pinned, recalled[0])
                self._note_status(recalled[0])
                return recalled
            if not self._restored:
                self._journal.restore(self.solver)
                self._restored = True
        start, before = time.perf_counter(), replace(self.solver.timings)
        with self.progress.solving(step, self.gap) as report:
            outcome = self._fallback.solve(pinned, self.gap, report, near)
        if outcome.gave_up and outcome.status == "time_limit":
            outcome = replace(outcome, status="feasible")
        self._note_status(outcome)
        seconds, after = time.perf_counter() - start, self.solver.timings
        work = Timings(
            hours=after.hours - before.hours, hours_by_highs=after.hours_by_highs - before.hours_by_highs
        )
        self.progress.finished(step, outcome.status, outcome, seconds)
        if outcome.status not in ("optimal", "feasible", "time_limit") or not np.isfinite(outcome.objective):
            clear_results(self.n)
            raise no_plan(self._scope.modelled, step, outcome)
        is_doubtful = outcome.status == "optimal" and not follows_proven
        reported = replace(outcome, status=self._doubt) if is_doubtful else outcome
        plan = None
        if name := mode(outcome):
            with self.progress.step(f"{step}: working out the results"):
                plan = self._plan(reported, name, seconds, work)
        if self._journal is not None:
            self._journal.record(step, outcome, plan, self.solver)
        return outcome, plan

    def plan(self, mode: str, pinned: pd.Series | None = None) -> tuple[Outcome, Plan]:
        outcome, plan = self.solve(mode, pinned, lambda _: mode)
        assert plan is not None
        return outcome, plan

    def _note_status(self, outcome: Outcome) -> None:
        if outcome.status == "time_limit":
            self._doubt = "time_limit"

    def _plan(self, outcome: Outcome, mode: str, seconds: float, work: Timings) -> Plan:
        n, accounts = self.n, self._scope.write_results(self.solver)
        warn_of_cycling(
            accounts.sums.storage if accounts and accounts.sums else cycling(Storage(Timeline(n)))
        )
        internals.set_objective(n, float(outcome.objective))
        outages = self._scope.outages(self.solver)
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
        ).write(n)
        return recorded_plan(detached_copy(n))
