import { $, cell, fill, row, size, small } from "./dom.js";
import { sourceNames } from "./sources.js";

const requestRow = r => row(
  cell("", new Date(r.ended).toLocaleTimeString()),
  cell(`swatch ${r.source}`, sourceNames[r.source] ?? "dcc"),
  cell("number", r.status || "–"),
  cell("url", r.method === "GET" ? r.url : `${r.method} ${r.url}`, small(r.refusal && `Not stored, because ${r.refusal}.`)),
  cell("number", size(r.bytes)));

export const recent = {
  show(state) {
    fill($("recent"), ...state.recent.map(requestRow));
    if (state.locked) fill($("recent-note"), "The list of requests needs the key.");
    else fill($("recent-note"), state.recent.length ? "" : "There have been none.");
  },
};
