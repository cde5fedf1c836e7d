"""Two routers, A and B, that share a LAN with the host h."""

from support import simulate, write

TOPOLOGY = """
router = [{name = "A"}, {name = "B"}, {name = "S"}]
link = [{between = ["S", "A"]}, {between = ["S", "B"]}]
lan = [{name = "office", routers = ["A", "B"]}]
host = [{name = "h", on = "office"}, {name = "hS", on = "S"}]
"""


def test_a_frozen_forwarder_stops_serving_the_lan_just_before_its_successor_starts(tmp_path):
    sim = simulate(write(tmp_path, "lan.toml", TOPOLOGY), placement="static", cores=["S"])
    sim.do("join h")
    sim.wait(0.3)
    sim.do("stream hS rate=500")
    sim.wait(0.5)
    sim.do("freeze A")
    sim.wait(2)
    (delivery,) = sim.deliveries()
    # The frozen router's kernel serves for three hello intervals, and its successor starts after three and a half.
    assert delivery.recovered is True
    assert delivery.duplicated == 0
    assert 50 < delivery.longest_outage_ms < 200
