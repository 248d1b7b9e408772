// The photographs of a spot on the map, best first, each with a ring where the spot is.

import { find, make, toast, write } from "./dom.js";
import * as format from "./format.js";
import { address, ask } from "./link.js";

const THUMBNAIL_PX = 320;

export class Photographs {
  spot = null;
  #box = find("#photos");

  constructor(map, timeline) {
    Object.assign(this, { map, timeline });
    find("h2 button", this.#box).onclick = () => this.close();
  }

  async show(spot) {
    this.spot = spot;
    const query = { x: spot[0], y: spot[1], at: this.timeline.at, segment: this.map.chart.segment };
    const found = await ask("photographs", query).catch(() => null);
    if (this.spot !== spot) return; // the operator has clicked again
    if (!found) return toast("Bathyscope did not answer. Try again.");
    write(
      find("h2 span", this.#box),
      found.length ? "Photographs of this spot, best first" : "No photograph shows this spot",
    );
    find(":scope > div", this.#box).replaceChildren(...found.map(thumbnail));
    this.#box.hidden = false;
  }

  close() {
    this.spot = null;
    this.#box.hidden = true;
    this.map.redraw();
  }
}

const caption = (photograph) => format.clock(photograph.t_s) + (photograph.fault ? `, ${photograph.fault}` : "");

function ringed(photograph, width) {
  const src = address(`pictures/${photograph.frame}/${photograph.camera}`, { width });
  const image = make("img", { src, alt: `Photograph at ${caption(photograph)}` });
  const fallBack = () => {
    if (photograph.copy) image.src = photograph.copy;
    else image.parentElement.replaceWith(make("span", { className: "missing" }, "File not found"));
  };
  image.addEventListener("error", fallBack, { once: true });
  const ring = make("i");
  Object.assign(ring.style, { left: `${100 * photograph.pixel[0]}%`, top: `${100 * photograph.pixel[1]}%` });
  return make("span", { className: "ringed" }, image, ring);
}

function thumbnail(photograph) {
  const enlarge = () => {
    find("#enlarged div").replaceChildren(ringed(photograph));
    write(find("#enlarged p span"), `${caption(photograph)} · ${photograph.name}`);
    find("#enlarged").showModal();
  };
  return make("button", { type: "button", onclick: enlarge }, ringed(photograph, THUMBNAIL_PX), caption(photograph));
}
