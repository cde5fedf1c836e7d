"""What follows from each event and each message, and in what order. No layer calls one above it: this does."""

from coretree.protocol.adjacency.hello import FirstClaimSent
from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.adjacency.neighbors import (
    BypassEnded,
    LinkDelayChanged,
    NeighborDown,
    NeighborUp,
    RoutersOnLinkChanged,
)
from coretree.protocol.adjacency.receiver import MessagesReceived, NeighborMacChanged
from coretree.protocol.common.events import Event
from coretree.protocol.common.settings import SOURCE_MODE
from coretree.protocol.common.slices import WORK_PER_MESSAGE, Slice
from coretree.protocol.cores.candidacy import AdvertConfirmed
from coretree.protocol.cores.election import RankingReviewed
from coretree.protocol.cores.heartbeat import DeathAnnounced
from coretree.protocol.cores.presence import PresenceChanged
from coretree.protocol.cores.survey import SurveyFinished
from coretree.protocol.hosts.forwarder import ForwarderChanged
from coretree.protocol.hosts.members import GroupsChanged
from coretree.protocol.hosts.querier import QuerySent
from coretree.protocol.hosts.twins import TwinsChanged
from coretree.protocol.known_settings import KnownSettingsChanged
from coretree.protocol.layers import Layers
from coretree.protocol.mfib.table import Urgency
from coretree.protocol.modes.stateful import InstanceSwitched
from coretree.protocol.reservations.admission import PromisesChanged
from coretree.protocol.rollout import SharedSettingsChanged, WaitEnded
from coretree.protocol.routing.adverts import AdvertStored
from coretree.protocol.routing.capabilities import CapabilitiesChanged
from coretree.protocol.routing.distance_vector import DelaysReviewed, RoutesSelected
from coretree.protocol.routing.routed import RoutedMessageArrived
from coretree.protocol.trees.failure_reports import RootFailed, RootReported
from coretree.protocol.trees.kinds.standby import StandbySpent
from coretree.protocol.trees.plans import PlanAdopted, PlanSwitched
from coretree.protocol.trees.tree import TreeMessage
from coretree.wire import messages as wire
from coretree.wire.addresses import IPV6, Group, RouterId
from coretree.wire.codec import Message

# All else that a bypassed neighbour says was on its way when the link failed, and has been forgotten with it.
_FOR_BRANCHES = TreeMessage | wire.PlanDropped | wire.RootLost | wire.ZoneEntry


def handle_events(layers: Layers) -> None:
    """All that follows from one event is done before the next is looked at."""
    context = layers.context
    for event in context.take_events() if context.events else ():
        _handle(layers, event)
        if context.events:
            handle_events(layers)


def catch_up(layers: Layers) -> bool:
    """Returns whether it has done all that is due. Groups, trees and timers each get one slice.

    A failover, or a report that may lead to one, cannot wait even for that, and ends the step early.
    """
    clock, for_groups, for_trees, for_timers = layers.context.clock, Slice(), Slice(), Slice()
    if layers.mfib.is_failing_over:
        return False
    # Before any timer: it must not judge a loss by routes that are already out of date.
    _work(layers, for_groups, for_trees)
    while clock.fire_next():
        handle_events(layers)
        if layers.mfib.is_failing_over:
            return False
        for_timers.spend(WORK_PER_MESSAGE)
        if clock.deadline > clock.now or for_timers.is_spent:
            _work(layers, for_groups, for_trees)
        if for_timers.is_spent:
            return False
    if (overload := layers.context.timing.overload).has_eased and layers.settled:
        overload.end_period()
    return not (for_groups.is_spent or for_trees.is_spent)


def _work(layers: Layers, for_groups: Slice, for_trees: Slice) -> None:
    """Lets each layer act on what it has noted, lowest first, so that none decides by what is about to change."""
    layers.routing.select()
    handle_events(layers)
    layers.copy_window.review()
    layers.plans.consider_offers()
    handle_events(layers)
    groups, forest = layers.group_trees, layers.forest
    while groups.work(for_groups) | forest.work(for_trees, are_members_placed=not groups.is_amid_changes):
        if groups.is_amid_changes:
            handle_events(layers)
            return
        layers.plans.switch_if_ready()
        handle_events(layers)
        for mode in layers.modes.stateful:
            mode.trees_changed()
        handle_events(layers)
    layers.weak_point.review()
    layers.bypasses.review()
    handle_events(layers)


