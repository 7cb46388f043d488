"""WECC paths as cuts of this grid: every AC line from one group of areas to another."""

import pandas as pd

from .grid import Grid
from .sources import stated

# A blank reverse rating would mean the forward one, so a direction that WECC does not rate gets this.
UNRATED_MW = 99_999.0


def build_paths(grid: Grid) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The `paths` and `path_lines` tables."""
    paths, ac = stated("paths").fillna({"reverse_max_mw": UNRATED_MW}), grid.lines[grid.lines["kind"] != "dc"]
    start, end = (ac[side].map(grid.buses["area"]) for side in ("from_bus", "to_bus"))
    members = []
    for path, row in paths.iterrows():
        sending, receiving = row["from_areas"].split("+"), row["to_areas"].split("+")
        along, against = start.isin(sending) & end.isin(receiving), end.isin(sending) & start.isin(receiving)
        if not (along | against).any():
            raise ValueError(f"no line of the reduced grid crosses {path}")
        members += [(path, line, 1 if along[line] else -1) for line in ac.index[along | against]]
    return paths, pd.DataFrame(members, columns=["path", "line", "direction"])
