// The console. The program holds all the state; the page asks for the instruments often, and for the map less often.

import { find } from "./dom.js";
import * as format from "./format.js";
import { showAlarm, showGuidance, showTracking, showVerdict } from "./headline.js";
import { showCameras, showReadings } from "./instruments.js";
import { Poll, ask } from "./link.js";
import { showGaps, showLog, showMarkers, showPieces } from "./lists.js";
import { SurveyMap } from "./map.js";
import { Photographs } from "./photographs.js";
import { showRig } from "./rig.js";
import { Timeline } from "./timeline.js";
import { Tools } from "./tools.js";

const CUT_OFF_S = 3;
const OLD_CHART_S = 10;

const [nowPoll, chartPoll] = [new Poll(180), new Poll(500)];
const refreshChart = () => chartPoll.hurry();
const refreshAll = () => (nowPoll.hurry(), chartPoll.hurry());
const map = new SurveyMap(refreshChart);
const timeline = new Timeline(refreshAll);
map.tools = new Tools(map, new Photographs(map, timeline), refreshChart);

async function updateNow() {
  const now = await ask("now", { at: timeline.at });
  if (!map.now) await begin(now);
  else if (now.dive !== map.now.dive) return location.reload(); // another program now answers at this address
  const moved = JSON.stringify([now.rig, now.guidance]) !== JSON.stringify([map.now?.rig, map.now?.guidance]);
  map.now = now;
  if (moved) map.redraw();
  showTracking(now.tracking);
  showGuidance(now.guidance);
  showCameras(now.cameras, now.thresholds);
  showReadings(now.readings);
  showRig(now);
  showLog(now.log, now.live);
}

async function begin({ dive, live }) {
  if (!live) {
    await timeline.load();
    nowPoll.pauseMs = chartPoll.pauseMs = 1000; // only another tab can change a finished dive
  }
  find("[data-tool=marker]").hidden = !live;
  map.keepViewOf(dive);
  chartPoll.run(updateChart);
}

async function updateChart() {
  const at = timeline.at;
  const chart = await ask("chart", { at, ...map.wanted });
  const unchanged = JSON.stringify(chart) === JSON.stringify(map.chart);
  if (!map.chart) chartPoll.hurry(); // only now is it known where to look
  map.show(chart);
  map.track.update(chart.track);
  showPieces(chart, map);
  showGaps(chart, map);
  showMarkers(chart, map, refreshChart);
  showStanding();
  await map.tiles.update(chart.tiles, { at, segment: chart.segment }, () => map.redraw());
  if (!unchanged) map.redraw();
}

/** The answer and the alarm. It has its own timer, because it must also speak when nothing arrives. */
function showStanding() {
  const cutOff = nowPoll.silenceS > CUT_OFF_S;
  const live = map.now?.live ?? true;
  document.body.classList.toggle("cut-off", cutOff);
  const detail = `Bathyscope has not answered for ${format.clock(nowPoll.silenceS)}. All that you see is old. Has it stopped?`;
  showAlarm(cutOff ? { words: "Console cut off", detail } : map.now?.alarm);
  if (cutOff || (live && chartPoll.silenceS > OLD_CHART_S)) {
    showVerdict({ answer: "unknown", grounds: "The map is not being updated" }, live);
  } else if (map.chart) {
    showVerdict(map.chart.verdict, live);
  }
}

nowPoll.run(updateNow);
setInterval(showStanding, 250);
document.addEventListener("visibilitychange", refreshAll);
