"""A benchmark's command line: the rows that are asked for, as a table."""

import argparse
import tempfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

Line = tuple[str, str, str]
"""The measure, the figure and the target."""


def print_rows(rows: Mapping[str, Callable[[Path], Iterator[Line]]], description: str | None) -> None:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", nargs="+", choices=rows, default=list(rows))
    parser.add_argument("--out", type=Path, help="keep the results in this folder")
    arguments = parser.parse_args()
    print("| Measure | Figure | Target |\n| --- | --- | --- |")
    with tempfile.TemporaryDirectory() as scratch:
        (out := arguments.out or Path(scratch)).mkdir(parents=True, exist_ok=True)
        for name in arguments.only:
            for line in rows[name](out):
                print(f"| {' | '.join(line)} |", flush=True)
