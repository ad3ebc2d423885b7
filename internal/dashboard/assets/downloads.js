import { $, count, element, fill, keyed, meter, size, small } from "./dom.js";

// samples has each download's bytes at the last few refreshes, by its ID.
let samples = new Map();

function speed(d) {
  const own = samples.get(d.id), first = own[0], last = own.at(-1);
  return last.at > first.at ? `${size(Math.max(0, last.bytes - first.bytes) * 1000 / (last.at - first.at))}/s` : "";
}

function whence(d) {
  const from = [
    d.origin && element("span", "swatch origin", "origin"),
    d.site && element("span", "swatch site", "a linked site"),
    ...d.peers.map(name => element("span", "swatch peer", name)),
  ].filter(Boolean);
  return from.length ? ["from ", ...from.flatMap(source => [source, " "])] : ["waiting for its source "];
}

function item(d, locked) {
  const known = d.size >= 0, unnamed = locked ? "Its URL needs the key" : "For a client on another machine";
  const progress = known ? `${Math.floor(100 * d.bytes / d.size)}%, ${size(d.bytes)} of ${size(d.size)}` : `${size(d.bytes)} so far`;
  return keyed(d.id, element("li", "",
    element("div", d.url ? "url" : "faint", d.url || unnamed),
    known ? meter(d.bytes / d.size) : "",
    element("div", "line", small(...whence(d), d.requests > 1 ? `for ${d.requests} requests` : ""), small([progress, speed(d)].filter(Boolean).join(", ")))));
}

export const downloads = {
  route: "/api/downloads",
  show(_, data) {
    const at = performance.now(), more = data.count - data.downloads.length;
    samples = new Map(data.downloads.map(d => [d.id, [...samples.get(d.id)?.slice(-4) ?? [], { at, bytes: d.bytes }]]));
    fill($("downloads"), ...data.downloads.map(d => item(d, data.locked)));
    fill($("downloads-note"), data.count ? "" : "Nothing is being downloaded.", more ? `And ${count(more, "other download")}.` : "");
  },
  lose() {
    fill($("downloads"));
    fill($("downloads-note"), "Unknown, since the node does not answer.");
  },
};
