"""One plan: what to build, what it costs, and how far from optimal it can be."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from pypsa_coopt.core.money import Currency
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.core.projects import has_given_builds
from pypsa_coopt.core.settings import Resolution
from pypsa_coopt.errors import InputError, Problem
from pypsa_coopt.formats.netcdf import read_network, write_network
from pypsa_coopt.model.costs import costs_by_bus
from pypsa_coopt.model.kvl.corridors import ac_vintages
from pypsa_coopt.model.outages.unfailed import Unfailed
from pypsa_coopt.planning import display
from pypsa_coopt.planning.adequacy.limits import Standard
from pypsa_coopt.planning.builds import builds, retirements
from pypsa_coopt.planning.display import with_error, year_name
from pypsa_coopt.planning.folder.result_folder import PLAN_FILE, ResultFolder
from pypsa_coopt.planning.library_logs import quiet_libraries
from pypsa_coopt.planning.options import COOPTIMIZED, GENERATION_ONLY, SEQUENTIAL
from pypsa_coopt.planning.physics.outages import COLUMNS
from pypsa_coopt.planning.progress import gap_text, relative_gap
from pypsa_coopt.planning.record import PlanRecord, has_record, json_number

if TYPE_CHECKING:
    from pypsa import Network

TITLES = {COOPTIMIZED: "Co-optimized", GENERATION_ONLY: "Generation-only", SEQUENTIAL: "Sequential"}
_ROUNDING = 1e-8


@dataclass(frozen=True, repr=False, eq=False)
class Plan:
    """A solved plan. Costs are present values, discounted to the first planning year."""

    status: str
    """`optimal` if the gap asked for was proven; else `time_limit`, or `feasible` if the search ended.

    The proof holds in the plan's model: on the blocks or the hours that `resolution` names, and with new
    lines free of KVL unless `candidate_kvl` is set.
    """
    total_cost: float
    """Of investment and operation, in the plan's model."""
    lower_bound: float
    """Proven for this plan's own problem: for a sequential plan, that of its last step."""
    method: str
    """`direct`, `decomposed` or `interior`."""
    network: Network
    """The plan's own copy of the solved network.

    For a plan on every hour its snapshots are still the blocks, each with the plan's dispatch in that hour.
    They show examples, and do not add up to the plan's costs; `pypsa_coopt.dispatch` gives any other hours.
    """
    mode: str = COOPTIMIZED
    """`cooptimized`, `generation-only` or `sequential`."""
    method_reason: str = ""
    """Why that method was used."""
    solver: Mapping[str, Any] = field(default_factory=dict)
    """The solver's `name`, the `gap` asked for, the `rounds` and `seconds` taken, and library `versions`.

    The decomposed method solved `subproblem_hours` hours or blocks in all its rounds, and left
    `hours_by_highs` of them to HiGHS rather than its own kernel.
    """

    @property
    def gap(self) -> float:
        """The proven gap, relative to the total cost."""
        return relative_gap(self.total_cost, self.lower_bound)

    @property
    def note(self) -> str:
        """What the case says of its own data."""
        return PlanningData(self.network).settings.note

    @cached_property
    def resolution(self) -> Resolution:
        """`hours` if the cost and bound are of every hour; `days` or `blocks` if of the snapshots."""
        if PlanRecord.read(self.network).hours is not None:
            return "hours"
        return "days" if PlanningData(self.network).days else "blocks"

    @property
    def currency(self) -> str:
        """The label of every sum of money: the `currency` setting."""
        return PlanningData(self.network).settings.currency

    @cached_property
    def costs_by_bus(self) -> pd.DataFrame:
        """The nine terms as columns, with a row per year and bus."""
        costs, hours = costs_by_bus(self.network), PlanRecord.read(self.network).hours
        return costs if hours is None else costs.assign(**hours.costs.reindex(costs.index).to_dict("series"))

    @cached_property
    def costs(self) -> pd.Series:
        """The nine terms, and `other` if the objective holds more, such as a callback's own costs."""
        terms = self.costs_by_bus.sum()
        other = self.total_cost - terms.sum()
        if abs(other) > _ROUNDING * max(terms.abs().sum(), 1.0):
            terms["other"] = other
        return terms.rename("cost")

    @cached_property
    def generation(self) -> pd.DataFrame:
        """New generation: `name`, `component`, `decision_year`, `in_service`, `mw`, `technology`, `bus`."""
        return builds(self.network, "generation")

    @cached_property
    def transmission(self) -> pd.DataFrame:
        """New transmission: as `generation` up to `mw`, then `circuits`, `from_bus` and `to_bus`.

        With a `phase_shifter_cost`, the column `phase_shifter` marks the circuits that are built with one.
        """
        return builds(self.network, "transmission")

    @cached_property
    def retirements(self) -> pd.DataFrame:
        """With `early_retirement`: `name`, the first `year` out of service, `mw`, `technology` and `bus`."""
        return retirements(self.network)

    @cached_property
    def outages(self) -> pd.DataFrame:
        """With `security`, a row for each `outage` and `year`, the dearest first; else empty.

        Its `status` says whether it is secured or skipped. `cost` is the present value, at the plan's shadow
        prices, of the room that other lines keep free for it. That limits the dispatch in `binding_hours` of
        the year, most dearly on the `limiting_line`. The costs do not add up to that of security.
        """
        outages = PlanRecord.read(self.network).outages
        return pd.DataFrame(columns=list(COLUMNS)) if outages is None else outages

    @cached_property
    def adequacy(self) -> pd.DataFrame:
        """With `max_lole` or `max_eue_share`, a row for each `year`; else empty.

        Over fresh `simulated_years`: `lolh`, `lole` and `eue`, each with its standard `_error`, and whether
        the standard `is_met` by these estimates. `demand_mwh` is what `max_eue_share` is a share of.
        """
        table = PlanRecord.read(self.network).adequacy
        return (
            pd.DataFrame()
            if table is None
            else table.astype({"year": int, "simulated_years": int, "is_met": bool})
        )

    @property
    def cost_of_standard(self) -> float:
        """How much less the same kind of planning costs without the standard of adequacy; NaN if unknown."""
        return self.total_cost - PlanRecord.read(self.network).cost_without_standard

    @cached_property
    def _is_hedged(self) -> bool:
        return PlanRecord.read(self.network).is_hedged

    @cached_property
    def _unfailed(self) -> Unfailed | None:
        if PlanningData(self.network).settings.security != "n-1":
            return None
        return Unfailed(self.network, PlanRecord.read(self.network).outages)

    def summary(self) -> dict[str, Any]:
        """The plan as `summary.json` gives it."""
        return {
            "status": self.status,
            "total_cost": self.total_cost,
            "lower_bound": json_number(self.lower_bound),
            "gap": json_number(self.gap),
            "mode": self.mode,
            "resolution": self.resolution,
            "model": model_text(self),
            **({"not_failed": not_failed_text(self)} if self._unfailed else {}),
            **({"standard": _standard_summary(self)} if len(self.adequacy) else {}),
            "method": self.method,
            "method_reason": self.method_reason,
            "costs": {term: float(cost) for term, cost in self.costs.items()},
            "currency": self.currency,
            "note": self.note,
        }

    @quiet_libraries()
    def save(self, path: str | Path) -> None:
        """Write the solved network to a `.nc` file, or the network and `summary.json` to a result folder.

        Earlier results in the folder move to its `previous/`.
        """
        if Path(path).suffix == ".nc":
            write_network(self.network, path)
            return
        with ResultFolder(path).held() as folder, folder.new_run([PLAN_FILE]):
            write_plan(self, folder, PLAN_FILE)
            folder.write_summary(self.summary())

    @classmethod
    @quiet_libraries()
    def load(cls, path: str | Path) -> Plan:
        """Open a solved `.nc` file, or the result folder of `pypsa-coopt solve`."""
        path = Path(path)
        if path.is_dir():
            folder = ResultFolder(path)
            if (kind := folder.holds()) != "plan":
                advice = "it keeps no plans" if kind == "sweep" else f"open it with {kind.title()}.load"
                raise InputError(Problem(f"holds a {kind}; {advice}", str(path)))
            if failure := folder.summary().get("message"):
                raise InputError(Problem(f"holds no plan: {failure}", str(path)))
            path /= PLAN_FILE
        n = read_network(path)
        if not has_record(n):
            raise InputError(Problem("holds a network that pypsa_coopt has not solved", str(path)))
        return recorded_plan(n)

    def __repr__(self) -> str:
        return display.as_text(*plan_parts(self))

    def _repr_html_(self) -> str:
        return display.as_html(*plan_parts(self))


