"""Much work is done over many steps, in order. Past a limit, what was running keeps running."""

import asyncio
import gc
import json
import socket
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import AsyncMock, Mock

import pytest

from coretree.client import ask
from coretree.errors import CoretreeError
from coretree.linux import collector, slices
from coretree.protocol.common.settings import Limits
from coretree.wire.addresses import Group
from coretree.wire.group_codecs import CODECS
from coretree.wire.group_management import Query
from coretree.wire.messages import Attach, Detach, Join, TreeId
from support.hub import FAR, GROUP, A, B, C, D, Hub

TREE, NEXT_TREE = TreeId(GROUP, 7, FAR, 2), TreeId(GROUP, 8, FAR, 2)
FAMILIES = pytest.mark.parametrize("first", [GROUP, Group.parse("ff3e::1")], ids=["IPv4", "IPv6"])


def groups(count, first=GROUP):
    return [Group(first + number) for number in range(count)]


def branch(**settings):
    """A is the parent and C a child. B also leads to the root."""
    hub = Hub(**settings)
    a, b, c, d = map(hub.meet, (A, B, C, D))
    a.offer(FAR, 1)
    b.offer(FAR, 1)
    c.attach(TREE)
    a.accept(seq=5)
    return hub, a, b, c, d


def join_all(spoke, many):
    for start in range(0, len(many), 80):
        spoke.join(*many[start : start + 80])


def with_members(count, **settings):
    hub = Hub(**settings)
    hub.wait(3)
    for start in range(0, count, 100):
        hub.report(groups(100, GROUP + start))
    hub.wait(0.5)
    return hub


def test_a_repair_without_a_wildcard_joins_over_several_steps_and_reports_only_afterwards():
    hub, a, b, c, _ = branch(wildcard_above=6000)
    join_all(c, many := groups(6000))
    a.vanish()
    b.acknowledges = False
    b.accept(seq=6)
    assert 0 < len(b.joined) <= 2000
    assert hub.router.deadline == hub.now
    b.acknowledges = True
    hub.wait(0.5)
    assert b.joined == set(many)
    kinds = [type(message) for message in b.received if isinstance(message, Attach | Join)]
    assert kinds[kinds.index(Join) :] == [*[Join] * kinds.count(Join), Attach]


def test_a_large_set_is_installed_as_it_grows_before_any_entry_needs_it():
    hub, a, _, _, _ = branch()
    # Off the backbone, nothing that a parent joins is looked at.
    join_all(a, groups(3000))
    hub.wait(0.5)
    assert max(map(len, hub.kernel.sets.values())) == 3000
    assert max(len(keys) for update in hub.updates for keys in update.edits.values()) < 600


def test_members_that_fall_silent_together_are_forgotten_a_slice_at_a_time():
    hub = with_members(2000)
    hub.time_until(lambda: hub.logged("no member answered"), at_most=60)
    assert len(hub.show("members")) == 1500
    hub.wait(0.1)
    assert hub.show("members") == []


def test_a_stall_stops_deliveries_but_leaves_the_members_on_their_trees():
    hub = with_members(100)

    def on_trees():
        return max(tree["groups"] for tree in hub.show("trees"))

    hub.stall(1)
    assert hub.copies("lo") == []
    assert on_trees() == 100
    rival = hub.spoke(A, "lan")
    rival.forwarder = True
    hub.wait(3)
    assert on_trees() == 0


def test_a_long_view_skips_what_goes_while_it_is_read():
    hub = with_members(100)
    rows = hub.router.long_view("members")
    assert next(rows)["group"] == str(GROUP)
    hub.report(left=groups(98, GROUP + 1))
    hub.wait(3)
    assert [row["group"] for row in rows] == [str(Group(GROUP + 99))]


@pytest.mark.parametrize("count", [0, 1, 50])
async def test_a_long_answer_is_one_line_of_json_and_lets_other_work_in(monkeypatch, count):
    monkeypatch.setattr(slices, "SECONDS_PER_SLICE", 0)
    written, turns = [], []

    def turn():
        turns.append(asyncio.get_running_loop().call_soon(turn))

    turn()
    writer = Mock(write=written.append, drain=AsyncMock())
    await slices.write_reply(writer, {"result": ({"row": number} for number in range(count))}, asyncio.Lock())
    turns[-1].cancel()
    assert b"".join(written) == json.dumps({"result": [{"row": number} for number in range(count)]}).encode() + b"\n"
    assert len(turns) > count


