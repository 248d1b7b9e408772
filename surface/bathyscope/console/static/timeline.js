// A finished dive's timeline: drag it, or play it at the dive's own pace.

import { find, write } from "./dom.js";
import * as format from "./format.js";
import { ask } from "./link.js";

const STRIP_PX = 1000;
const TICK_MS = 100;

export class Timeline {
  #slider = find("#timeline input");
  #t_s = [];
  #player = null;

  constructor(moved) {
    this.moved = moved;
    this.#slider.oninput = () => (this.#pause(), this.#go(this.#slider.valueAsNumber));
    this.#slider.onchange = () => this.#bookmark();
    find("#play").onclick = () => (this.#player ? this.#pause() : this.#play());
  }

  /** The frame that is shown, or null for the last, as it always is on a live dive. */
  get at() {
    const frame = this.#slider.valueAsNumber;
    return frame < this.#t_s.length - 1 ? frame : null;
  }

  async load() {
    const { t_s, spans } = await ask("timeline");
    if (!t_s.length) return;
    this.#t_s = t_s;
    this.#slider.max = t_s.length - 1;
    this.#go(Number(/^#frame=(\d+)$/.exec(location.hash)?.[1] ?? t_s.length - 1));
    const context = Object.assign(find("#timeline canvas"), { width: STRIP_PX, height: 1 }).getContext("2d");
    const step = STRIP_PX / t_s.length;
    for (const { first, last, colour } of spans) {
      context.fillStyle = colour;
      context.fillRect(first * step, 0, Math.max(2, (last + 1 - first) * step), 1);
    }
    find("#timeline").hidden = false;
  }

  #go(frame) {
    this.#slider.value = frame;
    const times = [this.#t_s[this.#slider.valueAsNumber], this.#t_s.at(-1)].map(format.clock);
    write(find("#timeline output"), times.join(" / "));
    this.moved();
  }

  #play() {
    let frame = this.at ?? 0;
    const began = performance.now() / 1000 - this.#t_s[frame];
    this.#player = setInterval(() => {
      while (this.#t_s[frame + 1] <= performance.now() / 1000 - began) frame++;
      if (frame !== this.#slider.valueAsNumber) this.#go(frame);
      if (this.at === null) this.#pause();
    }, TICK_MS);
    write(find("#play"), "Pause");
  }

  #pause() {
    if (!this.#player) return;
    clearInterval(this.#player);
    this.#player = null;
    write(find("#play"), "Play");
    this.#bookmark();
  }

  /** In the address, so that a reload or a copy of the tab shows the same moment. */
  #bookmark() {
    history.replaceState(null, "", this.at === null ? location.pathname : `#frame=${this.at}`);
  }
}
