"""The timing of paced runs, against delays that are known."""

import asyncio
import csv
import threading
import time
from contextlib import contextmanager, suppress

import pytest

from tests.programs import RunningNode, dronav, free_address, summary

long = pytest.mark.long

# 151 cycles, 20 ms apart, with room in the horizon for any of the delays below.
PACED = (
    *("near", "--days", 150 / 1440, "--warmup-days", 0.05, "--speed", 3000),
    *("--set", "filter.horizon_cycles=200"),
)
DELAY_S = 1.0


@contextmanager
def tcp_relay(near_port, far_port, delays_s):
    """Consecutive loopback ports, each holding the bytes on their way to the node for a delay."""

    async def carry(reader, writer, delay_s):
        async def deliver():
            while (piece := await held.get())[1]:
                await asyncio.sleep(piece[0] - time.monotonic())
                writer.write(piece[1])
            writer.close()

        held = asyncio.Queue()
        delivery = asyncio.create_task(deliver())
        with suppress(OSError):
            while data := await reader.read(2**16):
                held.put_nowait((time.monotonic() + delay_s, data))
        held.put_nowait((0, b""))
        await delivery

    async def serve():
        for offset, delay_s in enumerate(delays_s):

            async def join(reader, writer, port=far_port + offset, delay_s=delay_s):
                far_reader, far_writer = await asyncio.open_connection("127.0.0.1", port)
                await asyncio.gather(
                    carry(reader, far_writer, delay_s), carry(far_reader, writer, 0.0)
                )

            servers.append(await asyncio.start_server(join, "127.0.0.1", near_port + offset))
        is_ready.set()
        await asyncio.to_thread(is_over.wait)
        for server in servers:
            server.close()

    servers, is_ready, is_over = [], threading.Event(), threading.Event()
    thread = threading.Thread(target=asyncio.run, args=[serve()])
    thread.start()
    try:
        assert is_ready.wait(30)
        yield
    finally:
        is_over.set()
        thread.join()


def test_a_delay_that_a_relay_puts_on_one_link_shows_in_the_latency(context, tmp_path):
    out, relayed = tmp_path / "out", free_address()
    with RunningNode(context, tmp_path / "state") as node:
        node.solutions.close()
        with tcp_relay(relayed.port, node.address.port, [0, DELAY_S, 0, 0, 0]):
            flight = *PACED, "--days", 500 / 1440, "--target", relayed.endpoint()
            dronav("run", *flight, "--out", out)
    assert summary(out)["latency_us"]["p50"] == pytest.approx(DELAY_S * 1e6, rel=0.1)


@pytest.mark.parametrize(
    "delays_s",
    [[0, 1.3, 0, 0, 0], pytest.param([1.0] * 5, marks=long)],
    ids=["the LEO's link", "every port"],
)
def test_a_flight_through_a_slow_relay_is_complete(context, tmp_path, delays_s):
    """The handshakes are slow too, and the relay still holds messages at the end."""
    out, relayed = tmp_path / "out", free_address()
    flight = "near", "--days", 3 / 86_400, "--warmup-days", 0, "--speed", 1, "--set", "step_s=0.1"
    settings = "--set", "link.occultation=false", "--set", "filter.horizon_cycles=20"
    with RunningNode(context, tmp_path / "state") as node:
        node.solutions.close()
        with tcp_relay(relayed.port, node.address.port, delays_s):
            dronav("run", *flight, *settings, "--target", relayed.endpoint(), "--out", out)
    assert summary(out)["complete"]
    assert summary(out)["latency_us"]["p50"] == pytest.approx((delays_s[1] + 0.05) * 1e6, rel=0.1)


def test_a_configured_delay_shows_alike_in_the_run_its_replay_and_its_profile(tmp_path):
    run, replay, profile = (tmp_path / name for name in ("run", "replay", "profile"))
    dronav("run", *PACED, "--set", f"network.leo_delay_s={3000 * DELAY_S}", "--out", run)
    result = summary(run)
    assert result["latency_us"]["p50"] == pytest.approx(DELAY_S * 1e6, rel=0.1)
    assert result["data_age_s"]["p50"] == pytest.approx(3000 * DELAY_S, rel=0.1)
    rows = list(csv.DictReader((run / "timing.csv").read_text().splitlines()))
    assert (len(rows), sum(int(row["missed"]) for row in rows)) == (151, result["deadline_misses"])
    assert "Latency and data age" in (run / "report.html").read_text()

    dronav("replay", run, "--flight", 1, "--out", replay)
    dronav("profile", run, "--out", profile)
    for folder in (replay, profile):
        assert (folder / "timing.csv").read_text() == (run / "timing.csv").read_text()
        for key in ("latency_us", "cycle_us", "margin_us", "deadline_misses"):
            assert summary(folder)[key] == result[key]
    assert summary(replay)["events"] == result["events"]
    assert "151" in dronav("flights", run)
