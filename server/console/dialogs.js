// Forms and notices. None is modal, so that a stop button is never out of reach.

import { button, fill, h } from "./dom.js";
import { messageOf, words } from "./format.js";

const TOASTS = 3;
export const toasts = h("div", { className: "toasts", role: "status" });

/**
 * A failure stays until it is clicked or pushed out.
 * @param {string} what
 * @param {Result} outcome
 */
export function report(what, { result, message }) {
  const title = result === "ok" ? what : `${what}: ${result}`;
  const className = `toast ${result === "ok" ? "good" : "bad"}`;
  const toast = h("div", { className, title: "Click to dismiss" }, h("strong", {}, title), message);
  toast.onclick = () => toast.remove();
  toasts.append(toast);
  if (toasts.childElementCount > TOASTS) toasts.firstElementChild?.remove();
  if (result === "ok") setTimeout(() => toast.remove(), 4000);
}

export function closeDialog() {
  document.querySelector("dialog")?.close();
}

/**
 * Shows a form. It closes when `submit` succeeds, and otherwise shows what that threw.
 * @param {string} title
 * @param {Child[]} content
 * @param {string} action
 * @param {(() => Promise<void>) | null} submit null when the caller may not
 */
export function ask(title, content, action, submit) {
  closeDialog();
  const problem = h("p", { className: "problem", role: "alert" });
  const go = h("button", { className: "primary", disabled: !submit }, action);
  const cancel = button("Cancel", () => dialog.close());
  const form = h("form", {}, h("h2", {}, title), ...content, problem, h("footer", {}, cancel, go));
  const dialog = h("dialog", { ariaLabel: title, onclose: () => dialog.remove() }, form);
  dialog.onkeydown = (event) => {
    if (event.key === "Escape") dialog.close();
  };
  form.onsubmit = async (event) => {
    event.preventDefault();
    go.disabled = true;
    fill(problem);
    try {
      await submit?.();
      dialog.close();
    } catch (error) {
      if (dialog.open) fill(problem, messageOf(error));
      else report(title, { result: "failed", message: messageOf(error) });
    }
    go.disabled = false;
  };
  document.body.append(dialog);
  dialog.show();
  form.querySelector("input")?.select();
}

/**
 * Reports a success, and throws anything else for {@link ask} to show.
 * @param {string} what
 * @param {Result} outcome
 */
export function expectOk(what, outcome) {
  if (outcome.result !== "ok") throw new Error(`${words(outcome.result)}: ${outcome.message}`);
  report(what, outcome);
}

/**
 * @param {string} label
 * @param {HTMLElement} control
 * @param {string} [hint]
 */
export function labelled(label, control, hint) {
  return h("div", "field", h("label", {}, label, control), hint && h("small", {}, hint));
}
