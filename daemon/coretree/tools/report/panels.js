
// What stands beside and below the map: rankings, one router's tables, problems, events and deliveries.
const byId = (id) => document.getElementById(id);
const run = JSON.parse(byId("run").textContent);
const ROUTINE = ["advert", "interface", "forwarder", "querier", "daemon", "survey"];
const EVENTS_SHOWN = 150, ROWS_OF_A_SIDE = 3;
const HEADINGS = {
  members: ["group", "on"],
  trees: ["tree", "state", "parent", "children"],
  routes: ["to", "cost", "via"],
};

const seconds = (time) => Math.max(0, time - run.start).toFixed(3);
const percent = (duration) => `${(100 * duration) / (run.end - run.start || 1)}%`;
const named = (indexes) => indexes.map((index) => run.nodes[index].name);
const few = (names, most) => (names.length > most ? `${names.length} routers` : names.join(", "));

function element(parent, tag, text = "", className = "") {
  const child = parent.appendChild(document.createElement(tag));
  child.textContent = text;
  child.className = className;
  return child;
}

function table(parent, headings, rows) {
  const made = element(parent, "table"), head = element(made, "tr");
  for (const heading of headings) element(head, "th", heading);
  return rows.map((cells) => {
    const row = element(made, "tr");
    for (const cell of cells) element(row, "td", cell ?? "-");
    return row;
  });
}

function showRankings(frame, choose) {
  const box = byId("ranking");
  box.replaceChildren();
  // In a partition, every side must be in sight at once.
  const isSplit = byId("ranking-box").classList.toggle("split", frame.rankings.length > 1);
  for (const { held_by, rows } of frame.rankings) {
    if (isSplit) element(box, "h3", `As seen by ${few(named(held_by), 6)}`);
    const cells = rows.slice(0, isSplit ? ROWS_OF_A_SIDE : undefined).map(([index, pd, core], rank) =>
      [rank + 1, run.nodes[index].name, isSplit ? `Pd ${pd}` : pd, core ? "core" : ""]);
    table(box, isSplit ? [] : ["rank", "router", "Pd", ""], cells).forEach((row, rank) => {
      row.className = rows[rank][2] ? "core" : "";
      row.onclick = () => choose(rows[rank][0]);
    });
  }
  frame.routers.forEach(({ dead }, index) => dead && element(box, "p", `${run.nodes[index].name} is ${dead}`, "dead"));
}

function showRouter(frame, index, now) {
  const box = byId("router"), router = frame.routers[index];
  byId("router-box").hidden = !router;
  byId("ranking-box").hidden = Boolean(router);
  box.replaceChildren();
  if (!router) return;
  byId("router-name").textContent = run.nodes[index].name;
  if (router.dead) return element(box, "p", `Its daemon is ${router.dead}.`, "dead");
  element(box, "p", `Rank ${router.rank ?? "-"}. Its Pd, the cost to the router farthest from it, is ${router.pd ?? "-"}.`);
  element(box, "h3", router.problems.length ? "Problems" : "No problems");
  for (const text of router.problems) element(box, "p", text, "dead");
  for (const [part, headings] of Object.entries(HEADINGS)) {
    const rows = run.details.findLast((each) => each[0] <= now && each[1] === index && each[2] === part)?.[3] ?? [];
    element(box, "h3", rows.length ? part[0].toUpperCase() + part.slice(1) : `No ${part}`);
    if (rows.length) table(box, headings, rows);
  }
}

function showProblems(frame) {
  const texts = frame.routers.flatMap((router, index) =>
    (router.problems ?? []).map((text) => `${run.nodes[index].name}: ${text}`));
  byId("problems-box").hidden = !texts.length;
  byId("problems").replaceChildren();
  for (const text of texts) element(byId("problems"), "li", text);
}

// Routers that say the same thing at about the same time share a row.
function showEvents(now, seek) {
  const rows = [], latest = new Map();
  for (const [time, router, kind, text] of run.events) {
    if (time > now) break;
    if (ROUTINE.includes(kind)) continue;
    if (router && latest.has(text) && time - latest.get(text).time < 0.5) latest.get(text).routers.push(router);
    else latest.set(text, rows[rows.push({ time, kind, text, routers: router ? [router] : [] }) - 1]);
  }
  byId("events").replaceChildren();
  for (const { time, kind, text, routers } of rows.slice(-EVENTS_SHOWN).reverse()) {
    const item = element(byId("events"), "li", "", kind);
    element(item, "time", seconds(time));
    element(item, "span", routers.length ? `${few(routers, 3)}: ${text}` : text);
    item.onclick = () => seek(time);
  }
}

function showDeliveries(group) {
  byId("deliveries").replaceChildren();
  for (const delivery of run.deliveries.filter((each) => each.group === group)) {
    const lane = element(byId("deliveries"), "div", "", "lane");
    element(lane, "span", `${delivery.sender} \u2192 ${delivery.receiver}`);
    const track = element(lane, "span", "", "track");
    const bar = (kind, from, duration, title) => {
      const part = element(track, "i", "", kind);
      Object.assign(part.style, { left: percent(from - run.start), width: percent(duration) });
      part.title = title;
    };
    for (const [from, to] of delivery.spans) bar("received", from, to - from, "receiving");
    for (const { start_s, duration_ms, lost } of delivery.outages) {
      bar("outage", start_s, duration_ms / 1000, `${duration_ms} ms from ${seconds(start_s)} s, ${lost} lost`);
    }
    element(track, "i", "", "cursor");
    const outage = delivery.lost ? `outage ${Math.round(delivery.longest_outage_ms)} ms, ` : "";
    element(lane, "span", `${outage}lost ${delivery.lost}/${delivery.sent}, ${delivery.duplicated} twice`);
  }
}

// Each command's label takes the lowest row with room for all of it. With none, only its tick is drawn.
function showCommands(seek) {
  const box = byId("marks"), rows = [[], [], []];
  box.replaceChildren();
  for (const [time, , , text] of run.events.filter((event) => event[2] === "command")) {
    const mark = element(box, "b", text), at = (box.clientWidth * (time - run.start)) / (run.end - run.start || 1);
    const width = mark.offsetWidth, isFlipped = at + width > box.clientWidth && at > width;
    const left = isFlipped ? at - width : at;
    const row = rows.findIndex((taken) => taken.every(([from, to]) => to + 4 < left || left + width + 4 < from));
    if (row < 0) mark.textContent = "";
    else rows[row].push([left, left + width]);
    mark.className = isFlipped && row >= 0 ? "flipped" : "";
    mark.style.cssText = `left: ${row < 0 ? at : left}px; --row: ${Math.max(row, 0)}`;
    Object.assign(mark, { title: text, onclick: () => seek(time) });
  }
  box.style.setProperty("--rows", Math.max(1, rows.filter((taken) => taken.length).length));
}
