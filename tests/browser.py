"""Pages, opened in the machine's own Chromium as their readers open them."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

_PROGRAMS = ("chromium", "chromium-browser", "google-chrome")
_FLAGS = ["--disable-gpu", "--disable-quic"]
_ALL_DRAWN = """() => [...document.querySelectorAll("details[open] .chart")]
    .every((chart) => chart.querySelector(".trace path"))"""


@contextmanager
def chromium():
    program = next(filter(None, map(shutil.which, _PROGRAMS)), None)
    assert program, f"the tests of the pages need one of {', '.join(_PROGRAMS)} on PATH"
    with (
        sync_playwright() as driver,
        driver.chromium.launch(executable_path=program, args=_FLAGS) as browser,
    ):
        yield browser


@contextmanager
def opened(browser, path):
    """A tab with every chart drawn. It fails on a request, a dialog or a word in the console."""
    faults = []
    with browser.new_page(viewport={"width": 1400, "height": 900}) as tab:
        tab.set_default_timeout(60_000)
        tab.on("console", lambda message: faults.append(message.text))
        tab.on("pageerror", lambda error: faults.append(error.message))
        tab.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        tab.on("request", lambda asked: asked.url == path.as_uri() or faults.append(asked.url))
        try:
            tab.goto(path.as_uri())
            await_charts(tab)
            yield tab
        finally:
            assert not faults, faults
    assert path.stat().st_size < 10e6


def await_charts(tab):
    tab.wait_for_function(_ALL_DRAWN, polling=50)


def headings(tab):
    return tab.locator("h2").all_text_contents()


def chart(tab, title):
    """The first of that title."""
    caption = tab.get_by_text(title, exact=True).and_(tab.locator("figcaption"))
    return tab.locator("figure", has=caption).locator(".chart").first


def traces(chart):
    """Each as (name, x, y), as the browser decoded them."""
    return chart.evaluate("(chart) => chart._fullData.map((t) => [t.name, [...t.x], [...t.y]])")
