"""The solves that find the ends of each project's range, all on one model."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from linopy import merge

from pypsa_coopt.core import assets
from pypsa_coopt.errors import InputError
from pypsa_coopt.model.build import Callback
from pypsa_coopt.model.expressions import sum_by, without_semantics_notices
from pypsa_coopt.planning.builds import builds
from pypsa_coopt.planning.conflict import no_plan
from pypsa_coopt.planning.hours.reading import NOISE_MW
from pypsa_coopt.planning.options import SolveOptions
from pypsa_coopt.planning.plan import Plan
from pypsa_coopt.planning.progress import Progress
from pypsa_coopt.planning.routing import compile_for, open_scope
from pypsa_coopt.solver.contract import Outcome
from pypsa_coopt.studies.projects.ranges import Reach

if TYPE_CHECKING:
    from linopy import Model
    from pypsa import Network

LEAST, MOST = "least", "most"
_LIMIT, _NO_LIMIT_MW = "project_limit", 1e7
# Of the allowance, the gap of each solve: in a small linear model, and in any other.
_CLOSE_GAP, _GAP = 1e-6, 0.15


def _define_limits(model: Model, members: pd.DataFrame) -> pd.DataFrame:
    """limit(p, least) <= sum(size(a) - existing(a) for the assets a of a project p) <= limit(p, most)

    The limits are variables that each solve pins, so that one model serves all. Returns their labels.
    """
    projects = pd.Index(members["group"].unique(), name="project")
    coords = [projects, pd.Index([LEAST, MOST], name="end")]
    limits = model.add_variables(-_NO_LIMIT_MW, _NO_LIMIT_MW, coords=coords, name=_LIMIT)
    sizes = merge(
        [
            sum_by(model[f"{component}-{assets.SIZE[component]}"], own.assign(weight=1.0), projects)
            for component, own in members.groupby("component")
        ]
    )
    existing = xr.DataArray(members.groupby("group")["existing"].sum().reindex(projects))
    for end, sign in ((LEAST, ">="), (MOST, "<=")):
        model.add_constraints(sizes - limits.sel(end=end, drop=True), sign, existing, name=f"Project-{end}")
    return limits.labels.to_pandas().astype(np.int64)


class Explorer:
    """`members` are the assets of the projects whose ranges are wanted."""

    def __init__(
        self,
        n: Network,
        plan: Plan,
        members: pd.DataFrame,
        budget: float,
        options: SolveOptions,
        callback: Callback | None,
        progress: Progress,
    ) -> None:
        self._plan, self._budget, self._options, self._progress = plan, budget, options, progress
        with progress.step("building the model"), without_semantics_notices():
            self._scope, choice = open_scope(n, options, callback)
            choice.solver.close()
            self._labels, *_ = [_define_limits(model, members) for model in self._scope.models]
            choice = self._scope.open_solver()
        compile_for(choice.compiled, progress)
        model, pins, self._solver = self._scope.models[0], self._scope.pins, choice.solver
        self._is_search = choice.route.grid == "search"
        self._is_convex = not (self._is_search or len(model.integers) or len(model.binaries))
        self._is_small = (
            self._is_convex and model.nvars <= options.tuning.small_variables and len(self._scope.models) == 1
        )
        allowance = (budget - plan.total_cost) / max(abs(plan.total_cost), 1e-9)
        share = _CLOSE_GAP if self._is_small else _GAP
        self._gap = share * allowance if options.gap is None else options.gap
        labels = {component: pins.labels(component) for component in set(members["component"])}
        self._members = members.assign(
            label=[labels[c][name] for c, name in zip(members["component"], members["name"], strict=True)]
        )
        self._loose = pd.Series(
            np.tile([-_NO_LIMIT_MW, _NO_LIMIT_MW], len(self._labels)), self._labels.to_numpy().ravel()
        )
        self._found: list[Outcome] = []

    def close(self) -> None:
        self._solver.close()

    def run(self) -> tuple[list[tuple[Any, ...]], dict[tuple[str, str], pd.DataFrame]]:
        with self._progress.doing("dispatching the plan"):
            plan = self._dispatch(self._scope.pins.decisions_in(self._plan.network))
        if plan.objective > self._budget:
            if not np.isfinite(plan.objective):
                raise no_plan(self._scope.modelled, "dispatch", plan)
            raise InputError(
                "Dispatched again, the plan costs more than is allowed. If it had a callback, pass that too."
            )
        plan, proven, rows = replace(plan, lower_bound=self._plan.lower_bound), {}, []
        tables: dict[tuple[str, str], pd.DataFrame] = {}
        projects = self._members.groupby("group", sort=False)
        # The plans with the most of a project differ little from each other, so they share their cuts.
        for end, sign in ((MOST, 1), (LEAST, -1)):
            for number, (name, own) in enumerate(projects, 1):
                with self._progress.step(f"the {end} of project {number} of {projects.ngroups}"):
                    proven[name, end] = self._bound(name, own, plan, sign)
        for name, own in projects:
            ends = {
                end: pick(self._found, key=lambda one: round(_total(own, one), 6))
                for end, pick in ((LEAST, min), (MOST, max))
            }
            least, most = (_total(own, one) for one in ends.values())
            costs = [one.objective for one in ends.values()]
            rows.append(
                (
                    name,
                    _total(own, plan),
                    least,
                    most,
                    *costs,
                    min(proven[name, LEAST], least),
                    max(proven[name, MOST], most),
                )
            )
            tables |= {(name, end): self._builds(one) for end, one in ends.items()}
        return rows, tables

    def _bound(self, name: str, own: pd.DataFrame, plan: Outcome, sign: int) -> float:
        """Looks for one end, and returns the MW that no plan passes."""
        built, lines = _total(own, plan), own.groupby("line")
        limit = (
            min(lines["most"].max().sum() - built, _NO_LIMIT_MW / 2)
            if sign > 0
            else built - own["least"].sum()
        )
        is_whole = (own["module"] > 0).all() and not own["existing"].any()
        if any(sign * (_total(own, one) - built) >= limit - NOISE_MW for one in self._found):
            return float(built + sign * limit)
        label = self._labels.at[name, LEAST if sign > 0 else MOST]
        module = lines["module"].first().sum() * is_whole

        def solve(distance: float) -> Outcome:
            pinned = self._loose.copy()
            pinned[label] = built + sign * distance
            # A search from a start proves no bound.
            return self._solve(pinned, None if self._is_search else plan.decisions)

        precision, most_solves = (
            (1e-6, 40) if self._is_small else (0.15, 3) if self._is_convex else (0.0 if is_whole else 0.02, 8)
        )
        reach = Reach(
            solve, self._dispatch, self._budget, limit, module, self._is_convex, precision, most_solves
        )
        # A MW too many costs at most its price. One too few saves that, so it has to lose more.
        guess = (1.1 if sign > 0 else 3.0) * (self._budget - plan.objective) / max(own["price"].min(), 1e-9)
        return float(built + sign * reach.furthest(plan, module or guess)[1])

    def _sizes(self, decisions: pd.Series) -> pd.Series:
        return pd.concat([self._scope.pins.sizes(role, decisions) for role in ("generation", "transmission")])

    def _dispatch(self, decisions: pd.Series) -> Outcome:
        return self._solve(pd.concat([self._sizes(decisions), self._loose]), None)

    def _solve(self, pinned: pd.Series, start: pd.Series | None) -> Outcome:
        pins, limit = self._scope.pins.completed(pinned), self._options.time_limit
        outcome = self._solver.solve(pins, gap=self._gap, time_limit=limit, start=start)
        if outcome.objective <= self._budget:
            self._found.append(outcome)
        return outcome

    def _builds(self, outcome: Outcome) -> pd.DataFrame:
        """With a 0 for each line that it does not build, so that holding the table gives this plan."""
        n, sizes, unbuilt = self._scope.modelled, self._sizes(outcome.decisions), []
        for component, size, static in assets.sized_components(n):
            if (is_open := assets.is_extendable(n, component)).any():
                labels = self._scope.pins.labels(component)
                static.loc[labels.index, f"{size}_opt"] = sizes[labels].to_numpy()
                names = assets.given_names(static)[is_open & assets.is_transmission(n, component)].unique()
                unbuilt.append(pd.DataFrame({"name": names, "component": component, "mw": 0.0}))
        columns = ["name", "component", "decision_year", "in_service", "mw", "phase_shifter"]
        built = [builds(n, role).filter(columns) for role in ("transmission", "generation")]
        table = pd.concat([part for part in (*built, *unbuilt) if len(part)], ignore_index=True)
        return table[(table["mw"] != 0) | ~table.duplicated(["name", "component"])].reset_index(drop=True)


def _total(members: pd.DataFrame, outcome: Outcome) -> float:
    mw = float(outcome.decisions[members["label"]].sum() - members["existing"].sum())
    return mw if abs(mw) > NOISE_MW else 0.0
