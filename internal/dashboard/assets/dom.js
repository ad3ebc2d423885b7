// Everything reaches the page through these, as text and never as markup.

export const $ = id => document.getElementById(id);

export function element(tag, className, ...children) {
  const e = document.createElement(tag);
  e.className = className;
  e.append(...children);
  return e;
}

export const cell = (className, ...children) => element("td", className, ...children);
export const row = (...cells) => element("tr", "", ...cells);

// fill touches only the children that differ, so that focus and a selection outlast a refresh.
export function fill(parent, ...children) {
  children = children.map(child => typeof child === "string" ? new Text(child) : child);
  const old = [...parent.childNodes];
  const wanted = children.map(child => {
    const i = old.findIndex(other => other.isEqualNode(child));
    return i < 0 ? child : old.splice(i, 1)[0];
  });
  old.forEach(child => child.remove());
  wanted.forEach((child, i) => parent.childNodes[i] === child || parent.insertBefore(child, parent.childNodes[i] ?? null));
}

export function size(bytes) {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(bytes, 1)) / 10)), n = bytes / 1024 ** power;
  return `${n.toFixed(power && n < 10 ? 1 : 0)} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

export const count = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;
