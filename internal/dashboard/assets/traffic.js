import { chart } from "./chart.js";
import { $, fill, percent, size, small, sum } from "./dom.js";
import { byteRatioNote, hitRatio, hits, legend, requestRatioNote, sources } from "./sources.js";

// countsOf adds up the periods of a series.
function countsOf(series) {
  const all = (i, field) => sum(series.map(period => period[i][field]));
  return Object.fromEntries(sources.map((source, i) => [source, { requests: all(i, "requests"), bytes: all(i, "bytes") }]));
}

function showCharts(state) {
  const bars = field => state.series.map(period => sources.map((_, i) => period[i][field]));
  const shares = bars("requests").map(values => values.map(value => 100 * value / (sum(values) || 1))), bytes = bars("bytes");
  chart($("share"), state, shares, 100, value => `${Math.round(value)}%`);
  chart($("volume"), state, bytes, 2 ** Math.ceil(Math.log2(Math.max(1024, ...bytes.map(sum)))), size);
}

export const traffic = {
  show(state) {
    const counts = countsOf(state.series), ratio = percent(hitRatio(counts, "requests")), saved = size(hits(counts, "bytes"));
    fill($("byte-ratio"), percent(hitRatio(counts, "bytes")));
    fill($("tunnelled"), byteRatioNote(counts));
    fill($("ratio"), ratio);
    fill($("requests"), requestRatioNote(counts));
    fill($("saved"), saved, small(`${size(counts.peer.bytes)} of it came from peers`));
    fill($("stored"), size(state.store.bytes), small(`of ${size(state.store.limit)}`));
    showCharts(state);
    $("share").setAttribute("aria-label", `Requests by source over time. The hit ratio is ${ratio}.`);
    $("volume").setAttribute("aria-label", `Bytes by source over time. ${saved} were saved.`);
    fill($("sources"), ...legend(counts));
  },
};
