"""Scenes as the values that the page's SVG templates need."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pypsa_coopt.report import wording
from pypsa_coopt.report.maps.basemap import Basemap
from pypsa_coopt.report.maps.scenes import DIFFERENCE, Atlas, Panel, ScenarioMaps
from pypsa_coopt.report.maps.symbols import SHAPES, Symbol

_LONGEST_NAME = 48


@dataclass(frozen=True)
class Stroke:
    path: str
    width: float
    is_less: bool
    tip: str


@dataclass(frozen=True)
class Marker:
    symbol: Symbol
    x: float
    y: float
    radius: float
    is_less: bool
    tip: str


def path_data(outlines: Iterable[np.ndarray], closed: bool = False) -> str:
    """The `d` of an SVG path. A tenth of a map unit is finer than any screen."""
    end = "z" if closed else ""
    return "".join(f"M{' '.join(f'{v:g}' for v in np.round(line, 1).ravel())}{end}" for line in outlines)


def dots(base: Basemap) -> str:
    return "".join(f"M{x:.0f} {y:.0f}h0" for x, y in base.buses.to_numpy())


def shape_data(shape: str) -> str:
    return "M" + " ".join(f"{x:.2f} {-y:.2f}" for x, y in SHAPES[shape]) + "z"


def strokes(atlas: Atlas, sheet: ScenarioMaps, panel: Panel, year: int) -> list[Stroke]:
    lines, _ = atlas.visible(panel)
    ends = np.stack([sheet.base.at(lines.index.get_level_values(end)) for end in (0, 1)], axis=1)
    names, amounts = _bus_names(sheet), _amounts(sheet, panel, year, "lines")
    return [
        Stroke(path_data([points]), width, mw < 0, f"{names[start]} to {names[end]}\n{amounts[start, end]}")
        for ((start, end), mw), points, width in zip(
            lines.items(), ends, atlas.line_scale.size(lines.to_numpy()), strict=True
        )
    ]


def markers(atlas: Atlas, sheet: ScenarioMaps, panel: Panel, year: int) -> list[Marker]:
    _, plants = atlas.visible(panel)
    places, radii = atlas.marker_places(sheet.base, plants)
    names, amounts = _bus_names(sheet), _amounts(sheet, panel, year, "plants")
    found = []
    for ((bus, technology), mw), (x, y), radius in zip(plants.items(), places, radii, strict=True):
        tip = f"{wording.shortened(technology, _LONGEST_NAME)} at {names[bus]}\n{amounts[bus, technology]}"
        found.append(Marker(atlas.symbols[technology], x, y, radius, mw < 0, tip))
    return found


def _bus_names(sheet: ScenarioMaps) -> dict[str, str]:
    ledger = sheet.scenario.lead
    located = ledger.has("state")
    return {
        bus: wording.shortened(bus, _LONGEST_NAME) + (f" ({wording.shortened(state, 24)})" if located else "")
        for bus, state in ledger.places["state"].items()
    }


def _amounts(sheet: ScenarioMaps, panel: Panel, year: int, kind: str) -> dict[tuple[str, str], str]:
    """Each mark's MW in words; for a difference, with what each plan builds."""
    own = getattr(panel, kind).to_dict()
    if panel.title != DIFFERENCE:
        return {
            key: f"{wording.power(abs(mw))} {'new' if mw > 0 else 'less than exists'}"
            for key, mw in own.items()
        }
    ours, theirs = (getattr(plan, kind).to_dict() for plan in sheet.panels[year][:2])
    return {
        key: f"{wording.power(abs(mw))} {'more' if mw > 0 else 'less'} when co-optimized\n"
        f"{wording.power(ours.get(key, 0.0))} against {wording.power(theirs.get(key, 0.0))}"
        for key, mw in own.items()
    }


def scatter(shape: str, points: np.ndarray, radius: float = 6.5) -> str:
    """One path with a small marker at each point."""
    corners = radius * np.array(SHAPES[shape])[:: 4 if shape == "circle" else 1] * (1, -1)
    outline = "l" + " ".join(f"{step:g}" for step in np.diff(corners, axis=0).round(1).ravel()) + "z"
    return "".join(f"M{x:.0f} {y:.0f}{outline}" for x, y in points + corners[0])
