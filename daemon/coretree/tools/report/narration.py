"""A sentence on what each control message does."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple

from coretree.protocol.cores.candidacy import DRAINING_PD
from coretree.protocol.trees.join_messages import JoinMessage
from coretree.protocol.views import tree_key
from coretree.wire import messages as wire
from coretree.wire.addresses import RouterId
from coretree.wire.codec import Message

NAMED_AT_MOST = 5
_TREE_WORDS = {"shortest": "shortest-path tree", "private": "private tree"}
_INSTANCE_NEWS = {
    wire.InstanceState.IDLE: "nothing is sent on {tree}",
    wire.InstanceState.IN_USE: "{tree} is in use",
    wire.InstanceState.ENDING: "a shorter tree is to replace {tree}",
    wire.InstanceState.IN_PLACE: "its side of {tree} follows the shortest paths",
    wire.InstanceState.MISPLACED: "its side of {tree} is off the shortest paths",
    wire.InstanceState.MOVED: "the members on its side of {tree} have joined the new tree too",
}


class Narration(NamedTuple):
    sentence: str
    # What the sender does. `captions.js` lists the acts that are key steps, and words each for many routers at once.
    act: str = "detail"
    # The router, plan or groups that the act is about. Only acts about the same thing make one step.
    what: str = ""
    groups: tuple[str, ...] = ()
    tree: str = ""


def listed(things: Iterable[object]) -> str:
    every = list(map(str, things))
    if len(every) > NAMED_AT_MOST + 1:
        every[NAMED_AT_MOST:] = [f"{len(every) - NAMED_AT_MOST} more"]
    return " and ".join(filter(None, (", ".join(every[:-1]), *every[-1:]))) or "none"


def tree_title(kind: str, root: str) -> str:
    return f"{root}'s {_TREE_WORDS.get(kind, f'{kind} tree')}"


class Narrator:
    """Attach and Accept state a branch's whole condition, and Joins are repeated, so news is what differs."""

    def __init__(self, name_of: Callable[[RouterId], str]) -> None:
        self._name = name_of
        self._last: dict[tuple[str, str, wire.TreeId], Message] = {}
        # What each has joined at the other, and under which label.
        self._joined: dict[tuple[str, str, wire.TreeId], set[tuple[bytes, object]]] = defaultdict(set)

    def narrate(self, message: Message, one: str, other: str) -> Narration:
        if isinstance(message, wire.Routed):
            origin, destination = self._name(message.source), self._name(message.destination)
            inner = self.narrate(message.inner, origin, destination)
            hop = "" if (origin, destination) == (one, other) else f" On the way, {one} passes it to {other}."
            return inner._replace(sentence=inner.sentence + hop)
        if (tree := getattr(message, "tree", None)) is not None:
            return self._of_a_tree(message, one, other, tree)._replace(tree=tree_key(tree))
        if (group := getattr(message, "group", None)) is not None:
            return self._of_a_selection(message, one, other, str(group))._replace(what=str(group), groups=(str(group),))
        if plans := self._of_plans(message, one, other):
            return plans
        return Narration(self._of_bypasses(message, one, other) or self._of_routes(message, one, other), "routes")

    def _of_a_tree(self, message: Message, one: str, other: str, tree_id: wire.TreeId) -> Narration:
        root, before = self._name(tree_id.root), self._last.get((one, other, tree_id))
        tree = tree_title(tree_id.kind_name, root)
        if isinstance(message, wire.Attach | wire.Accept | wire.Handover | wire.Detach):
            self._last[one, other, tree_id] = message
        match message:
            case wire.Join() | wire.Prune() | wire.JoinFlows() | wire.PruneFlows():
                return _of_membership(message, self._joined[one, other, tree_id], one, other, tree)
            case wire.Wildcard(joined=True):
                return Narration(f"{one} asks {other} for every group on {tree}, until a repair has moved its joins.")
            case wire.Wildcard():
                return Narration(f"{one} tells {other} that its joins on {tree} have moved, and it wants only those.")
            case wire.Attach():
                return _of_attach(message, before, one, other, tree, root)
            case wire.Accept():
                return _of_accept(message, before, one, other, tree, root)
            case wire.Detach(placed=True) if one == root:
                return Narration(f"{one} tells {other} that it is the root of {tree}, and takes no parent.")
            case wire.Detach(placed=True):
                return Narration(f"{one} tells {other} not to wait for it as a child in {tree}.")
            case wire.Detach():
                return Narration(f"{one} tells {other} that it no longer wants it as a parent in {tree}.")
            case wire.Handover():
                hope = f"{one} hopes for a way back onto {tree} through {other}"
                return Narration(f"{hope}, so it turns their branch round and becomes {other}'s child.", "handover")
            case wire.RootLost():
                return Narration(f"{one} tells {other} that a neighbour of {root} has lost it.", "root_lost", root)
            case wire.Confirm(answer=True):
                return Narration(f"{one} tells {other} that its joins have reached the root of {tree}.")
            case wire.Confirm():
                return Narration(f"{one} asks {other} to say when its joins have reached the root of {tree}.")
            case wire.Misplaced():
                return Narration(f"{one} tells the bootstrap router, {other}, that {tree} is off the shortest paths.")
            case wire.Lane(state=state) if state in _INSTANCE_NEWS:
                return Narration(
                    f"{one} tells {other} that {_INSTANCE_NEWS[wire.InstanceState(state)].format(tree=tree)}."
                )
        return Narration(f"{one} sends {other} a message about {tree}.")

    def _names(self, routers: Iterable[RouterId]) -> str:
        return listed(map(self._name, routers))

    def _of_a_selection(self, message: Message, one: str, other: str, group: str) -> Narration:
        match message:
            case wire.Register():
                has = [what for what, count in (("members", message.interfaces), ("a sender", message.sender)) if count]
                news = f"it has {listed(has) if has else 'no more members or senders'} of {group}"
                return Narration(f"{one} tells the bootstrap router, {other}, that {news}.", "register")
            case wire.Registered():
                return Narration(f"The bootstrap router, {one}, confirms {other}'s registration for {group}.")
            case wire.Roster():
                members = self._names(row.router for row in message.members)
                return Narration(
                    f"{one} asks {other} to choose cores for {group}, with members at {members}.", "roster"
                )
            case wire.Paths(cores=()):
                return Narration(f"{one} tells {other} to give up the paths that it was given for {group}.")
            case wire.Paths():
                return Narration(
                    f"{one} tells {other} which paths to take to the cores of {group}, at {self._names(message.cores)}."
                )
            case wire.Covers():
                news = f"which members of {group} each possible core would reach within their delay bounds"
                return Narration(f"{one} tells {other} {news}.", "covers")
            case wire.CoversAck():
                return Narration(f"{one} confirms that it has {other}'s list of possible cores for {group}.")
            case wire.Proposal():
                return Narration(
                    f"{one} asks {other} to join {group} at the core {self._name(message.core)}.", "proposal"
                )
            case wire.Selected() if message.mode:
                news = f"it has joined {group} at {self._names(message.cores)}"
                return Narration(f"{one} tells the bootstrap router, {other}, that {news}.", "joined_core")
            case wire.Selected():
                choice = f"{self._names(message.cores)} to serve {group}"
                return Narration(f"{one} tells the bootstrap router, {other}, that it chose {choice}.", "selected")
            case wire.Activate(cores=()):
                return Narration(f"The bootstrap router, {one}, tells {other} that {group} has no cores for now.")
            case wire.Activate() if message.mode:
                return Narration(
                    f"{one} tells {other} that the core of {group} is now {self._names(message.cores)}.", "activate"
                )
            case wire.Activate():
                choice = f"{self._names(message.cores)} to serve {group}"
                return Narration(f"{one} tells {other} that the members agree on {choice}.", "activate")
        return Narration(f"{one} sends {other} a message about {group}.")

    def _of_plans(self, message: Message, one: str, other: str) -> Narration | None:
        match message:
            case wire.CoreDown():
                news = f"{self._name(message.witness)} takes the core {self._name(message.core)} for dead"
                return Narration(f"{one} tells {other} that {news}.")
            case wire.Plan():
                plan, cores = self._plan(message.id), self._names(message.core_ids)
                noun = "cores" if message.core_ids[1:] else "core"
                return Narration(f"{one} tells {other} that it holds {plan}, with the {noun} {cores}.", "plan", plan)
            case wire.PlanInForce():
                return Narration(f"{one} tells {other} that it has put in force {self._plan(message.id)}.")
            case wire.PlanDropped():
                plan = self._plan(message.id)
                return Narration(f"{one} tells {other} that it has taken down the trees of {plan}.", "dropped", plan)
            case wire.SharedSettings():
                return Narration(f"{one} tells {other} the shared settings that its plan follows.")
            case wire.Replan():
                return Narration(f"{one} asks the primary, {other}, for a new plan, since the last no longer fits.")
            case wire.Wants():
                return _of_wants(message, one, other)
            case wire.Claims():
                offer = "which groups it can bring in" if message.claims else "that it brings in no groups"
                return Narration(f"{one} tells the border {other} {offer}.")
        return None

    def _plan(self, plan: wire.PlanId) -> str:
        return f"{self._name(plan.issuer)}'s plan {plan.generation}"

    def _of_bypasses(self, message: Message, one: str, other: str) -> str | None:
        match message:
            case wire.OwnLinks():
                return f"{one} lists its links for the primary, {other}, which finds a way round each."
            case wire.WaysRound():
                return f"The primary, {one}, tells {other} which bypasses to set up."
            case wire.BypassRequest():
                return f"{one} asks {other} to take part in a bypass for a link of {self._names(message.routers[:1])}."
            case wire.BypassReply():
                ends = self._names(message.routers[:1] + message.routers[-1:])
                return f"{one} tells {other} that its part of the bypass between {ends} is installed."
            case wire.BypassEnd():
                return f"{one} tells {other} that a bypass between them is gone."
            case wire.Relayed():
                return f"{one} passes {other} what the two ends of a bypass tell each other."
        return None

    def _of_routes(self, message: Message, one: str, other: str) -> str:
        match message:
            case wire.Routes():
                lost = [self._name(row.router) for row in message.routes if row.cost == wire.UNREACHABLE]
                costs = [f"{self._name(r.router)} at {r.cost}" for r in message.routes if r.cost != wire.UNREACHABLE]
                news = [f"{verb} {listed(names)}" for verb, names in (("has lost", lost), ("reaches", costs)) if names]
                return f"{one} tells {other} that it {', and '.join(news) or 'has no routes'}."
            case wire.SeqRequest():
                routers = self._names(row.router for row in message.requests)
                return f"{one} asks {other} for fresher routes to {routers}, which it can take with no risk of a loop."
            case wire.Advert():
                standing = " is draining" if message.pd == DRAINING_PD else f"'s Pd is {message.pd}"
                return f"{one} tells {other} that {self._name(message.origin)}{standing}."
            case wire.Table():
                return f"{one} sends its routing table to the primary, {other}."
            case wire.TableAck():
                return f"The primary, {one}, confirms that it has {other}'s routing table."
            case wire.Adjacencies():
                return f"{one} lists its links for the primary, {other}, which works out the blue and the red tree."
            case wire.Room():
                return f"{one} tells the bootstrap router, {other}, what its links can carry, and what is reserved."
            case wire.RoomAck():
                return f"The bootstrap router, {one}, confirms that it knows what room {other}'s links have."
            case wire.AdjacenciesAck():
                return f"The primary, {one}, confirms that it has {other}'s list of links."
        return f"{one} sends {other} a message of the kind {type(message).__name__}."


