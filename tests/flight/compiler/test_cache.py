"""The kernel cache, on a copy of the package whose sources the tests can change."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.reference import ROOT

# `point_mass` is in forces.py, and calls `norm`, which is in vector.py.
PROGRAM = """
from flight.core.dynamics.forces import point_mass
from flight.core.math.vector import Vector
print(point_mass(8.0, Vector(2.0, 0.0, 0.0)).x, sum(point_mass.stats.cache_hits.values()))
"""


@pytest.fixture
def run(tmp_path):
    shutil.copytree(
        ROOT / "flight", tmp_path / "flight", ignore=shutil.ignore_patterns("__pycache__")
    )

    def result_and_hits(cache=tmp_path / "cache"):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
        command = [sys.executable, "-c", PROGRAM]
        output = subprocess.check_output(command, cwd=tmp_path, env=environment, timeout=120)
        return tuple(map(float, output.split()))

    return result_and_hits


def test_a_change_to_a_kernel_in_another_file_is_never_missed(run, tmp_path):
    assert [run(), run()] == [(-2, 0), (-2, 1)]
    source = tmp_path / "flight/core/math/vector.py"
    times = source.stat()
    source.write_text(
        source.read_text().replace("math.sqrt(dot(a, a))", "2 * math.sqrt(dot(a, a))")
    )
    os.utime(source, ns=(times.st_atime_ns, times.st_mtime_ns))
    assert run() == (-0.25, 0)


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_truncated_cache_is_rebuilt(run, tmp_path, pattern):
    run()
    for path in (tmp_path / "cache").rglob(pattern):
        path.write_bytes(path.read_bytes()[:100])
    assert [run(), run()] == [(-2, 0), (-2, 1)]


def test_an_unwritable_cache_is_done_without(run, tmp_path):
    (tmp_path / "file").touch()
    assert run(tmp_path / "file" / "cache") == (-2, 0)
    assert not list(tmp_path.rglob("*.nbi"))
