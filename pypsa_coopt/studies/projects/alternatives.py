"""Plans that are nearly as cheap: the least and the most of each project that any of them builds."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from linopy import merge

from pypsa_coopt.case.findings import suggestion
from pypsa_coopt.core import assets
from pypsa_coopt.core.copies import detached_copy
from pypsa_coopt.core.derived import capital_cost
from pypsa_coopt.core.fixing import release
from pypsa_coopt.core.money import Currency
from pypsa_coopt.core.projects import project_names
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.errors import InputError
from pypsa_coopt.model.build import Callback
from pypsa_coopt.model.expressions import sum_by, without_semantics_notices
from pypsa_coopt.model.results import clear_results
from pypsa_coopt.planning import display
from pypsa_coopt.planning.builds import builds
from pypsa_coopt.planning.conflict import no_plan
from pypsa_coopt.planning.futures.hedge import Hedge
from pypsa_coopt.planning.hours.reading import NOISE_MW
from pypsa_coopt.planning.options import COOPTIMIZED, SolveOptions, check_callback, check_count
from pypsa_coopt.planning.plan import Plan, model_text
from pypsa_coopt.planning.progress import Progress
from pypsa_coopt.planning.record import PlanRecord
from pypsa_coopt.planning.routing import compile_for, open_scope
from pypsa_coopt.planning.study import Study
from pypsa_coopt.solver.contract import Outcome
from pypsa_coopt.studies.projects.benefits import chosen_plans
from pypsa_coopt.studies.projects.ranges import Reach

if TYPE_CHECKING:
    from linopy import Model
    from pypsa import Network

LEAST, MOST = "least", "most"
_LIMIT, _NO_LIMIT_MW = "project_limit", 1e7
# Of the allowance, the gap of each solve: in a small linear model, and in any other.
_CLOSE_GAP, _GAP = 1e-6, 0.15
_FIGURES = ("built_mw", "least_mw", "most_mw", "least_cost", "most_cost", "floor_mw", "ceiling_mw")


@dataclass(frozen=True, repr=False, eq=False)
class Alternatives:
    """Over all plans that cost at most the share `within` more than a given one."""

    ranges: pd.DataFrame
    """`scenario`, `project` and its `built_mw`; then `least_mw` and `most_mw`, each shown by a plan.

    Those plans cost `least_cost` and `most_cost`. No plan is below `floor_mw` or above `ceiling_mw`, which is
    proven. So a project with a floor above 0 is `always_built`.
    """
    builds: Mapping[tuple[str, str], pd.DataFrame]
    """By project, and `least` or `most`, all that plan's builds, as `optimize` takes them in `builds`."""
    within: float
    budget: float
    """The most that any of these plans costs."""
    model: str = ""
    """The model in which the figures hold."""
    note: str = ""
    currency: str = "$"

    def __repr__(self) -> str:
        return display.as_text(*self._parts())

    def _repr_html_(self) -> str:
        return display.as_html(*self._parts())

    def _parts(self) -> display.Parts:
        rows, (unit, money) = self.ranges, Currency(self.currency).column(self.budget)
        titles = {"built_mw": "MW built", "least_mw": LEAST, "most_mw": MOST}
        shown = rows[["project"]].assign(
            **{title: rows[name].map("{:,.0f}".format) for name, title in titles.items()}
        )
        shown["in every plan"] = np.where(
            rows["always_built"], "yes", np.where(rows["least_mw"] > 0, "not proven", "no")
        )
        title = (
            f"Plans that cost at most {100 * self.within:g}% more, which is "
            f"{money(self.budget)} {unit}, {self.model}"
        )
        return [title], shown, [self.note]


