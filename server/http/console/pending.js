// Commands that wait for their answer. They are kept by name, since a page or a dialog can be rebuilt.

/** An answer can come between the two clicks of a double click. */
const LEAST_MS = 500;

/** @type {Set<string>} */
const pending = new Set();

/** @param {HTMLElement} element */
function mark(element) {
  // Unlike `disabled`, this keeps the keyboard's focus.
  element.ariaBusy = element.ariaDisabled = pending.has(element.dataset.sends ?? "") ? "true" : null;
}

function markAll() {
  document.querySelectorAll("button").forEach((element) => element.dataset.sends && mark(element));
}

/**
 * Makes a button show when its command is pending.
 * @param {string} name
 * @param {HTMLButtonElement} element
 */
export function sends(name, element) {
  element.dataset.sends = name;
  mark(element);
  return element;
}

/**
 * Does nothing while the same command is pending.
 * @param {string} name
 * @param {() => Promise<void>} send
 */
export async function once(name, send) {
  if (pending.has(name)) return;
  pending.add(name);
  markAll();
  const least = new Promise((resolve) => setTimeout(resolve, LEAST_MS));
  try {
    await send();
  } finally {
    void least.then(() => {
      pending.delete(name);
      markAll();
    });
  }
}
