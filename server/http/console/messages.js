// The bar at the foot of the window. It is always there, so that no message covers or moves a control.

import { button, fill, h } from "./dom.js";

const TOASTS = 3;

/** Says why the data are stale. */
export const banner = h("div", { className: "banner", role: "alert" });
const toasts = h("div", { className: "toasts", role: "status" });
const failedStops = h("div", { className: "failed-stops", role: "alert" });
export const messageBar = h("footer", "messages", failedStops, banner, toasts);

/** @type {Map<string, HTMLElement>} */
const failures = new Map();

/**
 * The newest comes first. A failure stays until it is clicked or pushed out.
 * @param {string} what
 * @param {Result} outcome
 */
export function report(what, { result, message }) {
  const title = result === "ok" ? what : `${what}: ${result}`;
  const className = `toast ${result === "ok" ? "good" : "bad"}`;
  const toast = h("div", { className, title: "Click to dismiss" }, h("strong", {}, title), " ", message);
  toast.onclick = () => toast.remove();
  toasts.prepend(toast);
  toasts.scrollTop = 0;
  if (toasts.childElementCount > TOASTS) toasts.lastElementChild?.remove();
  if (result === "ok") setTimeout(() => toast.remove(), 4000);
}

/**
 * A stop that failed takes over the bar, on every page, until it is dismissed or a later stop succeeds.
 * @param {string} device
 * @param {Result} outcome
 */
export function reportStop(device, { result, message }) {
  const dismiss = () => {
    failures.delete(device);
    fill(failedStops, ...failures.values());
  };
  dismiss();
  if (result === "ok") return;
  const title = h("strong", {}, `Stop ${result}: ${device} may still be running.`);
  const row = h("div", {}, h("p", "grow", title, " ", message), button("Dismiss", dismiss));
  failures.set(device, row);
  failedStops.prepend(row);
}
