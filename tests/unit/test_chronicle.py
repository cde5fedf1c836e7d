"""The running record of one router, from which the page is made."""

import pytest

from coretree.protocol.chronicle import Chronicle
from coretree.wire.codec import encode
from coretree.wire.messages import Heartbeat, Routed, Table
from support.hub import GROUP, A, B, Hub


def flow(host, direction="in", idle_ms=0):
    row = {"group": "239.1.1.1", "source": f"10.0.0.{host}", "interface": "lan", "ttl": 8}
    return {**row, "direction": direction, "idle_ms": idle_ms}


@pytest.fixture
def recorded():
    hub, entries = Hub(), []
    chronicle = Chronicle(hub.router, entries.append)
    chronicle.note_state([], [])
    entries.clear()
    return hub, chronicle, entries


def test_only_the_parts_that_have_changed_are_written(recorded):
    hub, chronicle, entries = recorded
    chronicle.note_state([], [])
    assert entries == []
    assert not chronicle.is_behind
    hub.join(GROUP)
    assert chronicle.is_behind
    chronicle.note_state([], [])
    assert [list(entry["state"]) for entry in entries] == [["groups"]]


def test_a_sender_is_a_flow_that_comes_in_and_is_not_idle_and_its_group_is_shown_while_it_lasts(recorded):
    _, chronicle, entries = recorded
    chronicle.note_state([flow(1), flow(2, direction="out"), flow(3, idle_ms=60_000)], [])
    chronicle.note_state([], [])
    began, ended = (entry["state"] for entry in entries)
    assert began["senders"] == [["239.1.1.1", "10.0.0.1", "lan", 8]]
    assert list(began["groups"]) == ["239.1.1.1"]
    assert ended == {"senders": [], "groups": {}}


def test_the_record_lists_at_most_128_senders(recorded):
    _, chronicle, entries = recorded
    chronicle.note_state([flow(host) for host in range(200)], [])
    assert len(entries[0]["state"]["senders"]) == 128


def test_only_flows_that_are_too_big_are_marked_so(recorded):
    _, chronicle, entries = recorded
    kinds = {"a": "long_stalls", "b": "too_big_flows", "c": "zone_split"}
    rows = [{"kind": kind, "text": kind, "group": "g", "address": "s", "interface": on} for on, kind in kinds.items()]
    chronicle.note_state([], rows)
    assert entries == [{"state": {"problems": list(kinds.values()), "too_big": [["g", "s", "b"]]}}]


def test_messages_are_recorded_but_for_bookkeeping_and_any_too_long_for_a_packet(recorded):
    hub, _, entries = recorded
    a, b = hub.meet(A), hub.meet(B)
    b.offer(B, 0)
    entries.clear()
    short, long = Table(1, 1, (A,), ()), Table(1, 1, (A,) * 400, ())
    a.tell(*(Routed(B, A, 9, message) for message in (Heartbeat(200), short, long)))
    assert entries == [{"message": encode(Routed(B, A, 8, short)).hex(), "to": "0.0.3.234", "interface": "b"}]