def _of_membership(
    message: JoinMessage, joined: set[tuple[bytes, object]], one: str, other: str, tree: str
) -> Narration:
    """Keeps `joined` up to date."""
    if isinstance(message, wire.Join | wire.Prune):
        names = groups = tuple(map(str, message.groups))
    else:
        groups = tuple(str(row.group) for row in message.flows)
        names = tuple(f"{row.group} from {row.source}" for row in message.flows)
    wanted, keys = listed(names), {(message.label, name) for name in names}
    if isinstance(message, wire.Join | wire.JoinFlows):
        if keys <= joined:
            sentence = f"{one} reminds {other} that it still wants {wanted} along {tree}."
            return Narration(sentence, groups=groups)
        joined |= keys
        return Narration(f"{one} asks {other} to send it {wanted} along {tree}.", "join", groups=groups)
    joined -= keys
    sentence = f"{one} tells {other} that it no longer needs {wanted} on {tree}."
    return Narration(sentence, "prune", groups=groups)


def _of_attach(message: wire.Attach, before: Message | None, one: str, other: str, tree: str, root: str) -> Narration:
    is_same_branch = isinstance(before, wire.Attach | wire.Handover) and before.label == message.label
    if not is_same_branch and message.repair:
        return Narration(f"{one} needs a way back to {root}, and asks {other} to be its parent in {tree}.", "repair")
    if not is_same_branch and (before is not None or not message.ready or message.tree.is_private):
        return Narration(f"{one} asks {other} to be its parent in {tree}.", "attach")
    was_ready = isinstance(before, wire.Attach) and before.ready
    if message.ready and not (was_ready or message.repair or message.tree.is_private):
        return Narration(f"{one} tells its parent {other} that it and all behind it are ready on {tree}.", "ready")
    if message.need:
        return Narration(f"{one} asks {other} for fresh word from {root}, to prove that {tree} leads there.")
    return Narration(f"{one} brings {other} up to date on its side of {tree}.")


