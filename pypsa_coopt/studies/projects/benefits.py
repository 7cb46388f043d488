"""What a plan's projects are worth, in figures that add up, and who would pay for them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from pypsa_coopt.core.money import Currency
from pypsa_coopt.errors import InputError
from pypsa_coopt.model.build import Callback
from pypsa_coopt.planning import display
from pypsa_coopt.planning.futures.hedge import Hedge
from pypsa_coopt.planning.options import SolveOptions, check_callback, check_count
from pypsa_coopt.planning.plan import Plan
from pypsa_coopt.planning.progress import Progress
from pypsa_coopt.planning.study import Study
from pypsa_coopt.studies.hourly.evaluate import each_plan
from pypsa_coopt.studies.lines.variants import built_lines
from pypsa_coopt.studies.projects.accounts import KINDS
from pypsa_coopt.studies.projects.weighing import Weighed, Weighing

PORTFOLIO = "(portfolio)"
NO_COMPLIANCE = (
    "The benefits of FERC Order 1920 are named to show what each line speaks to. No compliance is claimed."
)
_KEYS = {"scenario": object, "plan": object, "project": object}
_FIGURES = ("mw", "cost", "benefit", "benefit_error", "ratio", "out_held", "out_replanned")
_CHARGES = ("benefit", "pays_by_benefit", "pays_by_load", "ratio_by_benefit", "ratio_by_load")
COLUMNS: dict[str, dict[str, type]] = {
    "projects": {**_KEYS, "need_year": int, **dict.fromkeys(_FIGURES, float)},
    "kinds": {**_KEYS, "kind": object, "benefit": float, "order_1920": object},
    "regions": {**_KEYS, "region": object, **dict.fromkeys(_CHARGES, float)},
    "outages": {
        **_KEYS,
        "outage": object,
        "limiting_line": object,
        "without_cost": float,
        "with_cost": float,
    },
    "basis": {"scenario": object, "plan": object, "text": object},
}
FILES = {name: "project_benefits" if name == "projects" else f"project_{name}" for name in COLUMNS}


@dataclass(frozen=True, repr=False, eq=False)
class ProjectBenefits(display.Shown):
    """Present values against one reference case. In each table, the project `(portfolio)` is all together."""

    projects: pd.DataFrame
    """`scenario`, `plan`, `project`, its `need_year`, `mw` and `cost`; its share of the `benefit`; `ratio`.

    `benefit_error` is the standard error of a share from a sample of orders. `out_held` is the rise in cost
    if that project alone is taken out, and `out_replanned` the same with generation planned again. Those two
    do not add up, and hold neither losses nor avoided projects.
    """
    kinds: pd.DataFrame
    """The same keys, then each `kind`, its `benefit`, and which of those in `order_1920` it serves."""
    regions: pd.DataFrame
    """The same keys, then each `region`, its `benefit` net of trade, and what it would pay of the cost.

    That is `pays_by_benefit`, which is 0 where it loses, or `pays_by_load`. Each has its ratio.
    """
    outages: pd.DataFrame
    """With `security`, each `outage` that a project relieves, its `limiting_line`, and its cost as in
    `Plan.outages`: `without_cost` without the project, and `with_cost` with it."""
    basis: pd.DataFrame
    """For each `scenario` and `plan`, the reference case and the method, as `text`."""
    note: str = ""
    currency: str = "$"

    def _parts(self) -> display.Parts:
        rows = self.projects
        if rows.empty:
            return (
                ["The plan builds no transmission, so there are no benefits to share."],
                pd.DataFrame(),
                [self.note],
            )
        unit, money = Currency(self.currency).column(rows["cost"].max())
        titles = {
            "cost": "cost",
            "benefit": "benefit",
            "out_held": "taken out",
            "out_replanned": "and replanned",
        }
        keys = [key for key in _KEYS if key == "project" or rows[key].nunique() > 1]
        sums = {
            title: [money(x) if np.isfinite(x) else "-" for x in rows[name]] for name, title in titles.items()
        }
        shown = rows[keys].assign(**sums)
        shown.insert(len(keys) + 2, "ratio", rows["ratio"].map("{:.2f}".format).replace("nan", "-"))
        return [f"What the projects are worth, in {unit}"], shown, [*self.basis["text"].unique(), self.note]


def project_benefits(
    result: Plan | Study | Hedge,
    extra_functionality: Callback | None = None,
    *,
    plans: Iterable[str] | None = None,
    most: int | None = None,
    orders: int = 4,
    failures: bool = True,
    **options: Any,
) -> ProjectBenefits:
    """Weigh a plan's transmission against a case without it, and share the benefit among its projects.

    A project is a candidate, or all those with the same `project`. Hours and physics are the plan's own.

    Parameters
    ----------
    result
        A plan, a study, or a hedge, whose futures are weighed one by one.
    extra_functionality
        The callback that the plan was made with.
    plans
        For a study, some of `cooptimized` and `sequential`; by default the first.
    most
        Take only this many projects out one by one, the dearest first. By default that is done for all, or
        for none in a large plan whose projects grow together.
    orders
        In how many orders the projects are added, if they are more than five.
    failures
        Whether to simulate each variant as `adequacy` does, if plants have a `forced_outage_rate`.
    **options
        As for `n.coopt.optimize`: `workers`, `client`, `progress` and so on. `time_limit` and `gap` are for
        each solve.

    Returns
    -------
    ProjectBenefits
        By project, kind and region, with who would pay.
    """
    check_callback(extra_functionality)
    return weigh(result, SolveOptions.of(**options), plans, most, orders, extra_functionality, failures)


def chosen_plans(
    result: Plan | Study | Hedge, names: Iterable[str] | None
) -> Iterator[tuple[str, str, Plan]]:
    """Each with its scenario and its key. Of a study, by default the co-optimized one."""
    return islice(each_plan(result, names), 1 if isinstance(result, Study) and not names else None)


def weigh(
    result: Plan | Study | Hedge,
    options: SolveOptions,
    names: Iterable[str] | None,
    most: int | None,
    orders: int,
    callback: Callback | None = None,
    failures: bool = True,
) -> ProjectBenefits:
    check_count("orders", orders)
    if most is not None and not (isinstance(most, int) and most >= 0):
        raise InputError(f"most must be 0 or more, and whole, not {most!r}")
    plans, parts = list(chosen_plans(result, names)), {name: list[pd.DataFrame]() for name in COLUMNS}
    for scenario, key, plan in plans:
        if not built_lines(plan.network).empty:
            progress = Progress(options.progress, f"{scenario}, {key}", plan.currency)
            found = Weighing(plan, options.for_plan(plan), callback, progress, failures).run(most, orders)
            for name, table in _tables(found, built_lines(plan.network)).items():
                parts[name].append(table.assign(scenario=scenario, plan=key))
    tables = {
        name: pd.concat([part for part in parts[name] if len(part)] or [pd.DataFrame()], ignore_index=True)
        .reindex(columns=list(columns))
        .astype(columns)
        for name, columns in COLUMNS.items()
    }
    return ProjectBenefits(**tables, note=plans[0][2].note, currency=plans[0][2].currency)


def _tables(found: Weighed, built: pd.DataFrame) -> dict[str, pd.DataFrame]:
    savings = pd.concat([found.savings.sum().to_frame(PORTFOLIO).T, found.savings]).rename_axis("project")
    sums = pd.concat([built.assign(project=PORTFOLIO), built]).groupby("project")
    projects = sums.agg(need_year=("year", "min"), mw=("mw", "sum"), cost=("cost", "sum")).loc[savings.index]
    cost, benefit = projects["cost"].astype(float), savings["kind"].sum(axis=1)
    projects = projects.assign(
        benefit=benefit,
        benefit_error=found.errors,
        ratio=benefit / cost.where(cost > 0),
        out_held=pd.Series(found.held, dtype=float),
        out_replanned=pd.Series(found.replanned, dtype=float),
    )
    kinds = savings["kind"].rename_axis(columns="kind").stack().rename("benefit").reset_index()
    outages = [table.assign(project=name) for name, table in found.outages.items() if len(table)]
    return {
        "projects": projects.reset_index(),
        "kinds": kinds.assign(order_1920=kinds["kind"].map(KINDS)),
        "regions": charges(savings["region"], cost, found.load_shares).reset_index(),
        "outages": pd.concat(outages) if outages else pd.DataFrame(),
        "basis": pd.DataFrame({"text": [found.basis]}),
    }


def charges(benefits: pd.DataFrame, costs: pd.Series, load_shares: pd.Series) -> pd.DataFrame:
    """From benefits by project and region. If no region gains, nobody can be charged by benefit."""
    gains = benefits.clip(lower=0.0)
    pays = {
        "benefit": gains.mul(costs / gains.sum(axis=1).where(gains.any(axis=1)), axis=0),
        "load": pd.DataFrame(
            np.outer(costs, load_shares[benefits.columns]), benefits.index, benefits.columns
        ),
    }
    columns = {"benefit": benefits, **{f"pays_by_{rule}": paid for rule, paid in pays.items()}}
    columns |= {f"ratio_by_{rule}": benefits / paid.where(paid > 0) for rule, paid in pays.items()}
    table = pd.DataFrame({name: one.stack(future_stack=True) for name, one in columns.items()})
    return table.rename_axis(["project", "region"])
