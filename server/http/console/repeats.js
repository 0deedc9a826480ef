// Keeps a held key or a double click from sending what was never aimed at. The first click can open or
// close a dialog or a page, and so put another button under the second.

const DOUBLE_CLICK_MS = 500;
const DOUBLE_CLICK_PIXELS = 30;

/** @param {Event} event */
const buttonOf = ({ target }) => (target instanceof Element ? target.closest("button") : null);

/** @param {Event} event */
function swallow(event) {
  event.preventDefault();
  event.stopPropagation();
}

export function ignoreRepeats() {
  /** @type {MouseEvent | undefined} */
  let first;

  /** @param {MouseEvent} event */
  function onClick(event) {
    if (event.detail <= 1) first = event;
    else if (first && buttonOf(event) && buttonOf(event) !== buttonOf(first)) swallow(event);
  }

  /**
   * A jog begins at the press, before the browser counts clicks. So does a stop, which is always let through.
   * @param {PointerEvent} event
   */
  function onPress(event) {
    if (!(first?.target instanceof Element) || !buttonOf(event)?.matches(".jog")) return;
    const isGone = first.target.getClientRects().length === 0;
    const isSoon = event.timeStamp - first.timeStamp < DOUBLE_CLICK_MS;
    const isNear = Math.hypot(event.x - first.x, event.y - first.y) < DOUBLE_CLICK_PIXELS;
    if (isGone && isSoon && isNear) swallow(event);
  }

  window.addEventListener("click", onClick, { capture: true });
  window.addEventListener("pointerdown", onPress, { capture: true });
  window.addEventListener(
    "keydown",
    (event) => event.repeat && event.key === "Enter" && event.preventDefault(),
  );
}