def _of_accept(message: wire.Accept, before: Message | None, one: str, other: str, tree: str, root: str) -> Narration:
    last = before if isinstance(before, wire.Accept) and before.child_label == message.child_label else None
    if not message.rooted and (last is None or last.rooted):
        return Narration(f"{one} warns its child {other} that their part of {tree} is cut off from {root}.", "cut_off")
    if last is None:
        return Narration(f"{one} accepts {other} as its child in {tree}.")
    if message.rooted and not last.rooted:
        return Narration(f"{one} tells its child {other} that their part of {tree} reaches {root} again.")
    if message.live and not (last.live or message.tree.is_private):
        return Narration(f"{one} tells its child {other} that {tree} is live, and may carry traffic.", "live")
    if message.trunk and not last.trunk:
        return Narration(f"{one} tells its child {other} that their branch of {tree} is part of the backbone.")
    return Narration(f"{one} brings its child {other} up to date on {tree}.")


def _of_wants(message: wire.Wants, one: str, other: str) -> Narration:
    named = {row.group for row in message.sources}
    wanted = [row.group for row in message.groups if row.excludes or row.group in named]
    unwanted = [row.group for row in message.groups if row.group not in wanted]
    wishes = ("want", wanted), ("no longer want", unwanted)
    told = ", and ".join(f"{verb} {listed(groups)}" for verb, groups in wishes if groups) or "want nothing"
    groups = tuple(str(row.group) for row in message.groups)
    return Narration(
        f"{one} tells the border {other} that its members {told}.", "wants" if groups else "detail", "", groups
    )
