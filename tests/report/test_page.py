"""The page in headless Chromium."""

import shutil

import pytest
from report_cases import CITY, EAST, NOTE, WEST, WIND, WINDY

pytestmark = pytest.mark.slow
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if found is None:
        pytest.skip("Chromium is not on PATH")
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=found, args=FLAGS)
        yield browser
        browser.close()


@pytest.fixture(scope="module")
def tab(browser):
    """One tab for all tests, and the requests, errors and dialogs that it has seen."""
    page, events = browser.new_page(), []
    page.on("request", lambda request: events.append(request.url))
    for kind in ("console", "pageerror", "dialog"):
        page.on(kind, events.append)
    return page, events


@pytest.fixture
def page(tab, written):
    """Every test also checks that the page asks for nothing but itself, and that nothing goes wrong."""
    page, events = tab
    events.clear()
    page.set_viewport_size({"width": 1280, "height": 800})
    page.emulate_media(media="screen")
    page.goto((written / "report.html").as_uri())
    yield page
    assert events == [(written / "report.html").as_uri()]


def said(locator):
    return locator.inner_text().replace("\N{NO-BREAK SPACE}", " ")


def test_it_opens_on_the_answer_with_names_as_text(page):
    top = said(page.locator("#answer"))
    assert "together saves $300." in top and NOTE in top
    assert "No plan (<i>lost</i>). No <plan>." in top
    assert f"Not proven optimal ({EAST})" in top
    assert page.locator(".tiles:visible").bounding_box()["y"] < 600
    assert said(page.locator("h1")) == WEST
    assert page.locator("script").count() == 1
    assert "default-src 'none'" in page.locator("meta[http-equiv]").get_attribute("content")
    order = page.locator("section").evaluate_all("sections => sections.map(section => section.id).join(' ')")
    assert order == (
        "answer ladder convergence maps projects costs gains physics tables "
        "assumptions warnings settings pages"
    )


def test_the_scenario_switch(page):
    assert "survives" not in said(page.locator("#answer"))
    page.get_by_role("button", name=EAST).click()
    assert "not proven" in said(page.locator(".headline:visible"))
    assert "survives with real physics on new lines: $270" in said(page.locator("#answer"))
    assert said(page.locator("#maps .scenario-name:visible").first) == f"Scenario {EAST}"


def test_hover_and_the_year_switch(page):
    markers = page.locator("#maps .plants use:visible")
    assert markers.count() == 2
    markers.first.hover()
    assert said(page.locator("#tip")) == f"{WIND} at {WINDY} (@x)\n30 MW new"
    line = page.locator("#maps .panels:visible .lines path").last.bounding_box()
    page.mouse.move(line["x"] + line["width"] / 2, line["y"] + line["height"] / 2 + 8)  # beside it, not on it
    assert f"to {CITY} (+y)\n30 MW more when co-optimized" in said(page.locator("#tip"))
    page.get_by_role("button", name="2030").click()
    assert markers.count() == 0 and page.locator("#maps .map:visible").count() == 3


@pytest.mark.parametrize("width", [390, 1280])
def test_nothing_overflows_the_screen(page, width):
    page.set_viewport_size({"width": width, "height": 800})
    page.locator("details").evaluate_all("tables => tables.forEach(table => table.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_a_figure_keeps_to_one_line_in_the_narrowest_tile(page):
    value = page.locator(".tiles .value:visible").first
    one_line = value.evaluate(
        """value => {
            value.parentElement.style.width = '14rem';
            value.textContent = '0';
            const height = value.offsetHeight;
            value.textContent = '$888\\u00a0million';
            return height;
        }"""
    )
    assert value.evaluate("value => value.offsetHeight") == one_line


def test_print_has_every_scenario_and_no_table_is_cut_off(page):
    page.set_viewport_size({"width": 695, "height": 1000})
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert page.locator(".headline:visible").count() == 2
    assert page.locator("details:not([open]), button:visible").count() == 0
    assert page.locator(".scroll").evaluate_all(
        "all => all.every(box => box.scrollWidth <= box.clientWidth + 1)"
    )


def test_it_reads_without_scripts(browser, written):
    page = browser.new_page(java_script_enabled=False)
    page.goto((written / "report.html").as_uri())
    assert page.locator("#maps .map:visible").count() == 6
    assert page.locator("button:visible").count() == 0
    assert "30\N{NO-BREAK SPACE}MW new" in page.locator(".plants title").first.text_content()
