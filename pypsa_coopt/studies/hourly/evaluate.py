"""What a finished plan costs over every hour, beside what its blocks estimated."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pypsa_coopt.core.money import Currency
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.core.settings import Resolution
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.errors import InputError, InputWarning
from pypsa_coopt.model.build import Callback
from pypsa_coopt.model.costs import OPERATING_TERMS
from pypsa_coopt.model.policies import policies, policy_rows
from pypsa_coopt.model.results import yearly_shadow_prices
from pypsa_coopt.planning import display
from pypsa_coopt.planning.futures.hedge import Hedge
from pypsa_coopt.planning.hours.accounts import Accounts
from pypsa_coopt.planning.hours.sums import POLICY_KEYS, achieved
from pypsa_coopt.planning.options import SolveOptions
from pypsa_coopt.planning.plan import Plan
from pypsa_coopt.planning.study import BASE, Study, plans_in
from pypsa_coopt.studies.hourly.dispatch import TIED_GAP, policy_prices
from pypsa_coopt.studies.hourly.operation import Dispatched, dispatch_plans, planned_accounts
from pypsa_coopt.studies.outcomes import is_missed

COMPARED = ("cooptimized", "sequential")
_ROUNDING = 1e-5


@dataclass(frozen=True, repr=False, eq=False)
class Evaluation:
    """Plans over every hour. Costs are present values, capital included; energy is that of one year."""

    years: pd.DataFrame
    """`scenario`, `plan`, `year`, and the `estimated_` and `true_` `cost`, `shed_mwh` and `curtailed_mwh`."""
    costs: pd.DataFrame
    """`scenario`, `plan`, `term`, `estimated_cost` and `true_cost`."""
    policies: pd.DataFrame
    """`scenario`, `plan`, `policy`, `kind`, `year`, `limit`, `shadow_price`, `estimated` and `true`."""
    note: str = ""
    currency: str = "$"
    weather_years: pd.DataFrame = field(default_factory=pd.DataFrame)
    """`scenario`, `plan`, `weather_year`, `year`, and its `cost`, `shed_mwh` and `curtailed_mwh`.

    The true figures of `years` are the means of these.
    """
    hours_by_highs: int = 0
    """How many streamed hours the kernel left to HiGHS."""
    on_other_years: bool = False
    """Whether the true figures are of other weather years than those that the plans were made for."""
    resolution: Resolution = "blocks"
    """What the plans were made on. With `hours`, the estimates are those of every hour too."""

    @property
    def totals(self) -> pd.DataFrame:
        """By plan: `estimated_cost`, `true_cost`, and the estimate's `error` as a share of the true cost."""
        totals = self.years.groupby("plan", sort=False)[["estimated_cost", "true_cost"]].sum()
        missed = totals["estimated_cost"] - totals["true_cost"]
        return totals.assign(error=missed / totals["true_cost"].abs().clip(lower=1.0))

    @property
    def estimated_saving(self) -> float:
        """What the co-optimized plan saves over the sequential one; NaN without both."""
        return self._saving("estimated_cost")

    @property
    def true_saving(self) -> float:
        """As `estimated_saving`, over every hour."""
        return self._saving("true_cost")

    def _saving(self, column: str) -> float:
        together, in_turn = self.totals[column].reindex(COMPARED)
        return float(in_turn - together)

    def __repr__(self) -> str:
        return display.as_text(*_parts(self))

    def _repr_html_(self) -> str:
        return display.as_html(*_parts(self))


def evaluate(
    result: Plan | Study,
    extra_functionality: Callback | None = None,
    *,
    plans: Iterable[str] | None = None,
    solver_name: str = "highs",
    workers: int | None = None,
    client: Any = None,
    progress: bool = True,
    weather_years: Iterable[int] | None = None,
) -> Evaluation:
    """Dispatch a plan, or the plans of a study, over all hours of each planning year.

    Parameters
    ----------
    result
        Of a case with hourly data or a weather model, or of a network after `n.coopt.cluster_blocks`.
    extra_functionality
        The callback that the plan was made with. It runs on a few models of a few snapshots each.
    plans
        For a study, some of `cooptimized`, `generation_only` and `sequential`; by default the first and last.
    solver_name
        Any solver that linopy knows.
    workers, client
        Local threads (by default, one per core), or a Dask client. Neither changes the result.
    progress
        Whether to write progress to standard error.
    weather_years
        Those to dispatch over, such as `range(2, 6)` to try a plan on four that it has not seen; by default
        those that it was made on. A stamped table's are calendar years, and others are numbered from 1.

    Returns
    -------
    Evaluation
        The true cost, shedding and curtailment of each plan and year, beside the blocks' estimate.
    """
    options = SolveOptions(solver_name=solver_name, workers=workers, client=client, progress=progress)
    chosen, name = plans_of(result, plans), scenario_of(result)
    dispatched = dispatch_plans(
        chosen, options, extra_functionality, False, name, checked_weather_years(weather_years)
    )
    return evaluation_of(dispatched, name)


