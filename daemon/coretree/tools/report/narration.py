"""A sentence on what each control message does."""

from collections.abc import Callable
from typing import Literal, NamedTuple

from coretree.protocol.common.journal import abridged
from coretree.wire import messages as wire
from coretree.wire.addresses import Flow, RouterId
from coretree.wire.codec import Message

# The page can leave out all but the first.
Subject = Literal["trees", "standby", "routes"]
_ABOUT_ROUTES = (wire.Routes, wire.SeqRequest, wire.Advert)
_TREE_WORDS = {wire.TreeKind.SHORTEST: "shortest-path"}


class Narration(NamedTuple):
    kind: str
    subject: Subject
    sentence: str


def narrate(message: Message, sender: str, receiver: str, name_of: Callable[[RouterId], str]) -> Narration:
    if isinstance(message, wire.Routed):
        origin, destination = name_of(message.source), name_of(message.destination)
        inner = narrate(message.inner, origin, destination, name_of)
        is_direct = (origin, destination) == (sender, receiver)
        return inner._replace(
            sentence=inner.sentence + ("" if is_direct else f" {sender} hands that on to {receiver}.")
        )
    tree: wire.TreeId | None = getattr(message, "tree", None)
    if tree is None:
        sentence = _of_the_network(message, sender, receiver, name_of)
        return Narration(type(message).__name__, "routes" if isinstance(message, _ABOUT_ROUTES) else "trees", sentence)
    kind = wire.TreeKind(tree.kind)
    called = f"{name_of(tree.root)}'s {_TREE_WORDS.get(kind, kind.name.lower())} tree"
    is_aside = kind is wire.TreeKind.STANDBY and not isinstance(message, wire.RootLost)
    sentence = _of_a_tree(message, sender, receiver, called, name_of(tree.root))
    return Narration(type(message).__name__, "standby" if is_aside else "trees", sentence)


def _of_a_tree(message: Message, one: str, other: str, tree: str, root: str) -> str:
    match message:
        case wire.Join():
            return f"{one} asks {other} to send it {abridged(message.groups)} along {tree}."
        case wire.Prune():
            return f"{one} tells {other} that it no longer needs {abridged(message.groups)} on {tree}."
        case wire.JoinFlows() | wire.PruneFlows():
            flows = abridged(Flow(row.source, row.group) for row in message.flows)
            return f"{one} asks {other} to {'send' if isinstance(message, wire.JoinFlows) else 'stop sending'} {flows}."
        case wire.Attach(ready=True, repair=False) if not tree.endswith(("source tree", "private tree")):
            return f"{one} tells its parent {other} that it and all behind it are ready on {tree}."
        case wire.Attach(repair=True):
            return f"{one} is cut off from {root}, and asks {other} for a way back onto {tree}."
        case wire.Attach():
            return f"{one} asks {other} to be its parent in {tree}."
        case wire.Accept(rooted=False):
            return f"{one} warns its child {other} that their part of {tree} is cut off from the root."
        case wire.Accept(live=True):
            return f"{one} tells its child {other} that {tree} is live, and may carry traffic."
        case wire.Accept():
            return f"{one} accepts {other} as its child in {tree}, with a label for their branch."
        case wire.Detach(placed=True):
            return f"{one} tells {other} that it has another parent in {tree}, so {other} need not wait for it."
        case wire.Detach():
            return f"{one} withdraws from {other} in {tree}."
        case wire.Handover():
            return f"{other} is nearer a way back onto {tree}, so {one} turns their branch round and becomes its child."
        case wire.RootLost():
            then = "senders leave its tree" if message.tree.is_private else "senders use the standby"
            return f"{one} tells {other} that a neighbour has lost {root}. At two such reports, {then}."
        case wire.Lane(state=wire.InstanceState.MISPLACED | wire.InstanceState.ENDING | wire.InstanceState.MOVED):
            return f"{one} tells {other} how the move from {tree} to a shorter one stands."
    return f"{one} tells {other} whether {tree} is in use."


def _of_the_network(message: Message, one: str, other: str, name_of: Callable[[RouterId], str]) -> str:
    match message:
        case wire.Routes():
            lost = [name_of(row.router) for row in message.routes if row.cost == wire.UNREACHABLE]
            costs = [f"{name_of(row.router)} at {row.cost}" for row in message.routes if row.cost != wire.UNREACHABLE]
            news = [f"{verb} {abridged(names)}" for verb, names in (("has lost", lost), ("reaches", costs)) if names]
            return f"{one} tells {other} that it {', and '.join(news)}."
        case wire.SeqRequest():
            routers = abridged(name_of(row.router) for row in message.requests)
            return f"{one} asks {other} for fresher routes to {routers}, which it can take with no risk of a loop."
        case wire.Advert():
            return f"{one} tells {other} that {name_of(message.origin)}'s Pd is {message.pd}."
        case wire.CoreDown():
            return (
                f"{one} tells {other} that {name_of(message.witness)} takes the core {name_of(message.core)} for dead."
            )
        case wire.Plan():
            plan, cores = f"{name_of(message.id.issuer)}'s plan", abridged(map(name_of, message.core_ids))
            return f"{one} gives {other} {plan} {message.id.generation}, with the cores {cores}."
        case wire.PlanInForce():
            return f"{one} tells {other} that its senders now use the trees of plan {message.id.generation}."
        case wire.PlanDropped():
            return f"{one} tells {other} that it has taken down the trees of plan {message.id.generation}."
        case wire.SharedSettings():
            return f"{one} tells {other} the shared settings that its plan follows."
        case wire.Replan():
            return f"{one} asks the primary, {other}, for a new plan, since its trees are no longer the best."
        case wire.Wants():
            named = {row.group for row in message.sources}
            wanted = [row.group for row in message.groups if row.excludes or row.group in named]
            unwanted = [row.group for row in message.groups if row.group not in wanted]
            wishes = ("want", wanted), ("no longer want", unwanted)
            told = ", and ".join(f"{verb} {abridged(groups)}" for verb, groups in wishes if groups)
            return f"{one} tells the border {other} that its members {told}."
        case wire.Claims():
            offer = (
                "which groups it can bring in" if message.claims else "that it carries no groups for another network"
            )
            return f"{one} tells the border {other} {offer}."
    # Each says what it means in its own words.
    meaning = " ".join((type(message).__doc__ or "").partition("\n\n")[0].replace("`", "").split())
    return f"{one} to {other}: \u201c{meaning}\u201d"
