"""What was released keeps working: stored files, names and arguments."""

import inspect
import json
from pathlib import Path

import pytest
import typer

import pypsa_coopt as co
from pypsa_coopt.accessor import CooptAccessor
from pypsa_coopt.cli import app

STORED = Path(__file__).parent / "stored"


def public_surface():
    """Every public name, with its arguments in order, and every command, with its flags."""
    owners = {"co": {name: getattr(co, name) for name in co.__all__}, "n.coopt": vars(CooptAccessor)}
    owners |= {kind.__name__: vars(kind) | kind.__dataclass_fields__ for kind in (co.Plan, co.Study)}
    surface = {}
    for owner, members in owners.items():
        for name, member in members.items():
            function = getattr(member, "__func__", member)
            if not name.startswith("_"):
                arguments = inspect.signature(function).parameters if inspect.isfunction(function) else []
                surface[f"{owner}.{name}"] = [name for name in arguments if name not in ("self", "cls")]
    for name, command in typer.main.get_command(app).commands.items():
        flags = [flag for option in command.params for flag in (*option.opts, *option.secondary_opts)]
        surface[f"pypsa-coopt {name}"] = flags
    return surface


def test_released_names_arguments_and_flags_remain():
    surface = public_surface()
    for name, released in json.loads((STORED / "surface.json").read_text()).items():
        assert [argument for argument in surface[name] if argument in released] == released, name


def test_results_of_format_1_open_whole():
    summary = json.loads((STORED / "1" / "results" / "summary.json").read_text())["scenarios"]["dear carbon"]
    study = co.Study.load(STORED / "1" / "results")
    assert study.iterations["total_cost"].tolist() == [row["total_cost"] for row in summary["iterations"]]
    for name in ("cooptimized", "generation_only", "sequential"):
        assert getattr(study, name).costs.to_dict() == pytest.approx(summary[name]["costs"])
    assert co.tables(study)["congested_paths"].size > 0


@pytest.mark.parametrize("source", ["case.xlsx", "results/networks/dear_carbon-cooptimized.nc"])
def test_cases_and_networks_of_format_1_plan_as_they_did(source):
    summary = json.loads((STORED / "1" / "results" / "summary.json").read_text())["scenarios"]["dear carbon"]
    plan = co.read_case(STORED / "1" / source, "dear carbon").coopt.optimize(progress=False)
    assert plan.total_cost == pytest.approx(summary["cooptimized"]["total_cost"], rel=1e-8)
