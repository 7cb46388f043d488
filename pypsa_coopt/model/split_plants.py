"""Networks of release 0.2, which split a plant that may retire into parts `NAME until YEAR`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pypsa_coopt.core.assets import HELD_COLUMN, RETIRING_COLUMN, is_held, number, solved_size, text
from pypsa_coopt.core.retirement import HELD, SOLVED, store_sizes
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.model.build_limits import limit_groups
from pypsa_coopt.model.expressions import size_dot, zero

if TYPE_CHECKING:
    from linopy import LinearExpression
    from pypsa import Network

_CAPACITY, _YEAR, _CHARGE = "retiring_mw", "retiring_year", "retiring_charge"
"""On a part: its plant's MW, the first planning year without it, and the present cost per MW of that.

The plant itself is the part that stays. Its year and charge are those of the MW that no part holds, which
retire before they serve at all.
"""


def join_plants(n: Network) -> None:
    """Make each plant one asset again, with the dispatch of all its parts, and their size in each year."""
    c = n.c["Generator"]
    if _CAPACITY not in c.static or n.has_scenarios:
        return
    plant = text(c.static, RETIRING_COLUMN)
    plant = plant[plant.isin(c.static.index)]
    names, timeline = plant.index[plant == plant.index], Timeline(n)
    sizes = timeline.active("Generator").mul(solved_size(n, "Generator"), axis=0).groupby(plant).sum()
    held = names[is_held(n, "Generator")[names]]
    if len(held):
        store_sizes(n, "Generator", sizes.loc[held], HELD)
    if n.is_solved:
        store_sizes(n, "Generator", sizes, SOLVED)
        if not c.dynamic["p"].empty:
            joined = timeline.series("Generator", "p").T.groupby(plant).sum().T
            c.dynamic["p"] = joined.combine_first(c.dynamic["p"]).rename_axis(columns="name")
    whole = c.static.loc[names, _CAPACITY]
    undone = {"p_nom": whole, "p_nom_opt": whole * n.is_solved, "p_nom_max": np.inf, HELD_COLUMN: np.nan}
    for column, values in (undone | {"p_nom_extendable": False}).items():
        if column in c.static:
            c.static.loc[names, column] = values
    n.remove("Generator", plant.index.difference(names))
    c.static.drop(columns=[RETIRING_COLUMN, _CAPACITY, _YEAR, _CHARGE], inplace=True)


def define_split_plants(n: Network) -> LinearExpression:
    """sum(size(g, y) for years of retirement y) + size(g) + retired_at_once(g) = capacity(g)

    Stock `n.optimize` builds its model before the parts can be joined. Returns the cost of retiring.
    """
    static = n.c["Generator"].static
    if _CAPACITY not in static:
        return zero(n.model)
    plant, charge = text(static, RETIRING_COLUMN).rename("plant"), number(static, _CHARGE, 0.0)
    limit_groups(n, "Generator", plant, number(static, _CAPACITY))
    at_once = plant.map(charge).fillna(0.0)
    stays = static.index == plant
    all_at_once = float((charge * number(static, _CAPACITY, 0.0))[stays].sum())
    return size_dot(n, "Generator", charge.mask(stays, 0.0) - at_once) + all_at_once
