"""The figures that a plan leaves in `n.meta`, so that a solved network is a whole plan."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, is_dataclass
from typing import TYPE_CHECKING, Any, TypedDict

import pandas as pd

from pypsa_coopt.core import store
from pypsa_coopt.model.options import ModelOptions, stored_options
from pypsa_coopt.planning.hours.accounts import Accounts

if TYPE_CHECKING:
    from pypsa import Network


class SolverFigures(TypedDict, total=False):
    """A plan that `n.optimize` found has only `name` and `versions`."""

    name: str
    gap: float
    rounds: int
    seconds: float
    subproblem_hours: int
    hours_by_highs: int
    versions: dict[str, str]


@dataclass(frozen=True)
class PlanRecord:
    """`Plan` documents the fields."""

    status: str
    total_cost: float
    lower_bound: float
    mode: str
    method: str
    method_reason: str = ""
    solver: SolverFigures = field(default_factory=SolverFigures)
    model: ModelOptions = field(default_factory=ModelOptions)
    """So that whatever builds the plan's model again builds the same one."""
    hours: Accounts | None = None
    """For a plan on every hour, whose network shows only a few of them."""
    outages: pd.DataFrame | None = None
    is_hedged: bool = False
    """Whether it is one future's part of a plan for several."""
    adequacy: pd.DataFrame | None = None
    cost_without_standard: float = math.nan

    def write(self, n: Network) -> None:
        stored = {
            "format_version": store.FORMAT_VERSION,
            "status": self.status,
            "total_cost": self.total_cost,
            "lower_bound": json_number(self.lower_bound),
            "mode": self.mode,
            "method": self.method,
            "method_reason": self.method_reason,
            "solver": dict(self.solver),
            "model_options": _stated(self.model),
        }
        if self.hours is not None:
            stored["hours"] = self.hours.packed()
        if self.outages is not None:
            stored["outages"] = store.pack(self.outages)
        if self.is_hedged:
            stored["is_hedged"] = True
        if self.adequacy is not None:
            stored["adequacy"] = store.pack(self.adequacy.astype({"is_met": int}))
            stored["cost_without_standard"] = json_number(self.cost_without_standard)
        n.meta = {**n.meta, store.RESULT_KEY: stored}

    @classmethod
    def read(cls, n: Network) -> PlanRecord:
        stored = store.section(n, store.RESULT_KEY)
        return cls(
            status=stored["status"],
            total_cost=stored["total_cost"],
            lower_bound=-math.inf if stored["lower_bound"] is None else stored["lower_bound"],
            mode=stored["mode"],
            method=stored["method"],
            method_reason=stored["method_reason"],
            solver=stored["solver"],
            model=stored_options(n),
            hours=Accounts.unpacked(stored["hours"]) if "hours" in stored else None,
            outages=store.unpack(stored["outages"]) if "outages" in stored else None,
            is_hedged=stored.get("is_hedged", False),
            adequacy=store.unpack(stored["adequacy"]) if "adequacy" in stored else None,
            cost_without_standard=math.nan
            if (without := stored.get("cost_without_standard")) is None
            else without,
        )


def has_record(n: Network) -> bool:
    """Whether the network holds a record, and no other solve has since replaced its results."""
    recorded = store.section(n, store.RESULT_KEY).get("total_cost")
    if recorded is None or not n.is_solved:
        return False
    return math.isclose(recorded, n.objective + (n.objective_constant or 0.0), rel_tol=1e-12)


def _stated(options: ModelOptions) -> dict[str, Any]:
    """As JSON, those that are not the default. `model_kwargs` change how a model is held, not what it is."""
    stated = {
        one.name: value
        for one in fields(options)
        if one.name != "model_kwargs" and repr(value := getattr(options, one.name)) != repr(one.default)
    }
    return json.loads(json.dumps(stated, default=_plain))


def _plain(value: Any) -> Any:
    if is_dataclass(value) and not isinstance(value, type):
        return asdict(value)
    if isinstance(value, Mapping):
        return dict(value)
    return value.tolist() if hasattr(value, "tolist") else list(value)


def json_number(value: float) -> float | None:
    """JSON has no infinity and no NaN."""
    return float(value) if math.isfinite(value) else None
