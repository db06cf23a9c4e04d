"""The self-test's findings, on stand-ins for a host's files and programs."""

import gzip
import platform
import threading

import pytest

from flight.node.host import throttling
from flight.node.host.findings import host_findings

DYNAMIC = "#1 SMP PREEMPT_DYNAMIC Debian 6.1.76-1"
DEBUG, CONFIG = "sys/kernel/debug/sched/preempt", f"boot/config-{platform.release()}"
VOLUNTARY = "CONFIG_PREEMPT_BUILD=y\nCONFIG_PREEMPT_VOLUNTARY=y\n# CONFIG_PREEMPT is not set\n"
DENIED = '#!/bin/sh\necho "Can\'t open device file: /dev/vcio"; exit 255\n'


@pytest.fixture
def findings(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))

    def on(files):
        for name, text in files.items():
            (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(gzip.compress(text.encode()) if ".gz" in name else text.encode())
            path.chmod(0o755)
        return list(host_findings(tmp_path / "sys"))

    return on


@pytest.mark.parametrize(
    ("build", "files", "is_good"),
    [
        ("#1 SMP Debian", {}, False),
        ("#1 SMP PREEMPT Debian", {"proc/cmdline": "preempt=none"}, True),
        ("#1 SMP PREEMPT_RT Debian", {}, True),
        (DYNAMIC, {}, None),
        (DYNAMIC, {CONFIG: VOLUNTARY}, False),
        (DYNAMIC, {"proc/config.gz": "CONFIG_PREEMPT_NONE=y\nCONFIG_PREEMPTION=y\n"}, False),
        (DYNAMIC, {"proc/config.gz": "CONFIG_PREEMPT=y\n"}, True),
        (DYNAMIC, {CONFIG: VOLUNTARY, "proc/cmdline": "preempt=none quiet preempt=full"}, True),
        (DYNAMIC, {CONFIG: VOLUNTARY, "proc/cmdline": "preempt=ful"}, False),
        (DYNAMIC, {DEBUG: "(none) voluntary full", "proc/cmdline": "preempt=full"}, False),
        (DYNAMIC, {DEBUG: "full (lazy)", CONFIG: VOLUNTARY}, True),
    ],
)
def test_a_kernel_is_judged_by_the_model_in_force(findings, monkeypatch, build, files, is_good):
    monkeypatch.setattr(platform, "version", lambda: build)
    assert findings(files)[2][1] is is_good


@pytest.mark.parametrize("bus", ["soc", "soc@107c000000", "axi"])
def test_each_pis_throttle_flags_are_found(findings, bus):
    found = findings({f"sys/devices/platform/{bus}/{bus}:firmware/get_throttled": "80000\n"})
    assert found[1] == ("throttling: a heat limit earlier", False)


@pytest.mark.parametrize(
    ("files", "words", "is_good"),
    [
        ({"bin/vcgencmd": "#!/bin/sh\necho throttled=0x0"}, "none", True),
        ({"bin/vcgencmd": "#!/bin/sh\necho throttled=0x4"}, "throttling: throttling", False),
        ({"bin/vcgencmd": DENIED}, "`video` group, gave: Can't open", None),
        ({"bin/vcgencmd": "not a program"}, "not known", None),
        ({"sys/firmware/devicetree/base/model": "Raspberry Pi 5 Model B\0"}, "not known", None),
        (
            {"sys/class/hwmon/h1/name": "rpi_volt", "sys/class/hwmon/h1/in0_lcrit_alarm": "1"},
            "under-voltage",
            False,
        ),
        ({}, "no Raspberry Pi firmware", None),
    ],
)
def test_firmware_that_cannot_be_asked_is_not_called_absent(findings, files, words, is_good):
    text, verdict = findings(files)[1]
    assert (words in text, verdict) == (True, is_good)


def test_an_offline_core_is_no_fault_of_the_governor(findings):
    name = "sys/devices/system/cpu/cpu{}/cpufreq/scaling_governor".format
    assert findings({name(0): "performance", name(1): ""})[0] == ("CPU governor: performance", True)


def test_polling_keeps_a_dip_that_the_kernel_has_since_cleared(findings, tmp_path, monkeypatch):
    monkeypatch.setattr(throttling, "_POLL_S", 0.01)
    name = "sys/devices/platform/soc/soc:firmware/get_throttled"
    findings({name: "0"})
    seen, has_dipped = set(), threading.Event()

    def note(causes):
        seen.update(causes or ())
        if causes:
            has_dipped.set()

    with throttling.polling_throttling(note, tmp_path / "sys"):
        (tmp_path / name).write_text("10000")
        assert has_dipped.wait(30)
        (tmp_path / name).write_text("0")
    assert findings({})[1][1] is True
    assert list(host_findings(tmp_path / "sys", seen))[1] == (
        "throttling: under-voltage earlier",
        False,
    )