def checked_weather_years(given: Iterable[int] | None) -> list[int] | None:
    if given is None:
        return None
    years = list(given) if isinstance(given, Iterable) else [given]
    if not years or not all(isinstance(year, int | np.integer) and year >= 1 for year in years):
        raise InputError(f"weather_years must list whole numbers from 1 up, such as [2, 3], not {given!r}")
    return sorted({int(year) for year in years})


def plans_of(result: Plan | Study, names: Iterable[str] | None = None) -> dict[str, Plan]:
    if isinstance(result, Study):
        available, default = plans_in(result), list(COMPARED)
    elif isinstance(result, Plan):
        available = {result.mode.replace("-", "_"): result}
        default = list(available)
    else:
        raise InputError(
            f"Expected a Plan or a Study, not a {type(result).__name__}. Plan the network first."
        )
    wanted = [name.replace("-", "_") for name in ([names] if isinstance(names, str) else names or default)]
    if unknown := [name for name in wanted if name not in available]:
        raise InputError(f"There is no plan {unknown[0]!r} here; choose from {', '.join(available)}.")
    return {name: available[name] for name in wanted}


def each_plan(result: Plan | Study | Hedge, names: Iterable[str] | None) -> Iterator[tuple[str, str, Plan]]:
    """As `plans_of`, each with its scenario or future, and its key."""
    if isinstance(result, Hedge):
        yield from (
            (future, *pair) for future, plan in result.plans.items() for pair in plans_of(plan, names).items()
        )
    else:
        yield from ((scenario_of(result), *pair) for pair in plans_of(result, names).items())


def scenario_of(result: Plan | Study) -> str:
    return result.name if isinstance(result, Study) else PlanningData(result.network).scenario or BASE


def evaluation_of(dispatched: Mapping[str, Dispatched], scenario: str) -> Evaluation:
    tables = zip(*(_tables(one) for one in dispatched.values()), strict=True)
    keys = [(scenario, name) for name in dispatched]
    years, costs, limits, weather = (
        pd.concat(parts, keys=keys, names=["scenario", "plan"]).reset_index() for parts in tables
    )
    first, by_highs = next(iter(dispatched.values())), sum(one.hours_by_highs for one in dispatched.values())
    plan = first.plan
    return Evaluation(
        years,
        costs,
        limits,
        plan.note,
        plan.currency,
        weather,
        by_highs,
        first.on_other_years,
        plan.resolution,
    )


def _tables(dispatched: Dispatched) -> tuple[pd.DataFrame, ...]:
    """Only the operating terms change with the hours. Capital, fixed costs and reserve shortage stay."""
    plan, accounts = dispatched.plan, planned_accounts(dispatched.plan, dispatched.years)
    _warn_unless_reproduced(plan, accounts, dispatched.planned)
    planned, hours = accounts.totals.assign(other=dispatched.planned.totals["other"]), dispatched.hours.totals
    estimated = plan.costs_by_bus.groupby("year").sum().assign(other=planned["other"])
    # What a callback charges on investments belongs to no year, and is counted in the first.
    estimated.loc[estimated.index[0], "other"] += plan.total_cost - estimated.to_numpy().sum()
    change = (hours - planned)[[*OPERATING_TERMS, "other"]]
    true = estimated + change.reindex(columns=estimated.columns, fill_value=0.0)

    years = pd.DataFrame({"estimated_cost": estimated.sum(axis=1), "true_cost": true.sum(axis=1)})
    for column in ("shed_mwh", "curtailed_mwh"):
        years[f"estimated_{column}"], years[f"true_{column}"] = planned[column], hours[column]
    costs = pd.DataFrame({"estimated_cost": estimated.sum(), "true_cost": true.sum()}).rename_axis("term")
    if "other" not in plan.costs and not change["other"].any():
        costs = costs.drop("other")
    weather = dispatched.hours.by_weather_year(years["true_cost"])
    return years, costs, _policy_table(plan, accounts, dispatched.hours), weather


