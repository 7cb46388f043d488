"""The records of a PSS/E case, whichever file they came from."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from pypsa_coopt.formats.psse.fields import ZERO_IMPEDANCE
from pypsa_coopt.formats.psse.record import Record


@dataclass(frozen=True)
class Transformer:
    general: Record
    impedances: Record
    windings: list[Record]


@dataclass(frozen=True)
class DcLine:
    general: Record
    converters: tuple[Record, Record]


@dataclass(frozen=True)
class Correction:
    """An impedance correction table: complex factors at rising turns ratios or angles."""

    at: np.ndarray
    factors: np.ndarray

    @classmethod
    def of(cls, points: Iterable[tuple[float, complex]]) -> Self:
        """A factor of 0 only fills the table, or ends it."""
        given = [(at, factor) for at, factor in points if factor != 0]
        return cls(np.array([at for at, _ in given]), np.array([factor for _, factor in given]))


@dataclass(frozen=True)
class Substation:
    general: Record
    nodes: list[Record]


@dataclass
class PsseCase:
    base_mva: float = 100.0
    is_marked_as_changes: bool = False
    zero_impedance: float = ZERO_IMPEDANCE
    rating_set_units: list[list[str]] = field(default_factory=list)
    """The fields of each SWDRATNAM record, one of which is the unit of that rating of the switches."""
    buses: list[Record] = field(default_factory=list)
    loads: list[Record] = field(default_factory=list)
    shunts: list[Record] = field(default_factory=list)
    generators: list[Record] = field(default_factory=list)
    rating_sets: list[Record] = field(default_factory=list)
    branches: list[Record] = field(default_factory=list)
    switches: list[Record] = field(default_factory=list)
    transformers: list[Transformer] = field(default_factory=list)
    dc_lines: list[DcLine] = field(default_factory=list)
    vsc_lines: list[DcLine] = field(default_factory=list)
    corrections: dict[int, Correction] = field(default_factory=dict)
    multi_terminal_lines: list[Record] = field(default_factory=list)
    multi_section_lines: list[Record] = field(default_factory=list)
    facts_devices: list[Record] = field(default_factory=list)
    gne_devices: list[Record] = field(default_factory=list)
    induction_machines: list[Record] = field(default_factory=list)
    interfaces: list[Record] = field(default_factory=list)
    substations: list[Substation] = field(default_factory=list)

    def base_kv(self) -> dict[str, float]:
        return {bus.bus(): bus["BASKV"] for bus in self.buses}
