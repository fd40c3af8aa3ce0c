"""The report as Chromium lays it out, on a phone and on a desk."""

import os
import shutil

import pytest

import nccmodel as ncc

PHONE, DESK = 360, 1280
HOSTILE = '<img src=x onerror="document.title=1"><script>document.title=1</script>'
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
MEASURE = """() => {
  const all = selector => [...document.querySelectorAll(selector)];
  const outsideTables = all('body *').filter(element => !element.closest('table'));
  const summary = all('.scroll')[0];
  return {
    page: document.documentElement.scrollWidth,
    right: Math.max(...outsideTables.map(element => element.getBoundingClientRect().right)),
    smallestText: Math.min(...all('p, li, td, th, small, dt, dd, figcaption').map(
      element => parseFloat(getComputedStyle(element).fontSize))),
    pictures: all('img').map(
      image => [image.naturalWidth, image.clientWidth, image.currentSrc === image.src]),
    hiddenOfSummary: summary.scrollWidth - summary.clientWidth,
  };
}"""


@pytest.fixture(scope="module")
def browser():
    sync_playwright = pytest.importorskip("playwright.sync_api").sync_playwright
    found = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if found is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("there is no chromium on PATH")

    is_root = hasattr(os, "geteuid") and os.geteuid() == 0  # Chromium's sandbox will not start as root
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=found, args=QUIET, chromium_sandbox=not is_root)
        yield browser
        browser.close()


@pytest.fixture(scope="module")
def report(browser, tmp_path_factory):
    network = ncc.example("three-bus").with_values(
        "settings", name=HOSTILE + "x" * 60, price_unit="€/MWh", quantity_unit="MW"
    )
    result = ncc.solve(network.with_merger(["A", "B"], HOSTILE), "path_following")
    result.notes.append(f"Not used: {HOSTILE}")
    path = tmp_path_factory.mktemp("report") / "report.html"
    ncc.write_report(
        result,
        path,
        ncc.compare({"base": network, "merger of Naturgy,Sonatrach": result}, method="path_following"),
    )
    return path


@pytest.fixture
def opened(browser, report):
    context = browser.new_context(offline=True)

    def at(width, report=report):
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 740})
        page.requested = []
        page.on("request", lambda request: page.requested.append(request.url))
        page.goto(report.as_uri())
        return page

    yield at
    context.close()


@pytest.fixture(scope="module")
def report_over_time(tmp_path_factory):
    network = ncc.example("gas-storage")
    result, path = (
        ncc.solve(network.with_merger(["North", "East"])),
        tmp_path_factory.mktemp("time") / "report.html",
    )
    ncc.write_report(result, path, ncc.compare({"base": network, "merger of North and East": result}))
    return path


@pytest.mark.slow
@pytest.mark.parametrize("width", [PHONE, DESK])
@pytest.mark.parametrize(("which", "pictures"), [("report", 4), ("report_over_time", 8)])
def test_nothing_overflows_and_all_can_be_read(opened, width, which, pictures, request):
    page = opened(width, request.getfixturevalue(which))
    page.evaluate("document.querySelectorAll('details').forEach(details => details.open = true)")
    found = page.evaluate(MEASURE)
    assert found["page"] <= width and found["right"] <= width
    assert found["smallestText"] >= 13
    assert found["hiddenOfSummary"] == 0
    assert len(found["pictures"]) == pictures
    for pixels, shown, is_the_wide_one in found["pictures"]:
        assert is_the_wide_one == (width == DESK)
        assert 0.35 * pixels < shown <= pixels


@pytest.mark.slow
def test_a_wide_table_scrolls_under_its_names_on_a_phone(opened):
    box = opened(PHONE).get_by_role("region", name="Firms", exact=True)
    name, last = box.locator("td").first, box.locator("th").last
    before = name.bounding_box()["x"]
    assert last.bounding_box()["x"] > PHONE
    box.evaluate("box => box.scrollLeft = box.scrollWidth")
    assert last.bounding_box()["x"] + last.bounding_box()["width"] <= PHONE
    assert name.bounding_box()["x"] == pytest.approx(before, abs=1)


@pytest.mark.slow
def test_it_reads_in_plain_words_and_runs_and_fetches_nothing(opened, report):
    page = opened(DESK)
    assert page.title().startswith(HOSTILE)
    assert [url for url in page.requested if not url.startswith("data:")] == [report.as_uri()]
    assert page.get_by_text(f"Not used: {HOSTILE}").is_visible()
    assert page.get_by_text("Prices rise by 13.7% on average, from 24.07 to 27.37 €/MWh").is_visible()
    lines = page.get_by_role("region", name="Lines", exact=True)
    assert not lines.is_visible()
    page.locator("summary", has_text="Lines").click()
    assert lines.locator("th").all_inner_texts() == ["Line", "Flow\nMW", "Congestion price\n€/MWh"]
    assert not any("_" in header for header in page.locator("th").all_text_contents())
