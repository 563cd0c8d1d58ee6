"""The leaderboard's page, in a real browser."""

import shutil

import pytest

from building_env.leaderboard import evaluate, save_entry
from building_env.leaderboard.report.page import board_page
from building_env.leaderboard.report.ranking import read_board

playwright = pytest.importorskip("playwright.sync_api")
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="needs chromium on PATH")
NAME = "</th><img src=x onerror=alert(1)> $\\frac$ 暖房"
NOTES = '"><script>alert(2)</script>' + "long" * 100


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    folder = tmp_path_factory.mktemp("entries")
    for policy in ("random", "thermostat", "cmpc"):
        save_entry(evaluate(policy, "SixRoomPaper-v0"), folder / f"{policy}.json")
    save_entry(evaluate("pi", "SixRoomPaper-v0"), folder / "own.json", name=NAME, notes=NOTES)
    save_entry(evaluate("pi", episodes=1), folder / "partial.json")
    file, events = folder / "page.html", []
    file.write_text(board_page(read_board(folder)), encoding="utf-8")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=CHROMIUM, args=["--disable-gpu", "--disable-quic"])
        page = browser.new_page()
        for event in ("dialog", "pageerror", "console"):
            page.on(event, lambda what: events.append(what))
        page.on("request", lambda request: request.url == file.as_uri() or events.append(request.url))
        page.goto(file.as_uri())
        yield page, events
        browser.close()


def test_page_stands_alone_and_text_stays_text(opened):
    page, events = opened
    assert NAME in page.locator("tbody .name").all_text_contents()
    assert NOTES in page.locator("tbody .notes").all_text_contents()
    assert page.locator("h2").all_text_contents() == ["SixRoomPaper-v0", "Not ranked"]
    assert page.locator("img").evaluate_all("images => images.map(each => each.naturalWidth > 0)") == [True] * 3
    assert "--task SixRoomPaper-v0" in page.locator("details pre").text_content()
    assert events == []


@pytest.mark.parametrize("column", ["cost", "energy_kwh"])
def test_headings_sort_by_number(opened, column):
    page, _ = opened
    for descending in (False, True):
        page.locator(f"#SixRoomPaper-v0 thead .{column} button").click()
        values = [
            float(text.replace(",", ""))
            for text in page.locator(f"#SixRoomPaper-v0 tbody .{column}").all_text_contents()
        ]
        assert values == sorted(values, reverse=descending)
        assert len(set(values)) == 4


@pytest.mark.parametrize("width", [360, 1280])
def test_only_the_table_scrolls_sideways(opened, width):
    page, _ = opened
    page.set_viewport_size({"width": width, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= width
