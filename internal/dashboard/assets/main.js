// The page is a list of panels. To add one, give it a section in index.html, a module, and a place in this list. A panel has:
//
//   show(state, data)  draws it. state is the reply of /api/state, and data that of the panel's route.
//   route              optional: where to ask for data.
//   lose()             optional: takes back whatever the panel says of the present, when the node does not answer.

import { documents } from "./documents.js";
import { $ } from "./dom.js";
import { downloads } from "./downloads.js";
import { header } from "./header.js";
import { key } from "./key.js";
import { links } from "./links.js";
import { members } from "./members.js";
import { misses } from "./misses.js";
import { ask } from "./node.js";
import { recent } from "./recent.js";
import { shards } from "./shards.js";
import { traffic } from "./traffic.js";
import { tunnels } from "./tunnels.js";

const panels = [header, key, members, links, downloads, tunnels, traffic, misses, documents, recent, shards];

// state is null while the node does not answer. waiting has the panels whose routes have yet to.
let state = null;
const waiting = new Set();

// refreshPanel is not awaited, so that a slow or failing panel holds up no other.
async function refreshPanel(panel) {
  if (!panel.route) return panel.show(state);
  if (waiting.has(panel)) return;
  waiting.add(panel);
  const data = await ask(panel.route).catch(() => null);
  waiting.delete(panel);
  if (data && state) panel.show(state, data);
  else panel.lose?.();
}

async function refresh() {
  state = await ask(`/api/state?range=${$("range").value}`, { signal: AbortSignal.timeout(5000) }).catch(() => null);
  document.body.classList.toggle("lost", !state);
  for (const panel of panels) {
    if (state) refreshPanel(panel);
    else panel.lose?.();
  }
}

$("range").onchange = refresh;
for (;;) {
  if (!document.hidden) await refresh(); // A page that nobody sees asks nothing, and so its node asks no member.
  await new Promise(resolve => setTimeout(resolve, 1000));
}
