"""A real SSDP library, at its own TTL."""

import sys

from support import ROOT, eventually, write

TOPOLOGY = """
link = [{ between = ["A", "B"] }, { between = ["B", "C"] }]
host = [
    { name = "phone", on = "A", raise_ttl = ["239.255.255.250/32"] },
    { name = "tablet", on = "A" },
    { name = "lamp", on = "C" },
]
"""


def test_discovery_finds_a_device_three_routers_away_if_its_ttl_is_raised(coretree_lab, tmp_path):
    lab = coretree_lab(write(tmp_path, "home.toml", TOPOLOGY))

    def start(host, role):
        # With -P, the script's neighbours hide none of Python's own modules.
        return lab.spawn(host, [sys.executable, "-P", ROOT / "tests/support/ssdp.py", role, lab.address(host)])

    start("lamp", "device")
    start("phone", "search").wait_for(f"http://{lab.address('lamp')}:8000/lamp.xml", timeout=60)
    start("tablet", "search")
    eventually(lambda: lab.show("B", "group", "239.255.255.250")["ttl_expired_from"] == [lab.address("tablet")], 60)
