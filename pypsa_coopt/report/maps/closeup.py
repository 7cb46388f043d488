"""The part of a base map around one project, with the buses named."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_coopt.report import wording
from pypsa_coopt.report.maps.basemap import Basemap

_ASPECT, _MARGIN, _NARROWEST = 1.5, 1.7, 330.0
_LETTER, _MOST_NAMES = 0.034, 14
"""The height of a name, as a share of the view's width."""


@dataclass(frozen=True, eq=False)
class Closeup:
    """In the base map's units."""

    view: tuple[float, float, float, float]
    """Left, top, width and height."""
    lines: np.ndarray
    """The project's, as pairs of points."""
    labels: list[tuple[str, float, float, bool]]
    """A name, its centre, and whether it is that of one of the project's ends."""

    @property
    def letter(self) -> float:
        return _LETTER * self.view[2]


def closeup(base: Basemap, ends: pd.DataFrame) -> Closeup:
    """`ends` has the two buses of each of the project's lines."""
    lines = np.stack([base.at(ends[end]) for end in ends], axis=1)
    low, high = lines.min(axis=(0, 1)), lines.max(axis=(0, 1))
    width = max(_MARGIN * max(high[0] - low[0], _ASPECT * (high[1] - low[1])), _NARROWEST)
    centre, size = (low + high) / 2, np.array([width, width / _ASPECT])
    own, letter = pd.unique(ends.to_numpy().ravel()).tolist(), _LETTER * width
    nearest = ((base.buses - centre) ** 2).sum(axis=1).sort_values(kind="stable").index.drop(own)
    placed: list[tuple[str, float, float, bool]] = []
    for bus in [*own, *nearest[: 4 * _MOST_NAMES]]:
        name, (x, y) = wording.shortened(bus, 18), base.at(pd.Index([bus]))[0]
        half, away = 0.32 * letter * len(name), 1 if y >= centre[1] else -1
        for step in (1, -1, 2, -2) if bus in own else (1, -1):
            at = y + step * away * 1.05 * letter
            is_inside = bus in own or (np.abs([x, at] - centre) + np.array([half, letter]) < size / 2).all()
            is_free = all(
                abs(at - v) > letter or abs(x - u) > half + 0.36 * letter * len(other)
                for other, u, v, _ in placed
            )
            if is_inside and is_free and len(placed) < max(_MOST_NAMES, len(own)):
                placed.append(
                    (
                        name,
                        float(np.clip(x, *(centre[0] + side * (width / 2 - half) for side in (-1, 1)))),
                        at,
                        bus in own,
                    )
                )
                break
    left, top = centre - size / 2
    return Closeup((left, top, *size), lines, placed)
