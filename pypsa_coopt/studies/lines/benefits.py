"""Why each line is built: what the system would lose without it."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pypsa_coopt.core import assets
from pypsa_coopt.core.copies import detached_copy
from pypsa_coopt.core.derived import capital_cost
from pypsa_coopt.core.fixing import hold, release
from pypsa_coopt.core.money import Currency
from pypsa_coopt.core.plants import reported_area
from pypsa_coopt.core.storage import reported_bus
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.errors import InputError, InputWarning
from pypsa_coopt.model.build import Callback
from pypsa_coopt.model.costs import operating_costs_by_bus
from pypsa_coopt.model.reserves import REGION_COLUMN
from pypsa_coopt.model.results import clear_results
from pypsa_coopt.planning import display
from pypsa_coopt.planning.conflict import no_plan
from pypsa_coopt.planning.hours.reading import NOISE_MW, Reading
from pypsa_coopt.planning.hours.streamed import remove_idle
from pypsa_coopt.planning.hours.sums import trade
from pypsa_coopt.planning.hours.views import hours_at_rating
from pypsa_coopt.planning.options import SolveOptions, check_callback
from pypsa_coopt.planning.plan import Plan, model_text
from pypsa_coopt.planning.progress import Progress
from pypsa_coopt.planning.routing import open_scope
from pypsa_coopt.planning.scope import Scope
from pypsa_coopt.planning.study import Study
from pypsa_coopt.solver.contract import Outcome
from pypsa_coopt.studies.hourly.dispatch import TIED_GAP
from pypsa_coopt.studies.hourly.evaluate import plans_of, scenario_of
from pypsa_coopt.studies.hourly.fixed import obey_kvl
from pypsa_coopt.studies.lines import relaxed
from pypsa_coopt.temporal.network_hours import years_of

if TYPE_CHECKING:
    from pypsa import Network

NOT_ADDITIVE = (
    "Each corridor is taken out alone, with all else as planned. Lines stand in for each other and depend on "
    "each other, so their benefits do not add up to that of the whole."
)
RELAXED = (
    "Where the plan has no dispatch without a corridor, an imbalance costs the value of lost load, and a "
    "missed cap or share its shadow price."
)
ENDS = ["from_bus", "to_bus"]
_KEYS = ["scenario", "plan", *ENDS]
_FIGURES = {**dict.fromkeys(["mw", "cost", "benefit", "ratio", "full_hours"], float), "relaxed": bool}
_GAP = 1e-7


@dataclass(frozen=True, repr=False, eq=False)
class LineBenefits:
    """What each corridor of a plan is worth, as present values. The benefits do not add up to the whole."""

    corridors: pd.DataFrame
    """`scenario`, `plan`, `from_bus`, `to_bus`, the `mw` built and their `cost`, then `benefit` and `ratio`.

    The benefit is the rise in operating cost without the corridor. If no dispatch is then feasible, the row
    is `relaxed`: an imbalance costs the value of lost load, and a missed cap or share its shadow price.
    A corridor that costs nothing has no ratio, and one that a callback's rule needs has no benefit: NaN.
    `full_hours` are the hours of the last planning year in which its fullest new line is at its rating.
    """
    gains: pd.DataFrame
    """The same keys, then `region` and its `gain`: how its cost net of trade would rise without it."""
    model: str = ""
    """The model in which the figures hold."""
    note: str = ""
    currency: str = "$"

    def __repr__(self) -> str:
        return display.as_text(*self._parts())

    def _repr_html_(self) -> str:
        return display.as_html(*self._parts())

    def _parts(self) -> display.Parts:
        rows = self.corridors
        unit, money = Currency(self.currency).column(rows["cost"].max() if len(rows) else 0.0)
        shown = rows[["plan", *ENDS]].assign(
            MW=rows["mw"].map("{:,.0f}".format),
            cost=rows["cost"].map(money),
            benefit=[money(value) if np.isfinite(value) else "needed" for value in rows["benefit"]],
            ratio=rows["ratio"].map("{:.2f}".format).replace("nan", "-"),
            **{"hours full": rows["full_hours"].map("{:,.0f}".format)},
        )
        notes = [NOT_ADDITIVE, self.note]
        if "relaxed" in rows and rows["relaxed"].any():
            shown["relaxed"], notes = np.where(rows["relaxed"], "yes", ""), [RELAXED, *notes]
        return [f"What each corridor is worth {self.model}, in {unit}"], shown, notes


def line_benefits(
    result: Plan | Study,
    extra_functionality: Callback | None = None,
    *,
    plans: Iterable[str] | None = None,
    most: int | None = None,
    **options: Any,
) -> LineBenefits:
    """Dispatch a plan again without each of its corridors in turn, with generation and all else held.

    A corridor is all that the plan builds between two buses. The hours and the physics are the plan's own.

    Parameters
    ----------
    result
        A plan, or a study.
    extra_functionality
        The callback that the plan was made with.
    plans
        For a study, some of `cooptimized` and `sequential`; by default both.
    most
        Only this many corridors of each plan, the dearest first. Each takes a dispatch of all the hours.
    **options
        As for `n.coopt.optimize`: `workers`, `client`, `progress` and so on. `time_limit` and `gap` are for
        each dispatch. The gap is by default that of `evaluate`.

    Returns
    -------
    LineBenefits
        Each corridor's cost, benefit and hours at its rating, and what each region gains from it.
    """
    check_callback(extra_functionality)
    return benefits_of(result, SolveOptions.of(**options), plans, most, extra_functionality)


def benefits_of(
    result: Plan | Study,
    options: SolveOptions,
    names: Iterable[str] | None = None,
    most: int | None = None,
    callback: Callback | None = None,
) -> LineBenefits:
    if most is not None and not (isinstance(most, int) and most >= 1):
        raise InputError(f"most must be 1 or more, and whole, not {most!r}")
    plans, scenario, rows, gains = plans_of(result, names), scenario_of(result), [], []
    for name, plan in plans.items():
        progress = Progress(options.progress, f"{scenario}, {name}")
        for ends, figures, by_region in _corridors(plan, options.for_plan(plan), callback, most, progress):
            rows.append((scenario, name, *ends, *figures))
            gains += [(scenario, name, *ends, region, gain) for region, gain in by_region.items()]
    first = next(iter(plans.values()))
    return LineBenefits(
        pd.DataFrame(rows, columns=[*_KEYS, *_FIGURES]).astype(_FIGURES),
        pd.DataFrame(gains, columns=[*_KEYS, "region", "gain"]).astype({"gain": float}),
        model_text(first),
        first.note,
        first.currency,
    )


def _corridors(
    plan: Plan, options: SolveOptions, callback: Callback | None, most: int | None, progress: Progress
) -> Iterator[tuple[tuple[str, str], tuple[float, ...], pd.Series]]:
    n = _with_removable_lines(plan.network, keeps_idle=callback is not None)
    if (built := _built(n, plan.network)).empty:
        return
    corridors = built.groupby(ENDS)
    chosen = corridors["cost"].sum().sort_values(ascending=False, kind="stable").iloc[:most]
    with ExitStack() as stack:

        @cache
        def dispatches(is_relaxed: bool) -> _Dispatches:
            own = _with_removable_lines(plan.network, callback is not None) if is_relaxed else n
            opened = stack.enter_context(closing(_Dispatches(own, plan, options, callback, is_relaxed)))
            opened.dispatch_plan()
            return opened

        with progress.doing("dispatching the plan"):
            full = dispatches(False).full_hours
        for number, (ends, cost) in enumerate(chosen.items(), 1):
            lines = corridors.get_group(ends)
            with progress.doing(f"without corridor {number} of {len(chosen)}"):
                for is_relaxed in (False, True):
                    benefit, gains = dispatches(is_relaxed).benefit(lines)
                    if np.isfinite(benefit):
                        break
            hours = full.reindex(lines["line"], fill_value=0.0).max()
            ratio = benefit / cost if cost else np.nan
            yield ends, (lines["mw"].sum(), cost, benefit, ratio, hours, is_relaxed), gains


class _Dispatches:
    """Of a plan as it is, and then without some of its lines."""

    def __init__(
        self, n: Network, plan: Plan, options: SolveOptions, callback: Callback | None, is_relaxed: bool
    ) -> None:
        self._plan, self._time_limit, self._is_relaxed = plan, options.time_limit, is_relaxed
        if is_relaxed:
            relaxed.allow_imbalance(n)
        years = [year.narrowed(n) for year in years_of(plan.network)] if plan.resolution == "hours" else None
        self._scope, choice = open_scope(n, options, callback, years)
        self._solver, self._regions, pins = choice.solver, _regions(n), self._scope.pins
        if is_relaxed:
            self._solver.close()
            for model in self._scope.models:
                relaxed.allow_misses(model, relaxed.limit_prices(plan.network))
            self._solver = self._scope.open_solver().solver
        self._planned = pd.concat(
            [pins.sizes(role, pins.decisions_in(plan.network)) for role in ("generation", "transmission")]
        )
        self._gap = _gap(self._scope, options)

    def dispatch_plan(self) -> None:
        self._whole = self._solve(self._planned)
        if not np.isfinite(self._whole.objective):
            raise no_plan(self._scope.modelled, "dispatch", self._whole)
        self._net_costs, self.full_hours = _read(self._scope.timelines(self._solver))

    def benefit(self, lines: pd.DataFrame) -> tuple[float, pd.Series]:
        """With each region's gain. NaN if there is no dispatch without these lines."""
        without, corridor = self._planned.copy(), " to ".join(lines[ENDS].iloc[0])
        for component, own in lines.groupby("component"):
            without[self._scope.pins.labels(component)[own.index]] = own["before"].to_numpy()
        outcome = self._solve(without)
        if not np.isfinite(outcome.objective):
            # Streamed storage cannot always prove that it has no dispatch, and then fails.
            if outcome.status == "infeasible" or (outcome.status == "failed" and not self._is_relaxed):
                return np.nan, pd.Series(dtype=float)
            raise no_plan(self._scope.modelled, f"dispatch without {corridor}", outcome)
        self._warn_unless_proven(corridor, outcome)
        gains = (_read(self._scope.timelines(self._solver))[0] - self._net_costs).groupby(self._regions).sum()
        return outcome.objective + lines["cost"].sum() - self._whole.objective, gains

    def _solve(self, sizes: pd.Series) -> Outcome:
        pinned = self._scope.pins.completed(sizes)
        return self._solver.solve(pinned, gap=self._gap, time_limit=self._time_limit)

    def _warn_unless_proven(self, corridor: str, outcome: Outcome) -> None:
        if not (unproven := [one for one in (self._whole, outcome) if one.status != "optimal"]):
            return
        error = max(one.objective - one.lower_bound for one in (self._whole, outcome))
        amount = Currency(self._plan.currency).labelled(f"{error:,.0f}")
        cause = "at the time limit" if any(one.is_cut_short for one in unproven) else "short of its gap"
        message = (
            f"A dispatch stopped {cause}, so the benefit of {corridor} may be off by "
            f"{f'up to {amount}' if np.isfinite(error) else 'any amount'}."
        )
        warnings.warn(message, InputWarning, stacklevel=2)

    def close(self) -> None:
        self._solver.close()


