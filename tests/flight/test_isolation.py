import ast
import sys

from flight.node.host import selftest
from tests.reference import ROOT


def test_flight_imports_only_the_standard_library_and_its_four_dependencies():
    imported = set()
    for path in (ROOT / "flight").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module)
    packages = {name.partition(".")[0] for name in imported} - sys.stdlib_module_names
    assert packages == {"flight", "msgpack", "numba", "numpy", "zmq"}


def test_the_self_tests_known_answers_hold():
    assert [is_right for _, is_right in selftest.known_answers()] == [True] * 4


def test_the_self_test_names_what_hurts_timing(tmp_path):
    for name, text in (
        ("devices/system/cpu/cpu0/cpufreq/scaling_governor", "ondemand"),
        ("devices/platform/soc/soc:firmware/get_throttled", "40001"),
    ):
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(text)
    (governor, is_steady), throttling, _ = selftest.host_findings(tmp_path)
    assert ("ondemand" in governor, is_steady) == (True, False)
    assert throttling == ("throttling: throttling earlier, under-voltage", False)
