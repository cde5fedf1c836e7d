// The key to the map. It names each tree, and lists only what the map has now.
const MOST_TREES_NAMED = 6;
const ROLE_WORDS = { "in use": "", building: ", being built", leaving: ", on its way out", idle: ", idle" };
const KEYS = [
  [".node.core", "dot core", "core, with its rank"],
  [".node.dead", "dot dead", "dead or frozen"],
  [".node.unmanaged", "dot unmanaged", "unmanaged"],
  [".host.sends", "box sends", "sends"],
  [".host.listens", "box listens", "listens"],
  [".host:not(.sends, .listens)", "box quiet", "idle host"],
  [".flow", "stroke flow", "traffic"],
  [".break", "stroke failed", "failed link"],
  [".edge.backbone", "stroke backbone", "backbone"],
  [".edge.bypass", "stroke bypass", "bypass in use"],
];

function showLegend(trees) {
  const box = byId("legend"), isOnTheMap = (selector) => byId("map").querySelector(`:is(${selector}):not(.absent)`);
  const keys = [
    ...KEYS.filter(([selector]) => isOnTheMap(selector)).map(([, look, text]) => ({ look, text })),
    ...trees.slice(0, MOST_TREES_NAMED).map((tree) =>
      ({ look: `stroke ${roleClass(tree)}`, text: tree.title + ROLE_WORDS[tree.role], colour: colourOf(tree) })),
    ...(trees.length > MOST_TREES_NAMED ? [{ text: `and ${trees.length - MOST_TREES_NAMED} more` }] : []),
  ];
  sync(box, keys, itself, ({ look, text, colour }) => {
    const item = element(box, "li");
    if (look) element(item, "i", "", look).style.setProperty("--colour", colour ?? "");
    item.append(text);
    return item;
  });
}
