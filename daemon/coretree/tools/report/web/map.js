// The routers, LANs, links and hosts. They are drawn once, and again if the network grows; `show` switches classes.
class NetworkMap {
  static LAYERS = ["edges", "trail", "trees", "breaks", "labels", "hosts", "nodes", "tokens"];
  static MOST_COSTS = 40;

  constructor(svg, choose) {
    Object.assign(this, { svg, choose });
    svg.setAttribute("viewBox", `0 0 ${run.width} ${run.height}`);
    this.canvas = shape(svg, "g");
    this.viewport = new Viewport(svg, this.canvas);
  }

  draw() {
    const size = `${run.nodes.length} ${run.edges.length} ${run.hosts.length}`;
    if (size === this.size) return;
    this.size = size;
    this.svg.style.setProperty("--scale", mapScale());
    this.canvas.replaceChildren();
    this.layers = Object.fromEntries(NetworkMap.LAYERS.map((name) => [name, shape(this.canvas, "g", { id: `map-${name}` })]));
    this.edges = run.edges.map((edge) => this.drawEdge(edge));
    this.hosts = run.hosts.map((host) => this.drawHost(host));
    this.nodes = run.nodes.map((node, index) => this.drawNode(node, index));
  }

  get typeSize() {
    return Math.max(9, Math.min(17, run.radius * 0.8));
  }

  drawEdge(edge) {
    const group = shape(this.layers.edges, "g"), tip = shape(group, "title");
    const [, wire] = ["band", "wire", "packets"].map((part) => shape(group, "path", { d: pathOf(edge.line), class: part }));
    const { x, y } = wire.getPointAtLength(wire.getTotalLength() / 2);
    const label = shape(this.layers.labels, "text", { x, y });
    return { group, tip, label, mark: this.drawBreak(pathOf(edge.line), x, y), cost: shape(label, "tspan"), limits: shape(label, "tspan", { x, y: y + 14 * mapScale() + 6 }) };
  }

  // It lies over the trees, which stay on a failed link until its routers notice.
  drawBreak(d, x, y) {
    const mark = shape(this.layers.breaks, "g"), arm = 8 * mapScale();
    const cross = `M${x - arm} ${y - arm}L${x + arm} ${y + arm}M${x - arm} ${y + arm}L${x + arm} ${y - arm}`;
    for (const part of ["veil", "dashes"]) shape(mark, "path", { d, class: part });
    for (const part of ["gap", "arms"]) shape(mark, "path", { d: cross, class: part });
    return mark;
  }

  drawHost({ name, beside, x, y }) {
    const group = shape(this.layers.hosts, "g"), r = run.radius, size = Math.max(10, Math.min(13, this.typeSize * 0.85));
    shape(group, "title", {}, name);
    // A long name grows away from its router, and stays on the page. Room is left for large type.
    const ems = name.length * 0.66 + 0.7, half = ems * size * 0.64, router = run.nodes[beside[0]];
    const wanted = x + Math.sign(x - router.x) * Math.max(0, half - r * 0.8);
    const middle = Math.max(half, Math.min(run.width - half, wanted));
    const level = Math.abs(middle - router.x) < half + r ? Math.min(y, router.y - 1.8 * r - size) : y;
    for (const end of beside.map((index) => run.nodes[index])) {
      for (const part of ["wire", "packets"]) shape(group, "path", { d: `M${middle} ${level}L${end.x} ${end.y}`, class: part });
    }
    const label = shape(group, "g", { class: "label", transform: `translate(${middle} ${level})`, style: `--size: ${size}px` });
    shape(label, "rect", { x: `${-ems / 2}em`, y: "-.75em", width: `${ems}em`, height: "1.5em", rx: 3 });
    shape(label, "text", {}, name);
    const anchor = middle < 60 ? "start" : middle > run.width - 60 ? "end" : "middle";
    const dx = { start: -half, middle: 0, end: half }[anchor];
    return { group, remark: shape(label, "text", { class: "remark", x: dx, y: "-1.5em", style: `text-anchor: ${anchor}` }) };
  }

