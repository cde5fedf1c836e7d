// Joins and Prunes as steps. A frame may hold the work of several, so each step says which branches are its own.
const MOST_JOIN_STEPS = 5;
// How long a message may take to show in a frame.
const SHOWS_WITHIN = 1;

const hasBranch = (tree, { edges }) => edges.every((edge) => tree?.edges.includes(edge));

// The first frame that has a Join's branch, or lacks a Prune's.
function frameShowing(beat, group) {
  const isDone = (frame) => hasBranch(treeIn(frame, group, beat.tree), beat) !== (beat.act === "prune");
  return framesDuring(beat.time, beat.time + SHOWS_WITHIN).find(isDone);
}

// The first message about each branch. On the backbone a branch is joined from both ends.
function oneForEachBranch(beats) {
  const branches = new Map();
  for (const beat of beats) {
    const branch = `${beat.tree} ${[...beat.edges].sort()}`;
    if (!branches.has(branch)) branches.set(branch, beat);
  }
  return [...branches.values()];
}

// One step for each branch if they are few, and otherwise one for each hop, or several hops, from the members.
function inRounds(beats) {
  const hops = new Map(), rounds = [];
  if (beats.length <= MOST_JOIN_STEPS) return beats.map((beat) => [beat]);
  for (const beat of beats) {
    const hop = hops.get(`${beat.tree} ${beat.from}`) ?? 0, receiver = `${beat.tree} ${beat.to}`;
    hops.set(receiver, Math.max(hop + 1, hops.get(receiver) ?? 0));
    (rounds[hop] ??= []).push(beat);
  }
  const together = Math.ceil(rounds.length / MOST_JOIN_STEPS);
  return Array.from({ length: Math.ceil(rounds.length / together) }, (_, step) =>
    rounds.slice(step * together, (step + 1) * together).flat());
}

// The group as it stands after the step at this index: without the work of the Joins and Prunes that come next.
function groupAtStep(steps, index, name) {
  const { at } = steps[index], group = groupIn(frameAt(at), name);
  const isEarly = (step) => step.before && step.start <= at + INSTANT;
  const early = steps.slice(index + 1).filter(isEarly);
  const done = steps.slice(0, index + 1).filter((step) => step.before && step.before === early[0]?.before);
  const edgesOf = (some, act, key) =>
    some.flatMap((step) => step.beats).filter((beat) => beat.act === act && beat.tree === key).flatMap((beat) => beat.edges);
  if (!early.length) return group;
  const before = groupIn(early[0].before, name), keys = new Set([...group.trees, ...before.trees].map((tree) => tree.key));
  let isUnfinished = false;
  const trees = [...keys].flatMap((key) => {
    const [now, old] = [group, before].map((each) => each.trees.find((tree) => tree.key === key));
    const had = [...(old?.edges ?? []), ...edgesOf(done, "join", key)], [has, toJoin] = [now?.edges ?? [], edgesOf(early, "join", key)];
    const edges = has.filter((edge) => had.includes(edge) || !toJoin.includes(edge));
    isUnfinished ||= edges.length < has.length;
    // Only a tree that has gained nothing can take its old branches back with no risk of a loop.
    const toPrune = has.every((edge) => old?.edges.includes(edge)) ? edgesOf(early, "prune", key) : [];
    edges.push(...(old?.edges ?? []).filter((edge) => toPrune.includes(edge) && !has.includes(edge)));
    return edges.length ? [{ ...(now ?? { ...old, flow: [] }), edges, oldFlow: old?.flow ?? [] }] : [];
  });
  if (!isUnfinished) return { ...group, trees };
  // Traffic takes the new branches only when the last is there.
  const stillThere = (edges) => edges.filter((edge) => group.flow.includes(edge));
  return { ...group, flow: stillThere(before.flow), fed: before.fed, trees: trees.map((tree) => ({ ...tree, flow: stillThere(tree.oldFlow) })) };
}
