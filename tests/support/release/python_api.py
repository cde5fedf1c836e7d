"""Observations of the documented imports and calls."""

import json

from support.isolation import ISOLATED
from support.release.builds import RUN_COMMAND_LINE, output_of
from support.release.pins import keys_of, pick

# Plain Mininet raises the machine's sysctls and cleans up by name, so it is kept from both.
_ISOLATED = [
    *ISOLATED,
    'for name in fs kernel; do mount --bind -o ro /proc/sys/$name /proc/sys/$name || exit; done; "$@"',
    "sh",
]

_SIGNATURES = """
import inspect, json, sys
from coretree.errors import CoretreeError, InputError
from mininet_topos import CoretreeRouter, CoretreeTopo, Lab, wait_for_routers
calls = [Lab, wait_for_routers, CoretreeRouter.show, CoretreeRouter.start_daemon, CoretreeRouter.stop_daemon]
calls += [getattr(Lab, name) for name in "close run spawn address do expect converge wait show measure".split()]
calls += [getattr(Lab, name) for name in ("deliveries", "capture", *sys.argv[1:])]
names = ["Lab", "wait_for_routers", *(call.__name__ for call in calls[2:])]
names[2:5] = ["CoretreeRouter." + name for name in names[2:5]]
print(json.dumps({
    "InputError is a CoretreeError": issubclass(InputError, CoretreeError),
    **{
        name: {
            each.name: [place, "required" if each.default is each.empty else each.default]
            for place, each in enumerate(inspect.signature(call).parameters.values())
        }
        for name, call in zip(names, calls)
    },
}))
"""

_LAB_CALLS = """
import json, os
from coretree.errors import CoretreeError, InputError
from mininet_topos import Lab

def raises(kind, call, *arguments, **options):
    try:
        call(*arguments, **options)
    except kind:
        return True
    return False

lab = Lab(topology="line:2", settings={"cores": 1}, seed=2)
try:
    with lab.capture("R1", "R2", "link.pcap"):
        delivery = lab.measure("hR1", ["hR2"], group="239.7.7.7", seconds=0.2, rate=50)["hR2"]
    lab.do("join hR1", "stream hR2 rate=50")
    lab.expect("receives hR1", timeout=20)
    lab.wait(0.1)
    lab.converge(timeout=30)
    attributes = "sender group receiver sent received lost duplicated join_ms delay_ms longest_outage_ms outages"
    print(json.dumps({
        "run": [lab.run("hR1", "echo $((1 + 1))", timeout=30), lab.run("R1", ["echo", "$x"])],
        "spawn": lab.spawn("hR2", "pwd", cwd="/").stdout.read(),
        "address": [lab.address("hR2"), lab.address("R2")],
        "show": [lab.show("R1", "status")["cores"], lab.show("R1", "group", group="239.7.7.7")["mode"]],
        "measure": [delivery.sender, delivery.group, delivery.receiver, delivery.exactly_once, delivery.recovered],
        "attributes": {name: hasattr(delivery, name) for name in attributes.split()},
        "deliveries": [each.receiver for each in lab.deliveries() if each.sender == "hR2"],
        "capture": os.path.getsize("link.pcap") > 24,
        "raises": [
            raises(ValueError, lab.do, "kill nobody"),
            raises(AssertionError, lab.expect, "nothing hR1", timeout=0.1),
            raises(CoretreeError, lab.run, "hR1", "false"),
            raises(InputError, Lab, "no-such-network"),
        ],
    }))
finally:
    lab.close()
"""

