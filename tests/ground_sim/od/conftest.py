import shutil

import pytest

from tests.programs import dronav


@pytest.fixture(scope="package")
def exported(tmp_path_factory):
    """A run's own export, with a burn of DRO-A that ends one segment and begins the next."""
    out = tmp_path_factory.mktemp("run")
    burn = 'faults.burns=[{satellite="dro_a", day=0.5, delta_v_m_s=[0.2, 0, 0.1]}]'
    span = "--days", 1, "--warmup-days", 0
    dronav("run", "near", *span, "--set", burn, "--transport", "direct", "--out", out)
    return out / "tracking"


@pytest.fixture
def files(exported, tmp_path):
    return shutil.copytree(exported, tmp_path / "files")
