import { $, cell, count, element, fill, row } from "./dom.js";

// A member is known by its number as well as its colour.
function mark(index, title) {
  const e = element("span", "home", index < 0 ? "" : index + 1);
  e.style.setProperty("--hue", (215 + index * 100) % 360);
  e.title = title;
  return e;
}

export function showMembers(state) {
  const { members, homes, links, dsm } = state, alive = members.filter(m => m.alive);
  const shards = member => homes.filter(home => home === member.name).length;
  fill($("health"), element("span", alive.length < members.length ? "bad" : "good", `${alive.length} of ${count(members.length, "member")} up`));
  fill($("members"), ...members.map((m, i) => row(
    cell("", mark(i, ""), m.name, m.name === state.name ? " (this node)" : ""),
    cell(m.alive ? "good" : "bad", m.alive ? "up" : "down", m.voter ? ", voter" : ""), cell("", m.addresses[0] ?? ""), cell("number", shards(m)))));
  $("alone").hidden = members.length > 1;
  $("down").hidden = alive.length === members.length;
  $("sites").hidden = !links.length;
  fill($("links"), ...links.map(l => row(cell("", l.name), cell(l.state === "connected" ? "good" : "bad", l.state), cell("number", l.hits))));

  fill($("map"), ...homes.map((home, shard) => mark(members.findIndex(m => m.name === home), `Shard ${shard}: ${home}`)));
  $("map").setAttribute("aria-label", `Homes of the shards: ${alive.map(m => `${m.name} has ${shards(m)}`).join(", ")}`);
  fill($("dsm"), `This node: ${count(dsm.lock_acquires, "lock acquire")}, ${count(dsm.page_faults, "page fault")}, ${count(dsm.diffs, "diff")}.`);
}
