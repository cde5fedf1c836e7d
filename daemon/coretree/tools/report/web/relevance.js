// Which commands, events and messages have to do with one group.

// A tree of the group's own, or of its source's, belongs to no plan.
const isOwn = (key) => /^(private|source)\//.test(key);

class Relevance {
  static ABOUT_PLANS = ["issues", "plan", "in_force", "dropped", "standby"];

  constructor(group) {
    this.group = group;
    // Every tree that the group is ever on, by its key.
    this.trees = new Map(run.frames.flatMap((frame) => groupIn(frame, group).trees.map((tree) => [tree.key, tree])));
  }

  // A message about a tree does if the tree is not idle, then or soon after.
  concerns(beat) {
    const { act, time, tree: key, what } = beat;
    if (!this.group) return !key || act === "root_lost";
    if (!isAbout(beat, this.group)) return false;
    const inUse = groupIn(frameAt(time), this.group).trees.filter((tree) => tree.role === "in use");
    const needsNoPlan = inUse.length > 0 && inUse.every((tree) => isOwn(tree.key));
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
  isAside(beat) {
    const frame = frameAt(beat.time), tree = treeIn(frame, this.group, beat.tree), { act } = beat;
    if (!tree || act === "root_lost") return false;
    if (tree.role === "leaving") return true;
    if (!frame.routers[tree.root]?.dead) return false;
    if (act === "cut_off") return tree.key.startsWith("standby/");
    return act === "join" ? hasBranch(tree, beat) : act !== "prune";
  }

  isAtWork(from, to, isTheTree) {
    return framesDuring(from, to).some((frame) => groupIn(frame, this.group).trees.some((tree) => tree.role !== "idle" && isTheTree(tree)));
  }
}
