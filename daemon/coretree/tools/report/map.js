"use strict";

// Draws the network once; `show` then only switches classes. Names are always set as text, never as markup.
class NetworkMap {
  constructor(svg, run) {
    this.svg = svg;
    this.run = run;
    this.view = { x: 0, y: 0, zoom: 1 };
    svg.addEventListener("wheel", (event) => this.zoom(event), { passive: false });
    svg.addEventListener("pointermove", (event) => event.buttons === 1 && this.pan(event.movementX, event.movementY));
    svg.addEventListener("dblclick", () => { this.view = { x: 0, y: 0, zoom: 1 }; this.pan(0, 0); });
    this.draw();
  }

  add(parent, tag, attributes = {}, text = "") {
    const child = parent.appendChild(document.createElementNS(this.svg.namespaceURI, tag));
    for (const [name, value] of Object.entries(attributes)) child.setAttribute(name, value);
    child.textContent = text;
    return child;
  }

  draw() {
    const { nodes, edges } = this.run;
    this.svg.replaceChildren();
    const width = this.svg.clientWidth, height = this.svg.clientHeight;
    this.room = Math.sqrt((width * height) / nodes.length);
    this.radius = Math.max(4, Math.min(21, this.room / 6));
    this.svg.style.setProperty("--scale", Math.max(0.55, this.radius / 21));
    this.canvas = this.add(this.svg, "g");
    const points = this.place(width, height);
    this.edges = edges.map((edge) => this.drawEdge(edge, points));
    this.nodes = nodes.map((node, index) => this.drawNode(node, points[index]));
    this.pan(0, 0);
  }

  // Fits the given positions to the screen, then eases apart the nodes that would hide each other.
  place(width, height) {
    const { nodes, geographic } = this.run, margin = this.radius + 26;
    const extent = (axis) => [Math.min(...nodes.map((n) => n[axis])), Math.max(...nodes.map((n) => n[axis]))];
    const [left, right] = extent("x"), [bottom, top] = extent("y");
    let scaleX = (width - 3 * margin) / (right - left || 1e-9), scaleY = (height - 2 * margin) / (top - bottom || 1e-9);
    const stretch = geographic ? 1 : 1.6;
    [scaleX, scaleY] = [Math.min(scaleX, scaleY * stretch), Math.min(scaleY, scaleX * stretch)];
    const points = nodes.map((node, index) => ({
      x: width / 2 + (node.x - (left + right) / 2) * scaleX + Math.cos(index) / 10,
      y: height / 2 - (node.y - (bottom + top) / 2) * scaleY + Math.sin(index) / 10,
    }));
    const apart = Math.min(this.room * 0.62, this.radius * 3.6);
    for (let round = 0; round < (nodes.length > 500 ? 3 : 60); round++) {
      points.forEach((one, index) => {
        for (let other = 0; other < index; other++) {
          const dx = one.x - points[other].x, dy = one.y - points[other].y, distance = Math.hypot(dx, dy) || 1;
          const push = Math.max(0, apart - distance) / distance / 3;
          one.x += dx * push; one.y += dy * push;
          points[other].x -= dx * push; points[other].y -= dy * push;
        }
        one.x = Math.max(margin, Math.min(width - margin, one.x));
        one.y = Math.max(margin, Math.min(height - margin, one.y));
      });
    }
    return points;
  }

  drawEdge(edge, points) {
    const [from, to] = [...edge.ends].sort((a, b) => a - b).map((end) => points[end]);
    const length = Math.hypot(to.x - from.x, to.y - from.y) || 1;
    // Parallel links bow out to alternate sides.
    const bow = (Math.ceil(edge.lane / 2) * (edge.lane % 2 ? 44 : -44)) / length;
    const middle = (share) => [
      (from.x + to.x) / 2 - (to.y - from.y) * bow * share, (from.y + to.y) / 2 + (to.x - from.x) * bow * share];
    const group = this.add(this.canvas, "g");
    const d = `M${from.x} ${from.y}Q${middle(1).join(" ")} ${to.x} ${to.y}`;
    for (const part of ["band", "casing", "wire", "packets"]) this.add(group, "path", { d, class: part });
    this.add(group, "title", {}, `${edge.ends.map((end) => this.run.nodes[end].name).join(" - ")}, cost ${edge.cost}`);
    const [x, y] = middle(0.5);
    return { group, label: this.add(group, "text", { x, y }), cost: this.run.edges.length <= 40 ? edge.cost : "" };
  }

