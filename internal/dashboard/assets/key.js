import { $, fill } from "./dom.js";
import { hasKey, keepKey } from "./node.js";

// The link has the key in its fragment, which no request carries.
function takeKeyFromLink() {
  if (location.hash.startsWith("#key=")) {
    keepKey(location.hash);
    history.replaceState(null, "", "/");
  }
}

export const key = {
  show(state) {
    const hadFocus = $("unlock").contains(document.activeElement);
    $("unlock").hidden = !state.locked;
    document.body.classList.toggle("locked", state.locked);
    if (hadFocus && !state.locked) $("member-order").focus(); // It is the next control.
    fill($("refused"), state.locked && hasKey() ? "The key that this tab has is not the node's. A node makes a new one at each start." : "");
  },
};

takeKeyFromLink();
addEventListener("hashchange", takeKeyFromLink);
$("unlock").onsubmit = event => {
  event.preventDefault();
  keepKey($("key").value);
  $("key").value = "";
};
