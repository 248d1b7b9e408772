// The track, in pieces that are sent only when they change. A point is [x, y, pen].

import { boxOf } from "./viewport.js";
import { INK, UNSURE, pathThrough, stroke } from "./paint.js";

const [PEN_UNSEEN, PEN_SURE, PEN_UNSURE] = [0, 1, 2];
const LEAST_STEP_PX = 2.5; // finer detail cannot be seen, and after an hour there is a lot of it

export class Track {
  #pieces = [];

  get versions() {
    return this.#pieces.map((piece) => piece.version).join(".");
  }

  update(pieces) {
    this.#pieces = pieces.map(({ version, points }, place) =>
      points ? { version, points, box: boxOf(points) } : this.#pieces[place],
    );
  }

  /** The latest pieces are bold and the rest fine, or a long dive's track would hide its ground. */
  draw(context, viewport) {
    this.#pieces.forEach(({ points, box }, place) => {
      if (!viewport.sees(box)) return;
      const paths = trace(points, viewport);
      if (place >= this.#pieces.length - 2) strokeBold(context, paths[PEN_SURE]);
      else stroke(context, paths[PEN_SURE], `${INK}90`, 1, { casing: null });
      stroke(context, paths[PEN_UNSEEN], INK, 1.75, { dashes: [2, 4], casing: null });
      stroke(context, paths[PEN_UNSURE], UNSURE, 2.5, { dashes: [7, 6] });
    });
  }

  /** The rig's place arrives more often than the track, which would otherwise trail behind it. */
  drawOnTo(context, viewport, xy) {
    const end = this.#pieces.at(-1)?.points.at(-1);
    if (end?.[2] === PEN_SURE) strokeBold(context, pathThrough([viewport.toScreen(end), viewport.toScreen(xy)]));
  }
}

const strokeBold = (context, path) => stroke(context, path, "#fff", 1.75, { casing: `${INK}b0` });

/** One path for each pen. */
function trace(points, viewport) {
  const paths = [new Path2D(), new Path2D(), new Path2D()];
  let [last, lastPen] = [viewport.toScreen(points[0]), null];
  for (let place = 1; place < points.length; place++) {
    const [pixel, pen] = [viewport.toScreen(points[place]), points[place][2]];
    const near = Math.abs(pixel[0] - last[0]) + Math.abs(pixel[1] - last[1]) < LEAST_STEP_PX;
    if (near && points[place + 1]?.[2] === pen) continue;
    if (pen !== lastPen) paths[pen].moveTo(...last);
    paths[pen].lineTo(...pixel);
    [last, lastPen] = [pixel, pen];
  }
  return paths;
}
