"""The programs in docs/examples, run as their comments say."""

import re
import subprocess
import sys

import pytest

from ground_sim.api import simulate
from tests.programs import SHORT, dronav, free_address, started, summary
from tests.reference import ROOT

EXAMPLES = ROOT / "docs" / "examples"


def printed_by(name, *arguments, cwd):
    done = subprocess.run(
        [sys.executable, EXAMPLES / name, *arguments], cwd=cwd, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert not list(cwd.iterdir())
    return done.stdout


def test_the_parameter_study_needs_no_main_guard_and_finds_that_noise_costs_accuracy(tmp_path):
    assert "__main__" not in (EXAMPLES / "parameter_study.py").read_text()
    lines = printed_by("parameter_study.py", "0.4", cwd=tmp_path).splitlines()
    noises_m, errors_m, _ = zip(*(map(float, line.split()) for line in lines[1:4]), strict=True)
    assert noises_m == (0.1, 0.5, 2.5)
    assert errors_m[0] < errors_m[1] < errors_m[2]
    assert len(lines) == 5


def test_the_link_is_sized_for_a_requirement_that_much_noise_cannot_meet(tmp_path):
    quiet, _, noisy = printed_by("link_sizing.py", "0.4", "1", cwd=tmp_path).splitlines()
    interval_s, error_m = map(float, re.search(r"every (\d+) s .* within (\S+) m", quiet).groups())
    settings = {"link.range_sigma_m": 0.1, "link.interval_s": interval_s}
    alone = simulate("near", days=0.4, warmup_days=0.1, settings=settings).summary
    assert error_m == pytest.approx(alone["position_error_m"]["p99"], abs=0.06)
    assert (error_m <= 10, "no rate" in noisy) == (True, True)


def test_a_textbook_filter_agrees_with_ours_on_the_same_messages(tmp_path):
    printed = printed_by("own_filter.py", "1", cwd=tmp_path)
    ours_m, theirs_m = map(float, re.findall(r"([\d.]+) m", printed))
    assert theirs_m == pytest.approx(ours_m, rel=0.1)


def test_a_filter_is_flown_from_the_command_line(tmp_path):
    own = f"{EXAMPLES / 'own_filter.py'}:TextbookEkf"
    printed = dronav("run", "faults", *SHORT, "--own-filter", own, "--out", tmp_path)
    found = summary(tmp_path)
    assert found["own_filters"]["TextbookEkf"]["trusted"]
    assert "TextbookEkf" in printed
    assert "TextbookEkf" in (tmp_path / "report.html").read_text()
    assert str(EXAMPLES / "own_filter.py") in [each["path"] for each in found["made_by"]["inputs"]]


@pytest.fixture(scope="module")
def leo_node(tmp_path_factory):
    program = tmp_path_factory.mktemp("c") / "leo_node"
    has_new_name = subprocess.run(["pkg-config", "--exists", "msgpack-c"]).returncode == 0
    libraries = ["libzmq", "zlib", "msgpack-c" if has_new_name else "msgpack"]
    flags = subprocess.check_output(["pkg-config", "--cflags", "--libs", *libraries], text=True)
    strict = ["-std=c11", "-Wall", "-Wextra", "-Werror"]
    subprocess.run(
        ["cc", *strict, "-o", program, EXAMPLES / "leo_node.c", *flags.split()], check=True
    )
    return program


@pytest.mark.parametrize(
    ("scenario", "transport", "settings"),
    [
        ("faults", "zmq", {"faults.restarts": [{"node": "dro_b", "day": 0.03}]}),
        ("near-flight", "direct", {"link.interval_s": 1}),  # Two frames a cycle.
    ],
)
def test_the_leo_node_in_c_gives_the_solution_that_ours_does(
    leo_node, scenario, transport, settings
):
    flight = {"days": 0.1, "warmup_days": 0.05, "settings": settings}
    address = free_address()
    with started([leo_node, address.endpoint(3), address.endpoint(1)]) as node:
        theirs = simulate(
            scenario, **flight, transport=transport, external="leo", listen=address.endpoint()
        )
        assert node.wait(10) == 0
    assert theirs.summary["external"] == ["leo"]
    assert (
        theirs.summary["solution_sha256"] == simulate(scenario, **flight).summary["solution_sha256"]
    )
