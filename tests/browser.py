"""Pages, opened in the machine's own Chromium as their readers open them."""

import shutil
from contextlib import contextmanager
from itertools import combinations

from playwright.sync_api import sync_playwright

_PROGRAMS = ("chromium", "chromium-browser", "google-chrome")
_FLAGS = ["--disable-gpu", "--disable-quic"]
_ALL_DRAWN = """() => [...document.querySelectorAll("details[open] .chart")]
    .every((chart) => chart.ariaBusy === "false" && chart.querySelector(".trace path"))"""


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


_LABELS = """() => [...document.querySelectorAll("details[open] .chart")].map((chart) => ({
    title: chart.previousElementSibling.textContent,
    frame: chart.getBoundingClientRect().toJSON(),
    labels: [...chart.querySelectorAll(".xtick text, .ytick text, .xtitle")]
        .map((text) => ({
            kind: text.closest(".xtick, .ytick, .xtitle").classList[0],
            text: text.textContent,
            ...text.getBoundingClientRect().toJSON(),
        }))
        .filter((label) => label.width),
    names: JSON.parse(chart.nextElementSibling.textContent).names,
}))"""


def resize(tab, width_px):
    tab.set_viewport_size({"width": width_px, "height": 900})
    tab.wait_for_function(
        """() => [...document.querySelectorAll("details[open] .chart")].every((chart) =>
            Math.abs(chart.querySelector("svg").clientWidth - chart.clientWidth) < 2)""",
        polling=50,
    )
    await_charts(tab)


def label_faults(tab):
    """Labels that overprint or are cut off, and axes with too few numbers or with two notations."""
    faults = []
    for each in tab.evaluate(_LABELS):
        labels, frame, found = each["labels"], each["frame"], []
        found += [
            f"{a['text']} overprints {b['text']}"
            for a, b in combinations(labels, 2)
            if min(a["right"], b["right"]) > max(a["left"], b["left"])
            and min(a["bottom"], b["bottom"]) > max(a["top"], b["top"])
        ]
        found += [
            f"{label['text']} is cut off"
            for label in labels
            if max(frame[side] - label[side] for side in ("left", "top")) > 1
            or max(label[side] - frame[side] for side in ("right", "bottom")) > 1
        ]
        for axis in "xy":
            numbers = [label["text"] for label in labels if label["kind"] == f"{axis}tick"]
            notations = {"e" in number for number in numbers if number != "0"}
            if not each["names"][f"{axis}axis"] and (len(set(numbers)) < 2 or len(notations) > 1):
                found.append(f"{axis} is marked {numbers}")
        faults += [f"{each['title']}: {fault}" for fault in found]
    if tab.evaluate("document.documentElement.scrollWidth > innerWidth"):
        faults.append("the page is wider than its window")
    return faults


def assert_readable(tab):
    """On a desk's screen and on a phone's."""
    assert label_faults(tab) == []
    resize(tab, 390)
    assert label_faults(tab) == []
    resize(tab, 1400)
