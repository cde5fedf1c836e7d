"""The data plane `user` beside nftables, and its process. Tests that are marked `both_planes` have the rest."""

import os
import signal
import socket
import sys
import time
from pathlib import Path

from support import CONFIGS, CORETREE, eventually
from support.plain import MAY_FRAGMENT, PORT, LabNode, assert_exactly_once, listener, listener6, talker, talker6
from support.planes import daemons_on

GROUP, USER = "239.1.1.1", 'data_plane = "user"\n'
UDP_SEGMENT = 103
MODES = ("backbone", "single", "hash", "locality", "spread", "qos", "redundant")
RANGES = [{"range": f"239.{number}.0.0/16", "mode": mode} for number, mode in enumerate(MODES, 1)]
RANGES += [{"range": "232.0.0.0/8", "mode": "source"}]


def engine_of(daemon):
    return int(Path(f"/proc/{daemon.pid}/task/{daemon.pid}/children").read_text())


def has_ended(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "Z"
    except (FileNotFoundError, ProcessLookupError):
        return True


def test_both_planes_make_one_network_in_every_mode_and_the_labs_faults_act_on_both(coretree_lab, world):
    with daemons_on("user", only=set("ADEF")):
        lab = coretree_lab(CONFIGS / "topologies/six-modes.toml", {"group": RANGES}, ip="dual")
    planes = {router: lab.show(router, "status")["data_plane"] for router in "ABCDEFGH"}
    assert planes == dict.fromkeys("ADEF", "user") | dict.fromkeys("BCGH", "nftables")
    groups = [f"239.{number}.0.1" for number in range(1, len(MODES) + 1)]
    lab.do(*(f"join hF hG {group}" for group in (*groups, "ff05::1:1")), "join hF hG 232.1.1.1 source=hA")
    for mode, group in (*zip(MODES, groups, strict=True), ("backbone", "ff05::1:1"), ("source", "232.1.1.1")):
        assert lab.show("A", "group", group)["mode"] == mode
        lab.do(f"stream hA {group} rate=20")
    for group in (*groups, "ff05::1:1", "232.1.1.1"):
        lab.expect(f"receives hF hG {group}")
    assert [each for each in lab.deliveries() if each.duplicated] == []
    lab.do("silence hA")

    hosts = {name: LabNode(lab, name, world) for name in ("hA", "hB", "hF")}
    receiver = listener(hosts["hF"], GROUP)
    for sender in ("hA", "hB"):
        assert_exactly_once(talker(hosts[sender], GROUP, options=MAY_FRAGMENT), receiver, size=2000)
    lab.do("loss A hA 100")
    assert lab.measure("hA", ["hF"], GROUP, seconds=0.2)["hF"].received == 0


def test_a_flood_overruns_the_engine_and_costs_no_adjacency(row):
    row.start(USER, USER)
    send, receiver = talker(row.ha, GROUP), listener(row.hb, GROUP)
    assert_exactly_once(send, receiver)
    # For two dead intervals, and on any machine faster than the engine, which has to cut each into four.
    flood = row.ha.socket(socket.AF_INET, socket.SOCK_DGRAM)
    flood.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 8)
    flood.setsockopt(socket.IPPROTO_UDP, UDP_SEGMENT, 8)
    end = time.monotonic() + 1.5
    while time.monotonic() < end:
        flood.sendto(bytes(4 * 8), (GROUP, PORT + 1))
    eventually(lambda: row.a.counted("data_overrun"))
    assert_exactly_once(send, receiver)
    assert row.a.counted("neighbors_lost") == row.b.counted("neighbors_lost") == 0


def test_the_daemon_and_its_engine_end_together(row):
    row.add_ipv6().start(USER, USER, command=CORETREE)
    assert 'the data plane is "user"' in row.a.log
    assert_exactly_once(talker6(row.ha, "ff05::1:1"), listener6(row.hb, "ff05::1:1"))
    assert row.a.run("nft", "list", "ruleset").stdout == ""
    orphan = engine_of(row.a.daemon)
    row.a.daemon.kill()
    eventually(lambda: has_ended(orphan))
    os.kill(engine_of(row.b.daemon), signal.SIGKILL)
    assert row.b.daemon.wait(20) == 1
    assert "the process that forwards data has ended" in row.b.log
    assert "Traceback" not in row.b.log


def test_with_no_libnftables_it_forwards_and_says_what_a_program_on_the_router_risks(row):
    missing = "import ctypes; load = ctypes.CDLL; ctypes.CDLL = lambda name, **how: load(name and name + '.no', **how)"
    main = "import sys, coretree.cli.main as m; sys.exit(m.main())"
    row.b.start_daemon(command=[sys.executable, "-c", f"{missing}; {main}"])
    row.a.start_daemon()
    assert "libnftables is missing" in row.b.log
    assert_exactly_once(talker(row.ha, GROUP), listener(row.hb, GROUP), listener(row.b, GROUP, "10.2.0.1"))
    assert "may get each packet twice" in row.b.problem("kernel_updates_failed")["text"]
