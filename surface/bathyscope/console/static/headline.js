// What must be seen from across the deck: the answer, the tracking state, the instruction, and any alarm.

import { find, write } from "./dom.js";

const ANSWERS = {
  live: { yes: "Yes", no: "Not yet", open: "Your call", unknown: "Unknown" },
  finished: { yes: "Yes", no: "No", open: "Your call", unknown: "Unknown" },
};

const ARROW = "M0 9V-9M-7-2 0-9 7-2";
const TICK = "M-9 0-3 6 9-6";
const SIGNS = {
  carry_on: TICK,
  done: TICK,
  slow_down: "M-5-8V8M5-8V8",
  closer: "M0-9V3M-6-3 0 3 6-3M-9 9H9",
  back_off: "M0 3V-9M-6-3 0-9 6-3M-9 9H9",
  check_focus: "M-9-4V-9H-4M4-9H9V-4M9 4V9H4M-4 9H-9V4M-1 0H1",
  return: "M-3-9-8-4-3 1M-8-4H2A6 6 0 0 1 2 8H-4",
  gap: "M-8-8H8V8H-8Z",
};
const LEVELS = { carry_on: "none", done: "none", return: "bad" };

export function showVerdict({ answer, grounds, share }, live) {
  find("#verdict").dataset.answer = answer;
  write(find("#question"), live ? "Can we come up?" : "Is the site covered?");
  write(find("#answer"), ANSWERS[live ? "live" : "finished"][answer]);
  write(find("#grounds"), grounds);
  find("#share").hidden = share == null;
  find("#share i").style.width = `${100 * share}%`;
}

export function showTracking({ words, detail, level }) {
  find("#tracking").dataset.level = level;
  write(find("#state"), words);
  write(find("#reason"), detail);
  find("#reason").title = detail;
}

export function showGuidance(guidance) {
  const box = find("#guidance");
  box.hidden = !guidance;
  if (!guidance) return;
  const { instruction, words, detail, bearing_deg } = guidance;
  box.dataset.level = LEVELS[instruction] ?? "warn";
  write(find("strong", box), words);
  write(find("span", box), detail);
  find("path", box).setAttribute("d", bearing_deg === null ? SIGNS[instruction] : ARROW);
  find("svg", box).style.rotate = `${bearing_deg ?? 0}deg`;
}

export function showAlarm(alarm) {
  find("#alarm").hidden = !alarm;
  find("#alarm").dataset.level = alarm?.level ?? "bad";
  write(find("#alarm strong"), alarm?.words ?? "");
  write(find("#alarm span"), alarm?.detail ?? "");
  document.title = alarm ? `${alarm.words} · Bathyscope` : "Bathyscope";
}
