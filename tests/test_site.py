"""The manual as a site: whole, offline, and readable on a phone."""

import re
import shutil
import subprocess
import sys
from urllib.parse import unquote, urlsplit

import pytest
from bs4 import BeautifulSoup

import hamid_jax
from tests.commands import ROOT, opened_browser

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    copy = tmp_path_factory.mktemp("checkout")
    shutil.copytree(ROOT / "docs", copy / "docs", ignore=shutil.ignore_patterns("generated"))
    for name in ("examples", "results", "CITATION.cff"):
        (copy / name).symlink_to(ROOT / name)
    subprocess.run([sys.executable, "-m", "sphinx", "-qW", "docs", "site"], cwd=copy, check=True)
    return copy / "site"


def test_no_link_is_broken_and_nothing_comes_from_the_network(site):
    files = [path for path in site.rglob("*.html") if "_downloads" not in path.parts]
    pages = {path: BeautifulSoup(path.read_text(), "html.parser") for path in files}
    assert all(site / "generated" / f"hamid_jax.{name}.html" in pages for name in hamid_jax.__all__)
    for path, page in pages.items():
        for tag in page.find_all(["a", "img", "script", "link"]):
            address = urlsplit(tag.get("href") or tag.get("src") or "")
            if address.scheme:
                assert tag.name == "a", (path, address)
                continue
            target = (path.parent / unquote(address.path)).resolve() if address.path else path
            assert target.exists(), (path, address)
            if address.fragment:
                assert pages[target].find(id=unquote(address.fragment)), (path, address)
    assert not [css for css in site.rglob("*.css") if re.search(r"url\(.?http", css.read_text())]


def test_it_searches_typesets_and_fits_a_phone(site, needs):
    from selenium.webdriver.support.wait import WebDriverWait

    with opened_browser(needs) as window:
        window.get(f"{(site / 'search.html').as_uri()}?q=nuisance")
        WebDriverWait(window, 60).until(
            lambda _: window.find_elements("css selector", "ul.search li")[2:]
        )
        window.get((site / "suite.html").as_uri())
        assert window.find_element("css selector", "math[display=block] mfrac").size["height"] > 30
        size = {"width": 390, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        window.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        for page in [*site.glob("*.html"), site / "generated" / "hamid_jax.plot.html"]:
            window.get(page.as_uri())
            assert window.execute_script("return document.documentElement.scrollWidth") <= 390, page
