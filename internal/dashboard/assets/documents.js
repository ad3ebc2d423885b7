import { $, cell, code, count, element, fill, row, size, small } from "./dom.js";
import { ask } from "./node.js";

async function purge(url) {
  const say = (className, text) => fill($("outcome"), element("span", className, text));
  try {
    const { heard, later } = await ask("/api/purge", { method: "POST", body: JSON.stringify({ url }) });
    say("good", `Purged ${url} at ${heard.join(", ")}.` + (later.length ? ` Will hear of it when back: ${later.join(", ")}.` : ""));
    $("outcome").focus(); // the button is about to go
    listDocuments();
  } catch (error) {
    say("bad", `Not purged: ${error.message}.`);
  }
}

const heldSize = d => d.partly_held ? `${size(d.held_bytes)} of ${size(d.bytes)}` : size(d.bytes);

function documentRow(d) {
  const button = element("button", "", "Purge");
  button.value = d.url;
  button.setAttribute("aria-label", `Purge ${d.url}`);
  return row(cell("url", d.url, small(`${d.partly_held ? "Partly stored" : "Stored"}, because ${d.why}.`, d.rules && ` Rule: ${d.rules}.`)),
    cell("number", d.bytes < 0 ? "arriving" : heldSize(d)), cell(d.fresh ? "good" : "", d.fresh ? "fresh" : "to validate"), cell("action", button));
}

function showListing(listing, search) {
  fill($("documents"), ...listing.documents.map(documentRow));
  const shown = listing.documents.length < listing.matches ? `The first ${listing.documents.length} of ` : "";
  const none = search ? "Nothing here matches. " : "Nothing is stored on this node yet. ";
  const partial = ["Only a part of this large cache was searched: ", code("dcc ls"), " searches all."];
  fill($("matches"), listing.matches ? `${shown}${count(listing.matches, "document")}, ${heldSize(listing)}. ` : none,
    ...listing.partial ? partial : [code("dcc explain URL"), " says which nodes hold a URL, or why none does."]);
}

// latest numbers the requests for the list, of which only the last is shown. The next is not due before restUntil.
let latest = 0, restUntil = 0;

// listDocuments rests for longer, the longer the node took to list them.
async function listDocuments() {
  const search = $("search").value, mine = ++latest, started = performance.now();
  restUntil = Infinity;
  const listing = await ask(`/api/documents?${new URLSearchParams({ search, sort: $("sort").value })}`).catch(() => null);
  if (mine !== latest) return;
  restUntil = listing ? performance.now() + 30 * (performance.now() - started) : 0;
  if (listing && !listing.locked) showListing(listing, search);
}

// This panel has no route, because typing and purging also refresh it.
export const documents = {
  show(state) {
    if (state.locked) {
      restUntil = 0;
      fill($("documents"));
      fill($("outcome"));
      fill($("matches"), "The list of documents needs the key.");
    } else if (performance.now() > restUntil) {
      listDocuments();
    }
  },
};

let typing;
$("search").oninput = $("sort").onchange = () => {
  clearTimeout(typing);
  typing = setTimeout(listDocuments, 150);
};
$("documents").onclick = event => event.target.matches("button") && purge(event.target.value);
addEventListener("keydown", event => {
  if (event.key === "/" && !event.target.matches("input")) {
    event.preventDefault();
    $(document.body.classList.contains("locked") ? "key" : "search").focus();
  }
});
