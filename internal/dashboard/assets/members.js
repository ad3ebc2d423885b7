import { $, byName, cell, element, fill, keyed, meter, percent, row, size, small } from "./dom.js";
import { hitRatio } from "./sources.js";
import { loseTotals, showTotals } from "./totals.js";

const whyUnknown = {
  older: "Counts unknown: this release tells none",
  silent: "Counts unknown: it does not answer",
  asking: "Counts unknown: waiting for its answer",
  lost: "Counts unknown",
};

// A member with no such count comes last.
function byCount(value) {
  const rank = m => m.counts && !Number.isNaN(value(m.counts)) ? value(m.counts) : Number.MAX_VALUE;
  return (a, b) => rank(a) - rank(b);
}

const orders = {
  name: () => 0,
  version: (a, b) => byName(a.version, b.version),
  disk: byCount(counts => -counts.disk_bytes),
  ratio: byCount(counts => hitRatio(counts, "bytes")),
  given: byCount(counts => -counts.given_bytes),
  taken: byCount(counts => -counts.taken_bytes),
};

const countCell = (...children) => cell("number count", ...children);

function countCells({ counts, unknown }) {
  if (!counts) {
    const e = cell("unknown", whyUnknown[unknown]);
    e.colSpan = 4;
    return [e];
  }
  const ratio = hitRatio(counts, "bytes");
  return [
    countCell(size(counts.disk_bytes), element("small", "limit", ` of ${size(counts.disk_limit)}`)),
    countCell(percent(ratio), meter(ratio)),
    countCell(size(counts.given_bytes)),
    countCell(size(counts.taken_bytes)),
  ];
}

function stateCell(m) {
  if (m.unknown === "lost") return cell("state", "unknown");
  return cell("state", element("span", "good", "up"), small(m.voter ? ", voter" : "", m.ephemeral ? ", ephemeral" : ""));
}

function memberRow(m) {
  const version = cell("version", m.version);
  version.title = m.version; // A narrow page cuts a long one short.
  return keyed(m.name, row(cell("member", m.name, m.self ? small(" (this node)") : ""), stateCell(m), cell("address", m.address), version, ...countCells(m)));
}

function duration(seconds) {
  const [unit, length] = [["d", 86400], ["h", 3600]].find(([, length]) => seconds >= 2 * length) ?? ["min", 60];
  return `${Math.max(1, Math.round(seconds / length))} ${unit}`;
}

function offChip(m, now) {
  const details = [m.away_since && `for ${duration(now - Date.parse(m.away_since) / 1000)}`, m.version !== "unknown" && m.version, m.voter && "voter"];
  return element("li", "", `${m.name} `, small(details.filter(Boolean).join(", ")));
}

// roster is the latest list, and now the node's time when that came.
let roster = [], now = 0;

function draw() {
  const sorted = roster.toSorted((a, b) => byName(a.name, b.name));
  const off = sorted.filter(m => m.unknown === "off"), others = sorted.filter(m => m.unknown !== "off");
  fill($("members"), ...others.sort(orders[$("member-order").value]).map(memberRow));
  $("off").hidden = !off.length;
  fill($("off-title"), `${off.length} off `, small("(the others go on sharing)"));
  fill($("off-members"), ...off.map(m => offChip(m, now)));
  $("alone").hidden = roster.length !== 1;
  $("sharing").hidden = roster.length < 2;
}

export const members = {
  route: "/api/members",
  show(state, data) {
    roster = data.members;
    now = state.now;
    showTotals(data);
    draw();
  },
  lose() {
    roster = roster.map(m => ({ ...m, counts: null, unknown: "lost" }));
    loseTotals();
    draw();
  },
};

$("member-order").onchange = draw;