def _gap(scope: Scope, options: SolveOptions) -> float:
    """Close, since a benefit is a small difference of two costs, but within the reach of the route."""
    model = scope.models[0]
    hourly = [model[name] for name in [*model.integers, *model.binaries] if "snapshot" in model[name].dims]
    if options.gap is not None or hourly:
        return options.gap_for(sum(int((variable.labels >= 0).sum()) for variable in hourly))
    return TIED_GAP if scope.is_tied else _GAP


def _with_removable_lines(solved: Network, keeps_idle: bool) -> Network:
    """Transmission may take any size up to the plan's. A callback may name any asset, and its size."""
    if solved.has_scenarios:
        raise InputError("The benefits of lines cannot be told for a network with stochastic scenarios.")
    n = detached_copy(solved)
    if Timeline(n).data.settings.candidate_kvl:
        obey_kvl(n)
    if not keeps_idle:
        remove_idle(n)
        hold(n, "generation")
    release(n, "transmission")
    for component, size, static in assets.sized_components(n):
        is_open = assets.is_extendable(n, component) & assets.is_transmission(n, component)
        static.loc[is_open, [f"{size}_min", f"{size}_mod", f"{size}_set"]] = 0.0, 0.0, np.nan
    clear_results(n)
    return n


def _built(n: Network, solved: Network) -> pd.DataFrame:
    """By asset: its `component`, `line` and ends, its size `before`, and the `mw` added with their `cost`."""
    timeline, parts = Timeline(n), []
    for component, _, static in assets.sized_components(n):
        before = assets.stated_size(n, component)
        mw = assets.solved_size(solved, component)[static.index] - before
        chosen = assets.is_extendable(n, component) & assets.is_transmission(n, component) & (mw > NOISE_MW)
        if chosen.any():
            ends = pd.DataFrame(np.sort(static[["bus0", "bus1"]].to_numpy(dtype=str)), static.index, ENDS)
            cost = mw * capital_cost(n, component) * (timeline.active(component) @ timeline.year_weights)
            table = ends.assign(
                component=component, line=assets.given_names(static), before=before, mw=mw, cost=cost
            )
            parts.append(table[chosen])
    return pd.concat(parts) if parts else pd.DataFrame()


