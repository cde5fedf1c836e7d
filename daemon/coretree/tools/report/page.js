
// Time, and the controls. `#t=2.5&group=239.1.1.1&router=E&step=3&large` opens the page so.
const SERIES = ["frames", "details", "messages"];
const slider = byId("slider"), groupChoice = byId("group"), steps = new Steps();
const map = new NetworkMap(byId("map"), run, choose);
let now = run.end, following = run.live, player = null, chosen;

function show() {
  slider.value = now;
  byId("clock").textContent = `${seconds(now)} s${following ? " (live)" : ""}`;
  byId("play").textContent = following || player ? "Pause" : run.live ? "Live" : "Play";
  byId("deliveries").style.setProperty("--now", percent(now - run.start));
  showEvents(now, seek);
  steps.show();
  const frame = run.frames.findLast((each) => each.time <= now) || run.frames[0];
  if (!frame) return;
  const group = frame.groups[groupChoice.value] || {};
  const cores = group.cores?.length && frame.rankings.length < 2 ? `, cores ${group.cores.join(", ")}` : "";
  byId("group-facts").textContent = group.mode ? `mode ${group.mode}${cores}` : "";
  byId("red-key").hidden = !group.red?.length;
  map.show(frame, group, chosen);
  showRankings(frame, choose);
  showRouter(frame, chosen, now);
  showProblems(frame);
}

function showRun() {
  Object.assign(slider, { min: run.start, max: run.end });
  const known = new Set([...groupChoice.options].map((option) => option.value));
  for (const name of new Set(run.frames.flatMap((frame) => Object.keys(frame.groups)))) {
    if (!known.has(name)) element(groupChoice, "option", name);
  }
  byId("group-choice").hidden = !groupChoice.options.length;
  showCommands(seek);
  showDeliveries(groupChoice.value);
  show();
}

function choose(router) {
  chosen = router === chosen ? undefined : router;
  show();
}

function seek(time, step = null) {
  clearInterval(player);
  [player, following, now, steps.current] = [null, false, Math.max(time, run.start), step];
  map.carry(step);
  show();
}

function step(by) {
  // From the end of a recording there is nothing ahead, so it starts over.
  const time = steps.move(by, by > 0 && now >= run.end && !run.live ? run.start : now);
  seek(time, steps.current);
}

function play() {
  const wasMoving = following || player;
  seek(!wasMoving && !run.live && now >= run.end ? run.start : now);
  if (wasMoving) return;
  if (run.live) [following, now] = [true, run.end];
  else player = setInterval(() => ((now += 0.04) >= run.end ? seek(run.end) : show()), 40);
  show();
}

function setLargeType(isLarge) {
  document.body.classList.toggle("large", (byId("large").checked = isLarge));
  showRun();
}

async function poll() {
  try {
    // The last frame is asked for again, since the recorder may have replaced it.
    const kept = SERIES.map((name) => Math.max(0, run[name].length - 1));
    const fresh = await (await fetch(`run.json?from=${kept}`)).json();
    SERIES.forEach((name, index) => (fresh[name] = [...run[name].slice(0, kept[index]), ...fresh[name]]));
    Object.assign(run, fresh);
    setTimeout(poll, 500);
  } catch {
    run.live = following = false;
    byId("subtitle").textContent += ", now ended";
  }
  if (following) now = run.end;
  showRun();
}

document.title = `${run.title} \u00b7 Coretree`;
byId("title").textContent = run.title;
byId("subtitle").textContent =
  `${run.nodes.filter((node) => !node.lan).length} routers, ${run.world === "sim" ? "simulated" : "in Mininet"}`;
slider.oninput = () => seek(Number(slider.value));
groupChoice.onchange = showRun;
byId("play").onclick = play;
byId("previous").onclick = () => seek(run.frames.findLast((frame) => frame.time < now)?.time ?? 0);
byId("next").onclick = () => seek(run.frames.find((frame) => frame.time > now)?.time ?? run.end);
byId("step-back").onclick = () => step(-1);
byId("step-on").onclick = () => step(1);
byId("close-router").onclick = () => choose(chosen);
byId("large").onchange = (event) => setLargeType(event.target.checked);
// A presenter's clicker sends the last two.
document.onkeydown = (event) => {
  const by = { ArrowLeft: -1, ArrowRight: 1, PageUp: -1, PageDown: 1 }[event.key];
  if (!by || event.altKey || [slider, groupChoice].includes(event.target)) return;
  event.preventDefault();
  step(by);
};
window.onresize = showRun;

showRun();
const asked = new URLSearchParams(location.hash.slice(1));
if (asked.has("group")) groupChoice.value = asked.get("group");
if (asked.has("router")) choose(run.nodes.findIndex((node) => node.name === asked.get("router")));
if (asked.has("t")) seek(Math.min(run.end, run.start + Number(asked.get("t"))));
if (asked.has("step")) step(Number(asked.get("step")));
setLargeType(asked.has("large"));
if (run.live) poll();
