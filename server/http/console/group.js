// A group: its drives, the commands that go to them all, and its recipes.

import { link } from "./address.js";
import { commandButtons } from "./commands.js";
import { card, fill, h } from "./dom.js";
import { recipePanel } from "./recipes.js";
import { driveRow, driveTable } from "./rows.js";

/**
 * @param {ReturnType<typeof import("./stopbar.js").stopBar>} bar
 * @param {Profile} profile
 * @param {AbortSignal} signal
 * @returns {Page}
 */
export function groupPage(bar, profile, signal) {
  const name = bar.device;
  /** @type {Samples} */
  const samples = {};
  const recipes = recipePanel(name, profile.commands, samples, signal);
  const controls = h(
    "fieldset",
    { className: "buttons control", disabled: true },
    ...commandButtons(name, profile.commands),
  );
  const journal = h("a", { className: "button", href: link("journal", name) }, "Journal");
  const body = h("tbody");
  /** @type {ReturnType<typeof driveRow>[]} */
  let rows = [];
  let layout = "";
  return {
    title: name,
    device: name,
    profile,
    element: h(
      "div",
      "stack",
      card("", "Drives of the group", [controls, journal], driveTable(body)),
      recipes?.element,
    ),
    onStatus(status) {
      const names = status.groups?.find((group) => group.name === name)?.devices ?? [];
      const members = status.devices.filter((device) => names.includes(device.name));
      if (layout !== (layout = members.map((device) => device.name).join())) {
        rows = members.map(driveRow);
        fill(body, ...rows.map((row) => row.element));
      }
      members.forEach((device, index) => rows[index]?.update(device));
      bar.onStatus(status);
      recipes?.onStatus();
    },
    onValues({ values }) {
      Object.assign(samples, values);
      controls.disabled = false;
      recipes?.update();
    },
    onStale: () => void (controls.disabled = true),
  };
}
