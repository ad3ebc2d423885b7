import { $, cell, count, element, fill, row, size } from "./dom.js";
import { ask } from "./node.js";

async function purge(url) {
  const say = (className, text) => fill($("outcome"), element("span", className, text));
  try {
    const { heard, later } = await ask("/api/purge", { method: "POST", body: JSON.stringify({ url }) });
    say("good", `Purged ${url} at ${heard.join(", ")}.` + (later.length ? ` Will hear of it when back: ${later.join(", ")}.` : ""));
    $("outcome").focus(); // the button is about to go
    await showDocuments();
  } catch (error) {
    say("bad", `Not purged: ${error.message}.`);
  }
}

const heldSize = d => d.partly_held ? `${size(d.held_bytes)} of ${size(d.bytes)}` : size(d.bytes);

function documentRow(d) {
  const button = element("button", "", "Purge");
  button.value = d.url;
  button.setAttribute("aria-label", `Purge ${d.url}`);
  return row(cell("url", d.url, element("small", "", `${d.partly_held ? "Partly stored" : "Stored"}, because ${d.why}.`, d.rules && ` Rule: ${d.rules}.`)),
    cell("number", d.bytes < 0 ? "arriving" : heldSize(d)), cell(d.fresh ? "good" : "", d.fresh ? "fresh" : "to validate"), cell("", button));
}

let latest = 0, restUntil = 0;

async function showDocuments() {
  const search = $("search").value, mine = ++latest, started = performance.now();
  const listing = await ask(`/api/documents?${new URLSearchParams({ search, sort: $("sort").value })}`);
  restUntil = performance.now() + 30 * (performance.now() - started);
  if (mine !== latest) return;
  fill($("documents"), ...listing.documents.map(documentRow));
  const shown = listing.documents.length < listing.matches ? `The first ${listing.documents.length} of ` : "";
  const none = search ? "Nothing here matches. " : "Nothing is stored on this node yet. ";
  fill($("matches"), listing.matches ? `${shown}${count(listing.matches, "document")}, ${heldSize(listing)}. ` : none,
    ...listing.partial ? ["Only a part of this large cache was searched: ", element("code", "", "dcc ls"), " searches all."]
      : [element("code", "", "dcc explain URL"), " says which nodes hold a URL, or why none does."]);
}

// refreshDocuments rests for longer, the longer the node took to list them.
export async function refreshDocuments(state) {
  if (state.locked) {
    restUntil = 0;
    fill($("documents"));
    fill($("matches"), `${size(state.store.bytes)} are stored. The list of documents needs the key.`);
  } else if (performance.now() > restUntil) {
    await showDocuments();
  }
}

let typing;
$("search").oninput = $("sort").onchange = () => {
  clearTimeout(typing);
  typing = setTimeout(() => showDocuments().catch(() => {}), 150); // the next refresh reports a node that is away
};
$("documents").onclick = event => event.target.matches("button") && purge(event.target.value);
addEventListener("keydown", event => {
  if (event.key === "/" && !event.target.matches("input")) {
    event.preventDefault();
    $("search").focus();
  }
});
