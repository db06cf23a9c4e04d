"""What the manual says, held against the product."""

import re
import tomllib

import pytest
import typer

from flight.commands import COMMANDS
from flight.task import Task
from ground_sim import api
from ground_sim.astro.table_fit import build_table
from ground_sim.cli.app import app
from tests.docs.reference import pages
from tests.programs import RunningNode
from tests.reference import DAY_NS, EPOCH_NS, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(name):
    return (ROOT / "docs" / name).read_text()


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page, re.MULTILINE | re.DOTALL)


def quoted(page):
    return {word for span in re.findall(r"`([^`\n]+)`", page) for word in re.findall(r"\w+", span)}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
            assert anchor in slugs, f"{name}#{anchor}"


def test_every_page_is_in_the_index_and_every_picture_is_shown():
    for page in (ROOT / "docs").glob("*.md"):
        assert page.name == "README.md" or f"({page.name})" in text("README.md")
    shown = re.findall(r"figures/([\w.-]+)", "".join(page.read_text() for page in PAGES))
    assert set(shown) == {picture.name for picture in (ROOT / "docs" / "figures").iterdir()}


@pytest.mark.parametrize("page", pages.PAGES, ids=lambda page: page.name)
def test_the_generated_reference_is_current(page):
    is_current = pages.renewed(page.read_text()) == page.read_text()
    assert is_current, f"A declaration has changed, so run `make docs` to renew {page.name}."


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_command_that_is_shown_has_only_flags_that_exist(page):
    commands = typer.main.get_command(app).commands
    joined = page.read_text().replace("\\\n", " ")
    for name, rest in re.findall(r"(?:^ *(?=dronav .*--)|`)dronav ([a-z]+)([^`\n]*)", joined, re.M):
        flags = {flag for each in commands[name].params for flag in each.opts + each.secondary_opts}
        assert set(re.findall(r"--[\w-]+", rest)) <= flags, f"dronav {name}{rest}"


def test_every_make_target_that_is_shown_exists():
    lines = re.findall(r"^(\w[\w ]*):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    manual = "".join(page.read_text() for page in PAGES)
    assert set(re.findall(r"(?:^|`)make (\w+)", manual, re.M)) <= set(" ".join(lines).split())


def test_every_command_and_argument_on_the_wire_is_named():
    names = {*COMMANDS, *(key for arguments in COMMANDS.values() for key in arguments)}
    assert names - quoted(text("messages.md")) == set()


def test_every_public_function_is_named():
    functions = {name for name in api.__all__ if name.islower()}
    assert functions - quoted(text("python.md")) == set()


def keys_of(report):
    for key, value in report.items():
        yield key
        yield from keys_of(value) if isinstance(value, dict) and key != "realtime" else ()


def test_the_joint_filters_configure_is_whole_and_every_housekeeping_key_is_named(
    context, tmp_path
):
    table = build_table(EPOCH_NS, EPOCH_NS + DAY_NS, has_planets=True)
    written = next(block for kind, block in blocks(text("messages.md")) if kind == "toml")
    arguments = tomllib.loads(written) | {"table": table.to_bytes(), "first_epoch_ns": EPOCH_NS}
    (task := Task()).command("configure", arguments)
    assert len(task.navigator.state_names) > 40
    with RunningNode(context, tmp_path) as node:
        node.command("configure", **arguments)
        report = node.command("status")
    assert set(keys_of(report)) - quoted(text("messages.md")) == set()
