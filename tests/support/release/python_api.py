"""Observations of the documented imports and calls."""

import json

from support.release.builds import RUN_COMMAND_LINE, output_of
from support.release.pins import keys_of, pick

# Plain Mininet raises the machine's sysctls and cleans up by name, so it is kept from both.
_ISOLATED = [
    *("unshare", "--pid", "--fork", "--kill-child", "--mount", "--mount-proc", "--net", "sh", "-c"),
    'for name in fs kernel; do mount --bind -o ro /proc/sys/$name /proc/sys/$name || exit; done; "$@"',
    "sh",
]

_SIGNATURES = """
import inspect, json
from coretree.errors import CoretreeError, InputError
from mininet_topos import CoretreeRouter, CoretreeTopo, Lab, wait_for_routers
calls = [Lab, wait_for_routers, CoretreeRouter.show, CoretreeRouter.start_daemon, CoretreeRouter.stop_daemon]
calls += [getattr(Lab, name) for name in "close run spawn address do expect converge wait show measure".split()]
calls += [Lab.deliveries, Lab.capture]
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


def signatures(bench):
    return json.loads(bench.build.python(_SIGNATURES))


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
