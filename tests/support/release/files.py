"""Observations of what topologies and scenarios mean."""

import json

from support.release.pins import keys_of, pick

FILES = ("network.toml", "network.csv", "network.txt", "network.graphml", "network.gml")
RANDOM = ("waxman:6", "random:5", "transit-stub:7")
OTHERS = ("example", "line:3", "ring:4", "grid:2x3", "topozoo/Abilene", "shipped/topologies/cities.csv")
SEED = 7

_WIRING = """
import json, sys
from mininet_topos import CoretreeTopo
found = {}
for name in sys.argv[2:]:
    links = CoretreeTopo(name, seed=int(sys.argv[1])).links(withInfo=True)
    found[name] = sorted(" ".join(sorted((one, other))) for one, other, _ in links)
print(json.dumps(found))
"""

_AS_BUILT = """
import json, sys
from mininet_topos import Lab
found = {}
for name, (routers, hosts) in json.loads(sys.argv[2]).items():
    with Lab(name, seed=int(sys.argv[1])) as lab:
        found[name] = {
            "addresses": {node: lab.address(node) for node in routers + hosts},
            "interfaces": {router: lab.show(router, "interfaces") for router in routers},
            "ranking": lab.show(routers[0], "cores"),
        }
print(json.dumps(found))
"""


def wiring(bench):
    """Which of Mininet's nodes are linked."""
    return json.loads(bench.build.python(_WIRING, SEED, *FILES, *RANDOM, *OTHERS, cwd=bench.inputs))


def simulated_topologies(bench):
    """The delay of a packet shows the costs on its way, and the cores show the ranking."""
    script = bench.scratch / "everyone.txt"
    script.write_text("0 join all\n0.5 stream all rate=2 for=1s\n2 end\n")
    found = {}
    for name in (*FILES, *RANDOM, *OTHERS):
        delays = [] if name in FILES else ["--delay-from-cost"]
        result = bench.build.json("sim", name, "--seed", SEED, "--scenario", script, *delays, cwd=bench.inputs)
        found[name] = {
            "topology": result["topology"],
            "routers": [{"name": name, **pick(router, "id cores")} for name, router in result["routers"].items()],
        }
        # Where paths tie, the choice among them is no promise.
        if name not in ("ring:4", "grid:2x3"):
            sender = result["streams"][0]["sender"]
            streams = (stream for stream in result["streams"] if stream["sender"] == sender)
            found[name]["delays"] = {f"{sender} to {stream['receiver']}": stream["delay_ms"] for stream in streams}
    return found


def built_topologies(bench):
    """Every interface's name, address, cost and class, in a lab."""
    nodes = {
        "network.toml": (["São Paulo", "Rio", "BeloHoriz", "Brasília"], ["alice", "camera"]),
        "network.csv": (["Zürich", "München", "Genève", "Wien"], ["hZurich"]),
        "network.graphml": (["Oslo", "Bergen"], ["hBergen"]),
        "network.gml": (["West", "Middle", "East"], ["hEast"]),
        "waxman:4": (["R1", "R2", "R3", "R4"], ["hR4"]),
    }
    found = json.loads(bench.build.python(_AS_BUILT, SEED, json.dumps(nodes), cwd=bench.inputs))
    for network in found.values():
        network["interfaces"] = {
            router: [pick(row, "interface address cost hosts_only service_class") for row in rows]
            for router, rows in network["interfaces"].items()
        }
    return found


def _described(bench, *arguments):
    described = bench.build.json("describe", *arguments, cwd=bench.inputs)
    numbers = "cost cost_back delay_ms jitter_ms loss_percent bandwidth_mbps"
    return described | {"links": [[*link["between"], *pick(link, numbers).values()] for link in described["links"]]}


def described_topologies(bench):
    """What is read from every format. The wording of warnings is no promise."""
    graphs = (path.relative_to(bench.inputs).as_posix() for path in sorted(bench.inputs.glob("graphs/*")))
    names = (*FILES, *RANDOM, *OTHERS, "dual-stack.toml", *graphs)
    found = {
        name: pick(_described(bench, name, "--seed", SEED), "name format routers links lans hosts") for name in names
    }
    return {**found, "keys": keys_of(bench.build.json("describe", "network.toml", cwd=bench.inputs))}


def tables(bench):
    """Edge lists, matrices and triangles. Each is a file's name, its text, and any options."""
    found = {}
    for name, text, *options in json.loads((bench.inputs / "tables.json").read_text()):
        (bench.scratch / name).write_bytes(text.encode())
        try:
            read = pick(_described(bench, bench.scratch / name, *options), "format routers links")
        except AssertionError as refusal:
            read = str(refusal)
        found[" ".join([name, repr(text), *options])] = read
    return found


def _scenario_result(result):
    return {
        **pick(result, "ok violations"),
        "expectations": [list(pick(row, "time_s line text held").values()) for row in result["expectations"]],
        "streams": sorted(" ".join(pick(row, "sender group receiver").values()) for row in result["streams"]),
        "commands": [[round(row["time_s"], 2), row["text"]] for row in result["timeline"] if not row["router"]],
        "running": list(result["routers"]),
    }


def dual_stack_scenario(bench):
    result = bench.build.json(
        "sim", "dual-stack.toml", "--ip", "dual", "--scenario", "dual-stack.txt", cwd=bench.inputs
    )
    return {**_scenario_result(result), "keys": keys_of(result["streams"])}


def scenarios(bench):
    found = {}
    shipped = sorted((bench.inputs / "shipped/scenarios").iterdir())
    for path in (bench.inputs / "every-command.txt", bench.inputs / "unmet.txt", *shipped):
        topology = path.read_text().partition("\n")[0].removeprefix("# On: ").replace("configs/", "shipped/")
        result = bench.build.json("sim", topology, "--scenario", path, status=path.stem == "unmet", cwd=bench.inputs)
        found[path.name] = _scenario_result(result)
    return found
