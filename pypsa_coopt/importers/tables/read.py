"""Reading a case folder or workbook."""

import json
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pypsa_coopt.importers.case import Case
from pypsa_coopt.importers.tables.assembly import assemble
from pypsa_coopt.importers.tables.findings import Findings
from pypsa_coopt.importers.tables.grid import read_csv_grid
from pypsa_coopt.importers.tables.schema import SCHEMAS


def read_tables(path: str | Path, overrides: Mapping[str, Any] | None = None) -> Case:
    """Read, type and check a case. Raises one `InputError` that lists every problem."""
    folder = Path(path) if Path(path).is_dir() else Path(path).parent
    findings = Findings()
    files = {name: folder / f"{name}.csv" for name in SCHEMAS}
    grids = {
        n: read_csv_grid(file, findings, SCHEMAS[n].by_name) for n, file in files.items() if file.exists()
    }
    weather = (
        json.loads((folder / "weather.json").read_text()) if (folder / "weather.json").exists() else None
    )
    return assemble(tomllib.loads((folder / "case.toml").read_text()), grids, weather, overrides, findings)
