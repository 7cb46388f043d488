"""Why each line is built: what the system would lose without it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from pypsa_coopt.core.money import Currency
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.model.build import Callback
from pypsa_coopt.model.costs import operating_costs_by_bus
from pypsa_coopt.planning import display
from pypsa_coopt.planning.hours.reading import Reading
from pypsa_coopt.planning.hours.sums import trade
from pypsa_coopt.planning.hours.views import hours_at_rating
from pypsa_coopt.planning.options import SolveOptions, check_callback, check_count
from pypsa_coopt.planning.plan import Plan, model_text
from pypsa_coopt.planning.progress import Progress
from pypsa_coopt.planning.study import Study
from pypsa_coopt.studies.hourly.evaluate import plans_of, scenario_of
from pypsa_coopt.studies.lines.variants import ENDS, NoDispatchError, Variants, built_lines, regions_of

NOT_ADDITIVE = (
    "Each corridor is taken out alone, with all else as planned. Lines stand in for each other and depend on "
    "each other, so their benefits do not add up to that of the whole."
)
RELAXED = (
    "Where the plan has no dispatch without a corridor, an imbalance costs the value of lost load, and a "
    "missed cap or share its shadow price."
)
_KEYS = ["scenario", "plan", *ENDS]
_FIGURES = {**dict.fromkeys(["mw", "cost", "benefit", "ratio", "full_hours"], float), "relaxed": bool}


@dataclass(frozen=True, repr=False, eq=False)
class LineBenefits(display.Shown):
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
    if most is not None:
        check_count("most", most)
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
    if (built := built_lines(plan.network)).empty:
        return
    corridors, regions = built.groupby(ENDS), regions_of(plan.network)
    chosen = corridors["cost"].sum().sort_values(ascending=False, kind="stable").iloc[: most and int(most)]
    with ExitStack() as stack:

        @cache
        def planned(is_relaxed: bool) -> tuple[Variants, float, pd.Series, pd.Series]:
            variants = stack.enter_context(Variants(plan, options, callback, is_relaxed=is_relaxed))
            try:
                cost = variants.cost(np.ones(len(built)), variants.generation, "of the plan")
            except NoDispatchError as error:
                raise error.cause from None
            return variants, cost, *_read(variants.timelines())

        def benefit(ends: tuple[str, str]) -> tuple[float, pd.Series, bool]:
            """With each region's gain, and whether it is relaxed. NaN if there is no dispatch even so."""
            kept = (built[ENDS] != ends).any(axis=1).to_numpy(dtype=float)
            for is_relaxed in (False, True):
                variants, whole, net_costs, _ = planned(is_relaxed)
                with suppress(NoDispatchError):
                    rise = variants.cost(kept, variants.generation, f"without {' to '.join(ends)}") - whole
                    return (
                        rise,
                        (_read(variants.timelines())[0] - net_costs).groupby(regions).sum(),
                        is_relaxed,
                    )
            return np.nan, pd.Series(dtype=float), True

        with progress.doing("dispatching the plan"):
            full = planned(False)[-1]
        for number, (ends, cost) in enumerate(chosen.items(), 1):
            with progress.doing(f"without corridor {number} of {len(chosen)}"):
                rise, gains, is_relaxed = benefit(ends)
            lines = corridors.get_group(ends)
            hours = full.reindex(lines["line"], fill_value=0.0).max()
            yield (
                ends,
                (lines["mw"].sum(), cost, rise, rise / cost if cost else np.nan, hours, is_relaxed),
                gains,
            )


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
