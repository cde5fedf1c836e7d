// Beats that no router tells of, since they are about the traffic itself.
function outcomes(group) {
  return [...recoveries(group), ...moves(group)].map((beat) => ({ ...beat, edges: [], groups: [] }));
}

function recoveries(group) {
  return run.deliveries.filter((each) => each.group === group).flatMap(({ sender, receiver, outages }) =>
    outages.filter((outage) => outage.recovered && outage.lost > 1).map(({ start_s, duration_ms }) =>
      ({ id: `${sender} ${receiver} ${start_s}`, time: start_s + duration_ms / 1000, act: "recovers", receiver, duration_ms })));
}

// One beat that stands for those of several receivers.
function recovery(beats) {
  const receivers = listed([...new Set(beats.map((beat) => beat.receiver))], 5, "host");
  const outages = beats.map((beat) => Math.round(beat.duration_ms)), most = Math.max(...outages);
  const length = outages.every((each) => each === most) ? most : `up to ${most}`;
  return { ...beats.at(-1), sentence: `Packets reach ${receivers} again, after an outage of ${length} ms.` };
}

// Onto or off the trees of a group's own cores. Other moves are in the routers' logs.
function moves(group) {
  const carrying = (frame) => groupIn(frame, group).trees.filter((tree) => tree.flow.length);
  return run.frames.slice(1).flatMap((frame, index) => {
    const [before, after] = [run.frames[index], frame].map(carrying);
    const isMove = before.length > 0 && after.some((tree) => !before.some((old) => old.key === tree.key));
    if (!isMove || ![...before, ...after].some((tree) => /^(private|chosen)\//.test(tree.key))) return [];
    const isNew = after.every((tree) => before.some((old) => old.title === tree.title && old.key !== tree.key));
    const sentence = `The group's packets now take ${treesInWords(after.map((tree) => tree.title), isNew)}.`;
    return [{ id: `move ${frame.time}`, time: frame.time, act: "moves", what: sentence, sentence }];
  });
}