  drawNode(node, { x, y }) {
    const group = this.add(this.canvas, "g", { transform: `translate(${x} ${y})` });
    const r = this.radius, arm = r * 0.7;
    if (node.lan) {
      group.setAttribute("class", "node lan");
      this.add(group, "rect", { class: "body", x: -r, y: -r / 3, width: 2 * r, height: r / 1.5, rx: 3 });
    } else {
      this.add(group, "circle", { class: "halo", r: r * 1.35 + 3 });
      this.add(group, "circle", { class: "ring", r: r * 1.15 + 1 });
      this.add(group, "circle", { class: "body", r });
      this.add(group, "path", { class: "cross", d: `M${-arm} ${-arm}L${arm} ${arm}M${-arm} ${arm}L${arm} ${-arm}` });
    }
    const size = Math.max(8.5, Math.min(16, r * 0.78));
    const fits = !node.lan && node.name.length * size * 0.58 <= 2.05 * r;
    const where = fits ? { "font-size": size } : { class: "outside", y: r * 1.3 + 9, "font-size": Math.min(size, 13) };
    this.add(group, "text", where, fits || this.room > 40 ? node.name : "");
    const badge = this.add(group, "g", { class: "badge", transform: `translate(${r * 0.8 + 3} ${-r * 0.8 - 3})` });
    this.add(badge, "circle", { r: 8.5 });
    return { group, rank: this.add(badge, "text"), tip: this.add(group, "title", {}, node.name) };
  }

  show(frame, group) {
    const has = (list, index) => Boolean(list && list.includes(index));
    const classes = (base, flags) => [base, ...Object.keys(flags).filter((name) => flags[name])].join(" ");
    this.edges.forEach((edge, index) => {
      const fault = frame.faults[index];
      edge.group.setAttribute("class", classes(`edge ${fault || ""}`, {
        backbone: has(frame.backbone, index) && (!group.mode || group.mode === "backbone"),
        tree: has(group.tree, index),
        red: has(group.red, index),
        flow: has(group.flow, index),
      }));
      edge.label.textContent = fault || edge.cost;
    });
    frame.routers.forEach((router, index) => {
      const node = this.nodes[index], name = this.run.nodes[index].name;
      const ownCores = group.mode && group.mode !== "backbone";
      node.group.setAttribute("class", classes("node", {
        core: !router.dead && (ownCores ? group.cores.includes(name) : router.core),
        dead: router.dead,
        member: has(group.members, index),
        sender: has(group.senders, index),
      }));
      node.rank.textContent = router.rank ?? "";
      node.tip.textContent = `${name}: ${router.dead || `rank ${router.rank ?? "-"}, Pd ${router.pd ?? "-"}`}`;
    });
  }

  pan(dx, dy) {
    this.view.x += dx;
    this.view.y += dy;
    this.canvas.setAttribute("transform", `translate(${this.view.x} ${this.view.y}) scale(${this.view.zoom})`);
  }

  zoom(event) {
    event.preventDefault();
    const box = this.svg.getBoundingClientRect(), view = this.view;
    const factor = Math.max(1, Math.min(12, view.zoom * Math.exp(-event.deltaY / 500))) / view.zoom;
    view.zoom *= factor;
    this.pan((event.clientX - box.left - view.x) * (1 - factor), (event.clientY - box.top - view.y) * (1 - factor));
  }
}
