"""Tables of how the planned system runs."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_coopt.planning.hours.reading import NOISE_MW
from pypsa_coopt.report.ledger import Ledger
from pypsa_coopt.report.results import Scenario


def generation_mix(scenario: Scenario) -> pd.DataFrame:
    return _nonzero(scenario.side_by_side(lambda ledger: ledger.sums.technologies["supply_mwh"], "mwh"))


def emissions(scenario: Scenario) -> pd.DataFrame:
    return _nonzero(scenario.side_by_side(lambda ledger: ledger.sums.technologies["emissions_t"], "t"))


def curtailment(scenario: Scenario) -> pd.DataFrame:
    def curtailed(ledger: Ledger) -> pd.DataFrame:
        table = ledger.sums.technologies[["available_mwh", "curtailed_mwh"]]
        table = table[table["available_mwh"] > 0]
        return table.assign(curtailed_share=table["curtailed_mwh"] / table["available_mwh"]).reset_index()

    return scenario.stacked(curtailed)


def shedding(scenario: Scenario) -> pd.DataFrame:
    return _nonzero(scenario.side_by_side(lambda ledger: ledger.sums.buses["shed_mwh"], "mwh"))


def operation_by_year(scenario: Scenario) -> pd.DataFrame:
    def totals(ledger: Ledger) -> pd.DataFrame:
        table = ledger.energy[["demand_mwh", "emissions_t", "curtailed_mwh", "shed_mwh"]]
        table = table.assign(reserve_shortage_mw=ledger.shortage.sum())
        return table.rename_axis("year").reset_index()

    return scenario.stacked(totals)


def _nonzero(table: pd.DataFrame) -> pd.DataFrame:
    return table[(np.abs(table) > NOISE_MW).any(axis=1)].sort_index().reset_index()
