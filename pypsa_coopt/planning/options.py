"""How to solve."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from numbers import Real
from typing import TYPE_CHECKING, Any, Protocol

from pypsa_coopt.case.findings import suggestion
from pypsa_coopt.core.settings import Resolution
from pypsa_coopt.errors import InputError
from pypsa_coopt.model.options import ModelOptions, stored_options
from pypsa_coopt.solver.contract import Resources
from pypsa_coopt.solver.routes import METHODS
from pypsa_coopt.solver.tuning import Tuning

if TYPE_CHECKING:
    from pypsa import Network

COOPTIMIZED, GENERATION_ONLY, SEQUENTIAL = "cooptimized", "generation-only", "sequential"
MODES = (COOPTIMIZED, GENERATION_ONLY, SEQUENTIAL)
DEFAULT_GAP, HOURS_GAP, TIED_GAP = 1e-6, 1e-5, 1e-3
MANY_INTEGERS_GAP = 5e-4
DEFAULT_TUNING = Tuning()
_DECIDED = {
    "snapshots": "; a plan covers them all, so choose them first with n.set_snapshots",
    "multi_investment_periods": "; a network with periods is always planned over them",
    "include_objective_constant": "; a plan's cost never includes the capital cost of what exists",
}


class _Planned(Protocol):
    @property
    def network(self) -> Network: ...


@dataclass(frozen=True)
class SolveOptions:
    """The options of `n.coopt.optimize` and `n.coopt.compare`, which document them."""

    method: str = "auto"
    solver_name: str = "highs"
    solver_options: Mapping[str, Any] | None = None
    gap: float | None = None
    time_limit: float | None = None
    workers: int | None = None
    client: Any = None
    progress: bool = True
    model: ModelOptions | None = None
    """None if no option of PyPSA's model was given."""
    tuning: Tuning = field(default_factory=lambda: DEFAULT_TUNING)
    """No option of a public call."""

    @classmethod
    def of(cls, **options: Any) -> SolveOptions:
        """From the keywords of a public call, among which are PyPSA's options of the model."""
        of_model = [one.name for one in fields(ModelOptions)]
        known = [*(one.name for one in fields(cls) if one.name not in ("model", "tuning")), *of_model]
        if unknown := [name for name in options if name not in known]:
            hint = _DECIDED.get(unknown[0]) or suggestion(unknown[0], known)
            raise InputError(
                f"There is no option {unknown[0]!r}{hint or '; the options of a solver go in solver_options'}"
            )
        model = {name: options.pop(name) for name in of_model if name in options}
        return cls(**options, model=ModelOptions(**model) if model else None)

    def for_plan(self, plan: _Planned) -> SolveOptions:
        """For building a plan's model again: unless others were given, with the options it was made with."""
        return self if self.model is not None else replace(self, model=stored_options(plan.network))

    def __post_init__(self) -> None:
        if faults := self._faults():
            raise InputError("; ".join(faults))
        # NumPy's numbers are no JSON, and HiGHS takes no int for a float.
        limit = None if self.time_limit in (None, math.inf) else float(self.time_limit)
        object.__setattr__(self, "time_limit", limit)
        object.__setattr__(self, "gap", None if self.gap is None else float(self.gap))
        object.__setattr__(self, "workers", None if self.workers is None else int(self.workers))

    def _faults(self) -> list[str]:
        faults = []
        if self.method not in METHODS:
            faults.append(f"method must be auto, direct, decomposed or interior, not {self.method!r}")
        if not isinstance(self.solver_name, str):
            faults.append(f"solver_name must be a name such as 'highs', not {self.solver_name!r}")
        if self.solver_options is not None and not (
            isinstance(self.solver_options, Mapping)
            and all(isinstance(key, str) for key in self.solver_options)
        ):
            faults.append(f"solver_options must be a dict of options by name, not {self.solver_options!r}")
        if self.gap is not None and not (isinstance(self.gap, Real) and 0 <= float(self.gap) < 1):
            faults.append(f"gap must be at least 0 and below 1, not {self.gap!r}")
        if self.time_limit is not None and not (
            isinstance(self.time_limit, Real) and float(self.time_limit) >= 0
        ):
            faults.append(f"time limit must be 0 seconds or more, not {self.time_limit!r}")
        if self.workers is not None and not _is_count(self.workers):
            faults.append(f"workers must be 1 or more, and whole, not {self.workers!r}")
        if self.client is not None and not hasattr(self.client, "submit"):
            faults.append(f"client must be a dask.distributed.Client, not {self.client!r}")
        return faults

    @property
    def resources(self) -> Resources:
        return Resources(self.workers, self.client, self.tuning)

    def gap_for(self, integers: int, resolution: Resolution = "blocks", is_tied: bool = False) -> float:
        """The gap to prove. With many integer decisions, the default of 1e-6 could take days."""
        if self.gap is not None:
            return self.gap
        if is_tied:
            return TIED_GAP
        if integers > self.tuning.many_integers:
            return MANY_INTEGERS_GAP
        return HOURS_GAP if resolution == "hours" else DEFAULT_GAP


def check_mode(mode: str) -> None:
    if mode not in MODES:
        raise InputError(f"mode must be one of {', '.join(MODES)}, not {mode!r}")


def check_count(name: str, count: int) -> None:
    if not _is_count(count):
        raise InputError(f"{name} must be 1 or more, and whole, not {count!r}")


def check_callback(callback: object) -> None:
    if callback is not None and not callable(callback):
        raise InputError(f"extra_functionality must be a function of (n, snapshots), not {callback!r}")


def _is_count(value: object) -> bool:
    return isinstance(value, Real) and float(value) >= 1 and float(value).is_integer()
