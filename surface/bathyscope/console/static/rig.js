// The Pis' health, and the controls that command them. Every control shows what the rig reports, not what was asked.

import { fill, find, make, write } from "./dom.js";
import { order } from "./link.js";

const FACTORS = { rate_hz: 1, exposure_us: 1000, gain: 1 }; // the operator types exposure in milliseconds

const form = find("#capture");
const record = find("#record");
const edited = new Set(); // fields that the operator has typed in, and not yet sent

form.oninput = (event) => edited.add(event.target.name);
form.onkeydown = (event) => void (event.key === "Escape" && showReported());

form.onsubmit = async (event) => {
  event.preventDefault();
  const change = Object.fromEntries(
    [...edited].map((name) => [name, form.elements[name].valueAsNumber * FACTORS[name]]),
  );
  change.exposure_us &&= Math.round(change.exposure_us);
  await order("POST", "rig", change);
  showReported();
};

function showReported() {
  edited.clear();
  document.activeElement.blur();
}

record.onclick = () => order("POST", "rig", { recording: record.dataset.recording !== "true" });

export function showRig({ agents, capture, limits }) {
  find("#rig").hidden = record.hidden = !agents;
  if (!agents) return;
  fill(find("#agents"), agents.flatMap(rowsOf), (cells) => make("tr", {}, ...cells.map(cell)));

  for (const control of [record, ...form.elements]) control.disabled = !capture;
  record.dataset.recording = Boolean(capture?.recording);
  write(record, capture?.recording ? "Stop" : "Start");
  if (!capture) return;
  for (const [name, factor] of Object.entries(FACTORS)) {
    const field = form.elements[name];
    field.classList.toggle("edited", edited.has(name));
    if (edited.has(name) || field === document.activeElement) continue;
    const { low, high } = limits[name];
    Object.assign(field, { min: low / factor, max: high / factor, value: Number((capture[name] / factor).toFixed(2)) });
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
