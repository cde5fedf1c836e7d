import json

import networkx
import pytest

from coretree.errors import InputError
from coretree.tools.campaign.single_failures import single_failures
from coretree.tools.sim.checks.verdict import final_violations
from coretree.tools.topology.load import load_topology
from support import CONFIGS, simulate, write

TRIANGLE = [("A", "B", 30), ("A", "New York", 2), ("B", "New York", 1)]
CLEAN = "from,to,cost\nA,B,30\nA,New York,2.4\nB,New York,0\n"

# As the Topology Zoo writes them: repeated labels and edges, and a node with no position.
ZOO_GML = """graph [
  node [ id 0 label "Z&#252;rich" Longitude 8.55 Latitude 47.37 ]
  node [ id 1 label "Paris" Longitude 2.35 Latitude 48.85 ]
  node [ id 4 label "Paris" ]
  edge [ source 0 target 1 ]
  edge [ source 0 target 1 LinkLabel "backup" ]
  edge [ source 1 target 4 ]
]"""


def links(topology):
    segments = (segment for segment in load_topology(str(topology)).segments if segment.kind == "link")
    return sorted((*sorted(port.node.name for port in each.ports), each.ports[0].cost) for each in segments)


@pytest.mark.parametrize(
    "data",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace("\n", "\r\n"),
        "sep=;\n" + CLEAN.replace(",", ";").replace("2.4", "2,4"),
        CLEAN.replace("2.4", '"2,4"'),
        "My network, 2026\n\n" + CLEAN.replace("\nB", "\n,,\n\nB"),
        "Links\nA;B;30\nA;New York;2\nb;NEW YORK;1",
        "Cost,Target,Source,Note\n30,B,A,x\n2,New York,A,\n1,New York,B,",
        '# typed by hand\nA B 30\n  A  "New York"  2,4 # short\nB -- "New York" 1\n',
        "A B {'weight': 30}\nA \"New York\" {'weight': 2}\nB \"New York\" {}",
    ],
)
def test_an_edge_list_reads_the_same_however_it_was_saved(data, tmp_path):
    assert links(write(tmp_path, "net.csv", data)) == TRIANGLE


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("a.csv", "A,B,1\nB,C,far", "line 2: cost: 'far' is not a number"),
        ("a.csv", "A;B;1,500", "line 1: cost: '1,500' is ambiguous"),
        ("a.csv", "A,B,-3", "line 1: cost: -3.0 should be a number from 0"),
        ("a.csv", "A,B\nC,C", "line 2: the link joins 'C' to itself"),
        ("a.csv", "from,to,cots\nA,B,3", "line 1: unknown column 'cots'. Did you mean 'cost'"),
        ("a.txt", "My network\nA B 1\nB C 2", "line 1: .*start a title with #"),
        ("a.csv", 'A,B,1\nB,"New\nYork,2', "line 2: a quote or a brace is not closed"),
        ("a.csv", "", "no routers"),
        pytest.param("a.csv", "A,B\n" * 40_000, "the limit is 30000 links", id="too many rows"),
        ("a.xlsx", "PK", "save the sheet as CSV"),
        ("a.gml", "graph [\nnode [ id 0 \n@", "not valid GML.*line 3"),
        ("a.graphml", "<graphml>\n<graph>", "not valid GraphML.*line 2"),
        ("a.toml", 'routers = ["Oslo", "Bern"]\n[[link]]\nbetween = ["Oslo", "Berm"]', "line 3: .*Did you mean 'Bern'"),
        ("a.toml", '[[link]]\nbetween = ["A", "B"]\ndelay = 3', "line 3: .*Did you mean 'delay_ms'"),
        ("a.toml", 'routers = ["A", "a"]', "used twice"),
        ("a.toml", 'routers = ["A"]\n[daemon]\nrouter_id = "1.1.1.1"', "line 3: .*the lab sets this"),
        ("a.toml", '[[router]]\nname = "A"\nservice_class = "shrot"', "Did you mean 'short'"),
    ],
)
def test_a_mistake_is_named_with_its_place(name, data, message, tmp_path):
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        load_topology(str(write(tmp_path, name, data)))


@pytest.mark.parametrize("writer", ["graphml", "gml"])
def test_files_from_networkx(writer, tmp_path):
    graph = networkx.Graph()
    graph.add_weighted_edges_from(TRIANGLE)
    getattr(networkx, f"write_{writer}")(graph, tmp_path / f"net.{writer}")
    assert links(tmp_path / f"net.{writer}") == TRIANGLE


