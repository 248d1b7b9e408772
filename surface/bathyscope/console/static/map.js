// The map: its canvas, its key, and the buttons that move it. It is drawn only when something has changed.

import { fill, find, findAll, make, write } from "./dom.js";
import * as format from "./format.js";
import { watchGestures } from "./gestures.js";
import * as overlays from "./overlays.js";
import { GAP, Labels, UNSURE } from "./paint.js";
import { Tiles } from "./tiles.js";
import { Track } from "./track.js";
import { Viewport } from "./viewport.js";

const SCALE_BAR_PX = 140;
const KEPT_VIEW = "bathyscope-view";

export class SurveyMap {
  viewport = new Viewport();
  tiles = new Tiles();
  track = new Track();
  layer = "mosaic";
  chart = null;
  now = null;
  tools = null; // takes clicks, and draws on top
  #chosen = null; // the piece that the operator asked for
  #followed = 0; // and the one that is shown otherwise
  #canvas = find("#map");
  #due = false;

  /** `needsTiles` is called when another part of the ground comes into view. */
  constructor(needsTiles) {
    this.needsTiles = needsTiles;
    watchGestures(this.#canvas, this.viewport, {
      moved: () => this.moved(),
      clicked: (point) => this.chart?.bounds && this.tools.click(point),
      hovered: (point) => this.tools.hover(point),
    });
    const onClick = (button, change) => (button.onclick = () => (change(), this.moved()));
    onClick(find("#zoom-in"), () => this.viewport.zoom(1.5));
    onClick(find("#zoom-out"), () => this.viewport.zoom(1 / 1.5));
    onClick(find("#fit"), () => (this.viewport.mode = "fit"));
    onClick(find("#follow"), () => (this.viewport.mode = this.viewport.mode === "follow" ? "free" : "follow"));
    for (const button of findAll("[data-layer]")) onClick(button, () => (this.layer = button.dataset.layer));
    new ResizeObserver(() => this.moved()).observe(this.#canvas);
  }

  /** Look where this tab was looking before it was reloaded, if it is still the same dive. */
  keepViewOf(dive) {
    const kept = JSON.parse(sessionStorage.getItem(KEPT_VIEW));
    if (kept?.dive === dive) {
      this.layer = kept.layer;
      Object.assign(this.viewport, kept.view);
    }
    addEventListener("pagehide", () => {
      const { centre, scale, mode } = this.viewport;
      sessionStorage.setItem(KEPT_VIEW, JSON.stringify({ dive, layer: this.layer, view: { centre, scale, mode } }));
    });
  }

  /** Take a new chart, which may be of another piece than the last. */
  show(chart) {
    const before = this.chart;
    this.chart = chart;
    if (!before || before.first_frame === null || before.first_frame === chart.first_frame) return;
    this.tools.dropPoints();
    if (this.viewport.mode === "free") this.viewport.mode = "fit";
    if (before.segment === chart.segment || chart.pieces.length < 2) this.#chosen = null; // its number has passed on
    this.needsTiles();
  }

  /** Show one piece. Choosing the one that the page would show by itself lets it follow the rig again. */
  choose(segment) {
    this.#followed = this.#guided;
    this.#chosen = segment === this.#guided ? null : segment;
    this.moved();
  }

  /** The piece on which a live rig is being guided: its own, unless it is being sent back to the main map. */
  get #guided() {
    const { live, rig, guidance } = this.now ?? {};
    return live && rig && guidance?.instruction !== "return" ? rig.segment : 0;
  }

  /** The rig and its target, on the chart that is shown. */
  get #rig() {
    const { rig, guidance } = this.now ?? {};
    if (!this.chart?.segment) return { rig, target: guidance?.target };
    return rig?.segment === this.chart.segment ? { rig: rig.on_piece, target: guidance?.target_on_piece } : {};
  }

  lookAt(point) {
    this.viewport.lookAt(point);
    this.moved();
  }

  moved() {
    this.redraw();
    this.needsTiles();
  }

  /** What to ask the program for: the layer, the part of it, and how finely. */
  get wanted() {
    this.#aim();
    if (!this.tools.busy) this.#followed = this.#guided; // the ground must hold still under a tool
    return {
      segment: this.#chosen ?? this.#followed,
      layer: this.layer,
      box: this.viewport.box.join(),
      pixel_m: 1 / this.viewport.scale,
      track: this.track.versions,
    };
  }

  redraw() {
    if (this.#due) return;
    this.#due = true;
    requestAnimationFrame(() => {
      this.#due = false;
      this.#aim();
      this.#draw();
      this.#showKey();
    });
  }

  #aim() {
    const { viewport, chart } = this;
    [viewport.width, viewport.height] = [this.#canvas.clientWidth, this.#canvas.clientHeight];
    if (this.tools.busy && viewport.mode === "fit") return; // the ground must hold still under the pointer
    viewport.keepUp(chart?.bounds, this.#rig.rig?.xy);
  }

  #draw() {
    const { viewport, chart, now } = this;
    const { rig, target } = this.#rig;
    const context = this.#blank();
    overlays.drawGrid(context, viewport, format.roundDown(SCALE_BAR_PX / viewport.scale));
    if (!chart) return;
    this.tiles.draw(context, viewport);
    this.track.draw(context, viewport);
    if (now?.live && rig?.sure) this.track.drawOnTo(context, viewport, rig.xy);
    if (chart.area) overlays.drawArea(context, viewport, chart.area);
    overlays.drawGaps(context, viewport, chart.gaps);
    if (rig?.footprint) overlays.drawFootprint(context, viewport, rig);
    if (rig && target) overlays.drawCourse(context, viewport, rig.xy, target);
    const labels = new Labels(context);
    this.tools.draw(context, labels);
    overlays.drawMarkers(context, labels, viewport, chart.markers);
    overlays.labelGaps(labels, viewport, chart.gaps);
    if (rig) overlays.drawRig(context, viewport, rig);
  }

  #blank() {
    const canvas = this.#canvas;
    const [width, height] = [this.viewport.width, this.viewport.height].map((side) =>
      Math.round(side * devicePixelRatio),
    );
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    const context = canvas.getContext("2d");
    context.reset();
    context.scale(devicePixelRatio, devicePixelRatio);
    return context;
  }

  #showKey() {
    const { viewport, chart, layer } = this;
    for (const button of findAll("[data-layer]")) button.setAttribute("aria-pressed", button.dataset.layer === layer);
    for (const mode of ["fit", "follow"]) find(`#${mode}`).setAttribute("aria-pressed", viewport.mode === mode);
    find("#apart").hidden = !chart?.segment;
    if (chart?.segment) write(find("#apart"), `Piece ${chart.segment}: not joined to the main map`);
    find("#key").hidden = !chart?.bounds;
    if (!chart?.bounds) return;

    const bar = format.roundDown(SCALE_BAR_PX / viewport.scale);
    write(find("#scale span"), chart.metric ? `${bar} m` : `${format.count(bar, "unit")}, no scale`);
    find("#scale i").style.width = `${bar * viewport.scale}px`;

    const entries = layer === "coverage" ? [...chart.legend] : [["gap", GAP]];
    if (layer === "mosaic" && chart.unsure) entries.push(["dashed: not joined", UNSURE]);
    fill(find("#legend"), entries, ([label, colour]) => {
      const swatch = make("i");
      swatch.style.background = colour;
      return make("li", {}, swatch, label);
    });

    find("#north").hidden = chart.north_deg === null;
    find("#north svg").style.rotate = `${chart.north_deg ?? 0}deg`;
  }
}
