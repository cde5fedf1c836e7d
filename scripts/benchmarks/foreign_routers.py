"""The example network, run by other routing daemons in Coretree's place."""

import os
import subprocess
from collections.abc import Callable, Container
from pathlib import Path

from benchmarks.common import pid_of
from benchmarks.packages import unpacked
from coretree.tools.scenario.network import DaemonState
from coretree.tools.topology.model import Port, RouterNode, Topology
from coretree.wire.addresses import dotted
from mininet_topos.namespaces import run_batch, set_sysctls
from mininet_topos.network import LabNetwork

ANYCAST_RP = "10.254.0.1"
Launcher = Callable[["ForeignNetwork", RouterNode], None]


class ForeignNetwork(LabNetwork):
    def __init__(self, topology: Topology, launch: Launcher, spared: Container[str] = ()) -> None:
        """The routers that are `spared` run Coretree."""
        super().__init__(topology, print)
        self._spared = spared
        self._launch = launch
        self.processes: dict[RouterNode, list[subprocess.Popen[bytes]]] = {router: [] for router in topology.routers}

    def directory(self, router: RouterNode) -> Path:
        place = self.router(router).log_path.with_suffix(".d")
        place.mkdir(exist_ok=True)
        return place

    def spawn(self, router: RouterNode, name: str, lines: list[str], command: Callable[[Path], list[str]]) -> None:
        """`command` is given the path of the configuration that `lines` make."""
        config = self.directory(router) / f"{name}.conf"
        config.write_text("\n".join(lines) + "\n")
        with config.with_suffix(".log").open("wb") as log:
            process = self.router(router).popen(command(config), stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        self.processes[router].append(process)

    def _apply_daemon(self, router: RouterNode, before: DaemonState) -> None:
        if router.name in self._spared:
            super()._apply_daemon(router, before)
        else:
            set_sysctls(pid_of(self, router.name), {"ipv4/ip_forward": 1})
            self._launch(self, router)


def network_of(topology: Topology, launch: Launcher | None) -> LabNetwork:
    """With no launcher, the routers run Coretree."""
    return ForeignNetwork(topology, launch) if launch else LabNetwork(topology, print)


def _links(router: RouterNode) -> list[Port]:
    return [port for port in router.ports if port.segment.kind == "link"]


def _bird(network: ForeignNetwork, router: RouterNode, protocol: list[str]) -> None:
    lines = [f"router id {dotted(router.id)};", "log stderr all;", "protocol device {}"]
    lines += ["protocol kernel { ipv4 { export where source != RTS_DEVICE; }; }", *protocol]
    program = str(unpacked("bird2") / "usr/sbin/bird")
    network.spawn(router, "bird", lines, lambda file: [program, "-f", "-c", str(file), "-s", f"{file}.ctl"])


def pimd(network: ForeignNetwork, router: RouterNode) -> None:
    """Default timers, over bird's OSPF. E is the preferred rendezvous point and C the second."""
    ospf = [f'interface "{port.interface}" {{ type ptp; cost {port.cost}; }};' for port in _links(router)]
    stubs = 'interface "to-h*", "lo" { stub yes; };'
    _bird(network, router, ["protocol ospf v2 { ecmp no; ipv4 { import all; }; area 0 {", *ospf, stubs, "}; }"])
    lines = ["spt-threshold packets 0 interval 100"]
    if router.name in "EC":
        address, first = str(router.ports[-1].address.address), router.name == "E"
        lines += [f"bsr-candidate {address} priority {10 if first else 5}"]
        lines += [f"rp-candidate {address} time 30 priority {10 if first else 20}", "group-prefix 224.0.0.0 masklen 4"]
    program = str(unpacked("pimd") / "usr/sbin/pimd")
    network.spawn(router, "pimd", lines, lambda file: [program, "-f", "-c", str(file)])


def _frr_configurations(network: ForeignNetwork, router: RouterNode, fast: bool) -> dict[str, list[str]]:
    ospf, pim = [], [f"ip pim rp {ANYCAST_RP} 224.0.0.0/4"]
    pim += ["ip pim join-prune-interval 5", "ip msdp timers 1 3 1"] * fast
    if router.name in "EC":
        other = network.topology.router("EC".replace(router.name, ""))
        pim += [f"ip msdp mesh-group rp source {dotted(router.id)}", f"ip msdp mesh-group rp member {dotted(other.id)}"]
    for port in _links(router):
        ospf += [f"interface {port.interface}", " ip ospf network point-to-point", f" ip ospf cost {port.cost}"]
        ospf += [" ip ospf dead-interval minimal hello-multiplier 5", " ip ospf retransmit-interval 3"] * fast
        ospf += [" ip ospf bfd", " ip ospf bfd profile quick"] * fast
        pim += [f"interface {port.interface}", " ip pim", *[" ip pim hello 1 3"] * fast]
    hosts = router.ports[-1].interface
    ospf += [f"interface {hosts}", " ip ospf passive", "router ospf", f" ospf router-id {dotted(router.id)}"]
    ospf += [" network 10.0.0.0/8 area 0", " maximum-paths 1"]
    ospf += [" timers throttle spf 0 10 100", " timers throttle lsa all 0", " timers lsa min-arrival 0"] * fast
    pim += ["interface lo", " ip pim", f"interface {hosts}", " ip pim", " ip igmp"]
    pim += [" ip igmp query-max-response-time 10", " ip igmp query-interval 2"] * fast
    pim += [" ip igmp last-member-query-interval 1"] * fast
    bfd = {"bfdd": ["bfd", " profile quick", "  transmit-interval 100", "  receive-interval 100"]} if fast else {}
    return {"zebra": [], **bfd, "ospfd": ospf, "pimd": pim}


def frr(network: ForeignNetwork, router: RouterNode, fast: bool) -> None:
    """An anycast rendezvous point on E and C, joined by MSDP. `fast` adds short timers and BFD at 3 x 100 ms."""
    if router.name in "EC":
        run_batch(pid_of(network, router.name), "ip", [f"address add {ANYCAST_RP}/32 dev lo"])
    spawn_frr(network, router, _frr_configurations(network, router, fast))


def spawn_frr(network: ForeignNetwork, router: RouterNode, configurations: dict[str, list[str]]) -> None:
    """Starts each daemon that has a configuration. zebra must come first."""
    root, place = unpacked("frr"), network.directory(router)
    libraries = next(root.glob("usr/lib/*/frr/libfrr.so*")).parent
    for name, lines in configurations.items():
        command = ["env", f"LD_LIBRARY_PATH={libraries}", f"{root}/usr/lib/frr/{name}", "-u", "root", "-g", "root"]
        command += ["-i", f"{place}/{name}.pid", "-z", f"{place}/zserv", "--vty_socket", str(place), "-P", "0"]
        command += ["--log", "stdout", *["--bfdctl", f"{place}/bfdctl"] * (name == "bfdd")]
        network.spawn(router, name, lines, lambda file, command=command: [*command, "-f", str(file)])  # type: ignore[misc]
        network.wait_for((place / "zserv").exists, 30)


def allow_frr_without_its_user() -> None:
    """FRR insists on a group of its own. Only a guest's view of /etc/group is changed."""
    groups = Path(os.environ["TMPDIR"], "group")
    # It comes first, since a machine with FRR installed has the group already, without root in it.
    groups.write_text("frrvty:x:64001:root\n" + Path("/etc/group").read_text())
    subprocess.run(["mount", "--bind", groups, "/etc/group"], check=True)


def babeld(network: ForeignNetwork, router: RouterNode) -> None:
    timers = "hello-interval 0.2 update-interval 0.8"
    lines = [f"interface {port.interface} type wired rxcost {port.cost} {timers}" for port in _links(router)]
    lines += ["smoothing-half-life 0", "redistribute local ip 10.255.0.0/16 allow", "redistribute local deny"]
    program = str(unpacked("babeld") / "usr/sbin/babeld")
    network.spawn(router, "babeld", lines, lambda file: [program, "-c", str(file), "-I", "", "-S", f"{file}.state"])


def bird_babel(network: ForeignNetwork, router: RouterNode) -> None:
    timers = "hello interval 200 ms; update interval 800 ms;"
    links = [f'interface "{port.interface}" {{ type wired; rxcost {port.cost}; {timers} }};' for port in _links(router)]
    own = 'protocol direct { ipv4; interface "lo"; }'
    _bird(network, router, [own, "protocol babel { ipv4 { import all; export all; };", *links, "}"])