def test_opposite_edges_of_a_directed_graph_are_one_link(tmp_path):
    networkx.write_graphml(networkx.DiGraph([("A", "B", {"cost": 3}), ("B", "A", {"cost": 7})]), tmp_path / "d.graphml")
    ports = load_topology(str(tmp_path / "d.graphml")).segments[0].ports
    assert {port.node.name: port.cost for port in ports} == {"A": 3, "B": 7}


def test_a_file_from_the_topology_zoo(tmp_path):
    # Zürich to Paris is 488 km.
    expected = [("Paris", "Paris 2", 1), ("Paris", "Zürich", 49), ("Paris", "Zürich", 49)]
    assert links(write(tmp_path, "zoo.gml", ZOO_GML)) == expected


def test_topohub_keys_load_and_can_be_searched(command):
    abilene = load_topology("topozoo/abilene")
    assert len(abilene.routers) == 11
    assert len(links("topozoo/Abilene")) == 14
    assert abilene.geographic
    found = json.loads(command("topologies", "zoo/abil", "--json").stdout)
    assert found == [{"name": "topozoo/Abilene", "routers": 11, "links": 14}]
    with pytest.raises(InputError, match="Did you mean 'topozoo/Abilene'"):
        load_topology("topozoo/Abiline")


@pytest.mark.parametrize(
    ("name", "routers", "count"),
    [("line:5", 5, 4), ("ring:6", 6, 6), ("ring:2", 2, 1), ("grid:3x4", 12, 17), ("line:1", 1, 0)],
)
def test_regular_generators(name, routers, count):
    assert len(load_topology(name).routers) == routers
    assert len(links(name)) == count


@pytest.mark.parametrize("name", ["waxman:40", "random:40", "transit-stub:40"])
def test_random_generators_are_connected_and_seeded(name):
    graph = networkx.Graph([link[:2] for link in links(name)])
    assert len(graph) == 40
    assert networkx.is_connected(graph)
    drawn = [[segment.name for segment in load_topology(name, seed).segments] for seed in (1, 1, 2)]
    assert drawn[0] == drawn[1] != drawn[2]


def test_any_name_becomes_a_safe_and_distinct_interface(tmp_path):
    odd = ["São Paulo international", "São Paulo domestic", "東京", "大阪", "a';b $(c)", "42"]
    rows = "".join(f'hub,"{name}"\n' for name in odd) + "hub,São Paulo domestic\n" * 11
    hub = load_topology(str(write(tmp_path, "odd.csv", rows))).router("hub")
    interfaces = {port.interface for port in hub.ports}
    assert len(interfaces) == len(hub.ports) == 18
    assert all(len(name) <= 15 and name.replace("-", "_").isidentifier() and name.isascii() for name in interfaces)


@pytest.mark.parametrize("path", sorted((CONFIGS / "topologies").iterdir()), ids=lambda path: path.name)
def test_shipped_topologies_converge(path):
    assert final_violations(simulate(path).network, []) == []


def link_mtus(keys, tmp_path):
    path = write(tmp_path, "t.toml", f'routers = ["A", "B"]\n[[link]]\nbetween = ["B", "A"]\n{keys}')
    (link,) = (segment for segment in load_topology(str(path)).segments if segment.kind == "link")
    return {port.node.name: port.mtu for port in link.ports}


@pytest.mark.parametrize(
    ("keys", "first", "second"),
    [
        ("", 1500, 1500),
        ("mtu = 576", 576, 576),
        ("mtu_back = 65535", 1500, 65535),
        ("mtu = 9000\nmtu_back = 600", 9000, 600),
    ],
)
def test_mtu_is_for_both_ends_of_a_link_unless_the_second_has_mtu_back(keys, first, second, tmp_path):
    assert link_mtus(keys, tmp_path) == {"B": first, "A": second}


@pytest.mark.parametrize("keys", ["mtu = 575", "mtu = 65536", "mtu_back = 575"])
def test_an_mtu_out_of_range_is_refused(keys, tmp_path):
    with pytest.raises(InputError, match=r"mtu.*576"):
        link_mtus(keys, tmp_path)


def test_every_router_is_failed_once_though_its_key_is_anothers_name(tmp_path):
    topology = load_topology(str(write(tmp_path, "n.toml", 'link = [{ between = ["A-1", "A1"] }]')))
    victims = [topology.find(command.split()[1]).name for command in single_failures(topology, ["kill"])]
    assert victims == ["A-1", "A1"]


def test_two_lans_are_not_said_to_be_linked_to_themselves(tmp_path):
    text = 'lan = [{ name = "up", routers = ["A", "B"] }, { name = "down", routers = ["B", "C"] }]'
    with pytest.raises(ValueError, match=r"^no link joins up and down: down is linked to B, C$"):
        load_topology(str(write(tmp_path, "n.toml", text))).ports_between("up", "down")
