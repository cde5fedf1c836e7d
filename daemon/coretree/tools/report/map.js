"use strict";

// Draws the network once; `show` then only switches classes. Names are always set as text, never as markup.
class NetworkMap {
  constructor(svg, run, choose) {
    Object.assign(this, { svg, run, choose, view: { x: 0, y: 0, zoom: 1 } });
    svg.setAttribute("viewBox", `0 0 ${run.width} ${run.height}`);
    svg.style.setProperty("--scale", Math.max(0.5, run.radius / 21));
    svg.addEventListener("wheel", (event) => this.zoom(event), { passive: false });
    svg.addEventListener("pointermove", (event) => {
      const pixel = svg.getScreenCTM().a;
      if (event.buttons === 1) this.pan(event.movementX / pixel, event.movementY / pixel);
    });
    svg.addEventListener("dblclick", () => { this.view = { x: 0, y: 0, zoom: 1 }; this.pan(0, 0); });
    this.canvas = this.add(svg, "g");
    this.edges = run.edges.map((edge) => this.drawEdge(edge));
    this.trail = this.add(this.canvas, "g", { id: "trail" });
    this.hosts = run.hosts.map((host) => this.drawHost(host));
    this.nodes = run.nodes.map((node, index) => this.drawNode(node, index));
    this.courier = this.add(this.canvas, "g");
  }

  add(parent, tag, attributes = {}, text = "") {
    const child = parent.appendChild(document.createElementNS(this.svg.namespaceURI, tag));
    for (const [name, value] of Object.entries(attributes)) child.setAttribute(name, value);
    child.textContent = text;
    return child;
  }

  drawEdge(edge) {
    const group = this.add(this.canvas, "g"), d = `M${edge.line.join("L")}`;
    const [, , wire] = ["band", "casing", "wire", "packets"].map((part) => this.add(group, "path", { d, class: part }));
    this.add(group, "title", {}, `${edge.ends.map((end) => this.run.nodes[end].name).join(" - ")}, cost ${edge.cost}`);
    const { x, y } = wire.getPointAtLength(wire.getTotalLength() / 2);
    return { group, label: this.add(group, "text", { x, y }), cost: this.run.edges.length <= 40 ? edge.cost : "" };
  }

  drawHost({ name, beside, x, y }) {
    const group = this.add(this.canvas, "g"), r = this.run.radius, size = Math.min(12, this.typeSize * 0.85);
    for (const end of beside.map((index) => this.run.nodes[index])) {
      for (const part of ["wire", "packets"]) this.add(group, "path", { d: `M${x} ${y}L${end.x} ${end.y}`, class: part });
    }
    // A long name grows away from its router, and stays on the page. Room is left for large type.
    const ems = name.length * 0.66 + 0.5, half = ems * size * 0.64, router = this.run.nodes[beside[0]];
    const wanted = x + Math.sign(x - router.x) * Math.max(0, half - r * 0.8);
    const middle = Math.max(half, Math.min(this.run.width - half, wanted));
    const level = Math.abs(middle - router.x) < half + r ? Math.min(y, router.y - 1.3 * r - size) : y;
    const label = this.add(group, "g", { class: "label", transform: `translate(${middle} ${level})`, style: `--size: ${size}px` });
    this.add(label, "rect", { x: `${-ems / 2}em`, y: "-.75em", width: `${ems}em`, height: "1.5em", rx: 2 });
    this.add(label, "text", {}, name);
    this.add(group, "title", {}, name);
    return group;
  }

  get typeSize() {
    return Math.max(9, Math.min(17, this.run.radius * 0.8));
  }

