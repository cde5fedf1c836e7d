"""Routers of different releases in one network, on real sockets."""

import json
import re
from collections import Counter

from support import eventually
from support.plain import drain, listener, talker

GROUPS = {mode: f"239.{n}.0.1" for n, mode in enumerate(("backbone", "single", "hash", "locality", "spread", "qos"), 1)}
_RANGES = [f'{{ range = "{group}/32", mode = "{mode}" }}' for mode, group in GROUPS.items() if mode != "backbone"]
_UPSET = re.compile("malformed|unknown|nonsense|unauthenticated")
PACKETS_IN_A_CHECK = 5


def in_namespace(namespace, command):
    return ["nsenter", f"--net=/proc/{namespace.pid}/ns/net", *command]


class MixedRouter:
    """A router, and a host behind it that is a member and a sender in each mode."""

    def __init__(self, world, number, build, config):
        self.name, self.id, self.build = f"R{number}", f"10.255.0.{number}", build
        self._world, self.namespace, self.process = world, world.namespace(), None
        self.host = world.host(self.namespace, "lan", f"10.1.{number}")
        self.config_path = self.namespace.log_path.with_suffix(".toml")
        own = f'name = "{self.name}"\nrouter_id = "{self.id}"\ngroup = [{", ".join(_RANGES)}]\n'
        self.config_path.write_text(own + config)
        self.receivers = {mode: listener(self.host, group) for mode, group in GROUPS.items()}
        self.senders = {mode: talker(self.host, group) for mode, group in GROUPS.items()}

    def start(self, build=None):
        """With a build, the router is upgraded or downgraded to it."""
        self.build = build or self.build
        command = [*self.build.command, "daemon", "--config", self.config_path, "--log-format", "json"]
        with self.namespace.log_path.open("a") as log:
            self.process = self._world.start(in_namespace(self.namespace, command), stderr=log)

    def kill(self):
        self.process.kill()
        self.process.wait()
        self.process = None

    def show(self, what, argument=""):
        assert self.process.poll() is None, f"{self.name} has exited:\n{self.namespace.log}"
        return self.namespace.show(what, argument)

    @property
    def log(self):
        return [json.loads(line) for line in self.namespace.log.split("\n")[:-1]]

    def complaints(self):
        """Its warnings, and the counters of what it could not understand. A stall is the machine's doing."""
        logged = (line["text"] for line in self.log if line["kind"] == "warning")
        warnings = [text for text in logged if "stalls" not in text and not text.startswith("standby is off")]
        return warnings + [counter for counter in self.show("counters") if _UPSET.search(counter)]


class MixedNetwork:
    """Routers R1, R2, ... run `builds`. `links` are pairs of their numbers, by default a ring.

    `config` is TOML for every router. The network has converged when this returns.
    """

    def __init__(self, world, builds, links=None, config=""):
        self.routers = [MixedRouter(world, number, build, config) for number, build in enumerate(builds, 1)]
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
        """In every mode, from the host of each running router to those of all the others."""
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
        assert not wrong, f"copies that arrived, by mode, sender, receiver and packet: {wrong}"

    def _flows(self):
        names = [router.name for router in self.running]
        return [(mode, one, other) for mode in GROUPS for one in names for other in names if one != other]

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
                for mode, receiver in router.receivers.items():
                    for sender, label in (payload.decode().split(":") for payload in drain(receiver)):
                        arrived[mode, sender, router.name, label] += 1
            return [flow for flow in self._flows() if not arrived[*flow, marker]]

        try:
            eventually(lambda: not silent_flows())
        except AssertionError:
            raise AssertionError(f"nothing arrives, by mode, sender and receiver: {silent_flows()}") from None
        return arrived
