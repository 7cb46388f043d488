"""Which branches of a network are one piece of equipment, and which pieces can fail."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_coopt.core import assets
from pypsa_coopt.errors import InputError, Problem

if TYPE_CHECKING:
    from pypsa import Network

CIRCUITS, EMERGENCY, GROUP = "parallel_circuits", "emergency_mw", "outage_group"
NEVER = "never"
"""The `outage_group` of a branch that is no circuit, such as a switch."""
PART_OF = "part_of"
"""The column that names, on each piece that an importer adds, the branch or unit that it helps to model."""
HELPER = "helper"
"""The carrier of the buses, lines and links that model a phase shift or a one-sided limit."""
SMALLEST_REACTANCE = 1e-10
"""In radians per MW: 1e-8 per unit on 100 MVA. Importers give it to branches that have none."""


def circuits(n: Network, component: str) -> pd.Series:
    """`parallel_circuits`, or else `num_parallel`, which PyPSA reads only with a standard `type`."""
    static = n.c[component].static
    count = assets.number(static, CIRCUITS)
    if not (wrong := count.index[(count <= 0) | np.isinf(count)]).empty:
        raise InputError(
            Problem("must be above 0", f"{component} {name!r}", column=CIRCUITS) for name in wrong
        )
    typed = assets.number(static, "num_parallel").where(assets.text(static, "type") != "")
    return count.fillna(typed.clip(lower=1.0)).fillna(1.0)
