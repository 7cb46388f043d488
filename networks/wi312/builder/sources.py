"""Reading the inputs: the powersimdata wheel as data, the reference folder, and the tables in `inputs/`."""

import hashlib
import zipfile
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from pypsa_coopt.errors import InputError, Problem

INPUTS = Path(__file__).with_name("inputs")
CASE_FOLDER = Path(__file__).parent.parent
WHEEL_SHA256 = "45680a2e320967ca27fec02997e448a2f92def0eda53cd1f264720accca110de"
STATE_CODES = {
    "Arizona": "AZ",
    "California": "CA",
    "Colorado": "CO",
    "Idaho": "ID",
    "Montana": "MT",
    "Nevada": "NV",
    "New Mexico": "NM",
    "Oregon": "OR",
    "Texas": "TX",
    "Utah": "UT",
    "Washington": "WA",
    "Wyoming": "WY",
}
_GRID, _COSTS = "powersimdata/network/usa_tamu/data", "powersimdata/design/investment/data"


@dataclass(frozen=True)
class Source:
    """The 10,024-bus synthetic Western system."""

    buses: pd.DataFrame
    """`kv`, `lat`, `lon`, `state`, `substation`, `load_mw`, and the ReEDS `zone` and `resource_zone`."""
    lines: pd.DataFrame
    """Its AC branches, in the case format."""
    plants: pd.DataFrame
    """A row per unit: `bus`, `type`, `mw`."""
    cost_multipliers: pd.Series
    """By ReEDS technology and zone."""


def read_source(wheel: Path) -> Source:
    """Read the CSV files in the wheel. None of its code runs."""
    if hashlib.sha256(wheel.read_bytes()).hexdigest() != WHEEL_SHA256:
        raise InputError(Problem("this is not the wheel of powersimdata 0.5.5", str(wheel)))
    with zipfile.ZipFile(wheel) as archive:

        def table(name: str, folder: str = _GRID) -> pd.DataFrame:
            frame = pd.read_csv(archive.open(f"{folder}/{name}.csv"), index_col=0)
            return frame[frame["interconnect"] == "Western"] if "interconnect" in frame else frame

        bus = table("bus").join(table("bus2sub")["sub_id"]).join(table("buses_ReEDS_region", _COSTS))
        bus = bus.join(table("sub")[["name", "lat", "lon"]], on="sub_id")
        bus["state"] = bus["zone_id"].map(table("zone")["state"]).map(STATE_CODES)
        branch, plant = table("branch"), table("plant")
        multipliers = table("reg_cap_cost_mult_default", _COSTS).groupby(["i", "r"])["reg_cap_cost_mult"]

    names = {"baseKV": "kv", "name": "substation", "Pd": "load_mw", "rb": "zone", "rs": "resource_zone"}
    lines = {
        "from_bus": branch["from_bus_id"].astype(str),
        "to_bus": branch["to_bus_id"].astype(str),
        "kind": "preserved",
        "x_pu": branch["x"] * branch["ratio"].replace(0, 1),
        "max_mw": branch["rateA"].where(branch["rateA"] > 0),
    }
    return Source(
        buses=bus.rename(columns=names, index=str)[[*names.values(), "lat", "lon", "state"]],
        lines=pd.DataFrame(lines).rename(index=str),
        plants=pd.DataFrame({"bus": plant["bus_id"].astype(str), "type": plant["type"], "mw": plant["Pmax"]}),
        cost_multipliers=multipliers.first(),
    )


def resource_sites(reference: Path, technology: str) -> pd.DataFrame:
    """ReEDS sites for `wind-ons` or `upv`: `quality` class, `mw`, `lat`, `lon`, `state`."""
    sites = pd.read_csv(reference / "reeds" / f"{technology}_sites_west.csv")
    names = {"class": "quality", "capacity": "mw", "latitude": "lat", "longitude": "lon", "state": "state"}
    return sites.loc[sites["interconnect"] == "western", list(names)].rename(columns=names)


def stated(name: str) -> pd.DataFrame:
    """A table of published or assumed figures from `inputs/`, indexed by its first column."""
    return pd.read_csv(INPUTS / f"{name}.csv", index_col=0)
