// Which part of the map is in sight.
class Viewport {
  static MOST_ZOOM = 12;
  x = 0;
  y = 0;
  scale = 1;

  constructor(svg, canvas) {
    Object.assign(this, { svg, canvas });
    svg.addEventListener("wheel", (event) => {
      event.preventDefault();
      const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
      this.zoom(Math.exp(-event.deltaY / 500), at);
    }, { passive: false });
    svg.addEventListener("pointermove", (event) => {
      const pixel = svg.getScreenCTM().a;
      if (event.buttons === 1) this.pan(event.movementX / pixel, event.movementY / pixel);
    });
    svg.addEventListener("dblclick", () => this.fit());
  }

  pan(dx, dy) {
    const within = (offset, size) => Math.min(0, Math.max(size * (1 - this.scale), offset));
    [this.x, this.y] = [within(this.x + dx, run.width), within(this.y + dy, run.height)];
    this.canvas.setAttribute("transform", `translate(${this.x} ${this.y}) scale(${this.scale})`);
  }

  zoom(by, at = { x: run.width / 2, y: run.height / 2 }) {
    const factor = Math.max(1, Math.min(Viewport.MOST_ZOOM, this.scale * by)) / this.scale;
    this.scale *= factor;
    this.pan((at.x - this.x) * (1 - factor), (at.y - this.y) * (1 - factor));
  }

  fit() {
    this.zoom(0);
  }

  reveal(point) {
    const [x, y] = [point.x * this.scale + this.x, point.y * this.scale + this.y];
    if (x < 0 || x > run.width || y < 0 || y > run.height) this.pan(run.width / 2 - x, run.height / 2 - y);
  }
}
