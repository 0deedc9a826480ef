// One drive: its state, trend, lamps, commands and points.

import { devicePath, get, getFile } from "./api.js";
import { commandPanel } from "./commands.js";
import { conditionList } from "./conditions.js";
import { report } from "./dialogs.js";
import { button, h, setText } from "./dom.js";
import { messageOf, stateOf, traceLink, words } from "./format.js";
import { lampPanel } from "./lamps.js";
import { pointTable } from "./points.js";
import { trendPanel } from "./trend.js";

/** @param {string} device */
function backupButton(device) {
  const element = button("Backup", async () => {
    element.disabled = true;
    setText(element, "Reading…");
    try {
      const file = await getFile(`${devicePath(device)}/backup`);
      const href = URL.createObjectURL(file);
      h("a", { href, download: file.name }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60000);
      report("Backup", { result: "ok", message: file.name });
    } catch (error) {
      report("Backup", { result: "failed", message: messageOf(error) });
    }
    element.disabled = false;
    setText(element, "Backup");
  });
  element.title = "Reads every parameter from the drive, and saves them as a file";
  return element;
}

/** @param {Device} device */
function describe({ title, address, identity }) {
  const facts = Object.entries(identity).filter(([key, value]) => value !== null && key !== "manufacturer");
  const plate = facts.map(([key, value]) => `${words(key).toLowerCase()} ${value}`);
  return [title, `address ${address}`, ...plate].join(" · ");
}

/**
 * @param {string} name
 * @param {Session} session
 * @param {AbortSignal} signal
 * @returns {Promise<Page>}
 */
export async function drivePage(name, session, signal) {
  /** @type {Profile} */
  const profile = await get(`${devicePath(name)}/profile`, { signal });
  /** @type {Samples} */
  const samples = {};
  const commands = commandPanel(name, profile.commands, session, signal);
  const trend = trendPanel(name, profile.points, samples, signal);
  const lamps = lampPanel(profile.points);
  const points = pointTable(name, profile.points, samples, trend.show);
  const conditions = conditionList(session);
  const [badge, about, trace] = [h("span"), h("p", "muted about"), h("a", "button", "Trace")];
  const journal = h("a", { className: "button", href: `#/journal/${encodeURIComponent(name)}` }, "Journal");
  const heading = h("div", "heading pinned", h("h1", {}, name), h("span", "grow", badge), journal, trace);
  heading.append(backupButton(name), ...commands.stops);
  const panels = h("div", "panels", h("div", "stack", trend.element, lamps.element), commands.element);
  /** @type {Device | undefined} */
  let latest;
  // The stream's values are newer than those in the status.
  const showState = () => latest && setText(badge, ...stateOf({ ...latest, values: samples }));
  return {
    title: name,
    device: name,
    element: h("div", "stack", heading, about, conditions.element, panels, points.element),
    onStatus(status) {
      const device = status.devices.find((device) => device.name === name);
      if (!device) return;
      latest = device;
      showState();
      setText(about, describe(device));
      trace.href = traceLink(device.line);
      conditions.update([device]);
      trend.onStatus(status, device);
    },
    onValues({ state, first, values }) {
      Object.assign(samples, values);
      commands.setReady(state === "online");
      trend.update(values, first);
      showState();
      lamps.update(values);
      points.update(values);
    },
    onStale() {
      commands.setReady(false);
      trend.interrupt();
    },
  };
}
