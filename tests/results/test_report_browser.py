"""Every kind of report, in headless Chromium."""

import shutil

import pytest

from tests.results.report_cases import KINDS, NAMES, results

pytestmark = pytest.mark.system

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
MARKS = ".js-line, .point, path.box, .hm image"
NAMED_IN_A_MENU = ("storage", "flexibility", "arbitrage", "bidding", "evaluation")
NAMED_ON_AN_AXIS = ("flexibility", "arbitrage")


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if path is None:
        pytest.skip("Chromium is not on PATH")
    api = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=FLAGS)


@pytest.fixture(scope="module")
def tab(browser):
    """One tab serves every test, since a new one costs as much as a page."""
    tab = browser.new_page(offline=True, viewport={"width": 1200, "height": 800})
    tab.set_default_timeout(120_000)
    tab.complaints, tab.requests = [], []
    tab.on("console", lambda message: message.type == "error" and tab.complaints.append(message.text))
    tab.on("pageerror", lambda error: tab.complaints.append(str(error)))
    tab.on("request", lambda request: tab.requests.append(request.url))
    return tab


def visit(tab, path):
    tab.complaints.clear()
    tab.requests.clear()
    tab.goto(path.as_uri())
    tab.wait_for_selector("body.drawn")


@pytest.mark.parametrize("kind", KINDS)
def test_a_report_draws_offline_and_keeps_names_as_text(kind, tab, tmp_path_factory):
    path = results(tmp_path_factory.getbasetemp(), kind) / "report.html"
    visit(tab, path)

    marks = tab.eval_on_selector_all(
        ".plot", "(all, marks) => all.map(p => p.querySelectorAll(marks).length)", MARKS
    )
    assert len(marks) >= 3 and all(marks)
    assert tab.locator("script").count() == 3
    assert tab.locator("img, b, .plot a[href], .plot tspan[style*=bold]").count() == 0
    if kind in NAMED_IN_A_MENU:
        options = tab.locator("option").all_text_contents()
        assert all(any(option.startswith(name) for option in options) for name in NAMES[:2])
    if kind in NAMED_ON_AN_AXIS:
        assert set(NAMES) <= set(tab.locator(".xtick text").all_text_contents())
        assert_hover_is_text(tab)
    if kind == "incentives":
        assert set(NAMES[:2]) <= set(tab.locator("td").all_text_contents())
    if kind == "bidding":
        assert_menu_redraws(tab)

    assert tab.complaints == []
    assert [url for url in tab.requests if not url.startswith(("data:", "blob:"))] == [path.as_uri()]


def assert_hover_is_text(tab):
    plot = tab.locator(".plot", has=tab.locator(".xtick", has_text=NAMES[2]))
    place = plot.locator(".xtick text").all_text_contents().index(NAMES[2])
    plot.evaluate(
        "(plot, xval) => Plotly.Fx.hover(plot, {xval, yval: plot.data[0].median?.[xval] ?? 0})", place
    )
    assert NAMES[2] in plot.locator(".hoverlayer").text_content()


def assert_menu_redraws(tab):
    chart = tab.locator(".chart", has_text="One period's curve")
    prices = []
    for period in (0, 20):
        chart.locator("select").select_option(index=period)
        prices.append(chart.locator(".plot").evaluate("plot => plot.data[1].y"))
    assert prices[0] != prices[1]


def test_the_tab_notices_errors_and_requests(tab, tmp_path):
    path = tmp_path / "faulty.html"
    path.write_text('<body class="drawn"><img src="absent.png">text<script>undefinedName</script>')
    visit(tab, path)
    assert any("undefinedName" in complaint for complaint in tab.complaints)
    assert (tmp_path / "absent.png").as_uri() in tab.requests
