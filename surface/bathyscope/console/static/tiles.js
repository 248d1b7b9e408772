// The picture of the ground, in square tiles. Only those on the screen are held, and only changed ones are fetched.

import { askPicture } from "./link.js";

const AT_ONCE = 3; // a browser has six connections to a server, and the instruments need theirs

export class Tiles {
  #held = new Map(); // by route: { version, box, bitmap }

  /** Become the listed tiles. Those of another zoom stay beneath until then, so that the map never blinks. */
  async update(listed, query, arrived) {
    const waiting = listed.filter(({ route, version }) => this.#held.get(route)?.version !== version);
    const work = async () => {
      while (waiting.length) {
        const { route, version, box } = waiting.pop();
        const bitmap = await askPicture(route, query);
        this.#drop(route);
        this.#held.set(route, { version, box, bitmap });
        arrived();
      }
    };
    await Promise.all(Array.from({ length: AT_ONCE }, work));
    const wanted = new Set(listed.map((tile) => tile.route));
    for (const route of this.#held.keys()) if (!wanted.has(route)) this.#drop(route);
  }

  draw(context, viewport) {
    // Edges fall on whole pixels of the device, or seams would show.
    const snap = (point) =>
      viewport.toScreen(point).map((value) => Math.round(value * devicePixelRatio) / devicePixelRatio);
    for (const { box, bitmap } of this.#held.values()) {
      const [left, top] = snap([box[0], box[3]]);
      const [right, bottom] = snap([box[2], box[1]]);
      context.drawImage(bitmap, left, top, right - left, bottom - top);
    }
  }

  #drop(route) {
    this.#held.get(route)?.bitmap.close();
    this.#held.delete(route);
  }
}