def _handle(layers: Layers, event: Event) -> None:
    match event:
        case MessagesReceived():
            for message in event.messages:
                if event.neighbor.is_up or (event.neighbor.way_round and isinstance(message, _FOR_BRANCHES)):
                    _deliver(layers, event.neighbor, message)
                if layers.context.events:
                    handle_events(layers)
        case AdvertStored() if event.pd_changed:
            layers.known_settings.advert_stored()
            layers.election.pd_changed()
            layers.candidacy.pd_changed(event.pd)
            layers.own_sources.review_soon()
            layers.borders.routers_changed()
        case RoutesSelected():
            _routes_selected(layers, event)
        case RoutedMessageArrived():
            _deliver_routed(layers, event.sender, event.message)
        case NeighborUp():
            layers.link_locals.review(layers.capabilities.is_ipv6_in_use)
            layers.routing.neighbor_up(event.neighbor)
            layers.known_settings.neighbor_up(event.neighbor)
            layers.adverts.neighbor_up(event.neighbor)
            layers.plans.neighbor_up(event.neighbor)
            layers.hosts.neighbor_up(event.neighbor)
            _surroundings_changed(layers)
        case NeighborDown():
            layers.routing.neighbor_down(event.neighbor, awaited=layers.forest.roots | layers.capabilities.borders)
            layers.candidacy.neighbor_down()
            layers.known_settings.neighbor_down(event.neighbor)
            layers.plans.neighbor_down(event.neighbor)
            layers.forest.neighbor_down(event.neighbor)
            layers.bypasses.neighbor_down(event.neighbor)
            layers.hosts.neighbor_down(event.neighbor)
            layers.borders.neighbor_down()
            _surroundings_changed(layers)
        case BypassEnded():
            layers.forest.neighbor_down(event.neighbor)
            layers.borders.neighbor_down()
            layers.planner.review_soon()
        case RoutersOnLinkChanged():
            layers.hosts.routers_on_link_changed(event.interface)
            layers.relief.routers_changed()
        case NeighborMacChanged():
            layers.mfib.invalidate(Urgency.NOW)
        case LinkDelayChanged():
            layers.routing.delays_changed()
            layers.link_survey.delays_changed()
            layers.room_survey.delays_changed()
        case PromisesChanged():
            layers.room_survey.review_soon()
        case DelaysReviewed():
            layers.candidacy.delays_reviewed()
            for mode in layers.modes.stateful:
                mode.delays_changed()
        case ForwarderChanged():
            layers.hellos.claim_forwarder(event.interface, event.claims)
            layers.hosts.forwarder_changed(event.interface, event.forwards)
        case FirstClaimSent():
            layers.mfib.invalidate(Urgency.NOW)  # its lease has begun
        case TwinsChanged():
            layers.hosts.assign_links()
        case QuerySent():
            layers.hosts.query_sent(event.interface, event.family, event.group)
        case GroupsChanged():
            layers.group_trees.groups_changed(event.groups)
            layers.borders.groups_changed(event.groups)
            layers.near_members.groups_changed(event.groups)
            if Group(max(event.groups, default=0)).family is IPV6:
                layers.capabilities.want_ipv6()
        case PresenceChanged():
            layers.election.presence_changed(event.reason)
            layers.plans.presence_changed()
            layers.group_trees.presence_changed(layers.presence)
        case RankingReviewed() | AdvertStored() | AdvertConfirmed() | WaitEnded():
            layers.capabilities.review(rank.router for rank in layers.election.ranking)
            layers.known_settings.advert_stored()
            layers.rollout.review()
            layers.heartbeats.ranking_reviewed()
            layers.relief.routers_changed()
            layers.own_sources.review_soon()
            layers.borders.routers_changed()
            for survey in layers.surveys:
                survey.review_soon()
            layers.planner.reconsider()
            for mode in layers.modes.stateful:
                mode.routers_changed()
        case KnownSettingsChanged():
            layers.rollout.review()
            _tables_changed(layers)
        case SharedSettingsChanged():
            layers.capabilities.review(rank.router for rank in layers.election.ranking)
            before, now = event.before, layers.context.settings
            if SOURCE_MODE in before.mode_names | now.mode_names and before.spans != now.spans:
                for link in layers.hosts.links.values():
                    link.membership.follow_modes()
            _tables_changed(layers)
        case CapabilitiesChanged():
            # A mode hears nothing of its hosts while it is off.
            held = (mode.groups_with_state() for mode in layers.modes.stateful)
            layers.group_trees.groups_changed(layers.hosts.groups_with_members().union(layers.senders.last_seen, *held))
            layers.group_trees.plan_switched()
            layers.link_locals.review(layers.capabilities.is_ipv6_in_use)
            layers.room_survey.review_soon()
            layers.mfib.invalidate(Urgency.NOW)
        case InstanceSwitched():
            layers.group_trees.choose_range_trees()
        case SurveyFinished():
            layers.planner.reconsider()
            for mode in layers.modes.stateful:
                mode.survey_finished()
        case RootReported():
            layers.mfib.expect_failover()
            layers.forest.root_suspected(event.root)
        case DeathAnnounced():
            layers.forest.root_suspected(event.core)
        case RootFailed():
            for plan in layers.plans.held.values():
                plan.root_failed(event.tree)
            layers.forest.root_failed(event.tree.root)
        case StandbySpent():
            layers.planner.review_soon()
        case PlanAdopted():
            layers.known_settings.plan_adopted(event.held.plan)
            layers.rollout.review()
            layers.group_trees.plan_adopted(event.held)
        case PlanSwitched():
            layers.rollout.plan_switched()
            layers.group_trees.plan_switched()
            layers.planner.review_soon()
            layers.zones.trees_changed()
            layers.way_survey.plan_switched()
            layers.room_survey.review_soon()
            for mode in layers.modes.stateful:
                mode.plan_switched(event.plan)
        case _:
            raise AssertionError(f"nothing handles {event}")


