// The run as steps. A beat is one command, event or message. A key step is all the beats of one act that come together.
// A command ends a step. So does a pause: this long between events, or between messages as long as a packet can travel.
const LONGEST_PAUSE = 1;
const BUILDING_ACTS = ["attach", "early_join", "ready", "live"];

// `detail` is "key", "group" for each of the group's messages, or "all".
function stepsOf(group, detail) {
  const relevance = new Relevance(group), told = events().filter((event) => event.act in ACTS);
  const isWanted = {
    key: (beat) => beat.act in ACTS && relevance.concerns(beat) && !relevance.isAside(beat),
    group: (beat) => beat.act !== "routes" && relevance.concerns(beat),
    all: () => true,
  }[detail];
  const beats = [...told, ...messages(), ...outcomes(group)].filter(isWanted);
  beats.sort((one, other) => one.time - other.time);
  const steps = detail === "key" ? inWaves(beats, group).flatMap((wave) => keySteps(wave, group)) : singleSteps(beats);
  steps.sort((one, other) => one.place - other.place);
  setPictureTimes(steps, group);
  return steps.map((step) => {
    const [first] = step.beats, role = treeIn(frameAt(justBefore(first.time)), group, first.tree)?.role;
    const isNew = BUILDING_ACTS.includes(step.act) && role !== "in use";
    return { ...step, ...captionOf(step.act, step.beats, relevance.trees, isNew), id: `${detail} ${first.id}` };
  });
}

// The trees of one plan, or of one choice of cores, are built together. So are those of sources.
const setOf = (key = "") => (key.startsWith("source/") ? "source" : key.split("/").slice(2).join());

function inWaves(beats, group) {
  const open = new Map(), waves = [];
  for (const beat of beats) {
    const isBuilding = (frame) => treeIn(frame, group, beat.tree)?.role === "building";
    const act = beat.act === "join" && [frameAt(beat.time), frameShowing(beat, group)].some(isBuilding) ? "early_join" : beat.act;
    const key = `${act} ${ACTS[act].mixed ? "" : beat.what} ${["join", "prune", "root_lost"].includes(act) ? "" : setOf(beat.tree)}`;
    const pause = beat.edges.length ? run.in_flight : LONGEST_PAUSE;
    if (act === "command") open.clear();
    // Routers that meet also tell each other of old plans.
    if (act === "plan" && !open.has(`issues ${beat.what} `)) continue;
    if (!(beat.time - open.get(key)?.beats.at(-1).time < pause)) waves.push(open.set(key, { act, beats: [] }).get(key));
    open.get(key).beats.push(beat);
  }
  return waves;
}

function keySteps({ act, beats: all }, group) {
  const { settles, leads, gathers, once } = ACTS[act], [first] = all, start = first.time, before = frameAt(justBefore(start));
  if (act === "join" || act === "prune") return branchSteps(act, inRounds(oneForEachBranch(all)), before);
  if (act === "recovers") return [{ act, beats: [recovery(all)], start, place: all.at(-1).time }];
  // A newcomer to a tree that is in use goes through these too, but no sender waits for it.
  if (["ready", "live"].includes(act) && treeIn(before, group, first.tree)?.role === "in use") return [];
  const drawn = new Map((once === "to" ? [...all].reverse() : all).map((beat) => [`${beat[once] ?? beat.id} ${beat.tree}`, beat]));
  const beats = act === "early_join" ? oneForEachBranch(all) : [...drawn.values()].sort((one, other) => one.time - other.time);
  return [{ act, beats, start, place: (settles && !leads) || gathers ? beats.at(-1).time : start }];
}

function branchSteps(act, rounds, before) {
  let place = 0;
  return rounds.map((beats) => {
    const start = Math.min(...beats.map((beat) => beat.time));
    return { act, beats, start, place: (place = Math.max(place, start)), before };
  });
}

function singleSteps(beats) {
  let before, last = -Infinity;
  return beats.filter((beat) => beat.act !== "recovers").map((beat) => {
    const step = { act: beat.act, beats: [beat], start: beat.time, place: beat.time };
    if (beat.act !== "join" && beat.act !== "prune") return step;
    if (beat.time - last > run.in_flight) before = frameAt(justBefore(beat.time));
    last = beat.time;
    return { ...step, before };
  });
}