async def test_long_answers_share_one_slice_in_each_turn(monkeypatch):
    monkeypatch.setattr(slices, "SECONDS_PER_SLICE", 0)
    made, turn = [], asyncio.Lock()
    replies = [{"result": map(made.append, range(3))} for _ in range(5)]
    answering = asyncio.gather(*(slices.write_reply(Mock(drain=AsyncMock()), reply, turn) for reply in replies))
    while not answering.done():
        before = len(made)
        await asyncio.sleep(0)
        assert len(made) - before <= 1
    assert len(made) == 15


def test_an_answer_that_breaks_off_is_not_taken_for_an_absent_daemon(tmp_path):
    with socket.socket(socket.AF_UNIX) as server, ThreadPoolExecutor(1) as pool:
        server.bind(path := str(tmp_path / "s"))
        server.listen()
        asking = pool.submit(ask, path, "members")
        with server.accept()[0] as connection:
            connection.recv(1000)
            connection.sendall(b'{"result": [')
        with pytest.raises(CoretreeError, match="broke off its answer"):
            asking.result()


@FAMILIES
def test_a_refused_join_is_taken_as_soon_as_there_is_room(first):
    _, a, _, c, _ = branch(limits=Limits(groups=3))
    many = groups(6, first)
    c.join(*many)
    assert a.joined == set(many[:3])
    c.prune(many[3])
    c.prune(many[0])
    assert a.joined == {many[1], many[2], many[4]}


@FAMILIES
@pytest.mark.parametrize("old_branch", ["stays", "has gone"])
def test_a_new_branch_keeps_the_joins_that_the_old_one_served(first, old_branch):
    hub, a, _, c, _ = branch(limits=Limits(groups=3))
    many = groups(6, first)
    c.join(*many[3:])
    hub.wait(1)
    if old_branch == "has gone":
        c.tell(Detach(TREE, False))
    a.received.clear()
    c.attach(NEXT_TREE)
    a.accept(seq=5)
    c.join(*many[:3])
    c.join(*many[3:])
    assert a.joined == set(many[3:])
    c.prune(many[5])
    assert a.joined == {many[0], many[3], many[4]}


def test_a_refused_join_is_taken_as_soon_as_the_limit_is_raised():
    hub, a, _, c, _ = branch(limits=Limits(groups=3))
    join_all(c, groups(6))
    hub.configure(limits=Limits(groups=5))
    hub.wait(0.01)
    assert a.joined == set(groups(5))


def test_a_settled_branch_gives_up_nothing_for_what_an_older_one_has():
    hub, _, _, c, d = branch(limits=Limits(groups=1))
    older, own = groups(2)
    c.join(older)
    hub.wait(1)
    d.attach(TREE)
    d.join(own)
    hub.wait(31)
    d.join(older)
    assert "d" in hub.copies(c, own)


def test_a_full_link_asks_its_hosts_again_when_there_is_room():
    hub = with_members(200, limits=Limits(groups=100), igmp_query_s=100)
    hub.wait(30)
    hub.igmp.clear()
    hub.report(left=[GROUP])
    hub.wait(2.1)
    sent = (CODECS[GROUP.family].decode(data) for _, link, data in hub.igmp if link == "lan")
    assert any(isinstance(message, Query) and not message.group for message in sent)


def test_a_long_collection_leaves_its_survivors_out_until_an_hour_has_passed(monkeypatch):
    clock, calls = Mock(), Mock()
    monkeypatch.setattr(collector, "time", clock)
    monkeypatch.setattr(collector, "gc", calls)
    callback = collector.ShortCollections()

    def collect(at, takes):
        calls.reset_mock()
        clock.monotonic.return_value, clock.thread_time.side_effect = at, [0, takes]
        for phase in ("start", "stop"):
            callback(phase, {"generation": len(gc.get_threshold()) - 1})
        return [name for name, _, _ in calls.mock_calls]

    assert collect(at=0, takes=0.001) == []
    assert collect(at=1, takes=0.02) == ["freeze"]
    assert collect(at=3000, takes=0.02) == ["freeze"]
    assert collect(at=3601, takes=0.001) == ["unfreeze"]
