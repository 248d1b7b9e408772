// Lines and labels that can be read on any ground: each has a casing of the opposite tone.

export const INK = "#0b1f2b";
export const GAP = "#d90429";
export const RIG = "#ffd23f";
export const AREA = "#0a5fb4";
export const UNSURE = "#7b2cbf";

export function pathThrough(pixels, closed) {
  const path = new Path2D();
  for (const pixel of pixels) path.lineTo(...pixel);
  if (closed) path.closePath();
  return path;
}

export function disc([x, y], radius) {
  const path = new Path2D();
  path.arc(x, y, radius, 0, 2 * Math.PI);
  return path;
}

export function stroke(context, path, colour, width, { dashes = [], casing = "#fff" } = {}) {
  context.lineJoin = "round";
  if (casing) {
    Object.assign(context, { strokeStyle: casing, lineWidth: width + 2 }).stroke(path);
  }
  context.setLineDash(dashes);
  Object.assign(context, { strokeStyle: colour, lineWidth: width }).stroke(path);
  context.setLineDash([]);
}

export function tint(context, path, colour) {
  Object.assign(context, { fillStyle: colour }).fill(path);
}

/** Labels for one drawing of the map. One that would cover an earlier one is left out, so the weightiest go first. */
export class Labels {
  #taken = [];

  constructor(context) {
    const { fontSize, fontFamily } = getComputedStyle(document.documentElement);
    Object.assign(context, { font: `700 ${fontSize} ${fontFamily}`, textAlign: "center", textBaseline: "middle" });
    this.context = context;
    this.height = parseFloat(fontSize) * 1.6;
  }

  /** Centred on x, with its lower edge at y. */
  put(text, [x, y], colour) {
    const { context, height } = this;
    const width = context.measureText(text).width + height * 0.6;
    if (this.#taken.some(([u, v, other]) => Math.abs(u - x) < (width + other) / 2 && Math.abs(v - y) < height)) return;
    this.#taken.push([x, y, width]);
    const box = new Path2D();
    box.roundRect(x - width / 2, y - height, width, height, 4);
    stroke(context, box, "#fff", 2.5, { casing: null });
    tint(context, box, colour);
    Object.assign(context, { fillStyle: "#fff" }).fillText(text, x, y - height / 2 + 1);
  }
}
