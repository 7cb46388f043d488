"""How to solve."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pypsa_coopt.errors import InputError

METHODS = ("auto", "direct", "decomposed")
DEFAULT_GAP = 1e-6
MANY_INTEGERS = 500
MANY_INTEGERS_GAP = 5e-4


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

    def __post_init__(self) -> None:
        faults = []
        if self.method not in METHODS:
            faults.append(f"method must be auto, direct or decomposed, not {self.method!r}")
        if self.gap is not None and not 0 <= self.gap < 1:
            faults.append(f"gap must be at least 0 and below 1, not {self.gap}")
        if self.time_limit is not None and (math.isnan(self.time_limit) or self.time_limit < 0):
            faults.append(f"time limit must be 0 seconds or more, not {self.time_limit}")
        if self.workers is not None and self.workers < 1:
            faults.append(f"workers must be 1 or more, not {self.workers}")
        if faults:
            raise InputError("; ".join(faults))

    def gap_for(self, integers: int) -> float:
        """The gap to prove. With many integer decisions, the default of 1e-6 could take days."""
        if self.gap is not None:
            return self.gap
        return MANY_INTEGERS_GAP if integers > MANY_INTEGERS else DEFAULT_GAP
