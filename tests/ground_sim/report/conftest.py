import shutil

import numpy as np
import pytest

from ground_sim import api
from tests.browser import chromium
from tests.programs import dronav

# Markup of HTML, of plotly, of its templates and of TeX. Less its slashes, it can name a file.
MARKUP = "</script><!--<img src=x onerror=alert(1)><b>&amp;</b> %{x} $a$ \"'\\ é"
MARKUP_NAME = MARKUP.replace("/", "")
BRIEF = ["--days", 0.05, "--warmup-days", 0.05]


class Idle:
    """A user's filter that knows nothing."""

    def __init__(self, _):
        pass

    def step(self, _):
        return np.zeros(6), 1e12 * np.eye(6)


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture(scope="session")
def folders(tmp_path_factory):
    """A result of each kind, with markup wherever a user can write."""
    root = tmp_path_factory.mktemp("results")
    made = {kind: root / f"{kind} {MARKUP_NAME}" for kind in ("run", "navigate", "replay", "sweep")}
    scenario = root / f"{MARKUP_NAME}.toml"
    scenario.write_text(
        f"extends = 'near-flight'\nname = '''{MARKUP}'''\ndescription = '''{MARKUP}'''\n"
        "[link]\ninterval_s = 60\n[faults]\noutliers = 0.05\n"
    )
    dronav("run", scenario, *BRIEF, "--transport", "direct", "--smooth", "--out", made["run"])

    plain = made["plain"] = root / "plain"
    api.simulate("near", days=0.05, warmup_days=0.05, own_filters={MARKUP: Idle}, out=plain)
    files = plain / "tracking"
    for path in files.iterdir():
        path.write_text(path.read_text().replace("DRO-B", MARKUP))
    names = "ranges.tdm", "leo.oem", "dro_a.oem", "dro_b_initial.oem", "dro_b_truth.oem"
    flags = "--ranges", "--leo", "--chief", "--initial", "--truth"
    options = [
        each for flag, name in zip(flags, names, strict=True) for each in (flag, files / name)
    ]
    dronav("navigate", *options, "--out", made["navigate"])
    state = shutil.copytree(plain / "recording", root / MARKUP_NAME)  # With no truth beside it.
    api.replay(state, own_filters={MARKUP: Idle}, out=made["replay"])

    sweeps = "--sweep", "link.range_sigma_m=2,0.5,1", "--sweep", "filter.name=joint,differential"
    flown = "--runs", 2, "--workers", 1, "--set", f"name='''{MARKUP}'''"
    dronav("campaign", "near", *BRIEF, *sweeps, *flown, "--out", made["sweep"])
    return made
