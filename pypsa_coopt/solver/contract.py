"""What every method offers. Variables and rows are addressed by their linopy labels."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Protocol

import pandas as pd

from pypsa_coopt.solver.deadline import TimeLimit

SAME_COST = 1e-7
"""The share by which two solves of one plan may differ."""
Status = Literal["optimal", "feasible", "time_limit", "infeasible", "unbounded", "failed"]
"""`time_limit` also stands for a plan whose gap could not be closed; see `Outcome.gave_up`.

A `feasible` plan is the end of a search that proves nothing."""


@dataclass(frozen=True)
class Round:
    """Progress after one round, or during a long one."""

    number: int
    lower_bound: float
    upper_bound: float
    seconds: float
    notice: str = ""
    """What the user should hear at once, such as that the whole model is now being solved, and why."""
    estimated_gap: float = math.inf
    """What an interior point has for a gap until it is feasible. It proves nothing."""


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

    @property
    def is_cut_short(self) -> bool:
        return self.status == "time_limit" and not self.gave_up

    def is_dearer_than(self, cost: float) -> bool:
        return self.objective > cost + SAME_COST * abs(cost)


@dataclass
class Timings:
    """Seconds of wall time that the decomposed method has spent so far, over all solves."""

    split: float = 0.0
    subproblems: float = 0.0
    master: float = 0.0
    hours: int = 0
    """How many hours, or other subproblems, have been solved."""
    hours_by_highs: int = 0
    """How many of them the kernel did not solve."""


class Solver(Protocol):
    """Holds one model and solves it any number of times."""

    timings: Timings

    def solve(
        self,
        pinned: pd.Series | None = None,
        *,
        gap: float,
        time_limit: TimeLimit = None,
        progress: Callable[[Round], None] | None = None,
    ) -> Outcome:
        """Solve with the variables labelled in `pinned` held at its values, for this solve only."""

    def write_solution(self) -> None:
        """Put the last solve's values and duals on the linopy model, as `Model.solve` would."""

    def save_state(self, folder: Path) -> None:
        """Store, atomically, what a new solver on the same model needs to carry on identically."""

    def load_state(self, folder: Path) -> None:
        """Carry on from `save_state`."""

    def adopt(self, other: "Solver") -> None:
        """Take over whatever a solver of another model has learnt that holds here too. It may be closed."""

    def start_near(self, decisions: pd.Series) -> None:
        """Have the next solve start from these values by label, which are thought to be nearly optimal."""

    def continue_from(self, other: "Solver") -> None:
        """Take over the cuts of an open solver of the same model, from before rows were added to it."""

    def close(self) -> None:
        """Release workers and memory."""
