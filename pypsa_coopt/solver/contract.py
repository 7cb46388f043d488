"""What every solver does. Variables and rows are addressed by their linopy labels."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from pypsa_coopt.solver.checkpoint import Origin, State
from pypsa_coopt.solver.deadline import TimeLimit
from pypsa_coopt.solver.tuning import Tuning

SAME_COST = 1e-7
"""The share by which two solves of one plan may differ."""
SMALLEST_GAP = 1e-9
_PRECISION, _SAME_SIZE = 1e-11, 1e-3
Status = Literal["optimal", "feasible", "time_limit", "infeasible", "unbounded", "failed"]
"""`time_limit` also stands for a plan whose gap could not be closed; see `Outcome.gave_up`.

A `feasible` plan is the end of a search that proves nothing."""


def tolerance(gap: float, cost: float, size: float = 0.0) -> float:
    """The gap in money. `size` adds up the magnitudes of the cost's terms, and so bounds its precision."""
    return max(gap * abs(cost), _PRECISION * size, 1e-9)


@dataclass(frozen=True)
class Round:
    """Progress after one round, or during a long one."""

    number: int
    lower_bound: float = -math.inf
    upper_bound: float = math.inf
    notice: str = ""
    """What the user should hear at once, such as that the whole model is now being solved, and why."""
    estimated_gap: float = math.inf
    """What an interior point has for a gap until it is feasible. It proves nothing."""
    stage: str = ""
    """The cheaper model that is being solved for a start, such as a sample of the hours."""
    estimated_cost: float = math.inf
    """Of the best plan in that model."""
    is_milestone: bool = False
    """Whether its plan and its gap are worth a line of their own."""


Report = Callable[[Round], None]


def silence(_: Round) -> None:
    """A `Report` that nobody hears."""


@dataclass(frozen=True)
class Outcome:
    """The end of one solve, in the model's own units."""

    status: Status
    objective: float
    """Of the best feasible point; infinite if there is none."""
    lower_bound: float
    """Proven; minus infinity if nothing is proven."""
    decisions: pd.Series
    """By label, the variables that have no snapshot dimension; empty if there is no feasible point."""
    rounds: int = 0
    message: str = ""
    conflict: tuple[int, ...] = ()
    """For an infeasible model, the labels of rows that cannot all hold."""
    gave_up: bool = False
    """Whether something other than the time stopped it short of the gap. The message says what."""
    costs: tuple[float, ...] = ()
    """Of a plan for several futures, what it costs in each."""

    @property
    def is_cut_short(self) -> bool:
        return self.status == "time_limit" and not self.gave_up

    def is_dearer_than(self, cost: float) -> bool:
        return self.objective > cost + SAME_COST * abs(cost)


def agrees(values: pd.Series | None, pinned: pd.Series | None) -> bool:
    """Whether the values by label include all these pins."""
    if pinned is None or values is None:
        return pinned is None or pinned.empty
    return bool(np.allclose(values.reindex(pinned.index), pinned, atol=_SAME_SIZE))


def cheapest_allowed(plans: Iterable[Outcome], pinned: pd.Series | None) -> Outcome | None:
    allowed = (plan for plan in plans if agrees(plan.decisions, pinned))
    return min(allowed, key=lambda plan: plan.objective, default=None)


@dataclass
class Timings:
    """Seconds of wall time that the decomposed method has spent so far, over all solves."""

    subproblems: float = 0.0
    master: float = 0.0
    hours: int = 0
    """How many hours, or other subproblems, have been solved."""
    hours_by_highs: int = 0
    """How many of them the kernel did not solve."""


@dataclass(frozen=True)
class Resources:
    """What a solver works with. None of it changes what is proven."""

    workers: int | None = None
    """Threads; by default one for each core."""
    client: Any = None
    """A `dask.distributed.Client`, which takes their place."""
    tuning: Tuning = field(default_factory=Tuning)


class Solver(ABC):
    """Holds one model, which must not change meanwhile, and solves it any number of times."""

    def __init__(self) -> None:
        self.timings = Timings()

    @abstractmethod
    def solve(
        self,
        pinned: pd.Series | None = None,
        *,
        gap: float,
        time_limit: TimeLimit = None,
        progress: Report = silence,
        start: pd.Series | None = None,
    ) -> Outcome:
        """Solve with the variables labelled in `pinned` held at its values, for this solve only.

        `start` holds decisions that are thought to be nearly optimal. A solver is free to ignore them.
        """

    @abstractmethod
    def write_solution(self) -> None:
        """Put the last solve's values and duals on the linopy model, as `Model.solve` would."""

    @abstractmethod
    def close(self) -> None:
        """Release workers and memory."""

    @property
    def linear(self) -> Solver:
        """The solver of the linear model that gave the last plan. A driver has others inside it."""
        return self

    def operating_slopes(self) -> pd.Series:
        """By label, how the last solve's operating cost changes with each decision. Not for a driver."""
        raise NotImplementedError

    def part(self, future: int) -> Solver:
        """The solver that holds one future's part of the last plan."""
        return self

    def state(self) -> State:
        """All that a new solver of the same model needs to carry on identically."""
        return {}

    def restore(self, state: State, origin: Origin = "same") -> None:  # noqa: B027
        """Take over whatever holds here of any solver's state. By default, nothing carries over."""
