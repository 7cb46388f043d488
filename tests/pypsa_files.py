"""A network with every kind of table, for PyPSA's own file formats.

Writing HDF5 needs PyTables, so the files in `formats/files` are kept: one from each supported set of
dependencies, and an awkward one. With PyTables installed, `python tests/pypsa_files.py` writes that of the
present set, and the awkward one.
"""

import gzip
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

FILES = Path(__file__).parent / "formats" / "files"
HAS_CURVES = hasattr(pypsa.Network().c["Generator"], "piecewise")


def varied_network(curves=HAS_CURVES):
    n = pypsa.Network(name="Süd")
    n.set_snapshots(pd.date_range("2030-01-01", periods=2, freq="h"))
    n.periods = [2030, 2040]
    n.snapshot_weightings["objective"] = [1.5, 2, 3, 4]
    n.investment_period_weightings["objective"] = [10, 7.5]
    n.add("Carrier", "gas")
    n.add("Bus", ["001", "NA", "Zürich"], v_nom=230, t_max=[30.5, 31, 32], owner=["A", "", "7"])
    n.add("Link", "chp", bus0="001", bus1="NA", bus2="Zürich", efficiency2=0.4)
    n.add("Link", "dc", bus0="001", bus1="NA", p_nom=5)
    n.add("Generator", "1", bus="001", p_nom_extendable=True, p_nom_max=9, build_year=2040)
    n.add("Generator", "wind", bus="NA", p_nom=3, p_max_pu=[1, 0.5, 0.25, 0])
    n.add("StorageUnit", "dam", bus="NA", efficiency_dispatch=[0.9, 0.8, 0.7, 0.6])
    if curves:
        n.add("Generator", "steam", bus="NA", p_nom=2, marginal_cost={0.0: 0.0, 0.5: 20.0, 1.0: 30.0})
    n.meta = {"study": {"years": [2030, 2040], "by": "Zoë"}}
    return n


def unpacked(name, folder):
    (folder / name).write_bytes(gzip.decompress((FILES / f"{name}.gz").read_bytes()))
    return folder / name


def write_awkward(path):
    """Columns of many types and names, and tables that pandas has replaced or added since."""
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=2, freq="h"))
    n.add("Bus", "A")
    n.add("Generator", ["gas", "coal"], bus="A", p_nom=10)
    for name in np.unique(["nox", "sö2"]):
        n.generators[name] = 0.5
    n.generators["fuel"] = pd.Categorical(["lng", None])
    n.generators["opened"] = pd.Timestamp("2020-05-01")
    n.generators[np.int64(2030)] = [1, 2]
    n.export_to_hdf5(path)
    loads = {
        "name": ["town", "mill"],
        "bus": "A",
        "p_set": [1.0, 2.0],
        "q_set": [3.0, 4.0],
        "active": [True, False],
    }
    pd.DataFrame(loads).to_hdf(path, key="loads")
    pd.DataFrame({"weightings": [2.0, 3.0]}, n.snapshots).to_hdf(path, key="snapshots", format="table")
    pd.DataFrame({"any": [{1}, Path()]}).to_hdf(path, key="mine")


def keep(name, write):
    with tempfile.TemporaryDirectory() as scratch:
        write(written := Path(scratch) / name)
        (FILES / f"{name}.gz").write_bytes(gzip.compress(written.read_bytes(), mtime=0))


if __name__ == "__main__":
    keep(f"pandas-{pd.__version__[0]}.h5", varied_network().export_to_hdf5)
    keep("awkward.h5", write_awkward)
