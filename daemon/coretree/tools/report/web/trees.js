// A group's trees on the map. Each has a colour, and trees that share a link run side by side.
const TREE_COLOURS = ["#1f6fd0", "#c2318c", "#0b8f9c", "#d9620b", "#6b7d0a", "#7a4a21"];
const NAMED_COLOURS = { blue: "#1f6fd0", red: "#d6336c" };
const ROLES = ["in use", "building", "leaving", "idle"];

const mapScale = () => Math.max(0.62, run.radius / 21);
const pathOf = (points) => `M${points.join("L")}`;
const roleClass = (tree) => tree.role.replace(" ", "-");

function colourOf({ key, colour }) {
  return NAMED_COLOURS[key.split("/")[0]] ?? TREE_COLOURS[colour] ?? `hsl(${(colour * 137.5) % 360} 65% 40%)`;
}

// The trees to draw, of those that the group is on. An idle one is drawn on request, or when a step is about it.
function treesToDraw(group, step, withIdle) {
  const drawn = group.trees.filter((tree) => tree.role !== "idle" || withIdle || step?.beats.some((beat) => beat.tree === tree.key));
  let lastColour = Math.max(-1, ...drawn.map((tree) => tree.colour ?? -1));
  const coloured = drawn.map((tree) => ({ ...tree, colour: tree.colour ?? ++lastColour }));
  return coloured.sort((one, other) => ROLES.indexOf(one.role) - ROLES.indexOf(other.role));
}

function showTrees(layer, trees) {
  const sharing = new Map();
  for (const tree of trees) for (const edge of tree.edges) sharing.set(edge, [...(sharing.get(edge) ?? []), tree]);
  const inLane = (edge, tree) => {
    const { line } = run.edges[edge], all = sharing.get(edge), [[x0, y0], [x1, y1]] = [line[0], line.at(-1)];
    const width = Math.min(6 * mapScale(), (1.7 * run.radius) / all.length);
    const aside = ((all.indexOf(tree) - (all.length - 1) / 2) * width) / Math.hypot(x1 - x0, y1 - y0);
    return pathOf(line.map(([x, y]) => [x - (y1 - y0) * aside, y + (x1 - x0) * aside]));
  };
  sync(layer, trees, (tree) => tree.key, () => shape(layer, "g"), (group, tree) => {
    group.setAttribute("class", `tree ${roleClass(tree)}`);
    group.style.setProperty("--colour", colourOf(tree));
    const lines = [
      ...tree.edges.map((edge) => ({ edges: [edge], d: inLane(edge, tree) })),
      ...tree.crossings.map((edges) => ({ edges, d: pastTheLan(edges) })),
    ];
    sync(group, lines, (line) => line.edges, (line) => drawBranch(group, line.edges, tree), (branch, { edges, d }) => {
      setClasses(branch, "branch", { flow: edges.every((edge) => tree.flow.includes(edge)) });
      for (const path of branch.querySelectorAll("path")) path.setAttribute("d", d);
    });
  });
}

// An edge to a LAN has the router first.
function pastTheLan(edges) {
  const [[one, lan], [other]] = edges.map((edge) => run.edges[edge].ends.map((end) => [run.nodes[end].x, run.nodes[end].y]));
  return `M${one}Q${lan} ${other}`;
}

function drawBranch(group, edges, tree) {
  const branch = shape(group, "g"), [first, last] = [edges[0], edges.at(-1)].map((edge) => run.edges[edge].ends);
  const ends = edges.length > 1 ? [first[0], last[0]] : first;
  shape(branch, "title", {}, `${ends.map(nameOf).join(" - ")}, on ${tree.title}`);
  for (const part of ["line", "packets"]) shape(branch, "path", { class: part });
  return branch;
}
