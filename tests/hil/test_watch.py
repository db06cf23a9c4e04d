"""The events that `dronav watch` shows."""

from rich.console import Console

from flight.messages import DRO_B, Event, Housekeeping, encode
from hil.watch import View


def report(flight=1, commands=0, events=()):
    return {"storage": {"flight": flight}, "commands_accepted": commands, "events": events}


def shown(status, *heard):
    view, console = View(status), Console(width=200)
    for message in heard:
        view.hear(encode(message))
    with console.capture() as capture:
        console.print(view.render())
    return capture.get()


def event(sequence, name, detail):
    return Event(DRO_B, sequence, 0, name, detail)


def test_an_event_that_comes_again_is_shown_once():
    status = report(events=[[0, "peer_lost", "leo"], [0, "command", "burn"]])
    again = event(4, "peer_lost", "leo"), event(5, "command", "burn"), event(9, "peer_lost", "leo")
    text = shown(status, *again)
    assert (text.count("peer_lost"), text.count("burn")) == (1, 1)


def test_a_second_command_of_the_same_name_is_shown():
    later = Housekeeping(DRO_B, 1, 0, report(commands=1)), event(6, "command", "burn")
    assert shown(report(events=[[0, "command", "burn"]]), *later).count("burn") == 2


def test_a_new_flight_shows_only_its_own_events():
    status, renumbered = report(events=[[0, "rollback", ""]]), Housekeeping(DRO_B, 1, 0, report(2))
    text = shown(status, event(0, "command", "configure"), event(1, "started", ""), renumbered)
    assert ("rollback" in text, "configure" in text, "started" in text) == (False, True, True)
    assert "rollback" not in shown(status, renumbered)
