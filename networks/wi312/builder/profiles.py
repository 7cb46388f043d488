"""How the profiles of loads and existing plants follow the regional series."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from .areas import LOAD_ZONES
from .sources import stated

# The series are of 2012, a wet year in the Northwest and a dry one in California. Hydro is scaled to the mean
# of that year and of 2019, whose capacity factors these are.
HYDRO_2019 = {
    **dict.fromkeys(("CALN", "SCE", "SDGE", "IID"), 0.41),
    **dict.fromkeys(("NNV", "SNV"), 0.24),
    **{"PNW": 0.36, "AZ": 0.27, "NM": 0.21, "CO": 0.28, "UT": 0.36, "WY": 0.35, "MT": 0.35, "ID": 0.42},
}
HYDRO_GAIN = 2.0
BC_HYDRO, AB_HYDRO = 0.5, 0.26
# These two series run well above the capacity factor that CAISO measures, and are scaled to it.
HIGH_WIND, CAISO_WIND = ("SCE", "IID"), 0.30
STORAGE = {"depth": 0.6, "efficiency": 0.78}
PUMPS = {"scale": 0.55, "gain": -1.0}


def describe_profiles(names: Iterable[str], means: pd.Series) -> dict[str, dict[str, Any]]:
    """A description for each name, which is a kind and a region. `means` are those of the regional series."""
    return {name: _describe(*name.split(maxsplit=1), means=means) for name in sorted(set(names))}


def _describe(kind: str, region: str, *, means: pd.Series) -> dict[str, Any]:
    load = f"load {LOAD_ZONES.get(region, region)}"

    def scaled_to(series: str, mean: float) -> dict[str, Any]:
        return {"series": series, "scale": round(float(mean / means[series]), 4)}

    match kind:
        case "available":
            return {"kind": "scaled", "scale": float(stated("technologies")["availability"][region])}
        case "hydro" if region == "BC":
            return {"kind": "scaled", **scaled_to(load, BC_HYDRO)}
        case "hydro":
            series = "hydro MT" if region == "AB" else f"hydro {region}"
            mean = AB_HYDRO if region == "AB" else (means[series] + HYDRO_2019[region]) / 2
            return {"kind": "load_following", "load": load, "gain": HYDRO_GAIN, **scaled_to(series, mean)}
        case "wind" if region in HIGH_WIND:
            return {"kind": "scaled", **scaled_to(f"wind {region}", CAISO_WIND)}
        case "fixed" | "tracking":
            return {"kind": "solar", "series": f"solar {region}", "mount": kind}
        case "storage":
            return {"kind": "pumped_storage", "load": load, **STORAGE}
        case "pumps":
            return {"kind": "load_following", "load": load, **PUMPS}
    return {"kind": "scaled", "series": f"{kind} {region}"}
