// The keys that work anywhere on the page.
const PAN_STEP = 60;
const ARROWS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

function listenToKeys({ step, play, close, viewport }) {
  const always = {
    // A presenter's clicker sends these two.
    PageUp: () => step(-1),
    PageDown: () => step(1),
    Escape: close,
    "+": () => viewport.zoom(1.5),
    "=": () => viewport.zoom(1.5),
    "-": () => viewport.zoom(1 / 1.5),
    0: () => viewport.fit(),
  };
  const actionFor = ({ key, shiftKey, target }) => {
    if (key in always) return always[key];
    // These have their own use for the arrows.
    if (target.matches("select, [type=range]")) return null;
    if (shiftKey && key in ARROWS) return () => viewport.pan(...ARROWS[key].map((sign) => sign * PAN_STEP));
    if (key === " " && target === document.body) return play;
    return { ArrowLeft: always.PageUp, ArrowRight: always.PageDown }[key];
  };
  document.addEventListener("keydown", (event) => {
    const action = !(event.altKey || event.ctrlKey || event.metaKey) && actionFor(event);
    if (!action) return;
    event.preventDefault();
    action();
  });
}
