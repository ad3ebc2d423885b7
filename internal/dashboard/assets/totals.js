import { $, count, element, fill, percent, size, small } from "./dom.js";
import { byteRatioNote, hitRatio, hits, legend, requestRatioNote, sources } from "./sources.js";

// Each figure has a title, a value and a note.
const figures = [
  ["Hit ratio by bytes", totals => percent(hitRatio(totals, "bytes")), byteRatioNote],
  ["Hit ratio by requests", totals => percent(hitRatio(totals, "requests")), requestRatioNote],
  ["Bytes saved", totals => size(hits(totals, "bytes")), totals => `${size(totals.peer.bytes)} of it came from peers`],
  ["Disk used", totals => size(totals.disk_bytes), totals => `of ${size(totals.disk_limit)}`],
];

const figure = (title, ...content) => element("div", "", element("dt", "", title), element("dd", "", ...content));

function segment(source, bytes) {
  const e = element("span", source);
  e.style.flexGrow = bytes;
  return e;
}

export function showTotals({ members, totals, counted }) {
  const unknown = members.filter(m => m.alive).length - counted;
  const which = counted === 1 ? "1 member, since it started." : `${counted} members, each since it started.`;
  fill($("counted"), `Counts of ${which}`, unknown ? ` ${count(unknown, "other member")} ${unknown === 1 ? "is" : "are"} up with unknown counts.` : "");
  fill($("totals"), ...figures.map(([title, value, note]) => figure(title, value(totals), small(note(totals)))));
  fill($("cluster-bar"), ...sources.map(source => segment(source, totals[source].bytes)));
  fill($("cluster-sources"), ...legend(totals));
}

export function loseTotals() {
  fill($("totals"), ...figures.map(([title]) => figure(title, "–", small("unknown"))));
  for (const id of ["counted", "cluster-bar", "cluster-sources"]) fill($(id));
}
