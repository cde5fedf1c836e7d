"""Routers of different releases in one network, on real sockets."""

import atexit
import json
import re
import signal
from collections import Counter
from functools import cache
from ipaddress import ip_network
from itertools import chain

from mininet_topos.helper import Helper
from mininet_topos.process import Process
from support import eventually
from support.plain import DAEMON_NICENESS, drain, listener, listener6, number_lan_for_ipv6, set_source, talker, talker6

FIRST_MODES = ("backbone", "single", "hash", "locality", "spread", "qos")
_UPSET = re.compile("malformed|unknown|nonsense|unauthenticated")
# A stall is the machine's doing. Hosts ask for sources before their routers have met, and after one has died.
# A ring that has lost a router leaves each member one path.
_DUE = re.compile("stalls|^(standby|bypass) is off|no_route_to_source|unprotected_members")
PACKETS_IN_A_CHECK = 5


def groups_in(modes, ipv6=False):
    """A group for each mode in each family, and its mode."""
    forms = ("239.{}.0.1", "ff05::{}:1") if ipv6 else ("239.{}.0.1",)
    return {form.format(number): mode for form in forms for number, mode in enumerate(modes, 1)}


@cache
def _forkserver(build):
    """The build's own, which saves each of its daemons the imports."""
    serve = f"import os; from coretree.cli.forkserver import serve; os.nice({DAEMON_NICENESS}); serve()"
    server = Helper(["-c", build.program(serve)], f"starts the daemons of {build.name}")
    atexit.register(server.close)
    return server


class MixedRouter:
    """A router, and a host behind it that is a member and a sender of each group."""

    def __init__(self, world, number, build, config, groups, others):
        self.name, self.id, self.build = f"R{number}", f"10.255.0.{number}", build
        self._number, self.namespace, self.process = number, world.namespace(), None
        world.cleanup.callback(self.kill)
        self.host = world.host(self.namespace, "lan", f"10.1.{number}")
        if any(":" in group for group in groups):
            self.add_ipv6()
        self.config_path = self.namespace.config_path
        ranges = [
            f'{{ range = "{ip_network(group)}", mode = "{mode}" }}'
            for group, mode in groups.items()
            if mode != "backbone"
        ]
        own = f'name = "{self.name}"\nrouter_id = "{self.id}"\ngroup = [{", ".join(ranges)}]\n'
        self.config_path.write_text(own + config)
        self.receivers = {
            group: [self._join(group, other) for other in (others if mode == "source" else [None])]
            for group, mode in groups.items()
        }
        self.senders = {group: (talker6 if ":" in group else talker)(self.host, group) for group in groups}

    def add_ipv6(self):
        number_lan_for_ipv6(self.namespace, self.host, self._number)

    def _join(self, group, other):
        """What the host of the router with that number sends, or with None what all do."""
        if ":" in group:
            return listener6(self.host, group, source=other and f"fd00:{other}::2")
        if other is None:
            return listener(self.host, group)
        return set_source(listener(self.host, group, interface=None), "join", group, f"10.1.{other}.2")

    def start(self, build=None):
        """With a build, the router is upgraded or downgraded to it."""
        self.build = build or self.build
        arguments = ["daemon", "--config", str(self.config_path), "--log-format", "json"]
        self.namespace.log_path.touch()
        request = [self.namespace.pid, str(self.namespace.log_path), arguments]
        self.process = Process(_forkserver(self.build).ask(request))

    def kill(self):
        if self.process:
            self.process.send_signal(signal.SIGKILL)
            assert self.process.has_ended(within=20)
        self.process = None

    def reconfigure(self, old, new):
        """Replaces a text in its configuration, for its next start."""
        self.config_path.write_text(self.config_path.read_text().replace(old, new))

    def restart(self, build):
        self.kill()
        self.start(build)

    def show(self, what, argument=""):
        assert not self.process.has_ended(), f"{self.name} has exited:\n{self.namespace.log}"
        return self.namespace.show(what, argument)

    @property
    def log(self):
        return [json.loads(line) for line in self.namespace.log.split("\n")[:-1]]

    def complaints(self):
        """Its warnings, and the counters of what it could not understand."""
        warnings = [line["text"] for line in self.log if line["kind"] == "warning" and not _DUE.search(line["text"])]
        return warnings + [counter for counter in self.show("counters") if _UPSET.search(counter)]


class MixedNetwork:
    """Routers R1, R2, ... run `builds`. `links` are pairs of their numbers, by default a ring.

    `config` is TOML for every router, and `groups` maps groups to modes. The network has converged when this returns.
    """

    def __init__(self, world, builds, links=None, config="", groups=None):
        self.groups, numbers = groups or groups_in(FIRST_MODES), set(range(1, len(builds) + 1))
        self.routers = [
            MixedRouter(world, number, build, config, self.groups, others=numbers - {number})
            for number, build in enumerate(builds, 1)
        ]
        ring = [(number, number % len(builds) + 1) for number in range(1, len(builds) + 1)]
        for index, ends in enumerate(links or ring):
            world.link(*(self.routers[end - 1].namespace for end in ends), f"wire{index}", f"10.128.{index}")
        for router in self.routers:
            router.start()
        self._rounds = 0
        self.converge()

    @property
    def running(self):
        return [router for router in self.routers if router.process]

    @property
    def primary(self):
        chosen = self.running[0].show("status")["primary"]
        return next(router for router in self.routers if router.id == chosen)

    def complaints(self):
        return {router.name: texts for router in self.running if (texts := router.complaints())}

    def modes_of(self, group):
        return [router.show("group", group)["mode"] for router in self.running]

    def converge(self):
        """Waits until the running routers know only each other, and hold one plan of live cores."""
        ids = {router.id for router in self.running}

        def agreed():
            statuses = [router.show("status") for router in self.running]
            return all(
                status
                and status["settled"]
                and status["routers"] == len(ids)
                and status["plan"] == statuses[0]["plan"]
                and {status["primary"], *status["cores"]} <= ids
                for status in statuses
            )

        eventually(agreed, timeout=40)

    def assert_exactly_once(self):
        """In every group, from the host of each running router to those of all the others."""
        self._await_every_flow()
        self.converge()
        self._await_every_flow()
        self._rounds += 1
        labels = [f"check {self._rounds}.{number}" for number in range(PACKETS_IN_A_CHECK)]
        for label in labels:
            self._send(label)
        arrived = self._await_every_flow()
        counts = {(*flow, label): arrived[*flow, label] for flow in self._flows() for label in labels}
        wrong = {packet: count for packet, count in counts.items() if count != 1}
        assert not wrong, f"copies that arrived, by group, sender, receiver and packet: {wrong}"

    def _flows(self):
        names = [router.name for router in self.running]
        return [(group, one, other) for group in self.groups for one in names for other in names if one != other]

    def _send(self, label):
        for router in self.running:
            for send in router.senders.values():
                send(f"{router.name}:{label}".encode())

    def _await_every_flow(self):
        """Sends markers until one has come by every flow, and counts all that came."""
        self._rounds += 1
        marker, arrived = f"marker {self._rounds}", Counter()

        def silent_flows():
            self._send(marker)
            for router in self.running:
                for group, receivers in router.receivers.items():
                    for payload in chain.from_iterable(map(drain, receivers)):
                        sender, label = payload.decode().split(":")
                        arrived[group, sender, router.name, label] += 1
            return [flow for flow in self._flows() if not arrived[*flow, marker]]

        try:
            eventually(lambda: not silent_flows())
        except AssertionError:
            raise AssertionError(f"nothing arrives, by group, sender and receiver: {silent_flows()}") from None
        return arrived
