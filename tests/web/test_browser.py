"""The pages in headless Chromium, against a server on loopback."""

import threading

import pytest
from chromium import launched, needs_chromium

from mzlore.web.app import Server
from mzlore.web.pages.studies import study_report
from mzlore.web.parts.layout import url, write_page

pytestmark = [needs_chromium, pytest.mark.slow]
TIMEOUT_MS = 120_000  # the first search may compile kernels


@pytest.fixture(scope="module")
def site(lab):
    server = Server(lab, port=0)
    thread = threading.Thread(target=server.run)
    thread.start()
    yield server.url
    server.stop()
    thread.join()


@pytest.fixture(scope="module")
def browser():
    with launched() as chromium:
        yield chromium


@pytest.fixture
def page(browser, site):
    """Fails its test on a console error, a request to anywhere else, or markup that became an element."""
    problems, local = [], (f"{site}/", "data:", "blob:", "file:")
    page = browser.new_page(base_url=site)
    page.set_default_timeout(TIMEOUT_MS)
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.on("request", lambda request: request.url.startswith(local) or problems.append(request.url))
    yield page
    assert not page.locator("#typed").count()
    page.close()
    assert not problems


def plots(page, count):
    page.locator(".plot.drawn").nth(count - 1).wait_for()
    assert page.locator(".plot").count() == count


def test_from_home_to_a_bin_and_its_sunburst(page, bins):
    page.goto("/")
    page.get_by_label("Only in").fill("plants")
    with page.expect_navigation():
        page.get_by_role("button", name="Rank").click()
    page.locator("tbody a").first.click()
    plots(page, 2)
    assert page.locator("h1").inner_text() == f"Bin {bins['unknown']}: unknown"
    assert page.locator(".sunburstlayer text").all_text_contents() == ["leaf", "tomato"]
    assert page.locator(".drawings img").first.evaluate("image => image.naturalWidth") > 0


def test_the_search_box_leads_to_a_bin_whose_plot_shows_markup_as_text(page, markup):
    page.goto("/")
    page.get_by_label("Find").fill("341.09")
    with page.expect_navigation():
        page.keyboard.press("Enter")
    page.locator("tbody a").first.click()
    plots(page, 4)
    assert markup in page.locator(".sunburstlayer text").all_text_contents()


def test_searching_a_pasted_spectrum(page, markup):
    page.goto("/search")
    page.get_by_label("Peaks").fill("133.0284\t20\n179.0339\t100")
    page.get_by_label("Precursor m/z").fill("341.0867")
    page.get_by_role("button", name="Search").click()
    plots(page, 2)
    assert page.locator(".legendtext").all_text_contents()[:2] == ["query", markup]


def test_a_whole_record_in_the_search_box(page, markup):
    page.goto("/")
    page.get_by_label("Find").fill(
        "Name: mine\nPrecursorMZ: 341.0867\nNum Peaks: 2\n133.0284 20\n179.0339 100"
    )
    with page.expect_navigation():
        page.keyboard.press("Enter")
    plots(page, 2)
    assert page.locator(".legendtext").all_text_contents()[:2] == ["query", markup]


def test_a_phone_never_scrolls_sideways(page, bins):
    page.set_viewport_size({"width": 390, "height": 800})
    for address in ("/", f"/bin/{bins['named']}", "/study/health?name=leaf", "/scan", "/network"):
        page.goto(address)
        assert page.evaluate("document.documentElement.scrollWidth") == 390, address


def test_opening_a_library_difference(page, markup):
    page.goto("/")
    for name in ("Libraries", "lib", "Difference"):
        with page.expect_navigation():
            page.get_by_role("link", name=name, exact=True).click()
    assert page.locator("tbody td").all_text_contents() == ["1", markup, "changed", "name", "esculin", markup]


def test_a_point_of_the_map_leads_to_its_feature(page, markup):
    page.goto(url("/study/map", name=markup))
    plots(page, 2)
    point = page.locator(".plot").first.locator(".scatterlayer .point").first
    number = page.evaluate("document.querySelector('.plot').data.flatMap(trace => trace.customdata)[0]")
    point.hover(force=True)
    assert f"feature {number}:" in page.locator(".hovertext").text_content()
    with page.expect_navigation():
        point.click(force=True)
    assert page.locator("h2").first.inner_text().startswith(f"Feature {number}:")


def test_a_feature_shows_its_raw_and_deconvoluted_spectra(page, markup):
    page.goto(url("/study/feature", name=markup, feature=1))
    plots(page, 3)
    assert page.locator(".legendtext").all_text_contents() == ["deconvoluted", "raw", "control", markup]


def test_a_report_draws_from_its_own_file_alone(page, lab, markup, tmp_path):
    write_page(study_report(lab, markup), path := tmp_path / "report.html")
    asked = []
    page.on(
        "request", lambda request: request.url.startswith(("data:", "blob:")) or asked.append(request.url)
    )
    page.goto(path.as_uri())
    plots(page, 5)
    assert asked == [path.as_uri()]
    assert f"{markup}0 (control)" in page.locator(".xtick").all_text_contents()
