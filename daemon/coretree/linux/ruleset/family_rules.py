"""The chains and sets that follow the MFIB, for one address family."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from coretree.linux.links import LOOPBACK
from coretree.linux.plane_limits import SENDER_LASTS
from coretree.linux.ruleset.classifier import Arrival, Classifier
from coretree.linux.ruleset.copies import Copies, lease_of
from coretree.linux.ruleset.counting import ENTERING, count, declare_flow_sets, drop_chains, tally
from coretree.linux.ruleset.families import AddressFamily
from coretree.linux.ruleset.handover import turn_test
from coretree.linux.ruleset.member_blocks import MemberBlocks
from coretree.linux.ruleset.numbering import Numbering
from coretree.linux.ruleset.slow_path import SlowPaths
from coretree.linux.ruleset.syntax import DESTINATION_MAC, LABEL_HEAD, SOURCE_MAC, NftTable, braces
from coretree.linux.ruleset.ttl import lower_ttl
from coretree.protocol.adjacency.interface import Device
from coretree.protocol.mfib.entries import UNSERVED, Iif, LinkRules, Oif, distinct
from coretree.protocol.mfib.group_set import Elements, FlowSet
from coretree.protocol.mfib.installed import Delta, InstalledMfib
from coretree.wire.addresses import Flow, Group, GroupSpan, group_of
from coretree.wire.packet import delivery_mac

if TYPE_CHECKING:
    from coretree.linux.ruleset.admission import Admission


def _element(key: Group | Flow) -> str:
    return f"{key.source} . {key.group}" if isinstance(key, Flow) else str(key)


class FamilyRules:
    def __init__(self, table: NftTable, family: AddressFamily, noticed: Sequence[GroupSpan], generation: int) -> None:
        self._table = table
        self._family = family
        self._devices: dict[str, Device] = {}
        self._noticed = [span for span in noticed if span.family is family.version]
        self._classifier = Classifier(table, family, generation)
        self.slow_paths = SlowPaths(table, family)
        self._numbering = Numbering(table, family)
        self._blocks = MemberBlocks(table, family)
        self._bypass_chains: set[str] = set()
        self._copies = Copies(family, {LOOPBACK.name: LOOPBACK}, self.slow_paths, self._numbering)

    @cached_property
    def _admission(self) -> "Admission":
        from coretree.linux.ruleset.admission import Admission  # most routers never need it

        return Admission(self._table, self._family)

    def skeleton(self, most_senders: int) -> Iterator[str]:
        """What needs no interface."""
        table, family = self._table, self._family
        yield self._senders_set(most_senders if self._noticed else 1)
        yield from declare_flow_sets(table, family)
        yield from self._classifier.skeleton()
        yield from self.slow_paths.skeleton()
        for name in (family.named("onto_trees"), self._name(UNSERVED)):
            yield from table.chain(name, ["goto done"])

    def notice_senders(self, noticed: Sequence[GroupSpan], most_senders: int) -> Iterator[str]:
        """A set cannot grow, so it is made anew. Each sender's next packet puts it back."""
        table, onto_trees, before = self._table, self._family.named("onto_trees"), self._noticing
        self._noticed = [span for span in noticed if span.family is self._family.version]
        if before or self._noticed:
            rules = [rule for rule in table.rules_of(onto_trees) if rule not in before]
            yield from table.chain(onto_trees, [])
            yield from (table.delete("set", self._family.named("senders")), self._senders_set(most_senders))
            yield from table.chain(onto_trees, [*self._noticing, *rules])

    @property
    def _noticing(self) -> list[str]:
        family = self._family
        notice = f"update @{family.named('senders')} {{ {family.group} }}"
        return [f"{family.in_span(span)} {notice}" for span in self._noticed]

    def _senders_set(self, size: int) -> str:
        name, key = self._family.named("senders"), f"type {self._family.address_type}"
        return self._table.dynamic_set(name, key, size, f"{SENDER_LASTS}s")

    def fit(self, devices: Sequence[Device]) -> Iterator[str]:
        """The chains that follow the interfaces. Those of a new one forward nothing yet."""
        known = {(device.name, device.ifindex) for device in self._devices.values()}
        self._devices = {device.name: device for device in (LOOPBACK, *devices)}
        new = [device for device in self._devices.values() if (device.name, device.ifindex) not in known]
        self._copies = Copies(self._family, self._devices, self.slow_paths, self._numbering)
        self._classifier.use_devices(devices)
        yield from drop_chains(self._table, self._family, [device.ifindex for device in new])
        yield from self.slow_paths.fit(devices)
        for device in new:
            yield from self._table.chain(self._name(Iif(device.name, None)), ["goto done"])
        yield from self._interfaces(new, InstalledMfib())
        yield from self._classifier.loopback()

    def changes(self, installed: InstalledMfib, delta: Delta) -> Iterator[str]:
        """Additions come first and deletions last: nothing may be deleted while a rule refers to it."""
        table, named, address = self._table, self._family.named, self._family.address_type
        for key_set in delta.new_sets:
            key = f"{address} . {address}" if isinstance(key_set, FlowSet) else address
            yield table.add("set", named(key_set.name), f"{{ type {key}; }}")
        yield from (table.add("element", *each) for each in self._elements(delta.added))
        yield from (table.delete("element", *each) for each in self._elements(delta.removed))
        if delta.new_iifs or delta.changed_iifs or delta.dropped_iifs or delta.links_changed:
            yield from self._entries(installed, delta)
        yield from (table.delete("set", named(key_set.name)) for key_set in delta.dropped_sets)

    def _elements(self, changes: Elements) -> Iterator[tuple[str, str]]:
        for key_set, keys in changes.items():
            if ours := [key for key in keys if group_of(key).family is self._family.version]:
                yield self._family.named(key_set.name), braces(map(_element, ours))

    def _own(self, oifs: Sequence[Oif]) -> list[Oif]:
        """Those that some packet of this family could take."""
        return [oif for oif in oifs if oif.lengths and (oif.span is None or oif.span.family is self._family.version)]

    def _entries(self, installed: InstalledMfib, delta: Delta) -> Iterator[str]:
        chains = list(self._blocks.share(self._own(installed.oifs.get(UNSERVED, ())), installed.links, self._copies))
        # A link may have come into a block that its own chain jumps to, though its entry is as it was.
        jumping = (iif for iif in (installed.oifs if chains else ()) if not iif.label)
        iifs = dict.fromkeys((*delta.new_iifs, *delta.changed_iifs, *jumping))
        if hosts := next((iif for iif in reversed(iifs) if not iif.label), None):
            chains += self._onto_trees(hosts, installed)
        for iif in iifs:
            chains += self._iif(iif, installed)
        yield from self._numbering.declarations()
        yield from chains
        bypasses = installed.links.bypasses
        before, self._bypass_chains = self._bypass_chains, set(map(self._name, bypasses))
        for iif, swap in bypasses.items() if delta.links_changed else ():
            yield from self._table.chain(self._name(iif), self._bypass(iif, swap, installed.links))
        for iif in delta.dropped_iifs:
            if iif.label or iif == UNSERVED or iif.interface in self._devices:
                yield from self._table.chain(self._name(iif), [] if iif.label else ["goto done"])
        if delta.new_iifs or delta.dropped_iifs or delta.links_changed:
            yield from self._interfaces(self._devices.values(), installed)
        slow_paths = map(self._copies.slow_path, self._own(distinct(installed.oifs.values())))
        self.slow_paths.keep_only(set(filter(None, slow_paths)))
        twins = ((self._devices[name], self._devices[server]) for name, server in installed.links.twins.items())
        deliveries = {
            twin.ifindex: server.mac if installed.links.sends_as_host(server.name) else delivery_mac(server.mac)
            for twin, server in twins
        }
        yield from self.slow_paths.changes(deliveries)
        yield from (self._table.delete("chain", self._name(iif)) for iif in delta.dropped_iifs if iif.label)
        for name in sorted(before - self._bypass_chains):
            yield from (*self._table.chain(name, []), self._table.delete("chain", name))

    def _name(self, iif: Iif) -> str:
        if iif.label:
            return self._family.named(f"label_{iif.label.hex()}")
        return self._family.named(f"hosts_{'unserved' if iif == UNSERVED else self._devices[iif.interface].ifindex}")

    def _of(self, kind: str, device: Device) -> str:
        return self._family.named(f"{kind}_{device.ifindex}")

    def _iif(self, iif: Iif, installed: InstalledMfib) -> Iterator[str]:
        family, oifs, links = self._family, self._own(installed.oifs[iif]), installed.links
        if iif.label:
            checks = f"jump {self._of('labelled', self._devices[iif.interface])}"
            yield from self._table.chain(self._name(iif), [checks, *self._copies.from_router(oifs, links), "goto done"])
            return
        nearby = self._blocks.rules([oif for oif in oifs if not oif.label], links, self._copies)
        yield from self._table.chain(self._name(iif), [*nearby, f"goto {family.named('onto_trees')}"])

    def _onto_trees(self, hosts: Iif, installed: InstalledMfib) -> Iterator[str]:
        """Every host's packets go onto the trees alike, so one chain does that for all interfaces."""
        rules = self._copies.onto_trees([oif for oif in self._own(installed.oifs[hosts]) if oif.label], installed.links)
        return self._table.chain(self._family.named("onto_trees"), [*self._noticing, *rules, "goto done"])

    def _bypass(self, iif: Iif, swap: Oif, links: LinkRules) -> list[str]:
        assert swap.label
        barred = self._barred(iif.interface, links)
        if swap.mac:
            return [*barred, *self._copies.rules([swap], links, last=True), "drop"]
        return [
            *barred,
            f"{LABEL_HEAD} set 0x{swap.label.hex()} goto {self._of('branches', self._devices[swap.interface])}",
        ]

    def _barred(self, interface: str, links: LinkRules) -> list[str]:
        boundary = links.barred(interface, self._family.version)
        return [f"{self._family.group} {prefix} {count('boundary')} drop" for prefix in boundary]

    def _interfaces(self, devices: Iterable[Device], installed: InstalledMfib) -> Iterator[str]:
        """What each does with the frames that come in by it."""
        family, links = self._family, installed.links
        for device in devices:
            refusing, raising = [], []
            if links.allowed or links.raised:
                yield from self._admission.chains(device, links)
                refusing, raising = self._admission.refusing(device, links), self._admission.raising(device, links)
            barred = self._barred(device.name, links)
            bad_source = (f"{test} goto {self._of('bad_source', device)}" for test in family.bad_sources)
            expired = f"{family.ttl} 0 goto {self._of('expired', device)}"
            admitted = [*barred, *refusing, *bad_source, *raising]
            checks = [*admitted, f"meta mark set {device.ifindex} {tally(family, ENTERING)}", expired]
            if device is LOOPBACK:
                yield from self._from_hosts(device, [*checks, self._copies.too_long_for_any()], installed)
            else:
                yield from self._classifier.interface(device, links)
                yield from self._from_hosts(device, checks, installed)
                yield from self._from_routers(device, barred, installed)

    def _from_routers(self, device: Device, barred: list[str], installed: InstalledMfib) -> Iterator[str]:
        expired = f"{self._family.ttl} 0 goto {self._of('expired', device)}"
        yield from self._table.chain(self._of("labelled", device), [*barred, *lower_ttl(self._family, then=expired)])
        labels = [iif for iif in installed.oifs if iif.interface == device.name]
        known = [f"{SOURCE_MAC} 0x{iif.label.hex()} goto {self._name(iif)}" for iif in labels if iif.label]
        yield from self._table.chain(self._of("branches", device), known)
        heads = [iif for iif in installed.links.bypasses if iif.interface == device.name]
        verdicts = [f"0x{iif.label.hex()}: goto {self._name(iif)}" for iif in heads if iif.label]
        # A head is too short to be this router's alone.
        bypasses = [f"{DESTINATION_MAC} 0x{device.mac.hex()} {LABEL_HEAD} vmap {braces(verdicts)}"] if heads else []
        branches = [f"jump {self._of('branches', device)}"] if known else []
        kinds = [*branches, *bypasses, f"goto {self._of('unlabelled', device)}"]
        yield from self._table.chain(self._of("multicast", device), kinds)

    def _from_hosts(self, device: Device, checks: list[str], installed: InstalledMfib) -> Iterator[str]:
        family, links, refuse = self._family, installed.links, f"{count('not_forwarder')} drop"
        server = self._devices[links.twins.get(device.name, device.name)]
        hosts = Iif(server.name, None)
        is_served = hosts in installed.oifs
        direct = Arrival.DIRECT.chain(family, device)
        if asked_for := links.upstreams.get(device.name):
            checks = [f"{family.group} != @{family.named(asked_for.name)} {refuse}", *checks]
        yield from self._table.chain(direct, [*checks, f"goto {self._name(hosts if is_served else UNSERVED)}"])
        unleased = [f"{lease_of(server)} != @lease {refuse}"] if server.name in links.leased else []
        if handover := links.handovers.get(server.name):
            unleased.append(f"{lease_of(server)} {turn_test(handover, serves=False)} {refuse}")
        served = [*unleased, f"goto {direct}"] if is_served else [refuse]
        yield from self._table.chain(Arrival.OWN.chain(family, device), served)
        if device is not LOOPBACK:
            # What our programs send by a twin has been taken already, as it left.
            twins = [self._devices[name] for name, each in links.twins.items() if each == device.name]
            heard = [*(f"{SOURCE_MAC} 0x{twin.mac.hex()} drop" for twin in twins), *served]
            yield from self._table.chain(Arrival.WIRE.chain(family, device), heard if server is device else [refuse])
