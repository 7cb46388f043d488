"""Two-terminal DC lines, with line-commutated or voltage-source converters."""

import math
from dataclasses import dataclass

from pypsa_coopt.formats.powerflow.system import LARGEST
from pypsa_coopt.formats.psse.case import DcLine

_POWER_CONTROL, _MW_CONTROL = 1, 2


@dataclass(frozen=True)
class Link:
    """Megawatts are those that leave `bus0`."""

    name: str
    origin: str
    bus0: str
    bus1: str
    in_service: bool
    p_min: float
    p_max: float
    dispatch: float
    efficiency: float
    is_rated: bool
    """If not, its schedule stands for its rating."""


def line_commutated(line: DcLine) -> Link:
    """From the rectifier to the inverter, with the share that the line loses at its schedule."""
    general = line.general
    sent, received = _scheduled_mw(line) if general["MDC"] and general["SETVL"] else (0.0, 0.0)
    return Link(
        name=general.texts["NAME"] or "DC line",
        origin=general.place.origin,
        bus0=line.converters[0].bus(),
        bus1=line.converters[1].bus(),
        in_service=general["MDC"] != 0,
        p_min=0.0,
        p_max=sent,
        dispatch=sent,
        efficiency=received / sent if sent else 1.0,
        is_rated=False,
    )


def _scheduled_mw(line: DcLine) -> tuple[float, float]:
    """At the rectifier and at the inverter. VSCHD holds at RCOMP ohms from the inverter.

    SETVL is in amperes or in MW, which are the rectifier's if positive and the inverter's if negative.
    """
    general = line.general
    kv, setting = general["VSCHD"], general["SETVL"]
    rectifier_ohms, inverter_ohms = general["RDC"] - general["RCOMP"], -general["RCOMP"]
    if general["MDC"] == _POWER_CONTROL:
        # The smaller root of MW = (kV + ohms * kA) * kA.
        square = kv**2 + 4 * (rectifier_ohms if setting > 0 else inverter_ohms) * abs(setting)
        ka = 2 * abs(setting) / (kv + math.sqrt(square)) if square > 0 else 0.0
    else:
        ka = abs(setting) / 1000
    sent, received = (kv + rectifier_ohms * ka) * ka, (kv + inverter_ohms * ka) * ka
    if not 0 < received <= sent < LARGEST:
        cause = "the line cannot carry this at its scheduled voltage VSCHD"
        raise general.place.error(cause, "SETVL", setting)
    return sent, received


def voltage_source(line: DcLine) -> Link:
    """Either way and without losses, up to the rating of the smaller converter."""
    first, second = line.converters
    # DCSET is what the converter that controls MW feeds into the AC grid.
    dispatch = 0.0
    if first["TYPE"] == _MW_CONTROL:
        dispatch = -first["DCSET"]
    elif second["TYPE"] == _MW_CONTROL:
        dispatch = second["DCSET"]
    ratings = [converter["SMAX"] for converter in line.converters if converter["SMAX"]]
    rating = min(ratings, default=abs(dispatch))
    return Link(
        name=line.general.texts["NAME"] or "VSC line",
        origin=line.general.place.origin,
        bus0=first.bus(),
        bus1=second.bus(),
        in_service=all((line.general["MDC"], first["TYPE"], second["TYPE"])),
        p_min=-rating,
        p_max=rating,
        dispatch=dispatch,
        efficiency=1.0,
        is_rated=bool(ratings),
    )
