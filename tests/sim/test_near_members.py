"""A sender to SSDP's group whose TTL runs out is told of raise_ttl, but only if a member is left waiting."""

import pytest

from support import simulate, write

SSDP = "239.255.255.250"
TOPOLOGY = """
link = [{ between = ["A", "B"] }, { between = ["B", "C"] }]
lan = [{ name = "office", routers = ["A"] }]
host = [
    { name = "phone", on = "office" }, { name = "printer", on = "office" },
    { name = "near", on = "A" }, { name = "far", on = "C" },
]
"""


@pytest.mark.parametrize(("member", "is_told"), [("printer", False), ("near", True), ("far", True)])
def test_it_is_told_while_a_member_is_on_another_link(tmp_path, member, is_told):
    sim = simulate(write(tmp_path, "home.toml", TOPOLOGY))

    def advice():
        sim.wait(12)
        return [row["text"] for row in sim.show("A", "problems") if row["kind"] == "ttl_expired_flows"]

    sim.do(f"stream phone {SSDP} ttl=1 rate=2")
    assert advice() == []
    sim.do(f"join {member} {SSDP}")
    assert [f'raise_ttl = ["{SSDP}/32"]' in text for text in advice()] == [True] * is_told
    sim.do(f"leave {member} {SSDP}")
    assert advice() == []
