// The list of commands and events. It has the whole run, so that nothing moves under the pointer during Play.
class EventList {
  static ROUTINE = ["advert", "interface", "forwarder", "querier", "daemon", "survey"];
  static MERGED_WITHIN = 0.5;
  // Of a long list, three such pages round the present are in the document.
  static PAGE = 200;
  rows = [];

  constructor(list, seek, seekCommand) {
    Object.assign(this, { list, seek, seekCommand });
  }

  // Routers that say the same thing at about the same time share a row, which stands at the time of the last.
  load(group) {
    const latest = new Map();
    this.rows = [];
    this.list.style.setProperty("--digits", seconds(run.end).length);
    for (const event of events().filter((each) => !EventList.ROUTINE.includes(each.kind) && isAbout(each, group))) {
      let row = latest.get(event.text);
      const fits = row && event.time - row.began < EventList.MERGED_WITHIN && !row.routers.includes(event.router);
      if (!event.router) latest.clear();
      if (!event.router || !fits) this.rows.push((row = { ...event, began: event.time, routers: [], seen: 0 }));
      if (event.router) latest.set(event.text, row);
      Object.assign(row, { time: event.time, seen: Math.max(row.seen, seenAt(event)) });
      if (event.router) row.routers.push(event.router);
    }
    this.rows.sort((one, other) => one.time - other.time);
  }

  show(now) {
    const { list, rows } = this, past = countUpTo(rows, now), { PAGE } = EventList;
    const first = Math.max(0, Math.floor(past / PAGE) - 1) * PAGE;
    sync(list, rows.slice(first, first + 3 * PAGE), (row) => row.id, () => this.addRow(), (item, row, index) => {
      const button = item.firstChild;
      item.row = row;
      setClasses(item, row.kind, { ahead: first + index >= past, latest: first + index === past - 1 });
      setText(button.firstChild, seconds(row.time));
      setText(button.lastChild, row.routers.length ? `${listed([...row.routers].sort(), 4, "router")}: ${row.text}` : row.text);
    });
    const latest = list.querySelector(".latest") ?? list.firstChild;
    if (latest && latest !== this.latest && !list.matches(":hover, :has(:focus-visible)")) {
      const wanted = latest.offsetTop + latest.offsetHeight - list.clientHeight * 0.7;
      list.scrollTop = [...list.children].find((item) => item.offsetTop >= wanted)?.offsetTop ?? latest.offsetTop;
    }
    this.latest = latest;
  }

  addRow() {
    const item = element(this.list, "li"), button = element(item, "button", "", "plain");
    element(button, "time");
    element(button, "span");
    button.addEventListener("click", () => (item.row.router ? this.seek(item.row.seen) : this.seekCommand(item.row)));
    return item;
  }
}
