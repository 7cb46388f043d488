import warnings
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import LineCollection
from matplotlib.text import Text
from pytest import approx
from report_cases import NOTE, odd_names, remote_wind, stopped_early

from pypsa_coopt import InputError
from pypsa_coopt.report.maps import basemap, layout
from pypsa_coopt.report.maps.figures import plot_map
from pypsa_coopt.report.maps.scenes import Scale, atlas_of
from pypsa_coopt.report.maps.symbols import symbols_for
from pypsa_coopt.report.results import Scenario


def texts(figure):
    return [text.get_text().replace("\N{NO-BREAK SPACE}", " ") for text in figure.findobj(Text)]


def base_of(points, ends=()):
    ends = np.array(ends, dtype=int).reshape(-1, 2)
    buses = pd.DataFrame(points, columns=["x", "y"], dtype=float).rename(index=str)
    return basemap._basemap(buses, ends, np.ones(len(ends), dtype=bool), in_degrees=True)


def test_a_study_has_three_panels_a_legend_and_borders():
    figure = plot_map(remote_wind())
    shown = texts(figure)
    assert len(figure.axes) == 3
    assert {"Co-optimized", "Sequential", "Difference", "Wind", "Nothing new in service"} <= set(shown)
    assert "+30 MW generation, +30 MW transmission" in shown
    assert any("Natural Earth" in text for text in shown)
    new = [
        [c for c in ax.collections if isinstance(c, LineCollection) and c.zorder == 3] for ax in figure.axes
    ]
    assert list(map(len, new)) == [1, 0, 1]


@pytest.mark.slow
def test_a_year_shows_what_is_in_service_by_then():
    (sheet,) = atlas_of([Scenario.of(odd_names())]).sheets
    assert [sheet.panels[year][0].lines.sum() for year in (2030, 2031)] == approx([0, 30])
    assert sheet.years == [2031]
    assert "The plans agree" in texts(plot_map(odd_names(), year=2030))
    with pytest.raises(InputError, match="choose from 2030, 2031"):
        plot_map(odd_names(), year=2040)


@pytest.mark.slow
def test_names_stay_text_in_every_format(tmp_path):
    figure = plot_map(stopped_early(odd_names()))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for suffix in ("png", "svg", "pdf"):
            figure.savefig(tmp_path / f"map.{suffix}", dpi=40)
    assert ElementTree.parse(tmp_path / "map.svg").getroot().tag.endswith("svg")
    assert (tmp_path / "map.pdf").read_bytes().startswith(b"%PDF")
    assert {"$x$", NOTE, "NOT PROVEN OPTIMAL: a plan stopped at the time limit."} <= set(texts(figure))


def test_the_grid_view_marks_regions():
    assert {"West (1)", "East (1)", "2 buses, 1 corridor"} <= set(texts(plot_map(remote_wind(), view="grid")))


def test_width_and_area_are_proportional_to_capacity():
    lines, plants = Scale(8000, 2, 20, 1.0), Scale(8000, 5, 34, 0.5)
    assert lines.size(np.array([8000, -4000, 1])) == approx([20, 10, 2])
    assert plants.size(2000) == approx(17)
    assert lines.samples == [5000, 2000, 1000]


def test_thinning_keeps_the_largest_marks_and_says_so():
    atlas = atlas_of([Scenario.of(remote_wind())])
    panel = atlas.sheets[0].panels[2030][0]
    panel.plants["B", "Wind"] = 3.0
    thinned = atlas.thinned(most_marks=4)
    assert [len(atlas.visible(panel)[1]), len(thinned.visible(panel)[1])] == [2, 1]
    assert not atlas.omission and "plants up to 3" in thinned.omission


def test_symbols_are_distinct():
    names = ["onwind", "offwind", "solar", "Gas CT", "Gas CCGT", *"abcdefg"]
    assert len(set(symbols_for(names).values())) == len(names)


@pytest.mark.parametrize(
    ("points", "layers"),
    [
        ([(-123, 50), (-105, 40)], {"land", "countries", "states"}),
        ([(6, 51), (14, 52)], {"land", "countries"}),
        ([(178.4, -18.1), (-179.9, -16.8)], {"land"}),
        ([(-74, 41), (140, 36), (18, -34)], {"land", "countries", "states"}),
        ([(500_000, 4e6), (510_000, 4.1e6)], set()),
        ([(-30, -30), (-29, -31)], set()),
        ([(0, 0), (0, 0), (0, 0)], set()),
        ([(0, 0)], set()),
        ([(7.6, 47.6)], {"land", "countries"}),
    ],
)
def test_any_coordinates_give_a_map_that_holds_every_bus(points, layers):
    base = base_of(points)
    assert {layer for layer, outlines in base.outlines.items() if outlines} == layers
    assert base.buses["x"].between(0, basemap.WIDTH).all() and base.buses["y"].between(0, base.height).all()
    assert not base.buses.duplicated().any()


def test_north_is_up_and_east_is_right_across_the_180th_meridian():
    south_west, north_east = base_of([(178.4, -18.1), (-179.9, -16.8)]).buses.to_numpy()
    assert north_east[0] > south_west[0] and north_east[1] < south_west[1]


def test_mexico_has_its_states():
    assert base_of([(-103.3, 20.7), (-99.1, 19.4)]).outlines["states"]


def test_candidates_shape_a_layout_only_where_they_join_islands():
    ends, existing = np.array([(0, 1), (1, 2), (0, 2), (2, 3)]), np.array([True, True, False, False])
    assert layout.skeleton(4, ends, existing).tolist() == [[0, 1], [1, 2], [2, 3]]


def test_a_bus_without_coordinates_goes_beside_its_neighbour():
    base = base_of([(-122, 47), (-105, 40), (0, 0)], [(0, 1), (1, 2)])
    _, neighbour, placed = base.buses.to_numpy()
    assert 0 < np.linalg.norm(placed - neighbour) < 60
    assert "1 bus" in base.caption


@pytest.mark.parametrize("buses", [12, 400])
def test_a_graph_layout_is_repeatable_and_keeps_neighbours_close(buses):
    ring = np.array([(bus, (bus + 1) % buses) for bus in range(buses)])
    points = layout.graph_layout(buses, ring)
    assert np.array_equal(points, layout.graph_layout(buses, ring))
    assert np.linalg.norm(points[ring[:, 0]] - points[ring[:, 1]], axis=1).max() < 0.3 * np.ptp(points)
