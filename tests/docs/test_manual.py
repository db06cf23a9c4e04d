"""What the manual says, held against the product."""

import re
import subprocess
import sys
import tomllib

import pytest

from flight.commands import COMMANDS
from flight.task import Task
from ground_sim import api
from ground_sim.astro.table_fit import build_table
from tests.programs import RunningNode, summary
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
    assert set(keys_of(report)) - quoted(text("messages.md") + text("node.md")) == set()


@pytest.mark.long
@pytest.mark.parametrize("kind", ["wheel", "git"])
def test_the_tutorial_runs_as_written_outside_the_checkout(tmp_path, kind):
    """The git URL gives the last commit."""
    source = f"git+file://{ROOT}"
    if kind == "wheel":
        pip = [sys.executable, "-m", "pip"]
        subprocess.run([*pip, "wheel", "-q", "--no-deps", "-w", tmp_path, ROOT], check=True)
        source = next(tmp_path.glob("*.whl"))
    steps = [
        block if language == "sh" else f"python - <<'END'\n{block}END\n"
        for language, block in blocks(text("tutorial.md"))
    ]
    script = f"unset PYTHONPATH; DRONAV={source}\n{''.join(steps)}"
    subprocess.run(["sh", "-e", "-c", script], cwd=tmp_path, check=True)
    for name in ("near", "real", "near-joint", "compared", "mine"):
        assert summary(tmp_path / name)["trusted"], name
    assert (tmp_path / "mine" / "dro_b_smoothed.oem").exists()
