"""Whether the plans of a scenario keep the lights on."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.planning.adequacy.limits import MEETS, MISSES, Standard
from pypsa_coopt.report import wording
from pypsa_coopt.report.results import PLAN_TITLES, Scenario, Tables, rows_of
from pypsa_coopt.studies.adequacy.result import COLUMNS, estimate_text


def judged_years(scenario: Scenario, tables: Tables) -> pd.DataFrame:
    """Those of `adequacy`, or else the years that confirmed the standard that the plans were made to."""
    if len(years := rows_of(tables, "adequacy", scenario)):
        return years
    years = rows_of(tables, "standard", scenario)
    standard = Standard.of(PlanningData(scenario.lead.n).settings)
    if years.empty or standard is None:
        return pd.DataFrame()
    years = years.assign(
        standard=standard.text, verdict=[standard.verdict(row) for row in years.itertuples()]
    )
    return years.reindex(columns=list(COLUMNS["years"]))


def adequacy_verdict(years: pd.DataFrame) -> tuple[str, str, bool]:
    """A headline, its detail, and whether a plan misses the standard."""
    standard, sentences = years["standard"].iloc[0], []
    for plan, own in years.groupby("plan", sort=False):
        worst, missed = own.sort_values(["lole", "eue"]).iloc[-1], own.loc[own["verdict"] == MISSES, "year"]
        text = (
            f"The {PLAN_TITLES[plan].lower()} plan has an LOLE of {estimate_text(worst, 'lole')} "
            f"days{wording.in_year(int(worst['year']))}"
        )
        text += ", its worst year" * (len(own) > 1)
        if len(own) > 1 and len(missed):
            text += f", and misses the standard in {wording.listing([f'{year:.0f}' for year in missed])}"
        if np.isfinite(share := worst["network_share"]):
            text += f". Limits on lines cause {wording.percent(share)} of that year's unserved energy"
        sentences.append(f"{text}.")
    if is_missed := bool((years["verdict"] == MISSES).any()):
        headline = f"When plants fail, the standard of an {standard} is missed."
    else:
        doubt = "" if (years["verdict"] == MEETS).all() else ", within the error of the simulation"
        headline = f"When plants fail, the standard of an {standard} is met{doubt}."
    return headline, " ".join(sentences), is_missed
