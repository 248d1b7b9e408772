// Which part of the map is on the screen. On the map y points up; on the screen, down.

const SCALES = [0.05, 20000]; // the least and most CSS pixels per map unit
const INSETS_REM = { left: 7.5, top: 5.8, right: 2, bottom: 4.2 }; // where the buttons and the key lie over the map

export class Viewport {
  centre = [0, 0];
  scale = 100;
  width = 1;
  height = 1;
  mode = "fit"; // or "follow", or "free" once the operator has moved the map

  toScreen([x, y]) {
    return [(x - this.centre[0]) * this.scale + this.width / 2, (this.centre[1] - y) * this.scale + this.height / 2];
  }

  toMap([x, y]) {
    return [(x - this.width / 2) / this.scale + this.centre[0], (this.height / 2 - y) / this.scale + this.centre[1]];
  }

  /** What the screen shows, as a box like every other: least x and y, then greatest. */
  get box() {
    return [...this.toMap([0, this.height]), ...this.toMap([this.width, 0])];
  }

  sees(box) {
    const [left, bottom, right, top] = this.box;
    return box[0] <= right && box[2] >= left && box[1] <= top && box[3] >= bottom;
  }

  pan(dx, dy) {
    this.lookAt([this.centre[0] - dx / this.scale, this.centre[1] + dy / this.scale]);
  }

  lookAt(point) {
    this.mode = "free";
    this.centre = point;
  }

  /** Zoom about a point of the screen; while following, about the rig. */
  zoom(factor, pixel = [this.width / 2, this.height / 2]) {
    const held = this.toMap(pixel);
    this.scale = clamp(this.scale * factor);
    if (this.mode === "follow") return;
    const moved = this.toScreen(held);
    this.pan(pixel[0] - moved[0], pixel[1] - moved[1]);
  }

  /** Do what the mode asks, given the survey's box and the rig's place. */
  keepUp(box, rig) {
    if (this.mode === "follow" && rig) this.centre = rig;
    if (this.mode !== "fit" || !box) return;
    const rem = parseFloat(getComputedStyle(document.documentElement).fontSize);
    const { left, top, right, bottom } = INSETS_REM;
    const across = (this.width - (left + right) * rem) / (box[2] - box[0]);
    const down = (this.height - (top + bottom) * rem) / (box[3] - box[1]);
    this.scale = clamp(Math.min(across, down));
    const shift = rem / this.scale;
    this.centre = [(box[0] + box[2] - (left - right) * shift) / 2, (box[1] + box[3] + (top - bottom) * shift) / 2];
  }
}

const clamp = (scale) => Math.min(Math.max(scale, SCALES[0]), SCALES[1]);

/** The box about some points. */
export function boxOf(points) {
  const box = [Infinity, Infinity, -Infinity, -Infinity];
  for (const [x, y] of points) {
    box.splice(0, 4, Math.min(box[0], x), Math.min(box[1], y), Math.max(box[2], x), Math.max(box[3], y));
  }
  return box;
}
