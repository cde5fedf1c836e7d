// Which commands, events and messages have to do with one group.

// A tree of the group's own, or of its source's, belongs to no plan.
const isOwn = (key) => /^(private|chosen|source)\//.test(key);

class Relevance {
  static ABOUT_PLANS = ["issues", "plan", "in_force", "dropped", "standby"];

  constructor(group) {
    this.group = group;
    // Every tree that the group is ever on, by its key.
    this.trees = new Map(run.frames.flatMap((frame) => groupIn(frame, group).trees.map((tree) => [tree.key, tree])));
    this.memberChanges = events().filter((event) => ["hears", "leaves"].includes(event.act) && isAbout(event, group));
  }

  // A message about a tree does if the tree is not idle, then or soon after.
  concerns(beat) {
    const { act, time, tree: key, what } = beat;
    if (!this.group) return !key?.startsWith("standby/") || act === "root_lost";
    if (!isAbout(beat, this.group)) return false;
    const { mode, trees } = groupIn(frameAt(time), this.group), inUse = trees.filter((tree) => tree.role === "in use");
    const needsNoPlan = (inUse.length > 0 || mode === "source") && inUse.every((tree) => isOwn(tree.key));
    if (needsNoPlan && (Relevance.ABOUT_PLANS.includes(act) || (key && !isOwn(key)))) return false;
    const nearby = [time - SHOWS_WITHIN, time + SHOWS_WITHIN];
    if (act === "root_lost") return this.trees.has(key);
    if (act === "standby") return this.isAtWork(...nearby, (tree) => tree.key.startsWith("standby/") && nameOf(tree.root) === what);
    if (act === "repaired") return inUse.some((tree) => tree.title === what);
    if (!key) return true;
    const soon = key.startsWith("standby/") ? time : time + SHOWS_WITHIN;
    return this.trees.has(key) && this.isAtWork(justBefore(time), soon, (tree) => tree.key === key);
  }

  // Whether it changes nothing that matters: its tree is on its way out, or looks in vain for a dead root.
  isAside({ act, time, tree: key, what }) {
    const frame = frameAt(time), hasDeadRoot = (tree) => Boolean(frame.routers[tree.root]?.dead);
    if (act === "repaired") return groupIn(frame, this.group).trees.some((tree) => tree.title === what && hasDeadRoot(tree));
    if (!this.trees.has(key) || act === "root_lost") return false;
    if (treeIn(frame, this.group, key)?.role === "leaving") return true;
    if (!hasDeadRoot(this.trees.get(key))) return false;
    if (act === "cut_off") return key.startsWith("standby/");
    const isForAMember = this.memberChanges.some((each) => each.time <= time && time < each.time + run.in_flight);
    return !(isForAMember && (act === "join" || act === "prune"));
  }

  isAtWork(from, to, isTheTree) {
    return framesDuring(from, to).some((frame) => groupIn(frame, this.group).trees.some((tree) => tree.role !== "idle" && isTheTree(tree)));
  }
}
