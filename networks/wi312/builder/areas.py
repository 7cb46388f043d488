"""Where each bus lies: its area, which bounds the paths, its weather region, and whether it is BPA's."""

import numpy as np
import pandas as pd

# The ReEDS zones of Washington, Oregon, northern Idaho and western Montana.
BPA_ZONES = ("p1", "p2", "p3", "p4", "p5", "p6", "p7", "p14", "p17")

# The first rule that fits names the area. A bus that fits none is in the area named after its state.
AREAS = {
    "Puget": "state == 'WA' and lon < -121 and lat > 46.3",
    "Portland": "state in ('WA', 'OR') and lon < -121.8 and lat > 44.2",
    "Inland": "(state in ('WA', 'ID') and lon > -118.3 and lat > 47) or (state == 'MT' and lon < -113.5)",
    "ID-West": "(zone == 'p15' or state == 'ID') and lon < -114 and lat < 45.5",
    "Columbia": "state in ('WA', 'OR') or (state == 'ID' and lat > 45.5)",
    "ID-East": "state == 'ID'",
    "NV-South": "zone == 'p13'",
    "NV-North": "state == 'NV' and lat > 37",
    "CA-North": "state == 'CA' and lat > 36.3 and lon < -118.8",
    "CA-Central": "state == 'CA' and lat > 35.1 and lon < -118.8",
    "CA-South": "state == 'CA'",
    "AZ": "state in ('AZ', 'NV')",
    "CO-West": "state == 'CO' and lon < -106.2",
    "CO-East": "state == 'CO'",
    "Four Corners": "state == 'NM' and lon < -107.9 and lat > 35",
    "NM-South": "state in ('NM', 'TX') and lat < 33.6",
    "NM-North": "state == 'NM'",
}

WEATHER_REGIONS = {
    "PNW": "state in ('WA', 'OR') or zone == 'p14'",
    "SNV": "area == 'NV-South'",
    "NNV": "area == 'NV-North'",
    "CALN": "area in ('CA-North', 'CA-Central')",
    "IID": "area == 'CA-South' and lat < 33.5 and lon > -116.2",
    "SDGE": "zone == 'p11'",
    "SCE": "area == 'CA-South'",
    "AZ": "area == 'AZ'",
    "NM": "state == 'TX'",
}

# The load series cover larger zones than the weather regions do.
LOAD_ZONES = {"SNV": "NV", "NNV": "NV", "CALN": "NorCal", "SCE": "SoCal", "SDGE": "SD_IID", "IID": "SD_IID"}


def located(buses: pd.DataFrame) -> pd.DataFrame:
    """The source's buses with `region`, `area`, `weather` and `load_zone`."""
    buses = buses.assign(region=np.where(buses["zone"].isin(BPA_ZONES), "BPA", "non-BPA"))
    buses["area"] = _first_match(buses, AREAS)
    buses["weather"] = _first_match(buses, WEATHER_REGIONS)
    return buses.assign(load_zone=buses["weather"].replace(LOAD_ZONES))


def _first_match(buses: pd.DataFrame, rules: dict[str, str]) -> np.ndarray:
    fits = [np.asarray(buses.eval(rule), dtype=bool) for rule in rules.values()]
    return np.select(fits, list(rules), default=buses["state"].to_numpy(dtype=str))
