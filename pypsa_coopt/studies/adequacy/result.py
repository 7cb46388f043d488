"""The adequacy of some plans, as tables."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pypsa_coopt.planning import display
from pypsa_coopt.planning.adequacy.tally import METRICS
from pypsa_coopt.planning.display import significant, with_error

TECHNOLOGY, LINE = "technology", "line"
_KEYS = {"scenario": object, "plan": object, "year": int}
_ESTIMATES = [f"{metric}{part}" for metric in METRICS for part in ("", "_error")]
_BOUNDS = [f"{metric}_upper" for metric in METRICS]
_RISK = dict.fromkeys([*_ESTIMATES, *_BOUNDS, "demand_mwh"], float)
COLUMNS: dict[str, dict[str, type]] = {
    "years": {
        **_KEYS,
        **_RISK,
        **dict.fromkeys(("network_share", "network_share_error", "solved_share"), float),
        "simulated_years": int,
        "standard": object,
        "verdict": object,
    },
    "regions": {**_KEYS, "region": object, **_RISK},
    "buses": {**_KEYS, "bus": object, "lolh": float, "eue": float},
    "calendar": {**_KEYS, "month": int, "hour": int, "lolh": float, "eue": float},
    "credits": {
        **_KEYS,
        "kind": object,
        "name": object,
        "region": object,
        **dict.fromkeys(("in_service_mw", "elcc", "elcc_error", "load_factor"), float),
    },
    "events": {
        **_KEYS,
        "weather_year": int,
        "time": object,
        **dict.fromkeys(
            ("hours", "demand_mw", "capacity_mw", "available_mw", "storage_mw", "shed_mw"), float
        ),
    },
    "basis": {"scenario": object, "plan": object, "text": object},
}
FILES = {name: "adequacy" if name == "years" else f"adequacy_{name}" for name in COLUMNS}


@dataclass(frozen=True, repr=False, eq=False)
class Adequacy(display.Shown):
    """The risk of lost load. Each table starts with `scenario` and `plan`, and then has a planning `year`."""

    years: pd.DataFrame
    """`lolh` in hours, `lole` in days and `eue` in MWh a year, each with its standard `_error`.

    Where no shortfall was seen, each has an `_upper` bound. The `verdict` on the `standard` is `meets` or
    `misses` by two standard errors, or else `within the error`. `network_share` is the share of EUE that
    lines without limits would remove. The `solved_share` of the hours in the `simulated_years`
    needed a solve.
    """
    regions: pd.DataFrame
    """The same estimates for each `region`. Their EUE adds up to the system's."""
    buses: pd.DataFrame
    """`lolh` and `eue` of each `bus` that had a shortfall."""
    calendar: pd.DataFrame
    """The same by `month` and `hour` of the day."""
    credits: pd.DataFrame
    """The marginal `elcc`, with `elcc_error`: the MW of steady load that a MW more carries at equal EUE.

    The `kind` is `technology` or `line`, with its `name` and `in_service_mw`. The load is that of the
    technology's `region`, or of the whole system for a line or a region without load. It is NaN where more
    load would add no risk.
    In a year that is almost never short, they are measured with all loads raised by the `load_factor`.
    """
    events: pd.DataFrame
    """Each year's worst event, step by step: its `weather_year`, `time`, and the step's `hours`; `demand_mw`;
    what plants could give, as `capacity_mw` with none out and as `available_mw`; `storage_mw`; and
    `shed_mw`."""
    basis: pd.DataFrame
    """What was simulated, as `text`."""
    note: str = ""

    def summary(self) -> dict[str, Any]:
        """The `years`, as `pypsa-coopt adequacy --json` prints them."""
        scenarios: dict[str, Any] = {}
        for row in self.years.to_dict("records"):
            figures = {name: row[name] for name in (*_ESTIMATES, *_BOUNDS) if not math.isnan(row[name])}
            scenarios.setdefault(row["scenario"], {}).setdefault(row["plan"], {})[str(row["year"])] = figures
        return {"scenarios": scenarios}

    def _parts(self) -> display.Parts:
        years = self.years
        keys = [key for key in _KEYS if key == "year" or years[key].nunique() > 1]
        above = [f"Adequacy, against an {' or '.join(years['standard'].unique())}"]
        return above, years[keys].join(shown_risk(years)), [*self.basis["text"].unique(), self.note]


def shown_risk(rows: pd.DataFrame) -> pd.DataFrame:
    """Of `years` or `regions`, as text."""
    titles = {"lole": "LOLE (days)", "lolh": "LOLH (hours)", "eue": "EUE (MWh)"}
    shown = pd.DataFrame(
        {
            title: [estimate_text(row, metric) for _, row in rows.iterrows()]
            for metric, title in titles.items()
        },
        rows.index,
    )
    if "verdict" in rows:
        shown["network's share"] = [
            f"{share:.0%}" if math.isfinite(share) else "-" for share in rows["network_share"]
        ]
        shown["simulated years"] = rows["simulated_years"].map("{:,}".format)
        shown["verdict"] = rows["verdict"]
    return shown


def estimate_text(row: pd.Series, metric: str) -> str:
    if math.isfinite(row[f"{metric}_upper"]):
        return f"< {significant(row[f'{metric}_upper'], 2)}"
    return with_error(row[metric], row[f"{metric}_error"])
