"""The built site, as a reader's browser meets it. `make test-site` builds it first."""

import os
import shutil
import threading
from functools import cache, partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
import yaml
from axe_playwright_python.sync_playwright import Axe
from bs4 import BeautifulSoup
from playwright.sync_api import expect, sync_playwright

ROOT = Path(__file__).parents[2]
SITE = ROOT / "_build" / "html"
CONTENTS = yaml.safe_load((ROOT / "_toc.yml").read_text())
PAGES = [CONTENTS["root"]] + [c["file"] for part in CONTENTS["parts"] for c in part["chapters"]]
CHAPTERS = [name for name in PAGES if Path(name).name[0].isdigit()]
WIDTHS = {"phone": 375, "desktop": 1400}
ARTICLE = "article.bd-article"


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *arguments):
        pass


@pytest.fixture(scope="module")
def address():
    assert SITE.is_dir(), "Build the site first, with `make book`."
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(QuietHandler, directory=SITE)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


@pytest.fixture(scope="module")
def browser():
    names = [os.environ.get("CHROMIUM", "chromium"), "google-chrome", "chromium-browser"]
    found = next(filter(None, map(shutil.which, names)), None)
    assert found, "Install Chromium, or set CHROMIUM to the path of Chromium or Chrome."
    quiet = ["--disable-quic", "--disable-background-networking", "--disable-component-update"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found, args=quiet)


@pytest.fixture
def visit(browser, address):
    """Open a page. An outside request is blocked; it, a missing file or a script error fails."""
    problems, opened = [], []

    def block(route):
        problems.append(f"outside request: {route.request.url}")
        route.abort()

    def open_page(path, width="desktop", mode="light"):
        page = browser.new_page(viewport={"width": WIDTHS[width], "height": 900}, color_scheme=mode)
        opened.append(page)
        page.route(lambda url: not url.startswith(address), block)
        page.on("response", lambda r: r.status < 400 or problems.append(f"{r.status}: {r.url}"))
        page.on("pageerror", lambda error: problems.append(f"script error: {error}"))
        page.goto(address + path)
        page.evaluate("() => window.MathJax?.startup?.promise")
        return page

    yield open_page
    for page in opened:
        page.close()
    assert problems == []


@pytest.mark.parametrize(
    ("width", "mode"), [("phone", "light"), ("desktop", "light"), ("desktop", "dark")]
)
@pytest.mark.parametrize("name", PAGES)
def test_page(visit, name, width, mode):
    page = visit(f"{name}.html", width, mode)
    page.evaluate("document.querySelectorAll('article details').forEach(d => d.open = true)")
    assert page.get_attribute("html", "data-theme") == mode

    assert page.locator(f"{ARTICLE} .math:not(:has(mjx-container))").all_inner_texts() == []
    assert page.locator("mjx-merror").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= WIDTHS[width]
    # The theme hides what overflows the page, so also look for content that is cut off.
    assert page.eval_on_selector(ARTICLE, "a => a.scrollWidth - a.clientWidth") <= 1
    images = page.eval_on_selector_all(f"{ARTICLE} img", "all => all.map(image => image.alt)")
    assert [alt for alt in images if len(alt.split()) < 4] == []

    options = {"resultTypes": ["violations"], "preload": False}  # axe misplaces a CSS @import
    report = Axe().run(page, context=ARTICLE, options=options).response
    serious = [
        (found["id"], len(found["nodes"]), found["nodes"][0]["html"][:150])
        for found in report["violations"]
        if found["impact"] in ("serious", "critical")
    ]
    assert serious == []


@pytest.mark.parametrize("width", WIDTHS)
def test_mathematics_is_typeset(visit, width):
    page = visit("notebooks/02-vasectomy-mi.html", width)
    expect(page.locator("div.math mjx-container").first).to_be_visible()
    assert "\\frac" not in page.inner_text(ARTICLE)


@pytest.mark.parametrize("width", WIDTHS)
def test_search_finds_a_term(visit, width):
    page = visit("search.html?q=vasectomy", width)
    expect(page.locator("#search-results a[href*='02-vasectomy-mi']").first).to_be_visible()


@pytest.mark.parametrize("width", WIDTHS)
def test_a_solution_unfolds(visit, width):
    solution = visit("notebooks/02-vasectomy-mi.html", width).locator("details.solution").first
    expect(solution.locator(".cell_output")).to_be_hidden()
    solution.locator("> summary").click()
    expect(solution.locator(".cell_output")).to_be_visible()


@cache
def parsed(path):
    return BeautifulSoup(path.read_text(encoding="utf-8"), "html.parser")


@cache
def anchors(path):
    return {tag["id"] for tag in parsed(path).select("[id]")}


@pytest.mark.parametrize("name", CHAPTERS)
def test_every_exercise_has_one_folded_solution(name):
    page = parsed(SITE / f"{name}.html")
    exercises = page.select("section[id^='exercise-']")
    assert len(exercises) >= 3
    assert all(len(e.select("details.solution:not([open])")) == 1 for e in exercises)


@pytest.mark.parametrize("name", PAGES)
def test_no_link_within_the_site_is_broken(name):
    path, broken = SITE / f"{name}.html", []
    for link in parsed(path).select("a[href]"):
        url = urlsplit(link["href"])
        target = (path.parent / unquote(url.path)).resolve() if url.path else path
        if not url.scheme and not (
            target.is_file() and (not url.fragment or unquote(url.fragment) in anchors(target))
        ):
            broken.append(link["href"])
    assert broken == []
