// Alarms, warnings and losses of communication that are active or not yet acknowledged.
// Each has a place of a fixed size, so that one that comes or goes moves nothing.

import { devicePath, post } from "./api.js";
import { ask, expectOk, labelled } from "./dialogs.js";
import { button, fill, h, whenChanged } from "./dom.js";
import { dateTime, driveLink, words } from "./format.js";

/** @typedef {Condition & { device: string, reason: string | null }} Shown */

const QUIET = {
  alarm: "No alarm reported",
  warning: "No warning reported",
  communication: "No loss of communication",
};

/** @param {Shown} shown */
function askToAcknowledge({ device, condition, entry, text }) {
  const comment = h("input", { maxLength: 500, autocomplete: "off" });
  const note = h("p", "muted", "This notes that you have seen it. It resets nothing in the drive.");
  ask(`${device}: ${text}`, [note, labelled("Comment", comment)], "Acknowledge", async () => {
    const path = `${devicePath(device)}/acknowledge/${condition}`;
    expectOk("Acknowledge", await post(path, { entry, comment: comment.value }));
  });
}

/**
 * @param {Shown} shown
 * @param {Session} session
 */
function row(shown, session) {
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
}

/**
 * @param {Session} session
 * @param {string} quiet what it says while it is empty
 */
function place(session, quiet) {
  const element = h("div", "place");
  const show = whenChanged(element, (/** @type {Shown | null} */ shown) => [
    shown ? row(shown, session) : h("div", "condition quiet", quiet),
  ]);
  return { element, show };
}

/** @param {Device} device */
const conditionsOf = ({ name, reason, conditions }) =>
  conditions.map((each) => ({ ...each, device: name, reason }));

/**
 * One drive's.
 * @param {Session} session
 */
export function conditionPanel(session) {
  const places = Object.entries(QUIET).map(([kind, quiet]) => ({ kind, ...place(session, quiet) }));
  /** @param {Device} device */
  const update = (device) => {
    const all = conditionsOf(device);
    for (const { kind, show } of places) show(all.find(({ condition }) => condition === kind) ?? null);
  };
  return { element: h("div", "conditions", ...places.map(({ element }) => element)), update };
}

/**
 * Those of many drives, in the order in which they came.
 * @param {Session} session
 */
export function conditionList(session) {
  const [list, none] = [h("div"), h("p", "muted none")];
  const element = h("div", "condition-list", list, none);
  /** @type {Map<string, ReturnType<typeof place>>} */
  const places = new Map();
  /** @param {Device[]} devices */
  const update = (devices) => {
    const all = new Map(
      devices.flatMap(conditionsOf).map((each) => [`${each.device}/${each.condition}`, each]),
    );
    for (const key of all.keys()) {
      if (places.has(key)) continue;
      const added = place(session, "Gone");
      places.set(key, added);
      list.append(added.element);
    }
    for (const [key, each] of places) {
      each.show(all.get(key) ?? null);
      // The gap closes once the pointer has left.
      if (all.has(key) || element.matches(":hover")) continue;
      each.element.remove();
      places.delete(key);
    }
    fill(none, !places.size && "No alarm, warning or loss of communication.");
  };
  return { element, update };
}
