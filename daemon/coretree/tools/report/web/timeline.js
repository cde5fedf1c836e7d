// What lies along the slider: the commands above it, and below it what each receiver got.
const ROWS_OF_COMMANDS = 3;

function showDeliveries(group) {
  const box = byId("deliveries"), deliveries = run.deliveries.filter((each) => each.group === group);
  box.hidden = !deliveries.length;
  sync(box, deliveries, (each) => [each, run.end], (delivery) => {
    const lane = element(box, "div", "", "lane");
    element(lane, "span", `${delivery.sender} \u2192 ${delivery.receiver}`);
    const track = element(lane, "span", "", "track");
    const bar = (kind, from, duration, title) => {
      const part = Object.assign(element(track, "i", "", kind), { title });
      Object.assign(part.style, { left: percent(from - run.start), width: percent(duration) });
    };
    for (const [from, to] of delivery.spans) bar("received", from, to - from, "receiving");
    for (const { start_s, duration_ms, lost } of delivery.outages) {
      bar("outage", start_s, duration_ms / 1000, `${duration_ms} ms from ${seconds(start_s)} s, ${lost} lost`);
    }
    element(track, "i", "", "cursor");
    const { lost, sent, duplicated, longest_outage_ms: outage } = delivery;
    const facts = [` of ${sent}`, lost && `outage ${Math.round(outage)} ms`, duplicated && `${duplicated} twice`];
    element(element(lane, "span", `lost ${lost}`), "span", facts.filter(Boolean).join(", "), "if-wide");
    return lane;
  });
}

// Each command's label takes the lowest row with room for all of it. With none, only its tick is drawn.
function showCommands(group, seek) {
  const box = byId("marks"), rows = Array.from({ length: ROWS_OF_COMMANDS }, () => []);
  const commands = events().filter((event) => event.kind === "command" && isAbout(event, group));
  const addMark = (command) => {
    const brief = command.text.split(" ").filter((word) => word !== group && !/^(rate|size)=/.test(word)).join(" ");
    const mark = Object.assign(element(box, "button", brief, "plain"), { title: command.text });
    mark.addEventListener("click", () => seek(command));
    return mark;
  };
  sync(box, commands, (command) => command.id, addMark, (mark, { time }) => {
    mark.className = "plain";
    const at = (box.clientWidth * (time - run.start)) / (run.end - run.start || 1), width = mark.offsetWidth;
    const flipped = at + width > box.clientWidth && at > width, left = flipped ? at - width : at;
    const row = rows.findIndex((taken) => taken.every(([from, to]) => to + 4 < left || left + width + 4 < from));
    if (row >= 0) rows[row].push([left, left + width]);
    setClasses(mark, "plain", { tick: row < 0, flipped: flipped && row >= 0 });
    mark.style.cssText = `left: ${row < 0 ? at : left}px; --row: ${Math.max(row, 0)}`;
  });
  box.style.setProperty("--rows", Math.max(1, rows.filter((taken) => taken.length).length));
}