_DUAL_STACK_CALLS = """
import json, os, re, subprocess, sys
from mininet_topos import CoretreeTopo, Lab

def mtus(node):
    return {link["ifname"]: link["mtu"] for link in json.loads(lab.run(node, "ip -json link")) if "link_index" in link}

def traced(*arguments, **options):
    trace = lab.trace(*arguments, **options)
    return {"arrives": trace.arrives, "routers": list(trace.routers), "has a cause": bool(trace.cause)}

with Lab(sys.argv[1], ip="dual", record=True) as lab:
    groups = ("ff05::1:1", "239.9.0.1", "232.1.1.1", "ff3e::1:1")
    seen = {"measure": {group: lab.measure("hA", ["hC"], group, 0.2)["hC"].exactly_once for group in groups}}
    lab.do("join hC 239.9.0.2", "join hC 232.1.1.2 source=hA", "join hC 232.1.1.3", "join hC 239.255.0.1")
    lab.do("stream hA 239.9.0.2 rate=20", "stream hA 232.1.1.2 rate=20")
    lab.expect("receives hC 239.9.0.2")
    lab.expect("receives hC 232.1.1.2 source=hA")
    lab.converge()
    seen["trace"] = [traced("hA", "hC", "232.1.1.2"), traced("hA", "hC", group="232.1.1.2", ttl=1)]
    seen["address"] = {node: [lab.address(node), lab.address(node, ipv6=True)] for node in ("hA", "hC", "both", "B")}
    seen["mtu"] = {node: mtus(node) for node in ("A", "B", "C", "hA", "both")}
    seen["boundary"] = {row["interface"]: row["boundary"] for row in lab.show("A", "interfaces")}
    seen["views"] = {
        "redundant": lab.show("C", "group", "239.9.0.2"),
        "source": lab.show("C", "group", "232.1.1.2"),
        "one source": lab.show("C", "group", "232.1.1.2 " + lab.address("hA")),
        "traffic": lab.show("A", "traffic"),
        "problems": [row for row in lab.show("C", "problems") if row["kind"] == "join_without_source"],
        "neighbors": lab.show("C", "neighbors"),
        "members": [row for row in lab.show("C", "members") if row["group"] == "232.1.1.2"],
    }
    program = lab.spawn("hA", "echo one; echo two >&2; sleep 60")
    seen["wait_for"] = [program.wait_for("on", timeout=20), program.wait_for(re.compile("t.o"))]
    program.terminate()
    seen["a program is a Popen"] = isinstance(program, subprocess.Popen) and program.wait(20) != 0
    command = [sys.executable, "-m", "coretree", "exec", "--lab", str(os.getpid()), "hC"]
    entered = subprocess.run([*command, "sh", "-c", "hostname; exit 3"], capture_output=True, text=True)
    seen["exec"] = {"output": entered.stdout, "status": entered.returncode}
    lab.save("saved")
lab.report("after.html")
seen["files"] = dict.fromkeys(sorted(os.listdir() + os.listdir("saved")), True)
seen["CoretreeTopo"] = CoretreeTopo(topology="line:2", seed=1, ip="6").hosts()
print(json.dumps(seen))
"""

_MININET_CALLS = """
import json, pathlib
from mininet_topos import CoretreeTopo
net = Mininet(CoretreeTopo(topology="line:2", seed=1), controller=None)
seen = {"routes": [row["name"] for row in net["R1"].show("routes")]}
net["R2"].stop_daemon(gracefully=True)
net["R2"].start_daemon()
wait_for_routers(net.hosts, timeout=30)
seen["mode"] = net["R2"].show("group", group="239.1.1.1")["mode"]
net.stop()
pathlib.Path("named.toml").write_text('name = "named"\\nrouter_id = "10.0.0.9"')
net = Mininet(controller=None)
router = net.addHost("r", cls=CoretreeRouter, config_file="named.toml")
net.addLink(router, net.addHost("h"))
net.start()
wait_for_routers(net.hosts)
seen["name"] = router.show("status")["name"]
net.stop()
print(json.dumps(seen))
"""

# With the rest of what the page describes: `roots`, `cores` and `per_group`.
_REGISTER_MODES = """
from coretree.protocol.modes import MODES

class Either(Mode):
    name = "either"
    per_group = True

    def roots(self, plan):
        return plan.core_ids[:2]

    def cores(self, group, plan):
        return [self.roots(plan)[group % len(self.roots(plan))]]

MODES.update({mode.name: mode for mode in (Nearest, Either)})
"""