def _policy_table(plan: Plan, blocks: Accounts, hours: Accounts) -> pd.DataFrame:
    rows = [
        (p.name, p.kind, p.year, p.limit, yearly_shadow_prices(plan.network, p.kind).loc[p.name, p.year])
        for p in policies(Timeline(plan.network))
    ]
    table = pd.DataFrame(rows, columns=[*POLICY_KEYS, "limit", "shadow_price"]).set_index(POLICY_KEYS)
    for column, operation in (("estimated", blocks), ("true", hours)):
        table[column] = achieved(Timeline(plan.network), operation.policies.astype(float)).reindex(
            table.index
        )
    return table


def _warn_unless_reproduced(plan: Plan, planned: Accounts, again: Accounts) -> None:
    """Dispatching the plan's own blocks again must cost what it did, policies counted at their prices."""
    prices = np.array(list(policy_prices(plan.network).values()))
    keys = [(policy.name, policy.kind, policy.year) for policy in policy_rows(Timeline(plan.network))]
    amounts = np.array([again.policies["amount"][key] - planned.policies["amount"][key] for key in keys])
    change = (again.totals - planned.totals)[list(OPERATING_TERMS)].to_numpy().sum() + prices @ amounts
    slack = _ROUNDING + (plan.gap if np.isfinite(plan.gap) else 0.0)
    slack += TIED_GAP if plan.resolution == "days" else 0.0
    if abs(change) > slack * max(abs(plan.total_cost), 1.0):
        amount = Currency(plan.currency).labelled(f"{change:,.0f}")
        message = (
            f"Dispatching the {plan.mode} plan over its own blocks again changes its cost by "
            f"{amount}, so the hours are not dispatched under the rules it was planned with. If "
            "it had a callback, pass that to pypsa_coopt.evaluate as `extra_functionality`."
        )
        warnings.warn(message, InputWarning, stacklevel=2)


def by_highs_text(hours: int) -> str:
    return f"In dispatching the plans over every hour, {hours:,} of the hours went to HiGHS."


def _parts(evaluation: Evaluation) -> display.Parts:
    totals, years = evaluation.totals, evaluation.years
    unit, money = Currency(evaluation.currency).column(totals["true_cost"].abs().max())
    weather, hours = evaluation.weather_years, "every hour"
    if evaluation.on_other_years:
        hours += f" of other weather years ({', '.join(map(str, weather['weather_year'].unique()))})"
    source = estimate = f"the {evaluation.resolution} estimated"
    if evaluation.resolution == "hours":
        source, estimate = "was planned on every hour", "as planned, it saves"
    above = [f"The plans of {years['scenario'].iloc[0]} over {hours}, beside what {source}"]
    above += [
        f"{row.Index}: true cost {money(row.true_cost)} {unit}, estimated {money(row.estimated_cost)} {unit} "
        f"({round(row.error, 4) + 0.0:+.2%})"
        for row in totals.itertuples()
    ]
    table = years[["plan", "year"]].copy()
    for name, title in (
        ("cost", f"cost ({unit})"),
        ("shed_mwh", "shed (MWh)"),
        ("curtailed_mwh", "curtailed (MWh)"),
    ):
        write = money if name == "cost" else lambda mwh: f"{round(mwh):,}"
        pairs = zip(years[f"true_{name}"], years[f"estimated_{name}"], strict=True)
        table[f"true / estimated {title}"] = [
            f"{write(true)} / {write(estimate)}" for true, estimate in pairs
        ]
    limits = evaluation.policies.astype({"limit": float, "true": float})
    below = [
        f"{row.plan}, {row.kind} {row.policy} {row.year}: {row.true:,.6g} against a limit of {row.limit:,.6g}"
        + ", which it MISSES" * row.is_missed
        for row in limits.assign(
            is_missed=is_missed(limits["kind"], limits["limit"], limits["true"])
        ).itertuples()
    ]
    if len(weather) and weather["weather_year"].nunique() > 1:
        below += [
            f"{plan}, weather year {year}: {money(rows['cost'].sum())} {unit}, and at most "
            f"{round(rows['shed_mwh'].max()):,} MWh shed in a year"
            for (plan, year), rows in weather.groupby(["plan", "weather_year"], sort=False)
        ]
    if evaluation.hours_by_highs:
        below.append(by_highs_text(evaluation.hours_by_highs))
    if not np.isnan(evaluation.true_saving):
        below.append(
            f"Planning together saves {money(evaluation.true_saving)} {unit} over {hours}; {estimate} "
            f"{money(evaluation.estimated_saving)} {unit}."
        )
    return above, table, [*below, evaluation.note]
