"""Co-optimized and sequential generation and transmission planning for PyPSA.

Importing this package adds the accessor `n.coopt`. PyPSA takes seconds to import, so the names below
load on first use, and the command line answers at once where it needs none of them.
"""

from collections.abc import Callable
from functools import cache, wraps
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

import wrapt

from pypsa_coopt.errors import InputError, InputWarning, SolveError

if TYPE_CHECKING:
    from pypsa_coopt.formats.sources import read_case
    from pypsa_coopt.hedging import hedge
    from pypsa_coopt.model.formulation import extra_functionality
    from pypsa_coopt.planning.futures.hedge import Hedge
    from pypsa_coopt.planning.plan import Plan
    from pypsa_coopt.planning.study import Study
    from pypsa_coopt.report.maps.figures import plot_map
    from pypsa_coopt.report.tables.catalogue import tables
    from pypsa_coopt.report.write import write_report
    from pypsa_coopt.studies.adequacy.assess import adequacy
    from pypsa_coopt.studies.adequacy.result import Adequacy
    from pypsa_coopt.studies.hourly.evaluate import Evaluation, evaluate
    from pypsa_coopt.studies.hourly.refine import Refinement, refine
    from pypsa_coopt.studies.hourly.stretch import dispatch
    from pypsa_coopt.studies.lines.benefits import LineBenefits, line_benefits
    from pypsa_coopt.studies.lines.outages import screen_outages
    from pypsa_coopt.studies.physics.check import PhysicsCheck, check_physics
    from pypsa_coopt.studies.physics.grid_export import export_grid
    from pypsa_coopt.studies.projects.alternatives import Alternatives, alternatives
    from pypsa_coopt.studies.projects.benefits import ProjectBenefits, project_benefits
    from pypsa_coopt.studies.sweep.result import Sweep
    from pypsa_coopt.sweeping import sweep

__all__ = [
    "Adequacy",
    "Alternatives",
    "Evaluation",
    "Hedge",
    "InputError",
    "InputWarning",
    "LineBenefits",
    "PhysicsCheck",
    "Plan",
    "ProjectBenefits",
    "Refinement",
    "SolveError",
    "Study",
    "Sweep",
    "adequacy",
    "alternatives",
    "check_physics",
    "dispatch",
    "evaluate",
    "export_grid",
    "extra_functionality",
    "hedge",
    "line_benefits",
    "plot_map",
    "project_benefits",
    "read_case",
    "refine",
    "screen_outages",
    "sweep",
    "tables",
    "write_report",
]

_HOMES = {
    "Adequacy": "studies.adequacy.result",
    "Alternatives": "studies.projects.alternatives",
    "Evaluation": "studies.hourly.evaluate",
    "Hedge": "planning.futures.hedge",
    "LineBenefits": "studies.lines.benefits",
    "PhysicsCheck": "studies.physics.check",
    "Plan": "planning.plan",
    "ProjectBenefits": "studies.projects.benefits",
    "Refinement": "studies.hourly.refine",
    "Study": "planning.study",
    "Sweep": "studies.sweep.result",
    "adequacy": "studies.adequacy.assess",
    "alternatives": "studies.projects.alternatives",
    "check_physics": "studies.physics.check",
    "dispatch": "studies.hourly.stretch",
    "evaluate": "studies.hourly.evaluate",
    "export_grid": "studies.physics.grid_export",
    "extra_functionality": "model.formulation",
    "hedge": "hedging",
    "line_benefits": "studies.lines.benefits",
    "plot_map": "report.maps.figures",
    "project_benefits": "studies.projects.benefits",
    "read_case": "formats.sources",
    "refine": "studies.hourly.refine",
    "screen_outages": "studies.lines.outages",
    "sweep": "sweeping",
    "tables": "report.tables.catalogue",
    "write_report": "report.write",
}
_ACTIVITIES = {
    "adequacy": "simulating failures",
    "alternatives": "looking for alternatives",
    "check_physics": "checking the physics",
    "dispatch": "dispatching the hours",
    "evaluate": "dispatching every hour",
    "export_grid": "exporting the grid",
    "hedge": "hedging",
    "line_benefits": "taking out each corridor",
    "project_benefits": "weighing the projects",
    "refine": "refining the blocks",
    "screen_outages": "screening outages",
    "sweep": "sweeping",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("pypsa-coopt")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    found = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return found if isinstance(found, type) or name == "extra_functionality" else _public_call(found)


@cache
def _public_call(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function with PyPSA's INFO lines off and, if it shows progress at all, never silent for long."""
    from pypsa_coopt.planning.library_logs import quiet_libraries
    from pypsa_coopt.planning.progress import Progress

    activity = _ACTIVITIES.get(function.__name__, "")

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        progress = Progress(bool(activity and keywords.get("progress", True)))
        with quiet_libraries(), progress.doing(activity):
            return function(*arguments, **keywords)

    call.__module__ = __name__  # Where pickle finds it.
    return call


def __dir__() -> list[str]:
    return list(__all__)


def _accessor(n: Any) -> Any:
    return import_module(f"{__name__}.accessor").CooptAccessor(n)


@wrapt.when_imported("pypsa")
def _add_accessor(pypsa: ModuleType) -> None:
    pypsa.Network.coopt = property(_accessor, doc="Generation and transmission planning; see pypsa_coopt.")
