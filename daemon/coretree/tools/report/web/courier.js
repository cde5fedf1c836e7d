// Marks a step on the map: an arrow along the way of each message, and a ring round each router that acts.
const MOST_LABELLED = 3;

// From the sender along its edges: one, or two by way of a LAN.
function wayOf({ from, edges }) {
  let at = from, points = [[run.nodes[at].x, run.nodes[at].y]];
  for (const { ends, line } of edges.map((index) => run.edges[index])) {
    points = [...points, ...(ends[0] === at ? line : [...line].reverse()).slice(1)];
    at = ends[0] === at ? ends[1] : ends[0];
  }
  return pathOf(points);
}

function showCourier(trail, tokens, step) {
  if (trail.stepId === step?.id) return;
  trail.stepId = step?.id;
  trail.replaceChildren();
  tokens.replaceChildren();
  const beats = (step?.beats ?? []).filter((beat) => beat.from >= 0);
  const ways = new Map(beats.filter((beat) => beat.edges.length).map((beat) => [wayOf(beat), beat.kind]));
  for (const router of new Set(beats.filter((beat) => !beat.edges.length).map((beat) => beat.from))) {
    shape(trail, "circle", { cx: run.nodes[router].x, cy: run.nodes[router].y, r: run.radius * 1.55 + 2 });
  }
  for (const [d, kind] of ways) {
    const along = `offset-path: path("${d}")`, size = 9 * mapScale();
    shape(trail, "path", { d });
    shape(tokens, "path", { class: "token arrow", style: along, d: `M${size} 0L${-size} ${-size}L${-size / 2} 0L${-size} ${size}Z` });
    if (ways.size > MOST_LABELLED) continue;
    const label = shape(tokens, "g", { class: "token", style: along }), half = kind.length * 4.4 + 8;
    shape(label, "rect", { x: -half, y: -size - 26, width: 2 * half, height: 21, rx: 10.5 });
    shape(label, "text", { y: -size - 15.5 }, kind);
  }
}
