"""Reading scenarios, and the arithmetic of delivery."""

import gc
from pathlib import Path
from types import SimpleNamespace

import pytest

from coretree.errors import InputError
from coretree.tools.scenario.network import healthy
from coretree.tools.scenario.script import load_script
from coretree.tools.scenario.traffic import Outage, Stream, TrafficLog
from coretree.tools.sim.network import Simulation
from coretree.tools.topology.load import load_topology
from coretree.wire.addresses import Group
from support import write

EXAMPLE = load_topology("example")
CLEAN = "0 join hF hG\n0.5 stream hA rate=20\n2 kill E\n"


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n\r\n").encode("utf-8-sig"),
        CLEAN.replace(" ", ";").replace("0.5", "0,5"),
        CLEAN.replace(" ", ", ").upper(),
        "# a title\n2s kill E # late\n0 join hF hG\n500 ms stream hA rate = 20",
    ],
)
def test_a_scenario_reads_the_same_however_it_was_saved(data, tmp_path):
    cues = load_script(write(tmp_path, "s.txt", data), EXAMPLE)
    assert [(cue.at, cue.text.lower()) for cue in cues] == [
        (0, "join hf hg"),
        (0.5, "stream ha rate=20"),
        (2, "kill e"),
    ]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("My scenario", "a line starts with its time"),
        ("1 kil E", "Did you mean 'kill'"),
        ("1 kill Z", "unknown router 'Z'"),
        ("1 kill hA", "not a router"),
        ("1 cut A H", "no link joins A and H: A is linked to B, C, hA"),
        ("1 join hF 10.0.0.1", "not a routable group"),
        ("1 stream hA rat=5", "Did you mean 'rate'"),
        ("1 loss A B 120%", "from 0 to 100"),
        ("1 down A B C", "one word too many"),
        ("1 expect recieves hF", "Did you mean 'receives'"),
        ("-1 kill E", "should be a time"),
        ('1 kill "E', "quote is not closed"),
    ],
)
def test_a_mistake_is_named_with_its_line(line, message, tmp_path):
    with pytest.raises(InputError, match=rf"s\.txt: line 2: .*{message}"):
        load_script(write(tmp_path, "s.txt", f"0 join hF\n{line}"), EXAMPLE)


def fields(thing, *names):
    return {name: getattr(thing, name) for name in names}


def delivery_of(arrived, joined=-1.0, left=None):
    """Ten packets a second for two seconds, each arriving 5 ms after it was sent."""
    sender, receiver = EXAMPLE.hosts[:2]
    log, stream = TrafficLog(), Stream(sender, Group(0xEF010101), rate=10, sent_at=[n / 10 for n in range(20)])
    stream.arrivals[receiver] = [(number, number / 10 + 0.005) for number in arrived]
    log.note_membership(receiver, stream.group, True, None, joined)
    if left:
        log.note_membership(receiver, stream.group, False, None, left)
    return log.deliveries([stream])[0]


def test_gaps_and_copies_are_counted():
    delivery = delivery_of([0, 1, 2, 2, 6, 7, *range(8, 18)])
    assert fields(delivery, "sent", "lost", "duplicated") == {"sent": 20, "lost": 5, "duplicated": 1}
    assert not delivery.recovered
    assert delivery.outages == [
        Outage(start_s=0.3, duration_ms=300, lost=3, recovered=True),
        Outage(start_s=1.8, duration_ms=200, lost=2, recovered=False),
    ]


def test_packets_around_a_join_and_a_leave_are_not_losses():
    delivery = delivery_of(range(6, 14), joined=0.48, left=1.45)
    assert fields(delivery, "sent", "lost", "join_ms") == {"sent": 8, "lost": 0, "join_ms": 125}


def test_a_slow_join_is_an_outage_and_so_is_a_late_start():
    assert delivery_of(range(15, 20), joined=0.48).lost == 10
    assert delivery_of(range(1, 20)).lost == 1


def link_after(script, tmp_path):
    """Both ends of the link between A and B."""
    ports = {port: healthy(port) for segment in EXAMPLE.segments for port in segment.ports}
    for cue in load_script(write(tmp_path, "s.txt", script), EXAMPLE):
        if cue.effect:
            cue.effect(SimpleNamespace(ports=ports, set_ports=ports.update))
    return [state for port, state in ports.items() if port.segment.name == "A-B"]


