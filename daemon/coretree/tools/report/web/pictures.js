// The moment at which each step is shown: when its work shows, but not yet that of the next step that changes the map.
// A command's own effect, such as a sender's first packet, shows within this time.
const COMMAND_SHOWS_WITHIN = 0.3;

function setPictureTimes(steps, group) {
  let nextChange = Infinity, latest = run.start;
  for (let index = steps.length - 1; index >= 0; index--) {
    const step = steps[index], changesTheMap = step.before || step.act === "command" || ACTS[step.act]?.settles;
    const limit = step.act === "command" ? steps[index + 1]?.start ?? Infinity : changesTheMap ? Infinity : nextChange;
    step.at = Math.max(step.start, shownBy(step, group, justBefore(limit)));
    if (changesTheMap) nextChange = step.start;
  }
  for (const step of steps) step.at = latest = Math.min(run.end, Math.max(latest, step.at));
}

function shownBy({ act, beats, start, place, before }, group, limit) {
  const last = (timeOf) => Math.min(limit, beats.reduce((most, beat) => Math.max(most, timeOf(beat)), start));
  if (act === "command") return frameAt(Math.min(start + COMMAND_SHOWS_WITHIN, limit)).time;
  if (ACTS[act]?.gathers) return place;
  if (before) return last((beat) => Math.max(seenAt(beat), frameShowing(beat, group)?.time ?? 0));
  if (act !== "early_join") return last(seenAt);
  // The frame that has the last such Join may also have the tree in use, which is a later step.
  return last((beat) => {
    const frame = frameShowing(beat, group);
    return treeIn(frame, group, beat.tree)?.role === "building" ? Math.max(frame.time, beat.time) : beat.time;
  });
}
