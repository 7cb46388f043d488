"""A chart of lines and areas."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_coopt.report import wording
from pypsa_coopt.report.page.charts import round_ticks

Ticks = list[tuple[float, str]]


@dataclass(frozen=True)
class Curve:
    label: str
    colour: str
    points: str
    """As SVG has them, in a square of 100."""
    is_area: bool = False


@dataclass(frozen=True)
class Curves:
    title: str
    unit: str
    curves: list[Curve]
    ticks: Ticks
    across: Ticks
    across_title: str
    caption: str = ""


def scale_for(low: float, high: float) -> list[float]:
    return round_ticks(min(low, 0.0), high if high > 1e-6 else 1.0)


def _heights(values: Sequence[float] | np.ndarray | pd.Series, scale: Sequence[float]) -> np.ndarray:
    return np.asarray(100 * (scale[-1] - np.asarray(values, dtype=float)) / (scale[-1] - scale[0]))


def tick_labels(scale: list[float]) -> Ticks:
    return [(y, wording.significant(tick, 4)) for y, tick in zip(_heights(scale, scale), scale, strict=True)]


def points(x: np.ndarray | pd.Series, values: np.ndarray | pd.Series, scale: Sequence[float]) -> str:
    pairs = zip(x, _heights(values, scale).clip(min=-1e4), strict=True)
    return " ".join(f"{across:.1f},{height:.1f}" for across, height in pairs if np.isfinite(height))
