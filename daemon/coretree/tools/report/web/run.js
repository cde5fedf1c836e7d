// The recording, and looking things up in it by time.
const run = JSON.parse(byId("run").textContent);
// Half of the unit that times are rounded to.
const INSTANT = 0.000005;
const NO_GROUP = { cores: [], members: [], listening: [], trees: [], senders: [], sending: [], flow: [], fed: [] };

const seconds = (time) => Math.max(0, time - run.start).toFixed(3);
const percent = (duration) => `${(100 * duration) / (run.end - run.start || 1)}%`;
// A router that the topology does not know goes by its id.
const nameOf = (index) => run.nodes[index]?.name ?? index;
const routerNamed = (name) => run.nodes.findIndex((node) => !node.lan && node.name === name);
const groupIn = (frame, group) => frame?.groups[group] ?? NO_GROUP;
const treeIn = (frame, group, key) => groupIn(frame, group).trees.find((tree) => tree.key === key);
const hasFailed = (link) => ["down", "cut"].includes(link?.fault);
// Only mode backbone uses all of a plan's cores, and no others.
const hasOwnCores = ({ mode }) => Boolean(mode) && mode !== "backbone";
const isCoreOf = (group, router, isInPlan) => (hasOwnCores(group) ? group.cores.includes(nameOf(router)) : isInPlan);
const isAbout = ({ groups }, group) => !group || !groups.length || groups.includes(group);

// How many of these rows, which are in order, come no later than the time.
function countUpTo(rows, time, timeOf = (row) => row.time) {
  let [low, high] = [0, rows.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (timeOf(rows[middle]) <= time + INSTANT) low = middle + 1;
    else high = middle;
  }
  return low;
}

const frameAt = (time) => run.frames[Math.max(0, countUpTo(run.frames, time) - 1)];
const justBefore = (time) => time - 2 * INSTANT;

function framesDuring(from, to) {
  return run.frames.slice(Math.max(0, countUpTo(run.frames, from) - 1), Math.max(1, countUpTo(run.frames, to)));
}

// When the picture has caught up with an event or message. A router notes its state a little later, and then a frame is made.
function seenAt({ time, from, to }) {
  const lag = run.world === "sim" ? 0.003 : 0.25, until = (limit) => countUpTo(run.noted, limit, ([at]) => at);
  const noted = run.noted.slice(until(justBefore(time)), until(time + lag)).find(([, router]) => router === (to ?? from))?.[0] ?? time;
  const frame = run.frames[countUpTo(run.frames, justBefore(noted))];
  return frame && frame.time <= noted + run.frame_gap + INSTANT ? frame.time : noted;
}

function events() {
  return run.events.map(([time, router, kind, text, sentence, act, what, groups]) =>
    ({ id: `${time} ${router} ${text}`, time, router, from: routerNamed(router), edges: [], kind, text, sentence, act, what, groups }));
}

function messages() {
  return run.messages.map(([time, from, to, edges, kind, sentence, act, what, groups, tree], id) =>
    ({ id, time, from, to, edges, kind, sentence, act, what, groups, tree }));
}
