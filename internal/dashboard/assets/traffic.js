import { $, cell, count, element, fill, row, size } from "./dom.js";

// In the order of a period's counts. The tunnels come next.
const sources = ["local", "peer", "site", "origin"], origin = 3, tunnel = 4;
const sum = numbers => numbers.reduce((a, b) => a + b, 0);

function shape(tag, attributes, ...children) {
  const e = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) e.setAttribute(name, value);
  e.append(...children);
  return e;
}

// chart stacks a bar for each period. words says a value, and top is the value of a full bar.
function chart(svg, state, bars, top, words) {
  const left = 56, width = 480, height = 110, above = 8, step = width / bars.length;
  const time = i => new Date((Math.floor(state.now / state.step) - bars.length + 1 + i) * state.step * 1000)
    .toLocaleTimeString([], { hour: "2-digit", minute: "2-digit" });
  const shapes = [0, 0.5, 1].flatMap(part => {
    const y = above + height * (1 - part);
    return [shape("line", { x1: left, x2: left + width, y1: y, y2: y }), shape("text", { x: left - 6, y: y + 4, "text-anchor": "end" }, words(top * part))];
  });
  for (const [part, anchor] of [[0, "start"], [0.5, "middle"], [1, "end"]]) {
    shapes.push(shape("text", { x: left + width * part, y: above + height + 16, "text-anchor": anchor }, part === 1 ? "now" : time(bars.length * part)));
  }
  bars.forEach((values, i) => {
    let y = above + height;
    values.forEach((value, source) => {
      const h = height * value / top;
      if (h > 0) {
        shapes.push(shape("rect", { class: sources[source], x: left + i * step, y: y -= h, width: step - 0.6, height: h },
          shape("title", {}, `${time(i)}, ${sources[source]}: ${words(value)}`)));
      }
    });
  });
  svg.setAttribute("viewBox", `0 0 ${left + width} ${above + height + 20}`);
  fill(svg, ...shapes);
}

export function showTraffic(state) {
  const of = field => state.series.map(period => sources.map((_, source) => period[source][field]));
  const totals = bars => sources.map((_, source) => sum(bars.map(values => values[source])));
  const [requests, bytes] = [of("requests"), of("bytes")], [allRequests, allBytes] = [totals(requests), totals(bytes)];
  const n = sum(allRequests), ratio = n ? `${(100 * (n - allRequests[origin]) / n).toFixed(1)}%` : "–", saved = size(sum(allBytes) - allBytes[origin]);
  fill($("ratio"), ratio);
  fill($("saved"), saved);
  fill($("requests"), n.toLocaleString("en"));
  fill($("stored"), size(state.store.bytes), element("small", "", ` of ${size(state.store.limit)}`));
  chart($("share"), state, requests.map(values => values.map(v => 100 * v / (sum(values) || 1))), 100, v => `${Math.round(v)}%`);
  chart($("volume"), state, bytes, 2 ** Math.ceil(Math.log2(Math.max(1024, ...bytes.map(sum)))), size);
  $("share").setAttribute("aria-label", `Hit ratio over time, ${ratio} in all`);
  $("volume").setAttribute("aria-label", `Bytes over time, ${saved} saved in all`);
  fill($("sources"), ...sources.map((name, i) =>
    element("li", `swatch ${name}`, `${name} `, element("small", "", `${count(allRequests[i], "request")}, ${size(allBytes[i])}`))));

  const tunnels = sum(state.series.map(period => period[tunnel].requests));
  $("tunnelled").hidden = !tunnels;
  fill($("tunnelled"), `Not counted: ${count(tunnels, "HTTPS tunnel")}, which passed unread. To cache a host's HTTPS, start dcc with `,
    element("code", "", "--intercept HOST"), " or ", element("code", "", "--preset packages"), ".");

  $("start").hidden = Object.values(state.traffic).some(source => source.requests > 0);
  fill($("proxy"), `http://${state.listen}`);
  fill($("recent"), ...state.recent.map(r => row(
    cell("", new Date(r.ended).toLocaleTimeString()), cell(`swatch ${r.source}`, r.source === "none" ? "dcc" : r.source), cell("number", r.status || "–"),
    cell("url", r.method === "GET" ? r.url : `${r.method} ${r.url}`, element("small", "", r.refusal && `Not stored, because ${r.refusal}.`)),
    cell("number", size(r.bytes)))));
}
