// Where replies come from, and what counts as a hit. Counts have {requests, bytes} under each source's name.

import { count, element, size, small, sum } from "./dom.js";

// These are in the order of a period's counts in the state's series.
export const sources = ["local", "peer", "site", "origin", "tunnel"];
export const sourceNames = { local: "own cache", peer: "peers", site: "linked sites", origin: "origin", tunnel: "tunnelled" };
const hitSources = ["local", "peer", "site"];

export const total = (counts, field) => sum(sources.map(source => counts[source][field]));
export const hits = (counts, field) => sum(hitSources.map(source => counts[source][field]));

// hitRatio counts what was tunnelled as missed. It is NaN if there was no traffic.
export const hitRatio = (counts, field) => hits(counts, field) / total(counts, field);

export function byteRatioNote(counts) {
  return `of ${size(total(counts, "bytes"))}` + (counts.tunnel.bytes ? `, including ${size(counts.tunnel.bytes)} tunnelled` : "");
}

export function requestRatioNote(counts) {
  return `of ${count(total(counts, "requests"), "request")}` + (counts.tunnel.requests ? `, including ${count(counts.tunnel.requests, "tunnel")}` : "");
}

// legend leaves linked sites out where none has been used.
export const legend = counts => sources.filter(source => source !== "site" || counts.site.requests).map(source =>
  element("li", `swatch ${source}`, `${sourceNames[source]} `,
    small(`${size(counts[source].bytes)}, ${count(counts[source].requests, source === "tunnel" ? "tunnel" : "request")}`)));
