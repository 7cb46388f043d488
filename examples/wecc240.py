"""From the WECC 240-bus system, through MATPOWER's format and a Kron reduction, to a study.

    python examples/wecc240.py FOLDER wecc

FOLDER holds, at any depth, bus.csv, branch.csv, gen.csv, bus_gis.csv and
WECC240_2018_Generation_scheduling.xlsx of https://github.com/eudoxys/wecc240.

The grid, the fleet and its costs are the data set's. It has one
operating point and no future, so the blocks and the candidates are assumed here, and the result shows the
method only. The case stays in the second folder, to edit.
"""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from scipy.io import savemat

import pypsa_coopt as co

BASE_MVA = 100
SETTINGS = (
    "name=WECC 240",
    "note=WECC 240 is a test system. Its operating blocks and candidates are assumed.",
)
# Shares of the data set's load, and of each plant's capacity.
BLOCKS = pd.DataFrame(
    [
        ("peak", 60, 1.15, 0.15, 0.3, 0.85),
        ("day", 3500, 0.85, 0.3, 0.6, 0.45),
        ("calm night", 2600, 0.75, 0.15, 0.0, 0.5),
        ("windy night", 2600, 0.65, 0.6, 0.0, 0.35),
    ],
    columns=["block", "hours", "demand", "Wind", "PV", "Hydro"],
)
WIND_REGIONS = ("RM", "BA", "NW")


def find(download: Path, name: str) -> Path:
    for path in sorted(download.rglob(name), key=lambda path: (len(path.parts), path)):
        return path
    sys.exit(f"{download} has no {name}.")


def write_matpower(download: Path, path: Path) -> None:
    """The files have MATPOWER's columns, but power is per unit; only the ratings are in MW."""
    bus, branch, gen = (pd.read_csv(find(download, f"{name}.csv")) for name in ("bus", "branch", "gen"))
    bus["PD"] *= BASE_MVA
    gen[["PG", "PMAX", "PMIN"]] *= BASE_MVA
    # The workbook has the same units in another order, with their kinds and stepped costs.
    units = pd.read_excel(find(download, "WECC240_2018_Generation_scheduling.xlsx"), sheet_name="Generator")
    units = units.sort_values(["busname", "Pmax"])
    gen = gen.sort_values(["GEN_BUS", "PMAX"])
    if not np.allclose(gen[["GEN_BUS", "PMAX"]], units[["busname", "Pmax"]], atol=0.1):
        sys.exit("The units of gen.csv are not those of the workbook.")
    widths = np.diff(units.filter(regex=r"^MW\d"), prepend=0)
    price = (widths * units.filter(regex=r"^Cost\d")).sum(axis=1) / units["Pmax"]
    case = {
        "baseMVA": BASE_MVA,
        **{
            name: table.to_numpy(dtype=float)
            for name, table in (("bus", bus), ("branch", branch), ("gen", gen))
        },
        "gencost": [[2, 0, 0, 2, dollars, 0] for dollars in price],
        "gen_name": units["genname"].to_numpy(dtype=object),
        "genfuel": units["Gen_Type"].str.split("-").str[0].to_numpy(dtype=object),
    }
    savemat(path, {"mpc": case})


def edit_case(download: Path, folder: Path) -> None:
    """What a planner would do in a spreadsheet: add places, operating blocks and candidate plants."""
    names = ("buses", "loads", "generators", "technologies")
    buses, loads, generators, technologies = (pd.read_csv(folder / f"{name}.csv") for name in names)
    places = pd.read_csv(find(download, "bus_gis.csv")).set_index("BUS_I").loc[buses["bus"]]
    buses = buses.assign(
        lat=places["LAT"].to_numpy(), lon=places["LON"].to_numpy(), area=places["BA"].to_numpy()
    )
    technologies.loc[technologies["technology"].isin(BLOCKS.columns), "kind"] = "curtailable"
    profile = generators["technology"].where(generators["technology"].isin(BLOCKS.columns))
    sites = buses.loc[buses["area"].isin(WIND_REGIONS) & (buses["kv"] >= 345), ["bus"]]
    tables = {
        "buses": buses,
        "loads": loads.assign(profile="demand"),
        "generators": generators.assign(profile=profile),
        "technologies": technologies,
        "blocks": BLOCKS.assign(year=2030),
        "candidate_generators": sites.assign(generator="new wind " + sites["bus"].astype(str)).assign(
            technology="Wind", capex=1_300_000, fom=50_000, max_mw=3000, profile="Wind"
        ),
    }
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    # These were priced without coordinates. With none left, `init` makes them again.
    (folder / "candidate_lines.csv").unlink()


def run(*arguments: object) -> None:
    """The same as typing `pypsa-coopt ...`."""
    if status := subprocess.call([sys.executable, "-m", "pypsa_coopt", *map(str, arguments)]):
        sys.exit(status)


def main(download: Path, out: Path, iterations: int = 10) -> co.Study:
    with TemporaryDirectory() as scratch:
        matpower, full, reduced = (Path(scratch) / name for name in ("wecc240.mat", "full", "reduced"))
        write_matpower(download, matpower)
        run("init", full, "--from", matpower, *(f"--set={setting}" for setting in SETTINGS))
        edit_case(download, full)
        run("reduce", full, reduced, "--min-kv", 230)
        run("init", out, "--from", reduced)
    return co.read_case(out).coopt.compare(iterations=iterations)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    print(main(Path(sys.argv[1]), Path(sys.argv[2])))