def recorded_plan(n: Network) -> Plan:
    """The plan whose `PlanRecord` is on a network, which it keeps."""
    record = PlanRecord.read(n)
    return Plan(
        status=record.status,
        total_cost=record.total_cost,
        lower_bound=record.lower_bound,
        method=record.method,
        network=n,
        mode=record.mode,
        method_reason=record.method_reason,
        solver=record.solver,
    )


def write_plan(plan: Plan, folder: ResultFolder, name: str) -> None:
    with folder.writing(name) as path:
        write_network(plan.network, path)


def plan_parts(plan: Plan) -> display.Parts:
    unit, money = Currency(plan.currency).column(plan.total_cost)
    in_mw = plan.generation[plan.generation["component"] != "Store"]
    built = f"{in_mw['mw'].sum():,.0f} MW of generation, {plan.transmission['mw'].sum():,.0f} MW"
    above = [f"{TITLES[plan.mode]} plan: {money(plan.total_cost)} {unit} ({proof(plan)})"]
    table = pd.DataFrame({"term": plan.costs.index, unit: [money(cost) for cost in plan.costs]})
    notes = [standard_text([plan]), not_failed_text(plan), left_to_highs(plan)]
    return above, table, [f"Builds {built} of transmission.", *notes, plan.note]


def proof(plan: Plan) -> str:
    """What is proven of the plan, in which model, and by which method."""
    how = f"{gap_text(plan.gap)}, {plan.method}"
    if plan.status != "optimal":
        why = "stopped at the time limit" if plan.status == "time_limit" else "feasible"
        return f"NOT PROVEN OPTIMAL {model_text(plan)}: {why}, {how}"
    return f"{'last step optimal' if plan.mode == SEQUENTIAL else 'optimal'} {model_text(plan)}; {how}"