# All that the page on modes describes. The core depends on the group as it prints, and on the cores' rows.
_EITHER = """
from coretree.modes import Group, Mode, Plan, RouterId
from coretree.protocol.modes import base
from coretree.wire import messages

assert base.Mode is Mode and messages.Plan is Plan


class Mine(Mode):
    name = "either"
    per_group = True

    def roots(self, plan: Plan) -> list[RouterId]:
        return [row.router for row in sorted(plan.cores, key=lambda row: (row.pd, row.router))[-2:]]

    def cores(self, group: Group, plan: Plan) -> list[RouterId]:
        assert int(str(group).split(".")[-1]) == group % 256
        return [self.roots(plan)[group % len(self.roots(plan))]]
"""


def signatures(bench):
    return json.loads(bench.build.python(_SIGNATURES, *("trace", "report", "save") * bench.has("1.1.0")))


def added_mode(bench):
    source = (bench.inputs / "printed/adding-a-mode-1.txt").read_text() + _REGISTER_MODES + RUN_COMMAND_LINE
    compared = json.loads(bench.build.python(source, "compare", "example", "--modes", "nearest,either", "--json"))
    setting = 'group=[{range="239.0.0.0/8", mode="nearest"}]'
    simulated = json.loads(bench.build.python(source, "sim", "example", "--set", setting, "--json"))
    return {
        "compare": [pick(row, "mode tree_cost mean_delay worst_delay undelivered") for row in compared["modes"]],
        "sim": pick(simulated, "ok delivery"),
        "keys": keys_of(simulated["delivery"]),
    }


def own_modes(bench):
    """As a file on the command line, as one in a configuration, and installed."""
    (bench.scratch / "nearest.py").write_text((bench.inputs / "printed/adding-a-mode-1.txt").read_text())
    (bench.scratch / "either.py").write_text(_EITHER)
    (bench.scratch / "mine.toml").write_text('group = [{ range = "239.0.0.0/8", mode = "either.py:Mine" }]')
    package = bench.scratch / "mine-1.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (package / "entry_points.txt").write_text("[coretree.modes]\ninstalled = nearest:Nearest\n")
    command = ("compare", "example", "--groups", 4, "--modes", "nearest.py:Nearest,either.py:Mine,installed", "--json")
    source = f"import sys; sys.path.append({str(bench.scratch)!r}); {RUN_COMMAND_LINE}"
    compared = json.loads(bench.build.python(source, *command, cwd=bench.scratch))
    chosen = {"--mode": f"{bench.scratch}/nearest.py:Nearest", "--config": bench.scratch / "mine.toml"}
    return {
        "compare": [pick(row, "mode tree_cost mean_delay worst_delay undelivered") for row in compared["modes"]],
        **{flag: pick(bench.build.json("sim", "ring:4", flag, each), "ok delivery") for flag, each in chosen.items()},
    }


def dual_stack_lab(bench):
    seen = json.loads(bench.build.python(_DUAL_STACK_CALLS, bench.inputs / "dual-stack.toml", cwd=bench.scratch))
    views = seen.pop("views")
    return {
        **seen,
        "redundant": pick(views["redundant"], "mode protected"),
        "members": [pick(row, "filter sources version") for row in views["members"]],
        "keys": {name: keys_of(view) for name, view in views.items()},
    }


def lab_calls(bench):
    example = (bench.inputs / "printed/python-api-1.txt").read_text()
    return json.loads(bench.build.python(example + _LAB_CALLS, cwd=bench.scratch))


def plain_mininet(bench):
    example = (bench.inputs / "printed/python-api-2.txt").read_text()
    return json.loads(output_of([*_ISOLATED, *bench.build.python_command(example + _MININET_CALLS)], cwd=bench.scratch))


def pytest_fixture(bench):
    (bench.scratch / "test_mine.py").write_text((bench.inputs / "printed/README-1.txt").read_text())
    printed = bench.build.python("import pytest; pytest.main(['-q', 'test_mine.py'])", cwd=bench.scratch)
    return {"passes": "1 passed" in printed or printed}
