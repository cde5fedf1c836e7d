// The acts that are key steps, each with its heading and its sentence for when many routers do it together.
// One that `settles` changes the map, so its step stands where the last router has done it.
// If it also `leads`, it stands at the first, ahead of what it sets off.
// One that `gathers` stands at the last, but what follows from it belongs to the next step.
// Acts about different things are separate steps, unless there is a `mixed` sentence for them.
// In a sentence, [one|several] has the words for one router and for several.
// `once` says which of the messages to draw: one for each receiver, or the last from each sender.
const ACTS = {
  command: {},
  hears: { heading: "Members", mixed: "{who} [learns that it has|learn that they have] members of the group.", many: "{who} [learns that it has|learn that they have] members of {what}.", settles: true, leads: true },
  leaves: { heading: "No members", many: "{who} [finds|find] that members of {what} have left.", settles: true, leads: true },
  join: { heading: "Join", many: "{who} [asks|each ask] the next router for the group, so branches grow on {trees}." },
  early_join: { heading: "Join", many: "Joins put the group on {trees} before any sender moves there.", settles: true },
  prune: { heading: "Prune", many: "{who} [tells|each tell] the next router that [it no longer needs|they no longer need] the group on {trees}." },
  loses: { heading: "Neighbour lost", many: "{who} [gives up its|give up their] neighbour {what}.", mixed: "{who} [gives|give] up the neighbours that [it has|they have] lost touch with." },
  meets: { heading: "Neighbours", many: "{who} [meets its neighbours|meet] by hello, and [exchanges routes with them|exchange their routes]." },
  root_lost: { heading: "RootLost", many: "Word spreads that {what} has been lost on a link. It takes reports from two links to give {what} up.", once: "to" },
  standby: { heading: "Standby", many: "With two reports that {what} is lost, {who} [turns|turn] to its standby tree, which was built beforehand.", settles: true },
  bypass: { heading: "Bypass", many: "{who} [sends|send] the trees' traffic round the failed link, by a bypass that was set up beforehand.", settles: true, leads: true },
  backup: { heading: "Backup", many: "{who} [has|have] lost the core {what}, and [turns|turn] to its backup.", settles: true },
  cut_off: { heading: "Cut off", many: "{who} [warns its|warn their] children that they are cut off on {trees}." },
  repair: { heading: "Attach", many: "{who} [asks|ask] neighbours for a way back onto {trees}.", once: "from" },
  handover: { heading: "Handover", many: "Branches of {trees} turn round, toward routers that may have a way back." },
  repaired: { heading: "Repaired", many: "{who} [takes|take] new parents, which repairs {what}.", mixed: "{who} [takes|take] new parents, which repairs [its|their] trees.", settles: true },
  announces: { heading: "Core down", many: "{who} [announces|announce] to all routers that the core {what} is dead." },
  issues: { heading: "New plan" },
  plan: { heading: "Plan", many: "The routers pass {what} from neighbour to neighbour.", once: "to" },
  attach: { heading: "Attach", many: "{who} [asks|each ask] for a parent in {trees}.", once: "from" },
  ready: { heading: "Ready", many: "From the leaves toward the root, each router reports that all behind it are on {trees}.", gathers: true },
  live: { heading: "Live", many: "Word spreads from the root that senders may now use {trees}." },
  in_force: { heading: "Plan in force", many: "{who} [puts|put] {what} in force. Any sender there will use that plan's trees.", settles: true },
  dropped: { heading: "PlanDropped", many: "{who} [takes|take] down the trees of {what}, which no sender uses now.", settles: true, once: "from" },
  register: { heading: "Register", many: "The bootstrap router is told who wants {what}, and who sends to it." },
  roster: { heading: "Roster", many: "The bootstrap router asks the members' routers to choose cores for {what}." },
  covers: { heading: "Covers", many: "The members' routers work out which cores would serve {what} within their delay bounds." },
  selected: { heading: "Selected", many: "The bootstrap router is told which cores the members' routers chose for {what}." },
  proposal: { heading: "Proposal", many: "The bootstrap router has chosen a core for {what}, and asks the members' routers to join its tree." },
  joined_core: { heading: "Selected", many: "The members' routers tell the bootstrap router that they have joined {what} at the new core." },
  activate: { heading: "Activate", many: "The bootstrap router tells the members and senders of {what} which cores to use." },
  cores: { heading: "Cores" },
  source_moves: { heading: "Shorter tree", settles: true },
  serves: { heading: "Forwarder", many: "{who} [takes|each take] up serving the hosts on {what}.", settles: true },
  wants: { heading: "Wants", many: "The borders are told what the members want." },
  border: { heading: "Border", settles: true },
  drained: { heading: "Drained", settles: true },
  moves: { heading: "Traffic moves", settles: true },
  recovers: { heading: "Traffic is back", settles: true },
};

// Titles such as "E's red tree", with what they have in common said once.
function treesInWords(titles, isNew) {
  const parts = titles.map((title) => title.match(/^(.*)'s ([\w-]+) tree$/s)), age = isNew ? "new " : "";
  const [roots, kinds] = [1, 2].map((part) => [...new Set(parts.map((each) => each[part]))].sort());
  if (!titles.length) return "the trees";
  if (roots.length === 1) return `${roots[0]}'s ${age}${listed(kinds, Infinity)} tree${kinds.length > 1 ? "s" : ""}`;
  return `the ${age}${kinds.length === 1 ? `${kinds[0]} ` : ""}trees of ${listed(roots, 4, "router")}`;
}

// A router sends on a link until it notices that the link has failed.
function caveatOf({ time, edges }) {
  return edges.some((edge) => hasFailed(frameAt(time).links[edge])) ? " But the link between them has failed." : "";
}

function captionOf(act, beats, trees, isNew) {
  const [first] = beats, distinct = (pick) => [...new Set(beats.map(pick))], { heading = first.kind, many, mixed } = ACTS[act] ?? {};
  if (act === "command") return { heading: first.text, sentence: first.sentence };
  const sentences = distinct((beat) => beat.sentence), routers = distinct((beat) => beat.from);
  const template = (distinct((beat) => beat.what).length > 1 && mixed) || many;
  if (sentences.length === 1) return { heading: first.edges.length ? first.kind : heading, sentence: first.sentence + (beats.length > 1 ? "" : caveatOf(first)) };
  if (!template) {
    const [one, other, ...rest] = sentences;
    return { heading, sentence: rest.length ? `${one} Choose Each message to see ${rest.length + 1} more like this.` : `${one} ${other}` };
  }
  const titles = distinct((beat) => trees.get(beat.tree)?.title).filter(Boolean);
  const words = {
    who: listed(routers.sort((one, other) => one - other).map(nameOf), 5, "router"),
    what: first.what,
    // A tree and the one that replaces it may have the same root.
    trees: treesInWords(titles, isNew),
  };
  const agreed = template.replace(/\[(.*?)\|(.*?)\]/g, (_, one, several) => (routers.length > 1 ? several : one));
  return { heading, sentence: agreed.replace(/\{(\w+)\}/g, (_, word) => words[word]) };
}