@pytest.mark.parametrize(
    ("script", "condition", "cost"),
    [
        ("0 partition A\n1 loss all 10%", "cut", 30),
        ("0 partition A\n1 loss A B 0%", "cut", 30),
        ("0 cut A B\n1 loss A B 10% control", "cut", 30),
        ("0 cut A B\n1 flap A B", "cut", 30),
        ("0 cut A B\n1 flap A B silent", "cut", 30),
        ("0 flap A B silent times=1\n0.2 cut A B", "cut", 30),
        ("0 down A B\n1 flap A B", "down", 30),
        ("0 cost A B 7\n1 flap A B", "up", 7),
        ("0 loss A B 10%\n1 flap A B silent", "lossy", 30),
        ("0 cut A B\n0 down A B\n0 cost A B 7\n0 loss A B 5%\n1 heal A B", "up", 30),
    ],
)
def test_only_heal_undoes_another_fault(script, condition, cost, tmp_path):
    ends = link_after(script, tmp_path)
    assert [fields(end, "condition", "cost") for end in ends] == [{"condition": condition, "cost": cost}] * 2


def test_loss_replaces_only_the_earlier_share_of_the_same_kind(tmp_path):
    ends = link_after("0 loss A B 50%\n1 loss A B 25% control\n2 loss A B 10%", tmp_path)
    assert [fields(end.inbound, "everything", "control") for end in ends] == [{"everything": 0.1, "control": 0.25}] * 2


CASES = Path(__file__).with_name("cases")


def test_a_line_after_the_end_is_warned_of(command):
    done = command("sim", "example", "--scenario", CASES / "after-end.txt")
    assert done.status == 0
    assert "line 4: `expect cores A` is never checked" in done.stderr


def test_a_quoted_word_is_a_name(tmp_path):
    (cue,) = load_script(CASES / "equals-name.txt", load_topology(str(CASES / "formula.csv")))
    odd = load_topology(str(write(tmp_path, "odd.csv", "all,R#1\nR,all\nR,rate = 5")))
    script = '0 kill R#1\n0 kill R#comment\n0 kill "rate = 5"\n0 heal "all"\n0 stream R "rate=5"'
    touched = []
    network = SimpleNamespace(set_daemon=lambda router, state: touched.append(router.name), set_ports=list)
    network.ports = {port: healthy(port) for segment in odd.segments for port in segment.ports}
    network.settings, network.set_settings = {router: router.settings for router in odd.routers}, lambda *_: None
    for each in (cue, *load_script(write(tmp_path, "s.txt", script), odd)[:5]):
        each.effect(network)
    assert touched == ["=1+1", "R#1", "R", "rate = 5", "all"]


def test_a_scenario_may_not_outrun_its_limits_unless_it_ends_first(tmp_path):
    with pytest.raises(InputError, match=r"line 1: .* the limit is 86400 s"):
        load_script(CASES / "flap-past-limit.txt", EXAMPLE)
    with pytest.raises(InputError, match=r"line 51: .* 1000000 steps"):
        load_script(write(tmp_path, "s.txt", "0 flap C E times=10000\n" * 300 + "never read"), EXAMPLE)
    with pytest.raises(InputError, match="line 1: unknown router"):
        load_script(write(tmp_path, "s.txt", "0 kill Z\n1 send hA"), EXAMPLE)
    ended = load_script(write(tmp_path, "s.txt", "0 flap C E times=10000 down=5 up=5\n12 end"), EXAMPLE)
    assert [cue.at for cue in ended] == [0, 5, 10, 12]


def test_the_collector_rests_while_a_scenario_is_read_and_returns_after_a_mistake(tmp_path):
    running, late = [], write(tmp_path, "s.txt", "1 end\n2 kill E")
    load_script(late, EXAMPLE, lambda warning: running.append(gc.isenabled()))
    with pytest.raises(InputError, match="line 1"):
        load_script(write(tmp_path, "s.txt", "0 kill nobody"), EXAMPLE)
    assert running == [False]
    assert gc.isenabled()


def test_two_flaps_with_the_same_words_do_not_heal_each_other(tmp_path):
    network, carriers = Simulation(EXAMPLE, 1, None), []
    for cue in load_script(write(tmp_path, "s.txt", "0 flap C E times=1 down=2\n1 flap C E times=1 down=2"), EXAMPLE):
        cue.effect(network)
        carriers.append(network.ports[EXAMPLE.ports_between("C", "E")[0]].carrier)
    assert carriers == [False, False, False, True]
