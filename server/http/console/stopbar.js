// The bar with a drive's name and its Stop. It needs only the name, so it works while the page loads.

import { h, setText } from "./dom.js";
import { stateOf, words } from "./format.js";
import { report } from "./messages.js";
import { sendStop, stopEvents, withMembers } from "./stop.js";

export const STOPS = ["quick_stop", "stop"];

/**
 * Whether nothing can be sent to a drive, since its line is listen-only.
 * @param {Status} status
 * @param {string} drive
 */
export function isOnlyHeard({ devices, lines }, drive) {
  const line = devices.find(({ name }) => name === drive)?.line;
  return lines.some(({ name, listen_only }) => name === line && listen_only);
}

/**
 * @param {string} device
 * @param {string} command
 * @param {string} [label]
 */
export function stopButton(device, command, label = words(command)) {
  const element = h("button", { type: "button", className: `stop ${command}` }, label);
  let unanswered = 0;
  const run = async () => {
    withMembers(device).forEach((name) => stopEvents.dispatchEvent(new Event(name)));
    unanswered += 1;
    element.ariaBusy = "true";
    const outcome = await sendStop(device, command);
    unanswered -= 1;
    if (!unanswered) element.ariaBusy = null;
    if (outcome.result === "ok") report(device, label, outcome);
  };
  // A stop goes out at the touch: a second finger, or one that slips, makes no click.
  element.onpointerdown = () => void run();
  element.onclick = (event) => void (event.detail === 0 && run());
  return element;
}

/** @param {string} device */
export function stopBar(device) {
  const badge = h("span");
  const buttons = new Map(STOPS.map((command) => [command, stopButton(device, command)]));
  const title = h("div", "title", h("h1", { title: device }, device), badge);
  const element = h("div", "stop-bar", title, ...buttons.values());
  return {
    device,
    element,
    /** @param {[string, string]} state its word and its class */
    showState: (state) => setText(badge, ...state),
    /**
     * A drive that is only heard has no controls, and nor has a group of such drives. True for those.
     * @param {Status} status
     */
    onStatus(status) {
      const group = status.groups?.find(({ name }) => name === device);
      const isListening = (group?.devices ?? [device]).every((drive) => isOnlyHeard(status, drive));
      const known = group ?? status.devices.find(({ name }) => name === device);
      if (known) setText(badge, ...stateOf(known));
      element.classList.toggle("listening", isListening);
      return isListening;
    },
    /**
     * A button that the drive lacks keeps its place, so that the other stays put.
     * @param {Command[]} commands
     */
    offer(commands) {
      for (const [name, element] of buttons) {
        const command = commands.find((each) => each.name === name);
        element.classList.toggle("absent", !command);
        element.title = command?.denied ?? command?.description ?? "";
      }
    },
  };
}
