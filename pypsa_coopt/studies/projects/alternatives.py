"""Plans that are nearly as cheap: the least and the most of each project that any of them builds."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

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
from pypsa_coopt.model.results import clear_results
from pypsa_coopt.planning import display
from pypsa_coopt.planning.futures.hedge import Hedge
from pypsa_coopt.planning.hours.reading import NOISE_MW
from pypsa_coopt.planning.options import COOPTIMIZED, SolveOptions, check_callback, check_count
from pypsa_coopt.planning.plan import Plan, model_text
from pypsa_coopt.planning.progress import Progress
from pypsa_coopt.planning.record import PlanRecord
from pypsa_coopt.planning.study import Study
from pypsa_coopt.studies.projects.benefits import chosen_plans
from pypsa_coopt.studies.projects.explorer import LEAST, MOST, Explorer

if TYPE_CHECKING:
    from pypsa import Network

_FIGURES = ("built_mw", "least_mw", "most_mw", "least_cost", "most_cost", "floor_mw", "ceiling_mw")


@dataclass(frozen=True, repr=False, eq=False)
class Alternatives(display.Shown):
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
    if len(plan.adequacy):
        raise InputError(
            "Alternatives would not keep to this plan's standard of adequacy. Plan without it first."
        )
    n, progress = detached_copy(plan.network), Progress(options.progress, scenario, plan.currency)
    release(n, "generation")
    release(n, "transmission")
    clear_results(n)
    members = _chosen(_offered(n, plan.network), names, most)
    budget, ranges, tables = plan.total_cost + within * abs(plan.total_cost), [], {}
    if len(members):
        with closing(
            Explorer(n, plan, members, budget, options.for_plan(plan), callback, progress)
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
