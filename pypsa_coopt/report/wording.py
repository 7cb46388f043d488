"""Figures as a sentence gives them."""

from __future__ import annotations

import math
from collections.abc import Sequence

from pypsa_coopt.core.money import Currency

MINUS = "\N{MINUS SIGN}"
NBSP = "\N{NO-BREAK SPACE}"


def fixed(value: float, decimals: int, signed: bool = False) -> str:
    """With thousands separators and a true minus sign. What rounds to zero has no sign."""
    rounded = round(value, decimals) + 0.0
    return ("+" if signed and rounded > 0 else "") + f"{rounded:,.{decimals}f}".replace("-", MINUS)


def significant(value: float, digits: int = 3) -> str:
    """At least `digits` significant digits, without trailing zeros after the point."""
    magnitude = math.floor(math.log10(abs(value))) if value else 0
    text = fixed(value, min(max(digits - 1 - magnitude, 0), 9))
    return text.rstrip("0").rstrip(".") if "." in text else text


def scaled(value: float, units: Sequence[str], digits: int = 3) -> str:
    """In the largest of `units`, which are a thousand apart, that leaves at least 1."""
    rounded = abs(float(f"{value:.{digits}g}"))
    step = sum(rounded >= 1000.0**power for power in range(1, len(units)))
    return f"{significant(value / 1000.0**step, digits)}{NBSP}{units[step]}"


def money(value: float, currency: Currency) -> str:
    size = abs(value)
    amount = significant(size) if size < 999_500 else scaled(size / 1e6, ("million", "billion", "trillion"))
    return (MINUS if value < 0 else "") + currency.labelled(amount, NBSP)


def power(mw: float) -> str:
    return scaled(mw, ("MW", "GW"))


def energy(mwh: float) -> str:
    return scaled(mwh, ("MWh", "GWh", "TWh"))


def percent(share: float, digits: int = 2) -> str:
    """A share just short of the whole never reads as 100%."""
    if not math.isfinite(share):
        return "undefined"
    while digits < 5 and share < 1 and significant(100 * share, digits) == "100":
        digits += 1
    return f"{significant(100 * share, digits)}%"


def gap(relative: float) -> str:
    """A proven gap. Below a billionth, it is rounding error."""
    if not math.isfinite(relative):
        return "none proven"
    return percent(relative) if relative >= 1e-9 else "0%"


def stopped(status: str) -> str:
    """Why a plan is not proven optimal, to follow its name."""
    return "stopped at the time limit" if status == "time_limit" else "is only known to be feasible"


def listing(items: Sequence[str], most: int = 4) -> str:
    shown = [*items[:most], f"{len(items) - most} more"] if len(items) > most else list(items)
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def count(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def in_year(year: int) -> str:
    """A network without periods or dates has the year 0, which is not worth a mention."""
    return f" in {year}" if year else ""


def quoted(name: object) -> str:
    return f"\N{LEFT DOUBLE QUOTATION MARK}{name}\N{RIGHT DOUBLE QUOTATION MARK}"


def shortened(name: str, most: int) -> str:
    return name if len(name) <= most else name[: most - 1] + "\N{HORIZONTAL ELLIPSIS}"
