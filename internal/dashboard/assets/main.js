import { refreshDocuments } from "./documents.js";
import { $, element, fill } from "./dom.js";
import { showKey } from "./key.js";
import { showMembers } from "./members.js";
import { ask } from "./node.js";
import { showTraffic } from "./traffic.js";

const warn = warnings => fill($("warnings"), ...warnings.map(text => element("p", "warning", text)));

async function refresh() {
  try {
    const state = await ask(`/api/state?range=${$("range").value}`);
    document.title = `dcc on ${state.name}`;
    fill($("name"), `on ${state.name}`);
    warn(state.warnings.map(text => `Warning: ${text}.`));
    showKey(state);
    showTraffic(state);
    showMembers(state);
    await refreshDocuments(state);
  } catch {
    fill($("health"), element("span", "bad", "This node does not answer"));
    warn(["What follows is out of date. Start the node with dcc up, and this page goes on by itself."]);
  }
}

$("range").onchange = refresh;
do {
  if (!document.hidden) await refresh();
} while (await new Promise(resolve => setTimeout(resolve, 1000, true)));
