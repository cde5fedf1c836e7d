import pytest

from coretree.tools.scenario.trace import trace
from coretree.wire.addresses import Group
from support import simulate


@pytest.mark.parametrize(
    ("commands", "ttl", "path", "cause"),
    [
        ([], None, "ACEHF", None),
        ([], 6, "ACEHF", None),
        ([], 5, "ACEHF", "TTL too small: it runs out at F; hA must send with a TTL of at least 6"),
        (["stream hA ttl=2"], None, "AC", "TTL too small: it runs out at C"),
        (["leave hF"], None, "", "no member"),
        (["partition F H"], None, "", "partitioned: A has no route to F"),
        (["kill F"], None, "", "the daemon on F is dead"),
        (["kill B C"], None, "", "the daemon is dead on B, C"),
        (["down hF F"], None, "", "the link of hF is down"),
    ],
)
def test_a_trace_follows_the_tree_or_names_the_cause(commands, ttl, path, cause):
    sim = simulate()
    sim.do("join hF")
    sim.wait(1.5)
    sim.do(*commands)
    sim.wait(3)
    topology = sim.network.topology
    found = trace(sim.network, topology.host("hA"), topology.host("hF"), Group.parse("239.1.1.1"), ttl)
    assert "".join(hop.router.name for hop in found.hops) == path
    assert cause in found.cause if cause else found.cause is None
