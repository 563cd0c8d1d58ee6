"""The docs site builds without a warning, and works in a browser."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import building_env.baselines
import building_env.leaderboard
import building_env.wrappers

pytestmark = pytest.mark.long


def test_the_site_has_its_reference_its_scores_and_a_search_that_finds_them(tmp_path):
    pytest.importorskip("sphinx")
    command = [sys.executable, "-m", "sphinx", "-q", "-W", "-c", "docs", ".", tmp_path]
    built = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    reference = (tmp_path / "docs/api.html").read_text(encoding="utf-8")
    for package in (building_env, building_env.baselines, building_env.leaderboard, building_env.wrappers):
        for name in package.__all__:
            assert name.isupper() or f'id="{package.__name__}.{name}"' in reference, name

    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not on the path.")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page(viewport={"width": 1500, "height": 900})
        page.goto((tmp_path / "index.html").as_uri())
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        page.locator(".sidebar-tree").get_by_role("link", name="Leaderboard", exact=True).click()
        page.get_by_role("cell", name="recurrent", exact=True).first.wait_for()  # the page may still be loading
        page.get_by_role("link", name="Open that page").click()
        assert page.title() == "building-env leaderboard"
        page.goto((tmp_path / "search.html").as_uri() + "?q=Kalman")
        page.locator("#search-results").get_by_role("link", name="Baselines", exact=True).first.wait_for()
