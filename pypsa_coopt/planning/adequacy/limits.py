"""A standard of adequacy, and the verdict on a year."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from pypsa_coopt.core.settings import Settings

MEETS, MISSES, UNCLEAR = "meets", "misses", "within the error"
_ERRORS = 2.0


@dataclass(frozen=True)
class Standard:
    max_lole: float = math.inf
    max_eue_share: float = math.inf

    @classmethod
    def of(cls, settings: Settings) -> Standard | None:
        limits = [
            math.inf if limit is None else limit for limit in (settings.max_lole, settings.max_eue_share)
        ]
        return cls(*limits) if math.isfinite(min(limits)) else None

    @property
    def text(self) -> str:
        lole = f"LOLE of at most {self.max_lole:g} days a year"
        eue = f"EUE of at most {100 * self.max_eue_share:g}% of demand"
        return " and ".join(
            text for text, limit in ((lole, self.max_lole), (eue, self.max_eue_share)) if limit < math.inf
        )

    def is_met(self, year: Any, errors: float = 0.0) -> bool:
        """By the `lole`, `eue` and `demand_mwh` of a year, each raised by so many of its standard errors."""
        eue = year.eue + errors * year.eue_error
        is_eue_met = self.max_eue_share == math.inf or eue <= self.max_eue_share * year.demand_mwh
        return bool(is_eue_met and year.lole + errors * year.lole_error <= self.max_lole)

    def verdict(self, year: Any) -> str:
        return MEETS if self.is_met(year, _ERRORS) else UNCLEAR if self.is_met(year, -_ERRORS) else MISSES


ONE_DAY_IN_TEN_YEARS = Standard(max_lole=0.1)
