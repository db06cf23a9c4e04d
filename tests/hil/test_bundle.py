"""Which releases go into a bundle, and into make's venvs. pip reads a folder of stand-ins."""

import os
import tomllib
import zipfile

import pytest
from packaging.requirements import Requirement

from hil import bundle
from tests.reference import ROOT
from tests.trials.lowest import lowest_pins

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
GROUND = {"msgpack": "1.1", "numba": "0.62", "llvmlite": "0.45", "numpy": "2.5", "pyzmq": "27"}
# A name, a release, the Pythons that it has wheels for, and what it requires.
INDEX = [
    ("pip", "25", "311 314", []),
    ("msgpack", "1.1", "311 314", []),
    ("pyzmq", "27", "311 314", []),
    ("pyzmq", "28", "311", []),
    ("numpy", "2.3", "311", []),
    ("numpy", "2.4", "311", []),
    ("numpy", "2.5", "314", []),
    ("numba", "0.62", "311", ["llvmlite==0.45", "numpy<2.4"]),
    ("numba", "0.63", "311 314", ["llvmlite==0.46", "numpy"]),
    ("numba", "9.0", "311 314", ["llvmlite==0.46", "numpy"]),  # Beyond our upper bound.
    ("llvmlite", "0.45", "311", []),
    ("llvmlite", "0.46", "311 314", []),
]


@pytest.fixture
def index(tmp_path, monkeypatch):
    (folder := tmp_path / "index").mkdir()
    for name, release, pythons, needs in INDEX:
        for tag in (f"cp{each}-cp{each}-manylinux_2_28_aarch64" for each in pythons.split()):
            lines = ["Metadata-Version: 2.1", f"Name: {name}", f"Version: {release}"]
            lines += [f"Requires-Dist: {each}" for each in needs]
            with zipfile.ZipFile(folder / f"{name}-{release}-{tag}.whl", "w") as wheel:
                wheel.writestr(f"{name}-{release}.dist-info/METADATA", "\n".join(lines))
                wheel.writestr(f"{name}-{release}.dist-info/WHEEL", "Wheel-Version: 1.0")
    for key, value in (("NO_INDEX", "1"), ("FIND_LINKS", folder), ("CONFIG_FILE", os.devnull)):
        monkeypatch.setenv(f"PIP_{key}", str(value))
    monkeypatch.setattr(bundle, "version", GROUND.get)
    monkeypatch.setattr(bundle, "requires", lambda _: PROJECT["dependencies"])


@pytest.mark.parametrize(
    ("python", "changed"),
    [("3.11", {"numpy": "2.3"}), ("3.14", {"numba": "0.63", "llvmlite": "0.46"})],
)
def test_a_bundle_suits_the_targets_python_and_not_the_grounds(index, tmp_path, python, changed):
    with pytest.warns(UserWarning, match="last bits") as warned:
        bundle.build_bundle(tmp_path / "out", "aarch64", python)
    assert len(warned) == len(changed)
    (ours,) = (tmp_path / "out/wheels").glob("dronav_flight-*")
    others = set((tmp_path / "out/wheels").iterdir()) - {ours}
    assert dict(path.name.split("-")[:2] for path in others) == GROUND | changed
    with zipfile.ZipFile(ours) as wheel:
        metadata = wheel.read(next(n for n in wheel.namelist() if "METADATA" in n)).decode()
    assert all(f"Dist: {name}=={each}\n" in metadata for name, each in (GROUND | changed).items())


def test_the_lowest_releases_are_the_declared_bounds(tmp_path):
    (tmp_path / "pyproject.toml").write_text(
        '[project]\ndependencies = ["a>=1.1", "b", "c-d <3, >= 2.0.1", "e==4"]\n'
        'optional-dependencies = {cluster = ["f[g]>=2024.8"], dev = ["h>=1"]}'
    )
    assert lowest_pins(tmp_path / "pyproject.toml") == ["a==1.1", "c-d==2.0.1", "e==4", "f==2024.8"]


def test_the_committed_versions_cover_every_dependency_within_its_bounds():
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pins = [Requirement(line) for line in lines if not line.startswith("#")]
    assert not any(pin.url for pin in pins)
    extras = [each for group in PROJECT["optional-dependencies"].values() for each in group]
    for declared in map(Requirement, PROJECT["dependencies"] + extras):
        if declared.name != "dronav":
            versions = [str(pin.specifier)[2:] for pin in pins if pin.name == declared.name]
            assert versions, f"{declared.name} is missing: run `make versions`"
            assert all(version in declared.specifier for version in versions), declared