  drawNode(node, index) {
    const group = this.add(this.canvas, "g", { transform: `translate(${node.x} ${node.y})` });
    const r = this.run.radius, arm = r * 0.7, size = this.typeSize;
    if (node.lan) {
      group.setAttribute("class", "node lan");
      this.add(group, "rect", { class: "body", x: -r, y: -r / 3, width: 2 * r, height: r / 1.5, rx: 3 });
    } else {
      this.add(group, "circle", { class: "halo", r: r * 1.38 });
      this.add(group, "circle", { class: "ring", r: r * 1.16 });
      this.add(group, "circle", { class: "body", r });
      this.add(group, "path", { class: "cross", d: `M${-arm} ${-arm}L${arm} ${arm}M${-arm} ${arm}L${arm} ${-arm}` });
      group.setAttribute("tabindex", 0);
      group.onclick = () => this.choose(index);
      group.onkeydown = (event) => event.key === "Enter" && this.choose(index);
    }
    const fits = !node.lan && node.name.length * size * 0.58 <= 2.2 * r;
    const where = fits ? {} : { class: "outside", y: r * (node.lan ? 0.5 : 1.2) + size * 0.7 };
    this.add(group, "text", { ...where, style: `--size: ${fits ? size : Math.min(size, 13)}px` }, r > 5 ? node.name : "");
    const badge = this.add(group, "g", { class: "badge", transform: `translate(${r * 0.8 + 3} ${-r * 0.8 - 3})` });
    this.add(badge, "circle", { r: 8.5 });
    return { group, rank: this.add(badge, "text"), tip: this.add(group, "title", {}, node.name) };
  }

  show(frame, group, chosen) {
    const has = (list, index) => Boolean(list && list.includes(index));
    const classes = (base, flags) => [base, ...Object.keys(flags).filter((name) => flags[name])].join(" ");
    const ownCores = group.mode && group.mode !== "backbone";
    this.edges.forEach((edge, index) => {
      const fault = frame.faults[index];
      edge.group.setAttribute("class", classes(`edge ${fault || ""}`, {
        backbone: has(frame.backbone, index) && !ownCores,
        tree: has(group.tree, index),
        red: has(group.red, index),
        flow: has(group.flow, index),
      }));
      edge.label.textContent = fault || edge.cost;
    });
    this.hosts.forEach((host, index) => {
      const sends = has(group.sending, index), listens = has(group.listening, index);
      host.setAttribute("class", classes("host", { sends, listens, fed: sends || (listens && has(group.fed, index)) }));
    });
    frame.routers.forEach((router, index) => {
      const node = this.nodes[index], name = this.run.nodes[index].name;
      node.group.setAttribute("class", classes("node", {
        core: !router.dead && (ownCores ? group.cores.includes(name) : router.core),
        dead: router.dead,
        member: has(group.members, index),
        sender: has(group.senders, index),
        chosen: index === chosen,
      }));
      node.rank.textContent = router.rank ?? "";
      node.tip.textContent = `${name}: ${router.dead || `rank ${router.rank ?? "-"}, Pd ${router.pd ?? "-"}`}`;
    });
  }

  // Sends a token from a router along its edges: one, or two by way of a LAN. With none, it marks the router.
  carry(step) {
    this.courier.replaceChildren();
    this.trail.replaceChildren();
    if (step?.from === undefined) return;
    let at = step.from, points = [[this.run.nodes[at].x, this.run.nodes[at].y]];
    for (const { ends, line } of step.edges.map((index) => this.run.edges[index])) {
      points = [...points, ...(ends[0] === at ? line : line.toReversed()).slice(1)];
      at = ends[0] === at ? ends[1] : ends[0];
    }
    if (!step.edges.length) {
      this.add(this.trail, "circle", { cx: points[0][0], cy: points[0][1], r: this.run.radius * 1.7 });
      return;
    }
    const way = this.add(this.trail, "path", { d: `M${points.join("L")}` }), half = step.kind.length * 4.6 + 8;
    const token = this.add(this.courier, "g", { class: "token", style: `offset-path: path("${way.getAttribute("d")}")` });
    this.add(token, "rect", { x: -half, y: -11, width: 2 * half, height: 22, rx: 11 });
    this.add(token, "text", {}, step.kind);
  }

  pan(dx, dy) {
    this.view.x += dx;
    this.view.y += dy;
    this.canvas.setAttribute("transform", `translate(${this.view.x} ${this.view.y}) scale(${this.view.zoom})`);
  }

  zoom(event) {
    event.preventDefault();
    const view = this.view, at = new DOMPoint(event.clientX, event.clientY).matrixTransform(this.svg.getScreenCTM().inverse());
    const factor = Math.max(1, Math.min(12, view.zoom * Math.exp(-event.deltaY / 500))) / view.zoom;
    view.zoom *= factor;
    this.pan((at.x - view.x) * (1 - factor), (at.y - view.y) * (1 - factor));
  }
}
