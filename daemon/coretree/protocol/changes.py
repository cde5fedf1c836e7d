"""What follows from an operator's change to a running router: new settings, or a new MAC or MTU."""

from coretree.protocol.adjacency.interface import Device, Interface
from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.common.context import Context
from coretree.protocol.common.journal import Problem, Topic
from coretree.protocol.common.settings import InterfaceSettings, Settings
from coretree.protocol.layers import Layers
from coretree.protocol.mfib.table import Urgency
from coretree.protocol.routing.capabilities import FOLLOWS_CHANGES


def follow_settings(layers: Layers, before: Settings) -> None:
    """Settings are read when they are needed. This is for what has already been planned or announced by the old."""
    now = layers.context.settings
    if (now.hello_ms, now.name) != (before.hello_ms, before.name):
        layers.hellos.settings_changed()
    if now.hello_ms != before.hello_ms:
        layers.neighbors.interval_changed()
        # The hello that announces the new interval must renew each lease by it.
        layers.mfib.invalidate(Urgency.BEFORE_SENDING)
    if (now.hello_ms, now.heartbeat_ms) != (before.hello_ms, before.heartbeat_ms):
        layers.heartbeats.interval_changed()
    if now.name != before.name:
        layers.adverts.repeat()
    if now.delay_metric != before.delay_metric:
        layers.routing.delays_changed()
    if now.limits != before.limits:
        layers.mfib.invalidate(Urgency.NOW)
    if (now.service_classes, now.unmet_bound) != (before.service_classes, before.unmet_bound):
        layers.group_trees.groups_changed(layers.hosts.groups_with_members())
    layers.hosts.settings_changed()
    layers.forest.settings_changed()
    layers.own_sources.review_soon()
    layers.routing.settings_changed()
    layers.candidacy.settings_changed()
    layers.capabilities.settings_changed()
    _links_changed(layers)
    if layers.borders.own:
        layers.borders.own.review_claims()
    for mode in layers.modes.stateful:
        mode.routes_changed()
    layers.drain.settings_changed()
    layers.rollout.settings_changed()
    review_keys(layers.context)


def review_keys(context: Context) -> None:
    """The last step of turning a key on is easily forgotten, since all works without it."""
    text = "accept_unsigned is on, so the key protects nothing: turn it off once every router signs"
    is_open = context.settings.key is not None and context.settings.accept_unsigned
    context.journal.review("accepts_unsigned", [Problem("accepts_unsigned", text)] if is_open else [])


def leaves_neighbors(layers: Layers, interface: Interface) -> bool:
    """Whether it has any, and the settings no longer let it talk to them."""
    if interface.settings.upstream or not layers.neighbors.heard_on(interface):
        return False
    how = layers.context.settings.interface(interface.name)
    return how is None or how.hosts_only or how.upstream


def why_restart(layers: Layers, interface: Interface, device: Device, how: InterfaceSettings) -> str | None:
    """None if the interface can go on, as this device and with these settings."""
    if not interface.goes_on_as(device):
        return "it has changed"
    if how.upstream != interface.settings.upstream or leaves_neighbors(layers, interface):
        return "its settings have changed"
    heard = () if how.upstream else layers.neighbors.heard_on(interface)
    if not all(_follows(layers, neighbor, device) for neighbor in heard if neighbor.is_up):
        return "its MAC or MTU has changed, and a neighbour's release is too old to follow that"
    return None


def _follows(layers: Layers, neighbor: Neighbor, device: Device) -> bool:
    before = neighbor.interface.device
    if device.mac != before.mac and FOLLOWS_CHANGES not in layers.adverts.capabilities_of(neighbor.id):
        return False
    # Segments that are on their way may no longer fit, and 1.0.0 cannot take them in pieces.
    return device.mtu >= before.mtu or not neighbor.is_of_first_release


def update_interface(layers: Layers, interface: Interface, device: Device, how: InterfaceSettings) -> None:
    old_device, old_how = interface.device, interface.settings
    interface.update(device, how)
    if (device.mac, device.mtu) != (old_device.mac, old_device.mtu):
        _follow_device(layers, interface)
    if not how.upstream:
        layers.hosts.links[interface.name].addresses_changed()
        if how != old_how:
            _follow_interface_settings(layers, interface, old_how)


def _links_changed(layers: Layers) -> None:
    for survey in (layers.link_survey, layers.room_survey, layers.way_survey):
        survey.review_soon()


def _follow_device(layers: Layers, interface: Interface) -> None:
    text = f"interface {interface.name} has MTU {interface.device.mtu}, MAC {interface.device.mac.hex(':')}"
    layers.context.journal.log(Topic.INTERFACE, text, interface.name)
    if not interface.settings.upstream:
        layers.neighbors.device_changed(interface)
        layers.hosts.assign_links()
        _links_changed(layers)


def _follow_interface_settings(layers: Layers, interface: Interface, before: InterfaceSettings) -> None:
    how = interface.settings
    text = f"interface {interface.name} has cost {how.cost}, class {how.service_class}"
    layers.context.journal.log(Topic.INTERFACE, text, interface.name)
    if how.hosts_only:
        layers.hellos.remove(interface)
    elif before.hosts_only:
        layers.hellos.add(interface, layers.neighbors.heard_on(interface))
        layers.hellos.claim_forwarder(interface, layers.hosts.links[interface.name].election.forwards)
    layers.routing.costs_changed()
    layers.admission.review(interface)
    _links_changed(layers)
    layers.group_trees.groups_changed(layers.hosts.groups_with_members())
    layers.hosts.interface_settings_changed()
    if how.boundary != before.boundary:
        layers.table_survey.review_soon()
        layers.forest.boundaries_changed()
        layers.zones.trees_changed()
