import { fill } from "./dom.js";
import { sourceNames, sources } from "./sources.js";

function shape(tag, attributes, ...children) {
  const e = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) e.setAttribute(name, value);
  e.append(...children);
  return e;
}

// chart stacks a bar for each period. words says a value, and top is the value of a full bar.
// It is drawn at the width that it has, so that its text keeps its size on a narrow page.
export function chart(svg, state, bars, top, words) {
  const left = 56, width = Math.max(svg.parentNode.clientWidth - left, 120), height = 110, above = 8, step = width / bars.length;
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
      if (!value) return;
      const h = height * value / top;
      y -= h;
      shapes.push(shape("rect", { class: sources[source], x: left + i * step, y, width: step * 0.85, height: h },
        shape("title", {}, `${time(i)}, ${sourceNames[sources[source]]}: ${words(value)}`)));
    });
  });
  svg.setAttribute("viewBox", `0 0 ${left + width} ${above + height + 20}`);
  fill(svg, ...shapes);
}
