// Each camera's preview and gauges, and the readings beneath them.

import { fill, find, make, write } from "./dom.js";
import { address } from "./link.js";

const PREVIEW_PX = 320;

const gauge = (label) =>
  make(
    "div",
    { className: "gauge" },
    make("span", {}, label),
    make("span", {}, make("b"), make("small")),
    make("div", {}, make("i"), make("u")),
  );

export function showCameras(cameras, thresholds) {
  const names = cameras.map((camera) => camera.name);
  fill(find("#cameras"), names, () =>
    make("figure", {}, make("img", { alt: "" }), make("figcaption"), make("p"), gauge("Sharp"), gauge("Light")),
  );
  cameras.forEach(({ name, frame, quality, verdict }, camera) => {
    const figure = find("#cameras").children[camera];
    const [image, caption, worth, sharp, light] = figure.children;
    if (image.complete) figure.classList.toggle("blank", !image.naturalWidth);
    const stale = !quality || (image.src !== "" && figure.classList.contains("blank"));
    figure.classList.toggle("stale", stale);
    write(caption, name);
    write(worth, verdict?.words ?? "–");
    worth.dataset.level = verdict?.level ?? "none";
    const source = frame !== null && address(`pictures/${frame}/${camera}`, { width: PREVIEW_PX });
    if (source && image.complete && image.getAttribute("src") !== source) image.src = source;
    // Sharpness has no upper end, so its gauge is scaled by its threshold.
    showGauge(sharp, quality?.sharpness, thresholds.sharpness, Math.max(6 * thresholds.sharpness, 40));
    showGauge(light, quality?.lightness, thresholds.lightness, 100);
    sharp.classList.toggle("spoilt", verdict?.gauge === "sharpness");
    light.classList.toggle("spoilt", verdict?.gauge === "lightness");
  });
}

function showGauge(gauge, value, least, most) {
  gauge.classList.toggle("low", value < least);
  write(find("b", gauge), value?.toFixed(0) ?? "–");
  write(find("small", gauge), least && value != null ? ` ${value < least ? "<" : "≥"} ${least.toFixed(0)}` : "");
  find("i", gauge).style.width = `${100 * Math.min(1, (value ?? 0) / most)}%`;
  find("u", gauge).style.left = `${(100 * least) / most}%`;
}

export function showReadings(readings) {
  const labels = readings.map((reading) => reading.label);
  fill(find("#readings"), labels, (label) =>
    make("div", {}, make("dt", {}, label), make("dd", {}, make("b"), make("small"))),
  );
  readings.forEach(({ value, unit, level }, place) => {
    const cell = find("#readings").children[place];
    cell.dataset.level = level;
    write(find("b", cell), value);
    write(find("small", cell), unit);
  });
}
