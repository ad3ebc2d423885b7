// Everything reaches the page through these, as text and never as markup.

export const $ = id => document.getElementById(id);

export function element(tag, className, ...children) {
  const e = document.createElement(tag);
  e.className = className;
  e.append(...children);
  return e;
}

export const cell = (className, ...children) => element("td", className, ...children);
export const code = text => element("code", "", text);
export const small = (...children) => element("small", "", ...children);
export const row = (...cells) => element("tr", "", ...cells);

// meter is a bar that is filled to a share. The same number always stands beside it as text.
export function meter(share) {
  const bar = element("span", "meter");
  bar.style.setProperty("--share", `${(100 * Math.min(share || 0, 1)).toFixed(1)}%`);
  return bar;
}

// keyed names what an element stands for, so that fill keeps it when its content changes.
export function keyed(key, e) {
  e.dataset.key = key;
  return e;
}

// fill touches only the children that differ, so that focus and a selection outlast a refresh.
export function fill(parent, ...children) {
  children = children.map(child => typeof child === "string" ? new Text(child) : child);
  const old = [...parent.childNodes];
  const wanted = children.map(child => {
    const key = child.dataset?.key;
    const i = old.findIndex(other => key === undefined ? other.isEqualNode(child) : other.dataset?.key === key);
    if (i < 0) return child;
    const [kept] = old.splice(i, 1);
    if (key !== undefined) fill(kept, ...child.childNodes);
    return kept;
  });
  const focused = document.activeElement;
  old.forEach(child => child.remove());
  wanted.forEach((child, i) => parent.childNodes[i] === child || parent.insertBefore(child, parent.childNodes[i] ?? null));
  if (focused !== document.activeElement && focused?.isConnected) focused.focus({ preventScroll: true }); // It has moved.
}

export const sum = numbers => numbers.reduce((a, b) => a + b, 0);
export const percent = share => Number.isNaN(share) ? "–" : `${(100 * share).toFixed(1)}%`;
export const byName = new Intl.Collator("en", { numeric: true }).compare;

export function size(bytes) {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(bytes, 1)) / 10)), n = bytes / 1024 ** power;
  return `${n.toFixed(power && n < 10 ? 1 : 0)} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

export const count = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;
