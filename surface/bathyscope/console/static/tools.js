// What a click on the map does: show photographs, measure, place a marker, or add a corner to the area.

import { find, findAll, write } from "./dom.js";
import * as format from "./format.js";
import { order } from "./link.js";
import { drawSpot } from "./overlays.js";
import { AREA, INK, disc, pathThrough, stroke, tint } from "./paint.js";

const SAME_CORNER_PX = 10;

const apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);

export class Tools {
  #tool = null; // "measure", "marker" or "area"; with none, a click shows photographs
  #points = [];
  #pointer = null;

  /** `edited` is called once a marker or the area has been changed. */
  constructor(map, photographs, edited) {
    Object.assign(this, { map, photographs, edited });
    for (const button of findAll("[data-tool]")) {
      button.onclick = () => this.#choose(this.#tool === button.dataset.tool ? null : button.dataset.tool);
    }
    find("#cancel").onclick = () => this.#choose(null);
    find("#clear-area").onclick = () => this.#send("DELETE", "area");
    find("#prompt").onsubmit = (event) => (event.preventDefault(), this.#confirm());
    addEventListener("keydown", (event) => {
      if (event.key === "Escape" && !find("#enlarged").open) this.#choose(null);
      if (event.key === "Enter" && event.target.id === "map" && !find("#confirm").disabled) this.#confirm();
    });
  }

  get busy() {
    return this.#tool !== null;
  }

  /** The map now shows other ground, on which the clicks so far would mean other places. */
  dropPoints() {
    this.#points = [];
    this.photographs.close();
    this.#showPrompt();
  }

  hover(point) {
    this.#pointer = point;
    if (this.#points.length) this.map.redraw();
  }

  click(point) {
    const points = this.#points;
    const near = (other) => other && apart(other, point) * this.map.viewport.scale < SAME_CORNER_PX;
    if (!this.#tool) this.photographs.show(point);
    else if (this.#tool === "marker") this.#points = [point];
    else if (this.#tool === "measure") this.#points = points.length === 1 ? [points[0], point] : [point];
    else if (!near(points[0]) && !near(points.at(-1))) points.push(point);
    else if (points.length >= 3) this.#confirm(); // the first corner again, or a double click
    this.#showPrompt();
  }

  draw(context, labels) {
    const { viewport, chart } = this.map;
    if (this.photographs.spot) drawSpot(context, viewport.toScreen(this.photographs.spot), "#fff", INK);
    const growing = this.#tool === "area" || (this.#tool === "measure" && this.#points.length === 1);
    const points = growing && this.#points.length && this.#pointer ? [...this.#points, this.#pointer] : this.#points;
    const pixels = points.map((point) => viewport.toScreen(point));
    const path = pathThrough(pixels, this.#tool === "area");
    tint(context, path, `${AREA}30`);
    stroke(context, path, AREA, 3);
    for (const pixel of pixels) stroke(context, disc(pixel, 3), AREA, 6);
    if (this.#tool === "measure" && points.length === 2) {
      const middle = [(pixels[0][0] + pixels[1][0]) / 2, (pixels[0][1] + pixels[1][1]) / 2 - 8];
      labels.put(format.length(apart(...points), chart.metric), middle, AREA);
    }
  }

  #choose(tool) {
    [this.#tool, this.#points] = [tool, []];
    this.photographs.close();
    find("#marker-name").value = "";
    find("#map").classList.toggle("picking", this.busy);
    for (const button of findAll("[data-tool]")) button.setAttribute("aria-pressed", button.dataset.tool === tool);
    this.#showPrompt();
  }

  #confirm() {
    const segment = this.map.chart?.segment;
    if (this.#tool === "area") this.#send("PUT", "area", { corners: this.#points, segment });
    if (this.#tool === "marker") {
      const name = find("#marker-name").value.trim() || `Marker ${(this.map.chart?.markers.length ?? 0) + 1}`;
      this.#send("POST", "markers", { name, xy: this.#points[0], segment });
    }
  }

  async #send(...request) {
    find("#confirm").disabled = true; // a second press must not drop a second marker
    if (await order(...request)) this.#choose(null);
    else this.#showPrompt();
    this.edited();
  }

  #showPrompt() {
    const [tool, points, chart] = [this.#tool, this.#points, this.map.chart];
    const measured = points.length === 2 && `Distance: ${format.length(apart(...points), chart.metric)}`;
    const hints = {
      measure: measured || "Click two points",
      marker: points.length ? "At the spot that you clicked" : "Under the rig, or click a spot",
      area: `Click the corners of the area ${this.map.now?.live ? "to survey" : "to check. It is not saved."}`,
    };
    find("#prompt").hidden = !tool;
    write(find("#hint"), hints[tool] ?? "");
    write(find("#confirm"), tool === "marker" ? "Drop marker" : "Set area");
    Object.assign(find("#confirm"), { hidden: tool === "measure", disabled: tool === "area" && points.length < 3 });
    find("#clear-area").hidden = tool !== "area" || !chart?.area;
    find("#marker-name").hidden = tool !== "marker";
    if (tool === "marker") setTimeout(() => find("#marker-name").focus()); // after the click has focused the map
    this.map.redraw();
  }
}
