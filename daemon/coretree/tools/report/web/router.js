// One router's standing and tables, and the problems of all routers.
const HEADINGS = {
  members: ["group", "on"],
  trees: ["tree", "state", "parent", "children"],
  routes: ["to", "cost", "via"],
};

function standingOf(router, routes) {
  if (router.dead) return `Its daemon is ${router.dead}.`;
  if (router.unmanaged) return "It is unmanaged: the lab runs no Coretree on it, so the page has none of its tables.";
  if (!router.rank) return "Its daemon has just started, and has no rank yet.";
  if (router.pd === "draining") return `Rank ${router.rank}. It is draining, so it ranks behind the others.`;
  const [name, cost] = routes.reduce((farthest, route) => (route[1] > farthest[1] ? route : farthest), ["", 0]);
  const now = name ? `its farthest router, ${name}, now costs ${cost}` : "it now reaches no other router";
  if (router.holds_pd) {
    return `Rank ${router.rank}. Its old Pd of ${router.pd} is being held, though ${now}. The hold keeps the ranking steady after a failure.`;
  }
  if (name && cost === router.pd) return `Rank ${router.rank}. Its Pd is ${cost}, the cost to its farthest router, ${name}.`;
  return `Rank ${router.rank}. The Pd that it last advertised is ${router.pd}, and ${now}.`;
}

function showRouter(frame, index, now) {
  const box = byId("router"), router = frame.routers[index];
  byId("router-box").hidden = !router;
  byId("ranking-box").hidden = Boolean(router);
  if (!router) return;
  setText(byId("router-name"), nameOf(index));
  const rowsOf = (part) =>
    run.details.findLast((each) => each[0] <= now + INSTANT && each[1] === index && each[2] === part)?.[3] ?? [];
  const tables = router.problems ? Object.keys(HEADINGS).map((part) => [part, rowsOf(part)]) : [];
  const content = { standing: standingOf(router, rowsOf("routes")), problems: router.problems ?? [], tables };
  sync(box, [content], itself, ({ standing, problems }) => {
    const panel = element(box, "div");
    element(panel, "p", standing, router.dead ? "fault" : "");
    if (problems.length) element(panel, "h3", "Problems");
    for (const text of problems) element(panel, "p", text, "fault");
    for (const [part, rows] of tables) {
      element(panel, "h3", rows.length ? part[0].toUpperCase() + part.slice(1) : `No ${part}`);
      const body = rows.length && addTable(panel, HEADINGS[part]);
      for (const cells of rows) {
        const row = element(body, "tr");
        for (const cell of cells) element(row, "td", cell === "" ? "-" : cell);
      }
    }
    return panel;
  });
}

// Those of the chosen router are in its own panel.
function showProblems(frame, chosen) {
  const box = byId("problems"), texts = frame.routers.flatMap((router, index) =>
    (index === chosen ? [] : router.problems ?? []).map((text) => `${nameOf(index)}: ${text}`));
  byId("problems-box").hidden = !texts.length;
  sync(box, texts, itself, (text) => element(box, "li", text));
}
