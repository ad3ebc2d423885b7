import { $, fill } from "./dom.js";
import { hasKey, keepKey } from "./node.js";

// The link has the key in its fragment, which no request carries.
function takeKeyFromLink() {
  if (location.hash.startsWith("#key=")) {
    keepKey(location.hash);
    history.replaceState(null, "", "/");
  }
}

export function showKey(state) {
  $("unlock").hidden = !state.locked;
  fill($("refused"), state.locked && hasKey() ? "The key that this tab has is not the node's. A node makes a new one at each start." : "");
}

takeKeyFromLink();
addEventListener("hashchange", takeKeyFromLink);
$("unlock").onsubmit = event => {
  event.preventDefault();
  keepKey($("key").value);
  $("key").value = "";
};
