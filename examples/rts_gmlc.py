"""From a download of RTS-GMLC, with its 8,784 hours, to a study.

    git clone https://github.com/GridMod/RTS-GMLC
    python examples/rts_gmlc.py RTS-GMLC rts

With --tables after them, it only writes the tables, to which examples/rts_projects adds named projects.
The grid, the fleet and the hours are NREL's (Barrows et al. 2020). Everything about the future is assumed
here, so the result shows the method and is no forecast. The case stays in the second folder, to edit.
"""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

import pypsa_coopt as co

SETTINGS = """\
name = "RTS-GMLC"
years = [2020, 2030]
lead_time = 0
final_years = 25
discount_rate = 0.05
base_mva = 100
value_of_lost_load = 10000
reserve_margin = 0.15
reserve_shortage_penalty = 150000
curtailment_penalty = 0
carbon_price_2030 = 58
rescale_profiles = true
note = "RTS-GMLC is a test system. Its load growth, carbon price, credits and candidates are assumed."
"""
GROWTH = 1.3
TONS_PER_POUND = 0.000453592
CREDITS = {"Wind": 0.15, "Solar PV": 0.3, "Solar RTPV": 0.3, "CSP": 0.5, "Hydro": 0.8}
# Dollars per MW and per MW-year, rounded from NREL's 2018 Annual Technology Baseline.
CANDIDATES = {"Wind": (1_440_000, 50_000), "Solar PV": (1_080_000, 8_000), "Gas CC": (1_050_000, 11_000)}
SERIES = ("wind", "pv", "rtpv", "hydro", "Natural_Inflow")


def read(download: Path, name: str) -> pd.DataFrame:
    """A file from RTS-GMLC's own layout, or from a flat folder."""
    for pattern in (name, f"**/SourceData/{name}", f"**/timeseries_data_files/*/{name}"):
        for path in sorted(download.glob(pattern)):
            return pd.read_csv(path)
    sys.exit(f"{download} has no {name}. Give the folder of https://github.com/GridMod/RTS-GMLC.")


def grid_tables(download: Path) -> dict[str, pd.DataFrame]:
    bus, ac, dc = (read(download, name) for name in ("bus.csv", "branch.csv", "dc_branch.csv"))
    buses = bus.rename(columns={"Bus ID": "bus", "BaseKV": "kv", "lng": "lon"})[["bus", "kv", "lat", "lon"]]
    ac = ac.assign(kind="preserved", x_pu=ac["X"] * ac["Tr Ratio"].replace(0, 1), r_pu=ac["R"])
    ac = ac.rename(columns={"Cont Rating": "max_mw", "LTE Rating": "emergency_mw"})
    lines = pd.concat([ac, dc.assign(kind="dc", max_mw=dc["MW Load"])])
    lines = lines.rename(columns={"UID": "line", "From Bus": "from_bus", "To Bus": "to_bus"})
    area = "area " + bus["Area"].astype(str)
    loads = buses[["bus"]].assign(load=buses["bus"], mw=bus["MW Load"], profile=area)
    return {
        "buses": buses.assign(region=area),
        "lines": lines[["line", "from_bus", "to_bus", "kind", "x_pu", "r_pu", "max_mw", "emergency_mw"]],
        "loads": loads.assign(mw_2030=GROWTH * loads["mw"])[loads["mw"] > 0],
    }


def hourly_table(download: Path, units: pd.DataFrame, loads: pd.DataFrame) -> pd.DataFrame:
    """The files are in MW, and profiles are shares. The solar tower runs on its inflow, with no storage."""
    output = pd.concat([read(download, f"DAY_AHEAD_{name}.csv").iloc[:, 4:] for name in SERIES], axis=1)
    demand = read(download, "DAY_AHEAD_regional_Load.csv").iloc[:, 4:].add_prefix("area ")
    shares = (output / units["PMax MW"][output.columns]).clip(upper=1)
    return shares.join(demand / loads.groupby("profile")["mw"].sum())


def plant_tables(units: pd.DataFrame, profiles: pd.Index) -> dict[str, pd.DataFrame]:
    """Thermal units get their heat rate at full output. Candidates stand at the buses of their own kind."""
    burns = units["Fuel Price $/MMBTU"] > 0
    steps = units.filter(like="Output_pct").diff(axis=1).fillna({"Output_pct_0": units["Output_pct_0"]})
    heat_rate = (steps * units.filter(like="HR_").to_numpy()).sum(axis=1) / 1000
    generators = pd.DataFrame(
        {
            "generator": units.index,
            "bus": units["Bus ID"],
            "technology": units["Category"],
            "capacity_mw": units["PMax MW"],
            "heat_rate": heat_rate.where(burns),
            "fuel": units["Fuel"].where(burns),
            "vom": units["VOM"],
            "profile": units.index.where(units.index.isin(profiles)),
        }
    )
    kinds = units.groupby("Category")["Emissions CO2 Lbs/MMBTU"].first()
    technologies = pd.DataFrame({"technology": kinds.index, "emission_rate": kinds * TONS_PER_POUND}).assign(
        kind=["curtailable" if name in CREDITS else "dispatchable" for name in kinds.index],
        capacity_credit=[CREDITS.get(name, 1) for name in kinds.index],
    )
    sites = generators[generators["technology"].isin(CANDIDATES)].drop_duplicates(["bus", "technology"])
    candidates = sites.drop(columns="capacity_mw").assign(generator="new " + sites["generator"], max_mw=1500)
    candidates[["capex", "fom"]] = [CANDIDATES[name] for name in sites["technology"]]
    fuels = units[burns].groupby("Fuel")["Fuel Price $/MMBTU"].first().rename_axis("fuel").rename("price")
    return {
        "generators": generators,
        "candidate_generators": candidates,
        "technologies": technologies,
        "fuels": fuels.reset_index(),
    }


def write_tables(download: Path, folder: Path) -> None:
    units = read(download, "gen.csv").set_index("GEN UID")
    # A case has no storage that it dispatches, so the one 50 MW battery is left out.
    units = units[~units["Category"].isin(["Sync_Cond", "Storage"])]
    tables = grid_tables(download)
    tables["hourly"] = hourly_table(download, units, tables["loads"])
    tables |= plant_tables(units, tables["hourly"].columns)
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    (folder / "case.toml").write_text(SETTINGS, encoding="utf-8")


def run(*arguments: object) -> None:
    """The same as typing `pypsa-coopt ...`."""
    if status := subprocess.call([sys.executable, "-m", "pypsa_coopt", *map(str, arguments)]):
        sys.exit(status)


def main(download: Path, out: Path, iterations: int = 10) -> co.Study:
    with TemporaryDirectory() as scratch:
        write_tables(download, Path(scratch))
        run("init", f"{scratch}/with-lines", "--from", scratch)
        run("cluster", f"{scratch}/with-lines", out)
    return co.read_case(out).coopt.compare(iterations=iterations)


if __name__ == "__main__":
    match sys.argv[1:]:
        case [download, out, "--tables"]:
            Path(out).mkdir()
            write_tables(Path(download), Path(out))
        case [download, out]:
            print(main(Path(download), Path(out)))
        case _:
            sys.exit(__doc__)
