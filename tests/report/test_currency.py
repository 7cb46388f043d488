"""Money carries the `currency` setting's label wherever a report gives it."""

import re
from dataclasses import replace

import pytest
from report_cases import remote_wind, remote_wind_tables

from pypsa_coopt.core.copies import detached_copy
from pypsa_coopt.core.money import Currency
from pypsa_coopt.core.planning_data import PlanningData, keep
from pypsa_coopt.report.maps.scenes import atlas_of
from pypsa_coopt.report.page.render import render
from pypsa_coopt.report.results import gather
from pypsa_coopt.report.tables.catalogue import compile_tables, tables
from pypsa_coopt.report.tables.units import currency_code

DOLLARS = re.compile(r"\$|usd|dollar", re.IGNORECASE)


def priced_in(label):
    def relabelled(plan):
        n = detached_copy(plan.network)
        keep(n, settings=PlanningData(n).settings.changed(currency=label))
        return replace(plan, network=n)

    study = remote_wind()
    plans = ("cooptimized", "sequential", "generation_only")
    return replace(study, **{name: relabelled(getattr(study, name)) for name in plans})


def page_of(results):
    """Without the script and its hash, in which a `$` or any three letters may stand."""
    gathered = gather(results)
    html = render(gathered, compile_tables(gathered), atlas_of(gathered.scenarios))
    return html[html.index("<body>") : html.rindex("<script>")].replace("\N{NO-BREAK SPACE}", " ")


@pytest.mark.parametrize(
    ("labels", "code"),
    [
        ("$ USD US$", "usd"),
        ("€ EUR eur", "eur"),
        ("£ GBP", "gbp"),
        ("CHF", "chf"),
        ("¥ C$ kr k$ =1+1", "money"),
    ],
)
def test_only_a_certain_code_names_a_column(labels, code):
    assert {currency_code(Currency(label)) for label in labels.split()} == {code}


@pytest.mark.slow
def test_tables_in_euros_have_the_same_figures_under_other_names():
    dollars, euros = remote_wind_tables(), tables(priced_in("€"))
    assert (
        dollars["summary"].at[0, "saving_usd"] == euros["summary"].at[0, "saving_eur"] == pytest.approx(300)
    )
    for name, table in dollars.items():
        assert list(euros[name]) == [column.replace("_usd", "_eur") for column in table]
    assert "All money is in €" in " ".join(euros["notes"]["text"])


@pytest.mark.slow
def test_a_page_in_euros_never_says_dollars():
    page = page_of(priced_in("EUR"))
    assert "together saves 300 EUR." in page and "<small>EUR/MW-year</small>" in page
    assert DOLLARS.findall(page) == []


@pytest.mark.slow
def test_scenarios_in_different_currencies_keep_their_own_and_a_label_stays_text():
    studies = {"here": remote_wind(), "there": priced_in("<b>kr")}
    summary = tables(studies)["summary"]
    assert summary["currency"].tolist() == ["$", "<b>kr"] and "saving_money" in summary
    page = page_of(studies)
    assert "saves $300." in page and "saves 300 &lt;b&gt;kr." in page and "<b>kr" not in page
