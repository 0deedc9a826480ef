// The bar with a drive's name and its Stop. It needs only the name, so it works while the page loads.

import { h, setText } from "./dom.js";
import { words } from "./format.js";
import { report } from "./messages.js";
import { sendStop, stopEvents } from "./stop.js";

export const STOPS = ["quick_stop", "stop"];

/**
 * @param {string} device
 * @param {string} command
 */
function stopButton(device, command) {
  const element = h("button", { type: "button", className: `stop ${command}` }, words(command));
  let unanswered = 0;
  const run = async () => {
    stopEvents.dispatchEvent(new Event(device));
    unanswered += 1;
    element.ariaBusy = "true";
    const outcome = await sendStop(device, command);
    unanswered -= 1;
    if (!unanswered) element.ariaBusy = null;
    if (outcome.result === "ok") report(words(command), outcome);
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
  return {
    device,
    element: h("div", "stop-bar", title, ...buttons.values()),
    /** @param {[string, string]} state its word and its class */
    showState: (state) => setText(badge, ...state),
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
