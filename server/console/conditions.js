// Alarms, warnings and losses of communication that are active or not yet acknowledged.

import { devicePath, post } from "./api.js";
import { ask, expectOk, labelled } from "./dialogs.js";
import { button, h, whenChanged } from "./dom.js";
import { dateTime, driveLink, words } from "./format.js";

/** @typedef {Condition & { device: string, reason: string | null }} Shown */

/** @param {Shown} shown */
function askToAcknowledge({ device, condition, entry, text }) {
  const comment = h("input", { maxLength: 500, autocomplete: "off" });
  const note = h("p", "muted", "This notes that you have seen it. It resets nothing in the drive.");
  ask(`${device}: ${text}`, [note, labelled("Comment", comment)], "Acknowledge", async () => {
    const path = `${devicePath(device)}/acknowledge/${condition}`;
    expectOk("Acknowledge", await post(path, { entry, comment: comment.value }));
  });
}

/** @param {Session} session */
export function conditionList(session) {
  const element = h("div", "stack conditions");
  /** @param {Shown} shown */
  const row = (shown) => {
    const { device, condition, active, acknowledged, code, text, timestamp, reason } = shown;
    const acknowledge = button("Acknowledge", () => askToAcknowledge(shown));
    acknowledge.disabled = !["operator", "engineer"].includes(session.role);
    if (acknowledge.disabled) acknowledge.title = "Needs a user with the role operator";
    const facts = [
      code ? `${words(condition)} ${code}` : words(condition),
      active ? "active" : "gone",
      acknowledged && "acknowledged",
      timestamp && dateTime(timestamp),
      condition === "communication" && reason,
    ];
    const title = h("strong", {}, h("a", { href: driveLink(device) }, device), `: ${text}`);
    const tone = condition === "alarm" ? "bad" : "warn";
    const body = h("div", "grow", title, h("small", {}, facts.filter(Boolean).join(" · ")));
    return h("div", `condition ${active ? tone : ""}`, body, !acknowledged && acknowledge);
  };
  const show = whenChanged(element, (/** @type {Shown[]} */ all) => all.map(row));
  /** @param {Device[]} devices */
  const update = (devices) => {
    show(
      devices.flatMap(({ name, reason, conditions }) =>
        conditions.map((each) => ({ ...each, device: name, reason })),
      ),
    );
  };
  return { element, update };
}
