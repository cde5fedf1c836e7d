
// The page around the map: time, events, the ranking and delivery. `#t=2.5&group=239.1.1.1` opens it at a moment.
const byId = (id) => document.getElementById(id);
const run = JSON.parse(byId("run").textContent);
const slider = byId("slider"), groupChoice = byId("group");
const ROUTINE = ["advert", "interface", "forwarder", "querier", "daemon", "survey"];
const EVENTS_SHOWN = 150;
let map, now = run.end, following = run.live, player = null;

function element(parent, tag, text = "", className = "") {
  const child = parent.appendChild(document.createElement(tag));
  child.textContent = text;
  child.className = className;
  return child;
}

const seconds = (time) => (time - run.start).toFixed(3);
const percent = (duration) => `${(100 * duration) / (run.end || 1)}%`;

function showRanking(frame) {
  const rows = frame.routers.map((router, index) => ({ ...router, name: run.nodes[index].name }));
  rows.sort((a, b) => (a.rank ?? 1e9) - (b.rank ?? 1e9));
  byId("ranking").replaceChildren();
  for (const router of rows) {
    const row = element(byId("ranking"), "tr", "", router.dead ? "dead" : router.core ? "core" : "");
    for (const cell of [router.rank, router.name, router.pd, router.dead || (router.core ? "core" : "")]) {
      element(row, "td", cell ?? "-");
    }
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
function showEvents() {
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
    const who = routers.length > 3 ? `${routers.length} routers` : routers.join(", ");
    element(item, "span", who ? `${who}: ${text}` : text);
    item.onclick = () => seek(time);
  }
}

function show() {
  slider.value = now;
  byId("clock").textContent = `${seconds(now)} s${following ? " (live)" : now < run.start ? " (starting up)" : ""}`;
  byId("play").textContent = following || player ? "Pause" : run.live ? "Live" : "Play";
  byId("deliveries").style.setProperty("--now", percent(now));
  showEvents();
  const frame = run.frames.findLast((each) => each.time <= now) || run.frames[0];
  if (!frame) return;
  const group = frame.groups[groupChoice.value] || {};
  byId("group-facts").textContent = group.mode ? `mode ${group.mode}, cores ${group.cores.join(" ") || "none"}` : "";
  byId("red-key").hidden = !group.red?.length;
  map.show(frame, group);
  showRanking(frame);
  showProblems(frame);
}

function showDeliveries() {
  byId("deliveries").replaceChildren();
  for (const delivery of run.deliveries.filter((each) => each.group === groupChoice.value)) {
    const lane = element(byId("deliveries"), "div", "", "lane");
    element(lane, "span", `${delivery.sender} \u2192 ${delivery.receiver}`);
    const track = element(lane, "span", "", "track");
    const bar = (kind, from, duration, title) => {
      const part = element(track, "i", "", kind);
      Object.assign(part.style, { left: percent(from), width: percent(duration) });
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

function showRun() {
  slider.max = run.end;
  const known = new Set([...groupChoice.options].map((option) => option.value));
  for (const name of new Set(run.frames.flatMap((frame) => Object.keys(frame.groups)))) {
    if (!known.has(name)) element(groupChoice, "option", name);
  }
  byId("group-choice").hidden = !groupChoice.options.length;
  byId("marks").replaceChildren();
  run.events.filter((event) => event[2] === "command").forEach(([time, , , text], index, commands) => {
    const mark = element(byId("marks"), "b", text);
    Object.assign(mark.style, { left: percent(time), maxWidth: percent((commands[index + 1]?.[0] ?? run.end) - time) });
    mark.title = text;
  });
  showDeliveries();
}

function seek(time) {
  clearInterval(player);
  [player, following, now] = [null, false, time];
  show();
}

function play() {
  if (following || player) return seek(now);
  if (run.live) [following, now] = [true, run.end];
  else {
    if (now >= run.end) now = run.start;
    player = setInterval(() => ((now += 0.04) >= run.end ? seek(run.end) : show()), 40);
  }
  show();
}

async function poll() {
  try {
    // The last frame is asked for again, since the recorder may have replaced it.
    const kept = Math.max(0, run.frames.length - 1);
    const fresh = await (await fetch(`run.json?from=${kept}`)).json();
    Object.assign(run, fresh, { frames: [...run.frames.slice(0, kept), ...fresh.frames] });
    setTimeout(poll, 500);
  } catch {
    run.live = following = false;
    byId("subtitle").textContent += ", now ended";
  }
  if (following) now = run.end;
  showRun();
  show();
}

document.title = `${run.title} \u00b7 Coretree`;
byId("title").textContent = run.title;
byId("subtitle").textContent =
  `${run.nodes.filter((node) => !node.lan).length} routers, ${run.world === "sim" ? "simulated" : "in Mininet"}`;
slider.oninput = () => seek(Number(slider.value));
groupChoice.onchange = () => { showDeliveries(); show(); };
byId("play").onclick = play;
byId("previous").onclick = () => seek(run.frames.findLast((frame) => frame.time < now)?.time ?? 0);
byId("next").onclick = () => seek(run.frames.find((frame) => frame.time > now)?.time ?? run.end);

showRun();
const asked = new URLSearchParams(location.hash.slice(1));
if (asked.has("group")) groupChoice.value = asked.get("group");
if (asked.has("t")) [following, now] = [false, Math.min(run.end, run.start + Number(asked.get("t")))];
showDeliveries();
map = new NetworkMap(byId("map"), run);
show();
new ResizeObserver(() => { map.draw(); show(); }).observe(byId("picture"));
if (run.live) poll();
