"""Build wi312: `python -m networks.wi312.builder WHEEL REFERENCE [--out FOLDER] [--seed 0]`."""

import argparse
import tempfile
from pathlib import Path

from pypsa_coopt.atomic import write_text
from pypsa_coopt.errors import InputError
from pypsa_coopt.importers.tables.write import write_case

from .assemble import build
from .sources import CASE_FOLDER


def main() -> None:
    """Build the case and its README, replacing the files of the same names in the output folder."""
    parser = argparse.ArgumentParser(description="Build the wi312 case and its README from public data.")
    parser.add_argument("wheel", type=Path, help="from `pip download --no-deps powersimdata==0.5.5`")
    parser.add_argument("reference", type=Path, help="the folder of public data that the case's README lists")
    parser.add_argument("--out", type=Path, default=CASE_FOLDER, help="default: the shipped case")
    parser.add_argument("--seed", type=int, default=0, help="of the weather and the flow test (default: 0)")
    arguments = parser.parse_args()
    try:
        built = build(arguments.wheel, arguments.reference, arguments.seed)
    except (InputError, OSError) as error:
        parser.exit(2, f"{error}\n")
    with tempfile.TemporaryDirectory() as scratch:
        write_case(built.case, Path(scratch, "case"))
        files = {file.name: file.read_text(encoding="utf-8") for file in Path(scratch, "case").iterdir()}
    for name, text in files.items():
        write_text(arguments.out / name, text)


if __name__ == "__main__":
    main()
