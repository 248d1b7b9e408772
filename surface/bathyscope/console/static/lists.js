// Pieces, gaps, markers and the log, beside the map. A piece, a gap or a marker is a button that leads to it.

import { fill, find, make, toast, write } from "./dom.js";
import * as format from "./format.js";
import { order } from "./link.js";

const GAPS_LISTED = 8;

export function showPieces({ pieces, segment: shown }, map) {
  find("#pieces").hidden = pieces.length < 2;
  const list = find("#pieces ul");
  fill(
    list,
    pieces.map((piece) => piece.segment),
    (segment) => make("li", {}, make("button", { onclick: () => map.choose(segment) })),
  );
  pieces.forEach(({ segment, done }, place) => {
    const button = find("button", list.children[place]);
    write(button, segment ? `Piece ${segment}, not joined: ${done}` : `Main map: ${done} done`);
    button.setAttribute("aria-pressed", segment === shown);
  });
}

export function showGaps({ gaps, gap_count }, map) {
  const labels = gaps.slice(0, GAPS_LISTED).map((gap) => gap.label);
  if (gap_count > GAPS_LISTED) labels.push(`and ${gap_count - GAPS_LISTED} smaller`);
  fill(find("#gaps"), labels, (label, place) => {
    const onclick = () => map.lookAt(map.chart.gaps[place].xy);
    return make("li", {}, place < GAPS_LISTED ? make("button", { onclick }, label) : label);
  });
}

export function showMarkers({ markers }, map, edited) {
  fill(
    find("#markers"),
    markers.map(({ id, name, xy, note }) => [id, note ? `${name} (${note})` : name, !xy]),
    ([id, name, unplaced]) => {
      const look = () => map.lookAt(map.chart.markers.find((marker) => marker.id === id).xy);
      const remove = () => confirm(`Remove the marker "${name}"?`) && order("DELETE", `markers/${id}`).then(edited);
      const cross = make("button", { onclick: remove }, "×");
      cross.setAttribute("aria-label", `Remove ${name}`);
      return make("li", {}, make("button", { onclick: look, disabled: unplaced }, name), map.now.live ? cross : "");
    },
  );
}

let latestNotice; // undefined until the first log, whose notices are not news

export function showLog(log, live) {
  fill(find("#log"), log, ({ t_s, words }) =>
    make("li", {}, make("time", {}, format.clock(t_s)), make("span", {}, words)),
  );
  const notice = log.find((entry) => entry.notice) ?? null;
  if (live && notice && latestNotice !== undefined && notice.t_s !== latestNotice?.t_s) toast(notice.words);
  latestNotice = notice;
}
