import { $, byName, count, element, fill, small } from "./dom.js";

// A member is known by its number as well as its colour.
function mark(index, title) {
  const e = element("span", "home", index < 0 ? "" : index + 1);
  e.style.setProperty("--hue", 50 + (165 + index * 103) % 270); // None is red, which would look like a fault.
  e.title = title;
  return e;
}

export const shards = {
  show({ homes, dsm }) {
    const names = [...new Set(homes)].filter(Boolean).sort(byName);
    fill($("map"), ...homes.map((home, shard) => mark(names.indexOf(home), `Shard ${shard}: ${home}`)));
    fill($("homes"), ...names.map((name, i) => element("li", "", mark(i, ""), `${name} `, small(count(homes.filter(home => home === name).length, "shard")))));
    fill($("dsm"), `This node has had ${count(dsm.lock_acquires, "lock acquire")}, ${count(dsm.page_faults, "page fault")} and ${count(dsm.diffs, "diff")}.`);
  },
  lose() {
    fill($("map"));
    fill($("homes"));
  },
};
