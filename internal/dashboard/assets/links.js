import { $, cell, fill, row } from "./dom.js";

export const links = {
  show(state) {
    $("sites").hidden = !state.links.length;
    fill($("links"), ...state.links.map(l => row(cell("", l.name), cell(l.state === "connected" ? "good" : "bad", l.state), cell("number", l.hits))));
  },
  lose() {
    $("sites").hidden = true;
  },
};
