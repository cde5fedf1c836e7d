// The ranking of the routers: one table, or in a partition one for each side.
const ROWS_OF_A_SIDE = 3;

function addTable(parent, headings) {
  const table = element(parent, "table"), head = element(element(table, "thead"), "tr");
  for (const heading of headings) element(head, "th", heading);
  return element(table, "tbody");
}

function showRankings(frame, group, choose) {
  const box = byId("ranking"), isSplit = frame.rankings.length > 1;
  byId("ranking-box").classList.toggle("split", isSplit);
  const addSide = () => {
    const side = element(box, "div", "", "side");
    element(side, "h3");
    addTable(side, ["rank", "router", "Pd", "role"]);
    return side;
  };
  sync(box, frame.rankings, (side) => frame.rankings.indexOf(side), addSide, (side, { held_by, seen_by, rows }) => {
    const [heading, body] = [side.querySelector("h3"), side.querySelector("tbody")];
    setText(heading, isSplit ? `On the side of ${listed(held_by.map(nameOf), 6, "router")}` : `As ${nameOf(seen_by)} sees it`);
    const ranks = rows.map(([router, pd, isInPlan], place) => ({ router, pd, isInPlan, place, core: isCoreOf(group, router, isInPlan) }));
    // In a partition, every side must be in sight at once.
    showRanks(body, ranks.filter(({ place, core }) => !isSplit || place < ROWS_OF_A_SIDE || core), frame, choose);
  });
  byId("unused-note").hidden = !box.querySelector(".unused");
  const dead = frame.routers.flatMap(({ dead }, index) => (dead ? [`${nameOf(index)} is ${dead}`] : []));
  setText(byId("dead"), dead.length ? `${dead.join(". ")}.` : "");
}

function showRanks(body, rows, frame, choose) {
  const addRow = ({ router }) => {
    const row = element(body, "tr"), cells = [0, 1, 2, 3].map(() => element(row, "td"));
    // The map has the same buttons, so Tab need not pass them twice.
    element(cells[1], "button", nameOf(router), "plain").tabIndex = -1;
    row.addEventListener("click", () => choose(router));
    return row;
  };
  sync(body, rows, ({ router }) => router, addRow, (row, { router, pd, isInPlan, place, core }) => {
    const { dead, holds_pd: isHeld } = frame.routers[router] ?? {};
    setClasses(row, "rank", { core, dead, unused: isInPlan && !core });
    setText(row.cells[0], place + 1);
    setText(row.cells[2], isHeld ? `${pd} (held)` : pd);
    setText(row.cells[3], core ? "core" : isInPlan ? "core*" : "");
  });
}
