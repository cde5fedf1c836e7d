
// The protocol one step at a time: each control message, among the commands and events that set them off.
class Steps {
  static CAUSES = ["command", "join", "leave", "neighbor_down", "standby", "plan_issued"];
  current = null;

  get all() {
    const subjects = ["trees", ...["standby", "routes"].filter((subject) => byId(`with-${subject}`).checked)];
    const causes = run.events.filter(([, , kind]) => Steps.CAUSES.includes(kind)).map(([time, router, , text], number) => ({
      key: `event ${number}`,
      time,
      from: router ? run.nodes.findIndex((node) => node.name === router) : undefined,
      edges: [],
      kind: router ? `At ${router}` : "Command",
      sentence: text,
    }));
    const messages = run.messages.map(([time, from, edges, kind, subject, sentence], number) =>
      ({ key: `message ${number}`, time, from, edges, kind, subject, sentence }));
    return [...causes, ...messages.filter(({ subject }) => subjects.includes(subject))].sort((a, b) => a.time - b.time);
  }

  // From the step that is shown, or else from the moment. Returns the time of the new one.
  move(by, now) {
    const all = this.all, shown = all.findIndex((step) => step.key === this.current?.key);
    const firstAhead = all.filter((step) => step.time < now).length;
    const index = Math.max(0, Math.min(all.length - 1, shown >= 0 ? shown + by : firstAhead + by - (by > 0)));
    this.current = all[index] ? { ...all[index], place: `${index + 1} of ${all.length}` } : null;
    return this.current?.time ?? now;
  }

  show() {
    const step = this.current;
    byId("caption").hidden = !step;
    byId("legend").hidden = Boolean(step);
    byId("step-kind").textContent = step?.kind ?? "";
    byId("step-sentence").textContent = step?.sentence ?? "";
    byId("step-place").textContent = step?.place ?? "";
  }
}