  drawNode(node, index) {
    const group = shape(this.layers.nodes, "g", { transform: `translate(${node.x} ${node.y})` });
    const r = run.radius, arm = r * 0.7, size = this.typeSize, tip = shape(group, "title", {}, node.name);
    if (node.lan) {
      shape(group, "rect", { class: "body", x: -r, y: -r / 3, width: 2 * r, height: r / 1.5, rx: 3 });
    } else {
      for (const [part, radii] of Object.entries({ focus: 1.62, halo: 1.38, ring: 1.16, body: 1 })) {
        shape(group, "circle", { class: part, r: r * radii });
      }
      shape(group, "path", { class: "cross", d: `M${-arm} ${-arm}L${arm} ${arm}M${-arm} ${arm}L${arm} ${-arm}` });
      this.makeButton(group, node, index);
    }
    const fits = !node.lan && node.name.length * size * 0.58 <= 2.2 * r;
    const where = fits ? {} : { class: "outside", y: r * (node.lan ? 0.5 : 1.2) + size * 0.7 };
    shape(group, "text", { ...where, style: `--size: ${fits ? size : Math.min(size, 13)}px` }, r > 5 ? node.name : "");
    const badge = shape(group, "g", { class: "badge", transform: `translate(${r * 0.8 + 3} ${-r * 0.8 - 3})` });
    shape(badge, "circle", { r: 8.5 });
    return { group, tip, rank: shape(badge, "text") };
  }

  makeButton(group, node, index) {
    group.setAttribute("tabindex", 0);
    group.setAttribute("role", "button");
    group.addEventListener("click", () => this.choose(index));
    group.addEventListener("keyup", () => this.viewport.reveal(node));
    group.addEventListener("keydown", (event) => {
      if (event.key !== "Enter" && event.key !== " ") return;
      event.preventDefault();
      this.choose(index);
    });
  }

  show(frame, group, trees, step, chosen) {
    this.showEdges(frame, group, trees, hasOwnCores(group) ? [] : frame.backbone);
    this.showHosts(frame, group, step);
    this.showNodes(frame, group, chosen);
    showTrees(this.layers.trees, trees);
    showCourier(this.layers.trail, this.layers.tokens, step);
  }

  showEdges(frame, group, trees, backbone) {
    const onTrees = new Set(trees.flatMap((tree) => tree.flow));
    this.edges.forEach((edge, index) => {
      const { fault = "", cost: newCost, limits } = frame.links[index] ?? {}, { ends, cost } = run.edges[index];
      const absent = index >= frame.size.edges, shownCost = newCost ?? (run.edges.length <= NetworkMap.MOST_COSTS && cost);
      const flow = group.flow.includes(index) && !onTrees.has(index);
      setClasses(edge.group, `edge ${fault}`, { absent, flow, backbone: backbone.includes(index), bypass: frame.bypasses.includes(index) });
      setClasses(edge.mark, "break", { absent: !hasFailed({ fault }) });
      setClasses(edge.label, "remark", { absent, fault, raised: hasFailed({ fault }) });
      setText(edge.cost, fault || shownCost || "");
      setText(edge.limits, limits ?? "");
      setText(edge.tip, [ends.map(nameOf).join(" - "), `cost ${newCost ?? cost}`, limits, fault].filter(Boolean).join(", "));
    });
  }

  showHosts(frame, group, step) {
    const firstAdded = step?.act === "command" ? frameAt(justBefore(step.start)).size.hosts : Infinity;
    this.hosts.forEach((host, index) => {
      const { fault = "", limits } = frame.host_links[index] ?? {};
      const sends = group.sending.includes(index), listens = group.listening.includes(index);
      const isWorthShowing = sends || listens || index >= firstAdded || hasFailed({ fault });
      const absent = index >= frame.size.hosts || !isWorthShowing;
      setClasses(host.group, `host ${fault}`, { absent, sends, listens, flow: !hasFailed({ fault }) && (sends || (listens && group.fed.includes(index))) });
      setClasses(host.remark, "remark", { fault });
      setText(host.remark, [fault, limits].filter(Boolean).join(", "));
    });
  }

  showNodes(frame, group, chosen) {
    // A router's own view may lag, and the map should agree with the table beside it.
    const ranks = new Map(frame.rankings.flatMap(({ held_by, rows }) =>
      rows.map(([router], place) => [router, place + 1]).filter(([router]) => held_by.includes(router))));
    this.nodes.forEach((node, index) => {
      const router = frame.routers[index] ?? {}, { name, lan } = run.nodes[index];
      const roles = {
        core: !router.dead && isCoreOf(group, index, router.core),
        member: group.members.includes(index),
        sender: group.senders.includes(index),
      };
      const { dead, unmanaged } = router, absent = index >= frame.size.nodes, rank = ranks.get(index) ?? router.rank;
      setClasses(node.group, "node", { ...roles, lan, dead, unmanaged, absent, chosen: index === chosen, ranked: rank });
      if (lan) return;
      const standing = dead || (unmanaged ? "unmanaged" : router.rank ? `rank ${rank}, Pd ${router.pd}` : "starting");
      setText(node.rank, rank ?? "");
      setText(node.tip, `${name}: ${[standing, ...Object.keys(roles).filter((role) => roles[role])].join(", ")}`);
      node.group.setAttribute("aria-pressed", index === chosen);
    });
  }
}
