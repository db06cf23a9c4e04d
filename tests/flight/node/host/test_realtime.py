"""The choice of a core, and locking memory under a limit."""

import os
import resource

import pytest

from flight.node.host import realtime


@pytest.mark.parametrize(
    ("isolated", "allowed", "core"),
    [
        ("", {0, 1, 2, 3}, 3),
        ("3", {0, 1, 2}, 3),
        ("1-2", {0, 3}, 2),
        ("1,7", {0, 2, 3}, 1),  # Core 7 is not online.
        ("1", {0, 1, 2, 3}, 1),
        ("3", {1}, 1),  # As under taskset.
        ("2-3", {2}, 2),
    ],
)
def test_an_isolated_core_is_preferred(tmp_path, monkeypatch, isolated, allowed, core):
    (folder := tmp_path / "devices/system/cpu").mkdir(parents=True)
    (folder / "online").write_text("0-3\n")
    (folder / "isolated").write_text(f"{isolated}\n")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(allowed))
    assert realtime.last_core(tmp_path) == core


@pytest.mark.parametrize(
    ("hard_limit", "flags", "outcome"),
    [
        (resource.RLIM_INFINITY, 7, "locked"),
        (10**7, 7, "locked"),
        (10**9, 5, "not locked beyond what is mapped now"),
    ],
)
def test_future_memory_is_locked_only_with_no_limit(monkeypatch, hard_limit, flags, outcome):
    limits, calls = [2**23, hard_limit], []

    def set_as_an_ordinary_user(_, wanted):
        if wanted[1] != hard_limit:
            raise ValueError("not allowed to raise maximum limit")
        limits[:] = wanted

    monkeypatch.setattr(resource, "getrlimit", lambda _: tuple(limits))
    monkeypatch.setattr(resource, "setrlimit", set_as_an_ordinary_user)
    monkeypatch.setattr(realtime, "_libc", lambda *call: calls.append(call))
    monkeypatch.setattr(realtime, "_locked_bytes", lambda: 6 * 10**8)
    assert realtime._lock_memory().startswith(outcome)
    assert calls[-1] == ("mlockall", flags)
