import { $, code, count, element, fill } from "./dom.js";

const warning = (...text) => element("p", "warning", ...text);

export const header = {
  show(state) {
    document.title = `dcc on ${state.name}`;
    fill($("name"), `on ${state.name}`);
    fill($("health"), `${state.members.filter(m => m.alive).length} of ${count(state.members.length, "member")} up`);
    fill($("warnings"), ...state.warnings.map(text => warning(`Warning: ${text}.`)));
    $("start").hidden = Object.values(state.traffic).some(source => source.requests > 0);
    fill($("proxy"), `http://${state.listen}`);
  },
  lose() {
    fill($("health"), element("span", "bad", "This node does not answer"));
    fill($("warnings"), warning("This page has lost its node, so it cannot tell which members are up, and its figures are out of date. Start the node with ",
      code("dcc up"), ", and the page goes on by itself."));
    $("start").hidden = $("unlock").hidden = true;
  },
};
