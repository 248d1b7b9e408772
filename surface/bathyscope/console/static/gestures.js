// Mouse, touch and keyboard on the map: drag, wheel, pinch and click.

const CLICK_SLACK_PX = 5; // a hand on a boat is not steady
const KEY_STEP_PX = 80;

export function watchGestures(canvas, viewport, { moved, clicked, hovered }) {
  const pointers = new Map();
  let pressedAt = null; // until the press turns into a drag
  const pixelOf = (event) => [event.offsetX, event.offsetY];
  const apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);

  canvas.onpointerdown = (event) => {
    if (event.button) return;
    canvas.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, pixelOf(event));
    pressedAt = pointers.size === 1 ? pixelOf(event) : null;
  };

  canvas.onpointermove = (event) => {
    const [before, now] = [pointers.get(event.pointerId), pixelOf(event)];
    if (!before) return hovered(viewport.toMap(now));
    if (pressedAt && apart(pressedAt, now) < CLICK_SLACK_PX) return;
    pressedAt = null;
    const other = [...pointers.values()].find((pixel) => pixel !== before);
    if (other) viewport.zoom(apart(now, other) / Math.max(apart(before, other), 1), other);
    else viewport.pan(now[0] - before[0], now[1] - before[1]);
    pointers.set(event.pointerId, now);
    moved();
  };

  canvas.onpointerup = canvas.onpointercancel = (event) => {
    pointers.delete(event.pointerId);
    if (pressedAt && event.type === "pointerup") clicked(viewport.toMap(pressedAt));
    pressedAt = null;
  };

  canvas.onwheel = (event) => {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
    viewport.zoom(Math.exp(-pixels * (event.ctrlKey ? 0.01 : 0.002)), pixelOf(event)); // a touchpad's pinch has Ctrl
    moved();
  };

  const keys = {
    ArrowLeft: () => viewport.pan(KEY_STEP_PX, 0),
    ArrowRight: () => viewport.pan(-KEY_STEP_PX, 0),
    ArrowUp: () => viewport.pan(0, KEY_STEP_PX),
    ArrowDown: () => viewport.pan(0, -KEY_STEP_PX),
    "+": () => viewport.zoom(1.5),
    "=": () => viewport.zoom(1.5),
    "-": () => viewport.zoom(1 / 1.5),
  };
  canvas.onkeydown = (event) => {
    if (!(event.key in keys) || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    keys[event.key]();
    moved();
  };
}