def alternatives(
    result: Plan | Study,
    within: float = 0.001,
    extra_functionality: Callback | None = None,
    *,
    projects: Iterable[str] | None = None,
    most: int = 20,
    **options: Any,
) -> Alternatives:
    """Find the least and the most of each of the largest projects, over all plans that are nearly as cheap.

    Everything else is planned again for each end, so the ends of two projects need not go together.

    Parameters
    ----------
    result
        A co-optimized plan, or a study.
    within
        The share by which a plan may cost more: 0.001 is 0.1%.
    extra_functionality
        The callback that the plan was made with.
    projects, most
        The names of candidate lines or of projects. By default, this many of the largest in the plan, and
        then of those that it does not build.
    **options
        As for `n.coopt.optimize`: `workers`, `client`, `progress` and so on. `time_limit` and `gap` are for
        each solve.

    Returns
    -------
    Alternatives
        Each project's range in MW over all years, and the builds of the plan at each end.
    """
    check_callback(extra_functionality)
    return find_ranges(result, within, SolveOptions.of(**options), projects, most, extra_functionality)


def find_ranges(
    result: Plan | Study,
    within: float,
    options: SolveOptions,
    names: Iterable[str] | None,
    most: int,
    callback: Callback | None = None,
) -> Alternatives:
    check_count("most", most)
    if not (isinstance(within, Real) and 0 < within < 1):
        raise InputError(f"within must be above 0 and below 1, such as 0.001 for 0.1%, not {within!r}")
    scenario, _, plan = next(chosen_plans(result, None))
    if isinstance(result, Hedge) or PlanRecord.read(plan.network).is_hedged or plan.network.has_scenarios:
        raise InputError(
            "Alternatives are found for one future. Plan it alone first: solve CASE --scenario NAME."
        )
    if plan.mode != COOPTIMIZED:
        raise InputError(f"Alternatives are found beside a co-optimized plan, and this one is {plan.mode}.")
    n, progress = detached_copy(plan.network), Progress(options.progress, scenario, plan.currency)
    release(n, "generation")
    release(n, "transmission")
    clear_results(n)
    members = _chosen(_offered(n, plan.network), names, most)
    budget, ranges, tables = plan.total_cost + within * abs(plan.total_cost), [], {}
    if len(members):
        with closing(
            _Explorer(n, plan, members, budget, options.for_plan(plan), callback, progress)
        ) as explorer:
            ranges, tables = explorer.run()
    table = pd.DataFrame(ranges, columns=["project", *_FIGURES]).astype(dict.fromkeys(_FIGURES, float))
    table.insert(0, "scenario", scenario)
    table["always_built"] = table["floor_mw"] > NOISE_MW
    return Alternatives(table, tables, float(within), budget, model_text(plan), plan.note, plan.currency)


def _offered(n: Network, solved: Network) -> pd.DataFrame:
    """The transmission on offer, by asset. Sizes are on top of what exists."""
    timeline, parts = Timeline(n), []
    for component, size, static in assets.sized_components(n):
        existing = assets.existing_size(n, component)
        table = pd.DataFrame(
            {
                "component": component,
                "name": static.index,
                "group": project_names(static),
                "line": assets.given_names(static),
                "existing": existing,
                "built": assets.solved_size(solved, component) - existing,
                "least": static[f"{size}_min"] - existing,
                "most": (static[f"{size}_max"] - existing).mask(np.isfinite(static["lifetime"]), np.inf),
                "module": static[f"{size}_mod"],
                "price": capital_cost(n, component) * (timeline.active(component) @ timeline.year_weights),
            }
        )
        parts.append(table[assets.is_extendable(n, component) & assets.is_transmission(n, component)])
    return pd.concat(parts, ignore_index=True)


def _chosen(offered: pd.DataFrame, names: Iterable[str] | None, most: int) -> pd.DataFrame:
    ranked = (
        offered.groupby("group")["built"].sum().round(3).sort_values(ascending=False, kind="stable").index
    )
    wanted = (
        ranked[:most].tolist()
        if names is None
        else list(dict.fromkeys([names] if isinstance(names, str) else names))
    )
    for name in (name for name in wanted if name not in ranked):
        raise InputError(f"{name!r} is no project or candidate line on offer{suggestion(str(name), ranked)}")
    return offered.set_index("group", drop=False).loc[wanted].reset_index(drop=True)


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


class _Explorer:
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
