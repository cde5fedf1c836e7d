"""Every part of one router, made from the bottom up. Each is given only parts made before it."""

from coretree.protocol.adjacency.hello import HelloSender
from coretree.protocol.adjacency.link_locals import LinkLocals
from coretree.protocol.adjacency.neighbors import Neighbors
from coretree.protocol.adjacency.receiver import Receiver
from coretree.protocol.adjacency.transmitter import Transmitter
from coretree.protocol.border.borders import BorderParts, Borders
from coretree.protocol.bypass.bypasses import Bypasses
from coretree.protocol.bypass.way_survey import WaySurvey
from coretree.protocol.common.context import Context
from coretree.protocol.cores.candidacy import Candidacy
from coretree.protocol.cores.copy_window import CopyWindow
from coretree.protocol.cores.election import Election
from coretree.protocol.cores.heartbeat import Heartbeats
from coretree.protocol.cores.link_survey import LinkSurvey
from coretree.protocol.cores.presence import Presence
from coretree.protocol.cores.survey import SurveyParts
from coretree.protocol.cores.table_survey import TableSurvey
from coretree.protocol.drain import Drain
from coretree.protocol.group_trees import GroupTrees
from coretree.protocol.hosts.drops import Drops
from coretree.protocol.hosts.hosts import Hosts
from coretree.protocol.hosts.near_members import NearMembers
from coretree.protocol.hosts.own_sources import OwnSources
from coretree.protocol.hosts.senders import Senders
from coretree.protocol.known_settings import KnownSettings
from coretree.protocol.mfib.table import Mfib
from coretree.protocol.modes import ModeTable
from coretree.protocol.modes.base import Services
from coretree.protocol.modes.in_use import ModesInUse
from coretree.protocol.planner import Planner
from coretree.protocol.relief import Relief
from coretree.protocol.reservations.admission import AdmissionControl
from coretree.protocol.reservations.room_survey import RoomSurvey
from coretree.protocol.rollout import Rollout
from coretree.protocol.routing.adverts import Adverts
from coretree.protocol.routing.capabilities import BYPASS, Capabilities
from coretree.protocol.routing.distance_vector import Routing
from coretree.protocol.routing.routed import RoutedMessages
from coretree.protocol.trees.forest import Forest
from coretree.protocol.trees.plans import Plans
from coretree.protocol.trees.weak_point import WeakPoint
from coretree.protocol.trees.zones import Zones


class Layers:
    def __init__(self, context: Context, mode_classes: ModeTable, epoch: float) -> None:
        self.context = context
        self.mfib = mfib = Mfib(context)

        self.hellos = hellos = HelloSender(context, epoch)
        self.transmitter = Transmitter(context, hellos)
        self.neighbors = neighbors = Neighbors(context, hellos, self.transmitter)
        self.receiver = Receiver(context, neighbors, hellos)

        self.link_locals = LinkLocals(neighbors)
        self.routing = routing = Routing(context, neighbors)
        self.adverts = adverts = Adverts(context, neighbors, routing)
        self.capabilities = capabilities = Capabilities(context, adverts)
        self.routed = routed = RoutedMessages(context, neighbors, routing)

        self.hosts = hosts = Hosts(context, neighbors, mfib)
        self.senders = senders = Senders(context)
        self.own_sources = OwnSources(context, mfib, routing, adverts)
        self.near_members = NearMembers(context, routing, adverts, capabilities, hosts)
        self.drops = Drops(context, self.near_members.are_beyond)

        self.presence = presence = Presence(context, routing)
        self.candidacy = Candidacy(context, routing, adverts)
        self.election = election = Election(context, adverts, presence, self.candidacy)
        self.heartbeats = Heartbeats(context, hellos, neighbors, routing, routed, presence, election)

        self.borders = Borders(
            BorderParts(context, mfib, routing, adverts, capabilities, routed, hosts, presence, election)
        )
        self.copy_window = copy_window = CopyWindow(context, mfib)
        self.admission = admission = AdmissionControl(context, mfib)
        self.forest = forest = Forest(context, neighbors, routing, mfib, admission, capabilities.all_know_wildcards)
        self.plans = plans = Plans(context, neighbors, routing, presence, election, copy_window, forest)
        self.zones = zones = Zones(context, neighbors, hosts, plans)
        self.weak_point = WeakPoint(context, plans)
        self.bypasses = bypasses = Bypasses(context, neighbors, mfib, forest)

        parts = SurveyParts(context, neighbors, routing, adverts, routed, self.candidacy, election)
        self.table_survey = TableSurvey(parts, lambda: modes.wants_priorities, lambda: modes.wants_routes)
        self.room_survey = RoomSurvey(parts, capabilities, admission, lambda: plans.active_plan)
        services = Services(
            context,
            routing,
            adverts,
            routed,
            hosts,
            senders,
            presence,
            election,
            forest,
            capabilities,
            zones,
            copy_window,
            self.drops,
            self.table_survey,
            self.room_survey,
        )
        modes: ModesInUse = ModesInUse(services, mode_classes)
        self.modes = modes
        self.link_survey = LinkSurvey(parts, lambda: modes.is_redundancy_on)
        self.way_survey = WaySurvey(parts, self._are_bypasses_on, bypasses)
        self.surveys = self.table_survey, self.link_survey, self.room_survey, self.way_survey
        self.group_trees = GroupTrees(context, mfib, hosts, senders, forest, plans, modes)
        self.known_settings = KnownSettings(context, neighbors, adverts, plans, modes)
        self.rollout = Rollout(context, routing, adverts, election, plans, self.known_settings)
        self.planner = Planner(
            context, routed, capabilities, election, self.table_survey, self.link_survey, plans, modes, self.rollout
        )
        self.relief = Relief(context, hosts, election, plans, self.group_trees)
        self.drain = Drain(context, hosts, election, self.borders, forest, plans, bypasses)

    @property
    def settled(self) -> bool:
        """Whether there is nothing left to do, short of the end of a Pd hold."""
        return (
            self.election.settled
            and self.planner.settled
            and self.hosts.settled
            and self.relief.settled
            and self.rollout.settled
            and self.borders.settled
            and self.neighbors.settled
            and self.routing.settled
            and self.adverts.settled
            and self.group_trees.settled
            and self.forest.settled
            and all(survey.settled for survey in self.surveys)
            and self.bypasses.settled
            and self.mfib.settled
            and all(mode.settled for mode in self.modes.stateful)
        )

    def _are_bypasses_on(self) -> bool:
        """Not before the first plan, so that they hold up no traffic."""
        plan = self.plans.active_plan
        return plan is not None and self.capabilities.is_on(BYPASS, plan)
