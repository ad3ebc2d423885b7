import { $, count, element, fill, keyed, meter, percent, size, small, sum } from "./dom.js";

function item(miss, allBytes) {
  const share = allBytes ? miss.bytes / allBytes : 0;
  return keyed(miss.reason, element("li", "",
    element("div", "line", element("span", "", miss.meaning),
      element("span", "number", small(`${count(miss.requests, "request")}, ${size(miss.bytes)}, `), percent(share))),
    meter(share)));
}

export const misses = {
  show(state) {
    const allBytes = sum(state.misses.map(miss => miss.bytes));
    fill($("misses"), ...state.misses.map(miss => item(miss, allBytes)));
    fill($("misses-note"), state.misses.length
      ? `These are shares of the ${size(allBytes)} that came from origins since the start. Tunnels are not counted here.`
      : "Nothing has come from an origin yet, except through tunnels.");
  },
};
