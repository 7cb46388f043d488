"""Early retirement on the network. An asset stays whole, and has a size for each planning year.

`p_nom_2030_opt` is what a plan leaves of `p_nom` in 2030, and `p_nom_2030_set` holds it there.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_coopt.core.assets import SIZE, number, solved_size
from pypsa_coopt.core.timeline import Timeline

if TYPE_CHECKING:
    from pypsa import Network

SOLVED, HELD = "_opt", "_set"


def size_in(component: str, year: int) -> str:
    return f"{SIZE[component]}_{year}"


def size_columns(static: pd.DataFrame, suffix: str) -> list[str]:
    return list(static.columns[static.columns.astype(str).str.fullmatch(rf"[pe]_nom_\d+{suffix}")])


def stored_sizes(timeline: Timeline, component: str, suffix: str) -> pd.DataFrame:
    """By asset and year, blank where there is none."""
    static = timeline.n.c[component].static
    return pd.DataFrame({year: number(static, size_in(component, year) + suffix) for year in timeline.years})


def solved_sizes(timeline: Timeline, component: str) -> pd.DataFrame:
    """`solved_size` by year, less what has retired early."""
    sizes = stored_sizes(timeline, component, HELD).to_numpy()
    whole = solved_size(timeline.n, component)
    for fallback in (stored_sizes(timeline, component, SOLVED).to_numpy(), whole.to_numpy()[:, None]):
        sizes = np.where(np.isnan(sizes), fallback, sizes)
    return pd.DataFrame(sizes, index=whole.index, columns=timeline.years)


def drop_sizes(n: Network, *suffixes: str) -> None:
    for component in n.all_components & SIZE.keys():
        static = n.c[component].static
        for column in [name for suffix in suffixes for name in size_columns(static, suffix)]:
            del static[column]
