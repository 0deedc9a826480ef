// Status bits as lamps.

import { card, h } from "./dom.js";
import { STOP_PENDING, words } from "./format.js";

/** Beyond this many lamps, the groups below `status/` begin folded. */
const UNFOLDED_LAMPS = 32;

/** @param {Point[]} points */
export function lampPanel(points) {
  const bits = points.filter(
    ({ path, type, rate }) => path.startsWith("status/") && type === "Boolean" && rate !== "never",
  );
  /** @type {Map<string, { lamp: HTMLElement, label: string }>} */
  const lamps = new Map();
  /** @type {Map<string, HTMLElement>} */
  const groups = new Map([["", h("div", "lamps")]]);
  for (const { path, description } of bits) {
    const parts = path.split("/").slice(1);
    const label = words(parts.pop() ?? "");
    const lamp = h("span", { className: "lamp", role: "img", title: description }, label);
    lamp.classList.toggle("fault", path === "status/fault" || path === STOP_PENDING);
    lamps.set(path, { lamp, label });
    const group = groups.get(parts.join("/")) ?? h("div", "lamps");
    groups.set(parts.join("/"), group);
    group.append(lamp);
  }
  const open = bits.length <= UNFOLDED_LAMPS;
  const sections = [...groups].map(([name, group]) =>
    name
      ? h("details", { open }, h("summary", {}, `${words(name)} (${group.childElementCount})`), group)
      : group,
  );
  /** @param {Samples} changed */
  const update = (changed) => {
    for (const [path, { value, quality }] of Object.entries(changed)) {
      const { lamp, label } = lamps.get(path) ?? {};
      if (!lamp) continue;
      const state = quality === "good" ? (value ? "on" : "off") : "unknown";
      lamp.dataset.state = state;
      lamp.ariaLabel = `${label}: ${state}`;
    }
  };
  return { element: bits.length > 0 && card("", "Status", [], h("div", "body", ...sections)), update };
}
