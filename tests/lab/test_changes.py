"""An operator's changes to running routers, under streams."""

import re

import pytest

from support import Harm, events, flowing, harm, in_mode, write

SQUARE = """
link = [{ between = ["A", "B"] }, { between = ["B", "D"] }, { between = ["A", "C"], delay_ms = 20 }]
lan = [{ name = "shared", routers = ["C", "D"] }]
host = [{ name = "hA", on = "A" }, { name = "hD", on = "D" }, { name = "hS", on = "shared" }]
"""


@pytest.fixture
def streaming(coretree_lab, tmp_path):
    def start(settings=None, ip="4"):
        lab = flowing(coretree_lab(write(tmp_path, "t.toml", SQUARE), settings, ip=ip), "hA", "hD hS")
        lab.began = lab.network.now
        return lab

    return start


def assert_undisturbed(lab):
    lab.wait(0.5)
    assert events(lab, "neighbor_down", lab.began) == []
    assert "kernel_updates_failed" not in lab.network.counters()
    lab.do("silence hA")
    lab.wait(0.3)
    assert harm(lab) == Harm(lost=0, duplicated=0)


def table_handle(lab, router):
    return re.search(r"handle \d+", lab.run(router, "nft --handle list table netdev coretree"))[0]


def test_timers_and_limits_change_in_the_tables_that_are_in_use(streaming):
    lab = streaming({"group": [*in_mode("redundant"), {"range": "239.6.0.0/16", "mode": "qos"}]})
    before = table_handle(lab, "C")
    lab.do("set all hello_ms=2000 limits.groups=100000")
    # Longer than the old lease, the old dead interval and the old wait for a heartbeat.
    lab.wait(1.5)
    lab.do("set all hello_ms=150")
    lab.wait(0.5)
    assert "size 100000" in lab.run("C", "nft list set netdev coretree senders")
    assert table_handle(lab, "C") == before
    assert_undisturbed(lab)


@pytest.mark.parametrize(("mode", "ip"), [("backbone", "6"), ("redundant", "4")])
def test_a_new_mtu_or_mac_on_any_interface_loses_nothing(streaming, mode, ip):
    lab = streaming({"group": in_mode(mode)}, ip)
    ports = lab.network.topology.router_ports
    for change in ("mtu 1600", "address 02:77:00:00:00:{:02x}", "mtu 1400"):
        for number, port in enumerate(ports):
            lab.run(port.node.name, f"ip link set {port.interface} {change.format(number)}")
        lab.wait(0.3)
    assert sum("MTU 1400, MAC 02:77" in line.text for line in events(lab, "interface")) == len(ports)
    assert_undisturbed(lab)
