// Each group's Stop all, at the foot of every page. It stays while the gateway is silent.

import { link } from "./address.js";
import { h, whenChanged } from "./dom.js";
import { setGroups } from "./stop.js";
import { isOnlyHeard, stopButton } from "./stopbar.js";

export const groupStops = h("div", { className: "group-stops", role: "group", ariaLabel: "Groups" });

/** @typedef {{ name: string, members: string[], heard: string[] }} Group `heard` are on listen-only lines */

/** @param {Group} group */
function stopAll({ name, members, heard }) {
  const reached = members.filter((member) => !heard.includes(member));
  if (!reached.length) return h("span", "muted", "Listen only");
  const stop = stopButton(name, "stop", "Stop all");
  const others = heard.length ? `. Cannot stop ${heard.join(", ")}: listen only` : "";
  [stop.ariaLabel, stop.title] = [`Stop all of ${name}`, `Stops ${reached.join(", ")}${others}`];
  return stop;
}

const show = whenChanged(groupStops, (/** @type {Group[]} */ groups) => {
  setGroups(groups.map(({ name, members }) => [name, members]));
  document.documentElement.classList.toggle("grouped", groups.length > 0);
  return groups.map((group) =>
    h("div", {}, h("a", { href: link("drives", group.name) }, group.name), stopAll(group)),
  );
});

/** @param {Status} status */
export function showGroups(status) {
  const groups = (status.groups ?? []).map(({ name, devices }) => ({
    name,
    members: devices,
    heard: devices.filter((drive) => isOnlyHeard(status, drive)),
  }));
  show(groups);
}
