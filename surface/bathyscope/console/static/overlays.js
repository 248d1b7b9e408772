// What is drawn with the ground: grid, area, gaps, markers and the rig.

import { AREA, GAP, INK, RIG, UNSURE, disc, pathThrough, stroke, tint } from "./paint.js";
import { boxOf } from "./viewport.js";

const LONGEST_LABEL = 28;

const outline = (viewport, points) =>
  pathThrough(
    points.map((point) => viewport.toScreen(point)),
    true,
  );

export function drawGrid(context, viewport, step) {
  const [left, bottom, right, top] = viewport.box;
  context.fillStyle = "#cbd8df";
  for (let x = Math.ceil(left / step); x * step < right; x++) {
    context.fillRect(Math.round(viewport.toScreen([x * step, 0])[0]), 0, 1, viewport.height);
  }
  for (let y = Math.ceil(bottom / step); y * step < top; y++) {
    context.fillRect(0, Math.round(viewport.toScreen([0, y * step])[1]), viewport.width, 1);
  }
}

export function drawArea(context, viewport, corners) {
  stroke(context, outline(viewport, corners), AREA, 3, { dashes: [12, 6] });
}

export function drawGaps(context, viewport, gaps) {
  for (const gap of gaps) {
    const path = outline(viewport, gap.outline);
    tint(context, path, `${GAP}40`);
    stroke(context, path, GAP, 2.5);
  }
}

export function labelGaps(labels, viewport, gaps) {
  for (const gap of gaps) {
    const box = boxOf(gap.outline);
    const top = viewport.toScreen([gap.xy[0], box[3]])[1];
    if (viewport.sees(box)) labels.put(gap.label, [viewport.toScreen(gap.xy)[0], top - 5], GAP);
  }
}

export function drawMarkers(context, labels, viewport, markers) {
  for (const { name, xy, note } of markers.filter((marker) => marker.xy)) {
    const [x, y] = viewport.toScreen(xy);
    const pin = pathThrough(
      [
        [x, y],
        [x - 7, y - 15],
        [x + 7, y - 15],
      ],
      true,
    );
    stroke(context, pin, INK, 1.5);
    tint(context, pin, INK);
    const letters = [...name];
    const short = letters.length > LONGEST_LABEL ? `${letters.slice(0, LONGEST_LABEL).join("")}…` : name;
    labels.put(note ? `${short} (${note})` : short, [x, y - 13], note ? UNSURE : INK);
  }
}

const coloursOf = (rig) => (rig.sure ? [RIG, INK] : [UNSURE, "#fff"]);

export function drawFootprint(context, viewport, rig) {
  const [colour, casing] = coloursOf(rig);
  stroke(context, outline(viewport, rig.footprint), colour, 2.5, { casing, dashes: rig.sure ? [] : [7, 6] });
}

/** An arrow the way the rig faces, and the ellipse that holds its true place 19 times in 20. */
export function drawRig(context, viewport, rig) {
  const [colour, casing] = coloursOf(rig);
  const [x, y] = viewport.toScreen(rig.xy);
  const arrow = new Path2D();
  const placing = new DOMMatrix().translate(x, y).rotate(rig.heading_deg ?? 0);
  arrow.addPath(
    pathThrough(
      [
        [0, -17],
        [11, 13],
        [0, 7],
        [-11, 13],
      ],
      true,
    ),
    placing,
  );
  stroke(context, arrow, casing, 4, { casing: null });
  tint(context, arrow, colour);
  if (rig.ellipse) {
    const { major_m, minor_m, angle_deg } = rig.ellipse;
    const ellipse = new Path2D();
    ellipse.ellipse(
      x,
      y,
      major_m * viewport.scale,
      minor_m * viewport.scale,
      (-angle_deg * Math.PI) / 180,
      0,
      2 * Math.PI,
    );
    tint(context, ellipse, `${colour}1c`);
    stroke(context, ellipse, casing, 1.25, { casing: colour });
  }
}

/** From the rig to where the guidance sends it. */
export function drawCourse(context, viewport, from, to) {
  const ends = [viewport.toScreen(from), viewport.toScreen(to)];
  stroke(context, pathThrough(ends), RIG, 3, { casing: INK, dashes: [8, 7] });
  drawSpot(context, ends[1], RIG, INK);
}

export function drawSpot(context, pixel, colour, casing) {
  stroke(context, disc(pixel, 8), colour, 3, { casing });
}
