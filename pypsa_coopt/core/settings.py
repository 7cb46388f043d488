"""The settings of a case or a network, typed."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal

import pandas as pd

from pypsa_coopt.core.years import key_by_year

Resolution = Literal["blocks", "days", "hours"]
LIST_MARK = ";"
HORIZON_KEYS = ("years", "lead_time", "final_years", "discount_rate")
HEDGING_KEYS = frozenset({"probability", "commit_until", "commit", "criterion", "risk_weight", "risk_level"})
"""The settings that bear only on a plan for several futures."""


@dataclass(frozen=True, eq=False)
class Settings(Mapping[str, Any]):
    """The checked keys of `case.toml`. An attribute that is not stated has the value that changes nothing.

    As a mapping it holds the stated keys alone, overrides by year included, which is how it is stored.
    Make one with `of` or `changed`, which keep the two views in step.
    """

    name: str = ""
    note: str = ""
    currency: str = "$"
    years: Sequence[int] = ()
    lead_time: int = 0
    final_years: int = 1
    discount_rate: float = 0.0
    annuity_years: int | None = None
    early_retirement: bool = False
    base_mva: float = 100.0
    value_of_lost_load: float | None = None
    reserve_margin: float = 0.0
    reserve_shortage_penalty: float = math.inf
    curtailment_penalty: float = 0.0
    transmission_cost_factor: float = 1.0
    blocks: int = 20
    peak_hours: int = 44
    rescale_profiles: bool = False
    seed: int = 0
    weather_seed: int | None = None
    weather_years: int = 1
    """Where it is not stated, all years of an `hourly` table count."""
    resolution: Resolution = "blocks"
    days: int = 12
    whole_circuits: bool = False
    candidate_kvl: bool = False
    kvl_method: Literal["auto", "exact", "search"] = "auto"
    phase_shifter_cost: float | None = None
    phase_shifter_degrees: float = 30.0
    security: Literal["none", "n-1"] = "none"
    emergency_factor: float = 1.0
    outages: str = ""
    """Names, with `LIST_MARK` between them."""

    contingencies: Literal["ac", "all"] = "ac"
    max_lole: float | None = None
    max_eue_share: float | None = None
    simulated_years: int | None = None
    probability: float | None = None
    commit_until: int | None = None
    commit: Literal["all", "transmission"] = "all"
    criterion: Literal["expected", "regret"] = "expected"
    risk_weight: float = 0.0
    risk_level: float = 0.9

    stated: Mapping[str, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, keys: Mapping[str, Any]) -> Settings:
        typed = {one.name: keys[one.name] for one in fields(cls) if keys.get(one.name) is not None}
        return cls(**typed, stated=dict(keys))

    def changed(self, **keys: Any) -> Settings:
        return self.of({**self.stated, **keys})

    def without(self, *keys: str) -> Settings:
        return self.of({key: value for key, value in self.stated.items() if key not in keys})

    def yearly(
        self, name: Literal["carbon_price", "emission_cap", "renewable_share"], years: Sequence[int]
    ) -> pd.Series:
        """A setting that may change by year; NaN in the years for which none is stated."""
        return key_by_year(self.stated, name, years)

    def __getitem__(self, key: str) -> Any:
        return self.stated[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self.stated)

    def __len__(self) -> int:
        return len(self.stated)


def storage_on_blocks(name: str, has_hours: bool) -> str:
    needs = "" if has_hours else " Both need an `hourly` table."
    return (
        f"Storage ({name!r}) cannot be planned on blocks, which do not keep the order of the hours. "
        f'Set resolution = "days" or resolution = "hours".{needs}'
    )
