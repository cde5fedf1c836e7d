"""The end of a checked run: the network must settle in time, be right, stay quiet, and account for its packets."""

from coretree.protocol.common.journal import Topic
from coretree.protocol.hosts.senders import SENDER_LIFETIME
from coretree.protocol.rollout import AWAITED_FOR
from coretree.tools.scenario.network import Network
from coretree.tools.scenario.traffic import Stream
from coretree.tools.sim.checks.leftovers import leftovers
from coretree.tools.sim.checks.settled import SettledNetwork, routers_agree_on_settings
from coretree.tools.sim.network import Simulation

# Packets a second, for streams that go on only so that their routers still count as senders.
PROBE_RATE = 20
# State that nobody withdrew lasts at most this long: a qos registration is the longest-lived.
LONGEST_SOFT_STATE = 45
# A plan that never went live is kept for this many detection times, beyond the time to settle.
OLD_PLAN_DETECTIONS = 10
# Longer than the primary spaces its plans.
QUIET_FOR = 5.0


def final_violations(simulation: Simulation, resumed: list[Stream]) -> list[str]:
    """`resumed` are streams that have just been ended, and are to go on meanwhile."""
    for stream in resumed:
        probe = Stream(stream.sender, stream.group, min(stream.rate, PROBE_RATE), ttl=stream.ttl)
        simulation.add_stream(probe)
    simulation.quieten()
    problems = _settle(simulation)
    audit = simulation.checker.ledger.audit() if routers_agree_on_settings(simulation) else ()
    return [*simulation.checker.violations, *audit, *problems]


def _settle(simulation: Simulation) -> list[str]:
    history = simulation.checker.history
    allowed = history.detection + history.bounds.settling
    # One router may have yet to miss another, so what looks settled before this need not be.
    simulation.wait(history.detection)
    if late := _converge(simulation, allowed):
        return late
    hosts = [
        *(host for host, _ in simulation.traffic.memberships),
        *(h for h in simulation.topology.hosts if h.is_outside),
    ]
    answered = [end for host in hosts for _, end in history.waits_for_query(host)]
    simulation.run_until(max([_last_sender_forgotten(simulation), *answered]))
    membership = 3 * max((settings.igmp_query_s for settings in simulation.settings.values()), default=0) + 2
    patience = allowed + max(LONGEST_SOFT_STATE, membership, OLD_PLAN_DETECTIONS * history.detection)
    if left := simulation.problem_after(lambda _: next(leftovers(simulation), None), patience, _poll(simulation)):
        return [left]
    # The end of a Pd hold may rightly bring a new plan, and so may the state that has just expired.
    while not (late := _converge(simulation, allowed) or _release(simulation, allowed, patience)):
        since, holding = simulation.now, _holding(simulation)
        problems = SettledNetwork(simulation).problems()
        simulation.wait(QUIET_FOR + 4 * history.bounds.diameter)
        if holding == _holding(simulation):
            busy = (line for line in simulation.log() if line.time > since and line.kind == Topic.PLAN_ISSUED)
            return problems + [f"{line.router} is still {line.text}" for line in busy][:1]
    return late


def _release(simulation: Simulation, allowed: float, patience: float) -> list[str]:
    """A router counts as a sender for a while after another has taken over its hosts, and keeps its reservations."""

    def unused(_: Network) -> str | None:
        return SettledNetwork(simulation).unused_reservation()

    has_any = any(simulation.ask(router, "reservations") for router in simulation.topology.routers)
    if not (has_any and routers_agree_on_settings(simulation) and unused(simulation)):
        return []
    left = simulation.problem_after(unused, patience, _poll(simulation))
    return [left] if left else _converge(simulation, allowed)


def _awaits_lost_router(network: Network) -> str | None:
    for part in network.partitions():
        for router in part:
            to_come = network.ask(router, "status")["to_come"]
            if lost := [each for each in to_come if network.topology.by_id[each] not in part]:
                return f"{router.name} still waits for {network.name_of(lost[0])} to change its settings"
    return None


def _last_sender_forgotten(simulation: Simulation) -> float:
    """Until then, a selection of cores may rightly allow for it."""
    streams = simulation.traffic.streams
    sending = {(stream.sender, stream.group) for stream in streams if stream.running}
    noticed = [span for router in simulation.routers.values() for span in router.router.noticed_spans]
    ended = (s for s in streams if (s.sender, s.group) not in sending and any(span.holds(s.group) for span in noticed))
    return max((stream.sent_at[-1] + SENDER_LIFETIME + 2 for stream in ended if stream.sent_at), default=0)


def _poll(simulation: Simulation) -> float:
    return 0.25 + simulation.checker.history.bounds.diameter


def _converge(simulation: Simulation, allowed: float) -> list[str]:
    """If a rollout waits for a lost router, the time starts again when that wait ends."""
    poll = _poll(simulation)
    problem = simulation.problem_after(
        lambda net: None if _awaits_lost_router(net) else net.unconverged(), allowed, poll
    )
    if not problem and _awaits_lost_router(simulation):
        problem = simulation.problem_after(_awaits_lost_router, AWAITED_FOR + allowed, poll)
        problem = problem or simulation.problem_after(Network.unconverged, allowed, poll)
    return [f"the network has not settled after {allowed:.1f} s: {problem}"] if problem else []


def _holding(simulation: Simulation) -> list[bool]:
    statuses = (simulation.ask(router, "status") for router in simulation.topology.routers)
    return [bool(status and status["holding_pd"]) for status in statuses]