def model_text(plan: Plan, alone: bool = False) -> str:
    """The model in which a plan's cost and bound hold, to follow a claim about them.

    That of one future of a hedge holds the commitments, unless the model `alone` is asked for.
    """
    data = PlanningData(plan.network)
    hours = "on blocks" if data.has_hours or len(data.blocks) else "on the network's snapshots"
    hours = {"hours": "on every hour", "days": "on representative days"}.get(plan.resolution, hours)
    parts = [hours]
    if not ac_vintages(plan.network).empty:
        parts.append(f"with new {'AC lines obeying' if data.settings.candidate_kvl else 'lines free of'} KVL")
    if plan._unfailed:
        parts.append(plan._unfailed.claim)
    if len(plan.adequacy):
        parts.append("within the sampled limits on unserved energy")
    if has_given_builds(plan.network):
        parts.append("with the given builds held")
    if plan._is_hedged and not alone:
        parts.append("given the commitments for all futures")
    return ", ".join(parts)


def _standard_summary(plan: Plan) -> dict[str, Any]:
    settings = PlanningData(plan.network).settings
    limits = {"max_lole": settings.max_lole, "max_eue_share": settings.max_eue_share}
    return {**limits, "cost": json_number(plan.cost_of_standard), "years": plan.adequacy.to_dict("records")}


def standard_text(plans: Sequence[Plan], weights: Sequence[float] = (1.0,)) -> str:
    """What the standard of a plan or a hedge costs, and how well it is met; blank without one."""
    held = [(plan, weight) for plan, weight in zip(plans, weights, strict=True) if len(plan.adequacy)]
    if not held:
        return ""
    first, years = held[0][0], pd.concat(plan.adequacy for plan, _ in held)
    standards = [Standard.of(PlanningData(plan.network).settings) for plan, _ in held]
    text = f"The standard is an {', or an '.join(dict.fromkeys(one.text for one in standards if one))}."
    if math.isfinite(cost := sum(weight * plan.cost_of_standard for plan, weight in held)):
        unit, money = Currency(first.currency).column(first.total_cost)
        is_clear = cost > sum(weight * plan.solver["gap"] * abs(plan.total_cost) for plan, weight in held)
        text += f" It costs {money(cost)} {unit}." if is_clear else " It costs nothing, within the gap."
    if len(met := years[years["is_met"]]):
        worst = met.sort_values(["lole", "eue"]).iloc[-1]
        text += (
            " Fresh simulated years confirm it only within their error: "
            f"the highest LOLE is {with_error(worst['lole'], worst['lole_error'])} days, "
            f"with an EUE of {with_error(worst['eue'], worst['eue_error'])} MWh, "
            f"in {year_name(worst['year'])}."
        )
    if len(missed := years.loc[~years["is_met"], "year"].unique()):
        text += f" It is MISSED in {', '.join(map(year_name, missed))}."
    return text


def not_failed_text(plan: Plan) -> str:
    """Names what a secure plan was not made to withstand; blank for any other."""
    return plan._unfailed.text if plan._unfailed else ""


def left_to_highs(plan: Plan) -> str:
    """How many of the hours or blocks of its solve the kernel left to HiGHS; blank if none."""
    if not (count := plan.solver.get("hours_by_highs")):
        return ""
    solved = "blocks" if plan.resolution == "blocks" else "hours"
    return (
        f"Of the {plan.solver['subproblem_hours']:,} {solved} solved in all rounds of the "
        f"{TITLES[plan.mode].lower()} plan, {count:,} went to HiGHS."
    )
