import { $, code, count, element, fill, keyed, size, small } from "./dom.js";

function hostName({ host, port }) {
  if (port === "443") return host;
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
}

function command(h) {
  const button = element("button", "", "Copy");
  button.setAttribute("aria-label", `Copy the command for ${hostName(h)}`);
  return element("div", "command", code(h.command), button);
}

function item(h) {
  const tunnels = count(h.tunnels, "tunnel") + (h.open ? `, ${h.open} open` : "");
  return keyed(hostName(h), element("li", "",
    element("div", "line", element("span", "url", hostName(h)), element("span", "number", small(`${tunnels}, `), size(h.bytes))),
    h.note ? element("div", "", small(h.note)) : "",
    h.command ? command(h) : ""));
}

function subject({ host, client, hidden }) {
  if (hidden) return "A host or a client";
  return client ? `${client} at ${host || "every host"}` : host;
}

function bypass(b) {
  return element("li", "",
    element("div", "line", element("span", "url", subject(b))),
    element("div", "", small(`Tunnelled until ${new Date(b.until).toLocaleString()}, because ${b.reason}.`)));
}

function note({ hosts, all, others, locked }) {
  if (!all.requests) return ["Nothing has been tunnelled. HTTPS passes unread and uncached, unless dcc intercepts its host."];
  const passed = `Since the start, ${size(all.bytes)} passed unread and uncached, in ${count(all.requests, "tunnel")}. `;
  if (locked) return [passed, "The hosts' names need the key."];
  const rest = others.requests ? `${size(others.bytes)} of that is not in the list. ` : "";
  if (!hosts.some(h => h.command)) return [passed, rest];
  return [passed, rest, "Run a host's command to have dcc decrypt and cache its HTTPS. Programs then need dcc's CA, which ", code("dcc setup"), " gives them."];
}

export const tunnels = {
  route: "/api/tunnels",
  show(_, data) {
    fill($("tunnels"), ...data.hosts.map(item));
    fill($("bypasses"), ...data.bypasses.map(bypass));
    $("bypasses").hidden = !data.bypasses.length;
    $("bypasses-title").hidden = !data.bypasses.length;
    fill($("tunnels-note"), ...note(data));
  },
};

$("tunnels").onclick = async event => {
  if (!event.target.matches("button")) return;
  const text = event.target.previousSibling;
  try {
    await navigator.clipboard.writeText(text.textContent);
    fill($("copied"), "The command is copied.");
  } catch { // The browser has not allowed it.
    getSelection().selectAllChildren(text);
    fill($("copied"), "The command is selected, for you to copy.");
  }
  setTimeout(() => fill($("copied")), 5000);
};
