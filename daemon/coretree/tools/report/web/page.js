// What is in view, and the controls that change it.
const FRAME_MS = 40;
const slider = byId("slider"), groupChoice = byId("group"), detailChoice = byId("detail");
const map = new NetworkMap(byId("map"), choose), eventList = new EventList(byId("events"), seek, seekCommand);
// `stepId` names the step that is shown, if any. The steps are worked out when they are first needed.
let now = run.end, following = run.live, player = null, chosen, stepId, knownSteps;

const steps = () => (knownSteps ??= stepsOf(groupChoice.value, detailChoice.value));
const stepIndex = () => (stepId ? steps().findIndex((each) => each.id === stepId) : -1);

function show() {
  const index = stepIndex(), step = index < 0 ? undefined : steps()[index], frame = frameAt(now);
  slider.value = now;
  slider.setAttribute("aria-valuetext", `${seconds(now)} seconds`);
  setText(byId("clock"), `${seconds(now)} s${following ? " (live)" : ""}`);
  setText(byId("play"), following || player ? "Pause" : run.live ? "Live" : "Play");
  byId("deliveries").style.setProperty("--now", percent(now - run.start));
  showCaption(step, index);
  eventList.show(now);
  showAddress(index);
  if (!frame) return;
  const group = step ? groupAtStep(steps(), index, groupChoice.value) : groupIn(frame, groupChoice.value);
  const trees = treesToDraw(group, step, byId("idle").checked);
  showHeader(frame, group);
  map.show(frame, group, trees, step, chosen);
  showLegend(trees);
  showRankings(frame, group, choose);
  showRouter(frame, chosen, now);
  showProblems(frame, chosen);
}

function showHeader(frame, { mode, cores }) {
  const routers = run.nodes.slice(0, frame.size.nodes).filter((node) => !node.lan).length;
  const world = run.world === "sim" ? "simulated" : "in Mininet";
  setText(byId("subtitle"), `${plural(routers, "router")}, ${world}${run.ended ? ", now ended" : ""}`);
  const named = cores.length && frame.rankings.length < 2 ? `, core${cores.length > 1 ? "s" : ""} ${cores.join(", ")}` : "";
  setText(byId("group-facts"), mode ? `mode ${mode}${named}` : "");
}

function showCaption(step, index) {
  byId("caption").className = step ? (step.act === "command" ? "command" : "step") : "";
  setText(byId("step-kind"), step?.heading ?? "");
  setText(byId("step-sentence"), step?.sentence ?? "Press Next or Page Down to follow the protocol step by step, from the moment shown.");
  setText(byId("step-place"), step ? `${index + 1} of ${steps().length}` : "");
}

function showAddress(index) {
  const isAtRest = following || (!run.live && now >= run.end);
  writeAddress({
    t: index >= 0 || isAtRest ? undefined : Number((now - run.start).toFixed(5)),
    step: index >= 0 ? index + 1 : undefined,
    group: groupChoice.length > 1 ? groupChoice.value : undefined,
    detail: detailChoice.selectedIndex ? detailChoice.value : undefined,
    router: run.nodes[chosen]?.name,
    switches: SWITCHES.filter((name) => byId(name).checked),
  });
}

// After a change to the recording, the group or the page's size.
function load() {
  Object.assign(slider, { min: run.start, max: run.end });
  listGroups();
  document.body.classList.toggle("large", byId("large").checked);
  knownSteps = undefined;
  map.draw();
  eventList.load(groupChoice.value);
  showCommands(groupChoice.value, seekCommand);
  showDeliveries(groupChoice.value);
}

function listGroups() {
  const known = new Set([...groupChoice.options].map((option) => option.value));
  for (const name of new Set(run.frames.flatMap((frame) => Object.keys(frame.groups)))) {
    if (!known.has(name)) element(groupChoice, "option", name);
  }
  byId("group-choice").hidden = !groupChoice.length;
}

function reload() {
  load();
  if (!run.live) following = false;
  if (following) now = run.end;
  show();
}

function choose(router) {
  chosen = router === chosen ? undefined : router;
  show();
  if (chosen !== undefined) byId("router-box").scrollTop = 0;
}

function closeRouter() {
  const hadFocus = byId("router-box").contains(document.activeElement), node = map.nodes[chosen];
  choose(undefined);
  if (hadFocus) node.group.focus();
}

function seek(time, id = undefined) {
  clearInterval(player);
  [player, following, now, stepId] = [null, false, Math.max(run.start, Math.min(run.end, time)), id];
  show();
}

function seekCommand({ id, time }) {
  const found = steps().find((each) => each.beats[0].id === id);
  seek(found?.at ?? time, found?.id);
}

// From the step that is shown, or else from the moment. At the end of a recording nothing lies ahead, so it starts over.
function step(by) {
  const all = steps(), shown = stepIndex(), from = by > 0 && now >= run.end && !run.live ? run.start : now;
  const firstAhead = countUpTo(all, justBefore(from), (each) => each.at);
  const found = all[Math.max(0, Math.min(all.length - 1, shown >= 0 ? shown + by : firstAhead + by - (by > 0)))];
  if (found) seek(found.at, found.id);
}

function play() {
  const wasMoving = following || player;
  seek(!wasMoving && !run.live && now >= run.end ? run.start : now);
  if (wasMoving) return;
  const began = performance.now() / 1000 - now;
  const advance = () => ((now = performance.now() / 1000 - began) >= run.end ? seek(run.end) : show());
  if (run.live) [following, now] = [true, run.end];
  else player = setInterval(advance, FRAME_MS);
  show();
}

function followAddress() {
  const asked = readAddress();
  listGroups();
  for (const [choice, value] of [[groupChoice, asked.group], [detailChoice, asked.detail]]) {
    choice.selectedIndex = Math.max(0, [...choice.options].findIndex((option) => option.value === value));
  }
  for (const name of SWITCHES) byId(name).checked = asked.switches.includes(name);
  chosen = asked.router;
  load();
  seek(asked.t !== undefined ? run.start + asked.t : asked.step ? run.start : run.end);
  if (asked.step) step(asked.step);
  else if (run.live && asked.t === undefined) play();
}

document.title = `${run.title} \u00b7 Coretree`;
byId("title").textContent = run.title;
const clicks = {
  play,
  previous: () => seek(run.frames[countUpTo(run.frames, justBefore(now)) - 1]?.time ?? run.start),
  next: () => seek(run.frames[countUpTo(run.frames, now)]?.time ?? run.end),
  "step-back": () => step(-1),
  "step-on": () => step(1),
  "close-router": closeRouter,
  "zoom-in": () => map.viewport.zoom(1.5),
  "zoom-out": () => map.viewport.zoom(1 / 1.5),
  "zoom-fit": () => map.viewport.fit(),
};
for (const [id, action] of Object.entries(clicks)) byId(id).addEventListener("click", action);
for (const id of ["group", "detail", ...SWITCHES]) byId(id).addEventListener("change", reload);
slider.addEventListener("input", () => seek(Number(slider.value)));
listenToKeys({ step, play, close: closeRouter, viewport: map.viewport });
addEventListener("resize", reload);
addEventListener("hashchange", followAddress);
followAddress();
if (run.live) poll(reload);