def _regions(n: Network) -> pd.Series:
    """Each bus's reserve region, or else its state or country, or else the bus itself."""
    for column in (REGION_COLUMN, "region", "state", "country"):
        if (names := reported_area(n, column)).nunique() > 1:
            return names.replace("", "(no region)")
    return reported_bus(n)


def _read(timelines: Iterable[Timeline]) -> tuple[pd.Series, pd.Series]:
    """Each bus's operating cost net of trade, and each line's hours at its rating in the last year."""
    costs, full = [], list[tuple[int, pd.Series]]()
    for whole in timelines:
        reading = Reading(whole, pd.DataFrame())
        traded = trade(reading)
        costs += [
            operating_costs_by_bus(reading.fleet).sum(axis=1).droplevel("year"),
            traded["net_purchases"] - traded["congestion_rent"],
        ]
        last = (
            whole
            if len(whole.years) == 1
            else Timeline(whole.n, whole.snapshots[whole.year_of == whole.years[-1]])
        )
        full += [
            (last.years[0], pd.Series(hours, names))
            for names, hours in hours_at_rating(Reading(last, pd.DataFrame()))
        ]
    in_last = pd.concat([hours for year, hours in full if year == full[-1][0]] or [pd.Series(dtype=float)])
    return pd.concat(costs).groupby(level=0).sum(), in_last.groupby(level=0).sum()