def _tables_changed(layers: Layers) -> None:
    layers.hosts.settings_changed()
    for mode in layers.modes.stateful:
        mode.tables_changed()
    layers.table_survey.study_again()
    layers.planner.reconsider()
    layers.context.emit(CapabilitiesChanged())


def _routes_selected(layers: Layers, routes: RoutesSelected) -> None:
    if routes.gained:
        layers.adverts.routers_gained()
    layers.routed.routes_selected()
    layers.presence.routes_selected(routes)
    layers.candidacy.routes_selected(routes)
    layers.forest.routes_changed()
    if routes.changed:
        layers.group_trees.routes_changed()
        layers.borders.reports.routes_changed()
        _surroundings_changed(layers)
        for mode in layers.modes.stateful:
            mode.routes_changed()


def _surroundings_changed(layers: Layers) -> None:
    layers.planner.review_soon()
    for survey in layers.surveys:
        survey.review_soon()


def _deliver(layers: Layers, neighbor: Neighbor, message: Message) -> None:
    match message:
        case wire.Advert():
            layers.adverts.receive(neighbor, message)
        case wire.Routed():
            layers.routed.receive(message)
            # Nothing follows a beat for its ack to wait for, and an idle router would wake again only to send that.
            if isinstance(message.inner, wire.Heartbeat) and neighbor.channel:
                neighbor.channel.send_ack()
        case wire.Routes():
            layers.routing.receive_routes(neighbor, message)
        case wire.SeqRequest():
            layers.routing.receive_requests(message)
        case wire.Attach() | wire.Accept() | wire.Handover() | wire.Detach() | wire.Join() | wire.Prune():
            layers.forest.receive(neighbor, message)
        case wire.JoinFlows() | wire.PruneFlows() | wire.Wildcard() | wire.Lane() | wire.Confirm():
            layers.forest.receive(neighbor, message)
        case wire.BypassRequest() | wire.BypassReply() | wire.BypassEnd() | wire.Relayed():
            layers.bypasses.receive(neighbor, message)
        case wire.LinkLocal():
            layers.link_locals.receive(neighbor, message)
            layers.hosts.routers_on_link_changed(neighbor.interface)
            layers.link_survey.review_soon()
            layers.room_survey.review_soon()
        case wire.Plan() | wire.PlanInForce() | wire.PlanDropped():
            layers.plans.receive(neighbor, message)
            layers.planner.review_soon()
        case wire.SharedSettings():
            layers.known_settings.receive(neighbor, message)
        case wire.RootLost():
            layers.forest.failure_reports.receive(message, neighbor)
        case wire.ZoneEntry():
            layers.zones.receive(neighbor, message)
        case wire.Boundary():
            layers.zones.receive_boundary(neighbor, message)
        case wire.Inventory():
            layers.adverts.receive_inventory(neighbor, message)
        case wire.AdvertRequest():
            layers.adverts.receive_request(neighbor, message)
        case wire.CoreDown():
            layers.heartbeats.receive_notice(neighbor, message)
        case _:
            layers.context.counters["skipped_unknown"] += 1


def _deliver_routed(layers: Layers, sender: RouterId, message: Message) -> None:
    match message:
        case wire.Heartbeat():
            layers.heartbeats.receive(sender, message)
        case wire.Replan():
            layers.planner.receive(sender, message)
        case wire.Table():
            layers.table_survey.receive(sender, message)
        case wire.TableAck():
            layers.table_survey.acknowledge(message.version)
        case wire.Adjacencies():
            layers.link_survey.receive(sender, message)
        case wire.AdjacenciesAck():
            layers.link_survey.acknowledge(message.version)
        case wire.Room():
            layers.room_survey.receive(sender, message)
        case wire.RoomAck():
            layers.room_survey.acknowledge(message.version)
        case wire.OwnLinks():
            layers.way_survey.receive(sender, message)
        case wire.OwnLinksAck():
            layers.way_survey.acknowledge(message.version)
        case wire.WaysRound():
            layers.way_survey.receive_ways(sender, message)
        case wire.WaysRoundAck():
            layers.way_survey.acknowledge_ways(sender, message.version)
        case wire.Wants() | wire.Claims() | wire.BorderAck():
            layers.borders.receive(sender, message)
        case _:
            layers.modes.receive(sender, message)
