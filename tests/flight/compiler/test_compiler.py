"""The fallback on numba.njit, and bounds checks. Each needs a process with a numba of its own."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

from flight.compiler.intrinsics import stack_floats
from flight.compiler.jit import kernel
from tests.reference import ROOT

KERNELS = """
from flight.compiler.intrinsics import *
from flight.compiler.jit import inlined, kernel, outlined
from flight.compiler.lanes import *

@inlined
def mix(row):
    x = load_lanes(row, 4)
    y = root_of_lanes(x * x) + 1.0 / x - all_lanes(3.0) * x / 2.0
    y += x
    store_lanes(row, 0, 2.0 - y)
    return sum_lanes(y) + lane(y, 1) + any_lane(y) + 10 * any_lane(x - x)

@outlined
def use_every_operation(row):
    work, index = stack_floats(8), stack_ints(1)
    index[0] = 6
    clear_row(work, 8)
    add_to_row(work, 2.0, row, index[0])
    copy_row(row, work, 3)
    return dot_rows(row, work, 5) + mix(work) + work[2]

@kernel
def item(row, index):
    return row[index]

@kernel
def reach(row, way, index):
    if way == 0:
        return item(row, index)
    if way == 1:
        return dot_rows(row, row, index + 1)
    return sum_lanes(load_lanes(row, index - 3))
"""
COMPUTE = """
import numpy as np
from kernels import use_every_operation as function
print([function(np.arange(1.0, 9.0)), sum(function.stats.cache_hits.values())])
"""
REACH = """
import numpy as np
from kernels import reach

def is_refused(way, index):
    try:
        reach(np.ones(16)[:8], way, index)
    except IndexError:
        return 1
    return 0

print([[is_refused(way, index) for way in range(3)] for index in (7, 8)])
"""
# Each is a way in which a release of numba might change, and leaves numba itself working.
CHANGES = {
    "a name that we import": "import numba.core.codegen as m; del m.JITCodeLibrary",
    "a method that we override": """
import numba.core.codegen as m
m.CPUCodeLibrary.renamed = m.CPUCodeLibrary._optimize_final_module
del m.CPUCodeLibrary._optimize_final_module
import inspect, textwrap
source = textwrap.dedent(inspect.getsource(m.CPUCodeLibrary.finalize))
exec(source.replace("_optimize_final_module", "renamed"), vars(m))
m.CPUCodeLibrary.finalize = m.finalize
""",
    "a name that only compiling uses": """
import sys, numba.core.cgutils as m
real = m.for_range
def for_range(*arguments, **keywords):
    if "flight" in sys._getframe(1).f_globals["__name__"]:
        raise AttributeError("for_range")
    return real(*arguments, **keywords)
m.for_range = for_range
""",
    "a cache that never hits": """
import numba.core.caching as m
real = m.Cache._load_overload
m.Cache.load_overload = lambda self, sig, context: context.refresh() or real(self, sig, context)
m.Cache._load_overload = lambda *arguments: None
""",
}


def expected():
    work = 2 * np.arange(1.0, 9.0)
    row = np.r_[work[:4], 5.0:9.0]
    y = 0.5 * work[4:] + 1 / work[4:]
    return pytest.approx(row @ work + y.sum() + y[1] + 1 + (2 - y[2]), rel=1e-14)


@pytest.fixture
def run(tmp_path):
    (tmp_path / "kernels.py").write_text(KERNELS)

    def output_and_warnings(program, **variables):
        paths = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(ROOT)}
        done = subprocess.run(
            [sys.executable, "-c", program],
            cwd=tmp_path,
            env=os.environ | paths | variables,
            capture_output=True,
            text=True,
            timeout=200,
        )
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout), done.stderr.count("fall back on numba.njit")

    return output_and_warnings


def test_the_tuned_operations_do_what_their_definitions_say(run):
    assert run(COMPUTE) == ([expected(), 0], 0)


@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_numba_warns_once_and_still_computes_and_caches(run, tmp_path, change):
    program = CHANGES[change] + COMPUTE
    assert run(program) == ([expected(), 0], 1)
    assert run(program) == ([expected(), 1], 1)
    assert not list(tmp_path.glob("__pycache__/*.nbi"))


def test_the_fallback_gets_over_a_damaged_cache(run, tmp_path):
    program = CHANGES["a name that we import"] + COMPUTE
    run(program)
    for path in tmp_path.rglob("*.nbi"):
        path.write_bytes(path.read_bytes()[:100])
    assert run(program)[0] == [expected(), 0]
    assert not list(tmp_path.rglob("*.nbi"))


def test_a_cache_that_no_digest_guards_is_never_used(run, tmp_path):
    elsewhere = "import numba.core.caching as m; del m.CacheImpl._locator_classes[0]"
    assert run(elsewhere + COMPUTE) == ([expected(), 0], 1)
    assert not list(tmp_path.rglob("*.nbi"))


def test_bounds_are_checked_although_the_cache_holds_unchecked_code(run):
    assert run(REACH, NUMBA_BOUNDSCHECK="0")[0] == [[0, 0, 0], [0, 0, 0]]
    assert run(REACH, NUMBA_BOUNDSCHECK="1")[0] == [[0, 0, 0], [1, 1, 1]]
    assert run(REACH, NUMBA_BOUNDSCHECK="0")[0] == [[0, 0, 0], [0, 0, 0]]


def test_a_kernels_own_mistakes_are_errors_and_cause_no_fallback():
    @kernel
    def allocates():
        return np.zeros(3)[0]

    @kernel
    def is_mistyped():
        return stack_floats(4).no_such_field

    with pytest.raises(Exception, match="zeros"):
        allocates()
    with pytest.raises(Exception, match="no_such_field"):
        is_mistyped()


@pytest.mark.long
def test_the_self_test_passes_on_the_fallback(run):
    program = """
from flight.node.host.selftest import known_answers
print([int(is_right) for _, is_right in known_answers()])
"""
    assert run(CHANGES["a name that we import"] + program) == ([1, 1, 1, 1], 1)
