// The Pis' health, and the controls that command them. Every control shows what the rig reports, not what was asked.

import { fill, find, make, write } from "./dom.js";
import { order } from "./link.js";

const form = find("#capture");
const record = find("#record");
const edited = new Set(); // fields that the operator has typed in, and not yet sent

form.oninput = (event) => edited.add(event.target.name);

form.onsubmit = async (event) => {
  event.preventDefault();
  const typed = (name, factor = 1) => (edited.has(name) ? form.elements[name].valueAsNumber * factor : undefined);
  const exposure_us = typed("exposure_ms", 1000);
  const change = { rate_hz: typed("rate_hz"), exposure_us: exposure_us && Math.round(exposure_us), gain: typed("gain") };
  await order("POST", "rig", change);
  edited.clear();
  document.activeElement.blur();
};

record.onclick = () => order("POST", "rig", { recording: record.dataset.recording !== "true" });

export function showRig(agents, capture) {
  find("#rig").hidden = record.hidden = !agents;
  if (!agents) return;
  fill(find("#agents"), agents.flatMap(rowsOf), (cells) => make("tr", {}, ...cells.map(cell)));

  for (const control of [record, ...form.elements]) control.disabled = !capture;
  record.dataset.recording = Boolean(capture?.recording);
  write(record, capture?.recording ? "Stop" : "Start");
  if (!capture) return;
  const reported = { rate_hz: capture.rate_hz, exposure_ms: capture.exposure_us / 1000, gain: capture.gain };
  for (const [name, value] of Object.entries(reported)) {
    const field = form.elements[name];
    if (!edited.has(name) && field !== document.activeElement) field.value = Number(value.toFixed(2));
  }
}

function rowsOf({ name, link, skew, storage, temperature, warnings }) {
  const notes = warnings.map((words) => [{ words: `${name}: ${words}`, level: "warn", across: 5 }]);
  return [[{ words: name, heading: true }, link, skew, storage, temperature], ...notes];
}

function cell({ words, level = "ok", heading, across }) {
  const element = make(heading ? "th" : "td", across ? { colSpan: across } : {}, words);
  element.dataset.level = level;
  return element;
}
