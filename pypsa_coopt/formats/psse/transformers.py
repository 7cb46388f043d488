"""Transformers as branches on the system's base.

PSS/E puts a winding's turns ratio t between its bus and the impedance. At 1 per unit, two windings carry

    flow = (angle_1 - angle_2 - shift) / (x * t_1 * t_2)

Three windings meet at a star bus, each with its share of the impedances that were measured in pairs.
"""

import math
from dataclasses import dataclass

import numpy as np

from pypsa_coopt.formats.powerflow.system import LARGEST
from pypsa_coopt.formats.psse.case import PsseCase, Transformer
from pypsa_coopt.formats.psse.record import Record

_PAIRS = ("1-2", "2-3", "3-1")
_STATUS_WITH_WINDING_OUT = (4, 2, 3)
_TURNS_RATIOS = (0.5, 1.5)
"""A correction table that reaches beyond these is one of angles."""


@dataclass(frozen=True)
class Branch:
    """A line, a switching device, a transformer of two windings, or one winding of three."""

    name: str
    origin: str
    bus0: str
    bus1: str
    impedance: complex
    rated_by: Record
    """The record that holds its ratings."""
    in_service: bool
    transformer: bool = False
    tap: float = 1.0
    shift: float = 0.0
    outage_group: str = ""


def buses_of(transformer: Transformer) -> list[str]:
    return [transformer.general.bus(end) for end in "IJK"[: len(transformer.windings)]]


def name_of(transformer: Transformer) -> str:
    return "-".join([*buses_of(transformer), transformer.general.texts["CKT"]])


def star_bus(transformer: Transformer) -> str:
    return f"star {name_of(transformer)}"


def as_branches(transformer: Transformer, case: PsseCase, kv: dict[str, float]) -> list[Branch]:
    general, windings, buses = transformer.general, transformer.windings, buses_of(transformer)
    ratios = [_ratio(w, general["CW"], kv[bus]) for w, bus in zip(windings, buses, strict=True)]
    factors = [_correction(w, ratio, case) for w, ratio in zip(windings, ratios, strict=True)]
    name = name_of(transformer)
    if len(windings) == 2:
        return [
            Branch(
                name=name,
                origin=general.place.origin,
                bus0=buses[0],
                bus1=buses[1],
                impedance=_impedance(transformer, "1-2", case) * factors[0] * ratios[1] ** 2,
                rated_by=windings[0],
                in_service=general["STAT"] != 0,
                transformer=True,
                tap=ratios[0] / ratios[1],
                shift=windings[0]["ANG"],
            )
        ]
    in_pairs = np.array([_impedance(transformer, pair, case) for pair in _PAIRS])
    impedances = _star(in_pairs * factors) if general["ZCOD"] else _star(in_pairs) * factors
    return [
        Branch(
            name=f"{name} winding {index + 1}",
            origin=general.place.origin,
            bus0=buses[index],
            bus1=star_bus(transformer),
            impedance=impedances[index],
            rated_by=winding,
            in_service=general["STAT"] not in (0, _STATUS_WITH_WINDING_OUT[index]),
            transformer=True,
            tap=ratios[index],
            shift=winding["ANG"],
            outage_group=name,
        )
        for index, winding in enumerate(windings)
    ]


def no_load_mw(transformer: Transformer, base_mva: float, kv: dict[str, float]) -> float:
    """What the core draws at the first bus. CM 1 gives it per unit, and 2 in watts at the rated voltage."""
    general = transformer.general
    if general["CM"] == 1:
        return general["MAG1"] * base_mva
    bus_kv, rated_kv = kv[general.bus()], transformer.windings[0]["NOMV"]
    known = min(bus_kv, rated_kv) > 1 / LARGEST
    return general["MAG1"] / 1e6 * ((bus_kv / rated_kv) ** 2 if known else 1.0)


def _star(in_pairs: np.ndarray) -> np.ndarray:
    z12, z23, z31 = in_pairs
    return np.array([z12 + z31 - z23, z12 + z23 - z31, z23 + z31 - z12]) / 2


def _ratio(winding: Record, code: float, bus_kv: float) -> float:
    """Per unit of the bus's voltage. CW 1 gives that, 2 gives kV, and 3 per unit of the rated voltage."""
    given, rated_kv = winding["WINDV"], winding["NOMV"]
    if given < 1 / LARGEST:  # Left out, or the 0 that MATPOWER writes for a ratio of 1.
        given = bus_kv if code == 2 else 1.0
    if code == 1 or (code == 3 and not rated_kv):
        return given
    winding_kv = given if code == 2 else given * rated_kv
    if min(bus_kv, winding_kv) < 1 / LARGEST:
        cause = f"with CW {code:g}, this winding and its bus (BASKV) each need a voltage above 0"
        raise winding.place.error(cause, "WINDV")
    return winding_kv / bus_kv


def _impedance(transformer: Transformer, pair: str, case: PsseCase) -> complex:
    """CZ 1 is on the system's base, and 2 on the pair's own. 3 gives watts of loss, and the magnitude."""
    record, code = transformer.impedances, transformer.general["CZ"]
    r, x, own_base = record[f"R{pair}"], record[f"X{pair}"], record[f"SBASE{pair}"]
    if code == 1:
        return complex(r, x)
    if math.isnan(own_base):
        own_base = case.base_mva
    if own_base < 1 / LARGEST:
        raise record.place.error("must be above 0", f"SBASE{pair}")
    if code == 3:
        r = r / 1e6 / own_base
        if abs(r) > x:
            cause = f"with CZ 3, the impedance must be at least its resistance of {abs(r):.6g} per unit"
            raise record.place.error(cause, f"X{pair}", x)
        x = math.sqrt(x**2 - r**2)
    return complex(r, x) * case.base_mva / own_base


def _correction(winding: Record, ratio: float, case: PsseCase) -> complex:
    """The factor on the impedance at the present tap. Beyond the table's ends, their factors hold."""
    if not winding["TAB"]:
        return 1.0
    table = case.corrections.get(int(winding["TAB"]))
    if table is None or not len(table.at) or (np.diff(table.at) < 0).any():
        cause = "no impedance correction table with points in rising order has this number"
        raise winding.place.error(cause, "TAB", winding["TAB"])
    by_angle = table.at[0] < _TURNS_RATIOS[0] or table.at[-1] > _TURNS_RATIOS[1]
    return complex(np.interp(winding["ANG"] if by_angle else ratio, table.at, table.factors))
