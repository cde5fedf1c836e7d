import pytest

from coretree.tools.sim.checks.settled import SettledNetwork
from coretree.tools.sim.wires import Noise
from support import Harm, events, harm, ranking, simulate, write
from support.paper import COSTS, RANKING, ROUTERS, Rank
from support.reference import Reference


def adverts_sent(sim):
    return sum(sim.show(router.name, "counters").get("sent_Advert", 0) for router in sim.network.topology.routers)


def broadcast_sizes(sim):
    for router in sim.network.topology.routers:
        before = adverts_sent(sim)
        sim.network.routers[router].advertise_again()
        sim.wait(0.5)
        yield adverts_sent(sim) - before


def streaming(**options):
    sim = simulate(**options)
    sim.do("join hB hD hF hG")
    sim.wait(0.3)
    sim.do("stream hA hF rate=500")
    sim.wait(0.5)
    return sim


def test_every_router_has_the_papers_costs_and_ranking():
    sim = simulate()
    for router in ROUTERS:
        assert [row["cost"] for row in sim.show(router, "routes")] == COSTS[router]
        assert [Rank(row["name"], row["pd"]) for row in sim.show(router, "cores")] == RANKING
    assert [row["core"] for row in sim.show("A", "cores")] == [True] * 3 + [False] * 5


def test_scoped_broadcasts_send_fewer_messages_than_the_13_of_plain_flooding():
    assert list(broadcast_sizes(simulate())) == [9, 11, 10, 8, 7, 9, 9, 8]


@pytest.mark.parametrize("seed", range(5))
def test_routes_and_broadcasts_on_random_networks(seed):
    sim = simulate("random:15", seed)
    routers, reference = sim.network.topology.routers, Reference(sim.network.topology)
    assert list(broadcast_sizes(sim)) == [reference.scoped_messages(router.id) for router in routers]
    for router in routers:
        hops = [sim.network.topology.by_id[row["via"]].id for row in sim.show(router.name, "routes") if row["via"]]
        assert hops == [reference.next_hop(router.id, other.id) for other in routers if other is not router]


@pytest.mark.parametrize("fault", ["kill E", "freeze E", "partition E"])
@pytest.mark.parametrize("seed", range(3))
def test_when_the_core_dies_silently_all_name_the_next_within_the_dead_time(fault, seed):
    sim = streaming(seed=seed)
    sim.do(fault)
    sim.wait(2)
    assert {ranking(sim, router) for router in ROUTERS if router != "E"} == {"C H G D F B A"}
    assert all(d.recovered and d.longest_outage_ms < 750 and not d.duplicated for d in sim.deliveries())


def test_after_the_hold_the_ranking_follows_the_new_pd_and_no_packet_is_harmed():
    sim = simulate()
    sim.do("kill E", "join hB hD hF hG")
    sim.wait(29)
    assert ranking(sim, "G") == "C H G D F B A"
    sim.do("stream hA hF rate=1000")
    sim.wait(5)
    assert ranking(sim, "G") == "A C B F D H G"
    assert [row["pd"] for row in sim.show("G", "cores")] == [110, 120, 140, 170, 170, 190, 190]
    assert harm(sim) == Harm(lost=0, duplicated=0)


def test_a_missed_heartbeat_deposes_the_core_long_before_its_hellos_would():
    sim = streaming(hello_ms=5000, heartbeat_ms=100)
    sim.do("kill E")
    sim.wait(0.7)
    assert {ranking(sim, router) for router in ROUTERS if router != "E"} == {"C H G D F B A"}
    (notice,) = events(sim, "core_down")
    assert notice.router == "C"
    assert "heartbeat" in notice.text
    sim.wait(1)
    assert all(delivery.longest_outage_ms < 600 for delivery in sim.deliveries())


def test_with_slow_heartbeats_the_lost_route_comes_first():
    sim = simulate(heartbeat_ms=60_000)
    sim.do("kill E")
    sim.wait(0.8)
    (notice,) = events(sim, "core_down")
    assert notice.router == "C"
    assert "route" in notice.text


@pytest.mark.parametrize("heartbeat_ms", [20, 200])
def test_a_dead_link_on_the_heartbeats_path_does_not_leave_the_core_deposed(heartbeat_ms):
    sim = streaming(heartbeat_ms=heartbeat_ms)
    sim.do("cut C E")
    sim.wait(3)
    assert {ranking(sim, router) for router in ROUTERS} == {"E C H G D F B A"}
    assert bool(events(sim, "core_down")) == (heartbeat_ms == 20)
    sim.expect("receives hB hD hF hG", timeout=0)


def test_the_role_passes_down_the_whole_list():
    sim = simulate()
    for dead, heir in zip("ECHGD", "CHFDB", strict=True):
        sim.do(f"kill {dead}")
        sim.converge()
        parts = sim.network.partitions()
        assert heir in [ranking(sim, part[0].name)[0] for part in parts]
        assert SettledNetwork(sim.network).problems() == []


def test_a_flapping_link_does_not_churn_the_election():
    sim = simulate()
    start = sim.network.now
    sim.do("flap C E times=40 down=0.4 up=0.6", "flap E H times=10 down=1 up=1 silent")
    assert events(sim, "ranking", start) == []


def test_a_router_that_restarts_is_back_at_once_though_it_has_lost_its_sequence_number():
    sim = simulate()
    sim.do("flap E H times=5", "restart H")
    sim.wait(0.05)
    assert [[row["cost"] for row in sim.show(router, "routes")] for router in ROUTERS] == list(COSTS.values())


def test_heavy_control_loss_costs_no_neighbour_and_no_data():
    sim = streaming(noise=Noise(loss=0.2, duplication=0.1, jitter_ms=5))
    sim.wait(20)
    assert events(sim, "neighbor_down") == []
    assert harm(sim) == Harm(lost=0, duplicated=0)


def test_settings_that_must_agree_are_named(tmp_path):
    text = '[[router]]\nname = "A"\ndaemon = {cores = 1}\n[[router]]\nname = "B"\n[[link]]\nbetween = ["A", "B"]'
    sim = simulate(write(tmp_path, "t.toml", text))
    assert sim.show("B", "status")["conflicts"] == {"10.255.0.1": ["cores"]}
    assert any("router A differs from this one in cores" in line.text for line in events(sim, "warning"))
