// Builds elements. Strings only ever become text nodes, so nothing from a drive or a file is markup.

/**
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} tag
 * @param {string | (Partial<Omit<HTMLElementTagNameMap[K], "innerHTML" | "outerHTML">>)} [properties]
 *   or just the class
 * @param {Child[]} children
 * @returns {HTMLElementTagNameMap[K]}
 */
export function h(tag, properties = {}, ...children) {
  const element = document.createElement(tag);
  Object.assign(element, typeof properties === "string" ? { className: properties } : properties);
  fill(element, ...children);
  return element;
}

/**
 * @param {Element} element
 * @param {Child[]} children
 */
export function fill(element, ...children) {
  element.replaceChildren(...children.flatMap((child) => (child ? [child] : [])));
}

/**
 * Leaves equal text alone, so that it can be selected and copied while the page updates.
 * @param {Element} element
 * @param {string} text
 * @param {string} [className]
 */
export function setText(element, text, className) {
  if (element.textContent !== text) element.textContent = text;
  if (className !== undefined && element.className !== className) element.className = className;
}

/**
 * A place of two lines for text that changes, which so moves nothing.
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} tag
 * @param {string} className
 */
export const note = (tag, className) => h(tag, `note ${className}`);

/**
 * A text that is too long for its note scrolls there, also by keyboard.
 * @param {HTMLElement} element
 * @param {string} text
 * @param {string} [className]
 */
export function setNote(element, text, className) {
  setText(element, text, className && `note ${className}`);
  if (text.length > 40) element.tabIndex = 0;
}

/**
 * Puts children in this order, and moves none that is in its place already.
 * @param {Element} element
 * @param {Element[]} children
 */
export function arrange(element, children) {
  const wanted = new Set(children);
  [...element.children].forEach((child) => wanted.has(child) || child.remove());
  children.forEach(
    (child, index) =>
      element.children[index] === child || element.insertBefore(child, element.children[index] ?? null),
  );
}

/**
 * Whether the user has selected text within.
 * @param {Element} element
 */
export function isSelected(element) {
  const selection = getSelection();
  return selection !== null && !selection.isCollapsed && selection.containsNode(element, true);
}

/**
 * Gives a function that rebuilds an element only when its data differ, so that no click is lost.
 * @template T
 * @param {Element} element
 * @param {(data: T) => Child[]} build
 * @returns {(data: T) => void}
 */
export function whenChanged(element, build) {
  let shown = "";
  return (data) => {
    const key = JSON.stringify(data);
    if (key !== shown) fill(element, ...build(data));
    shown = key;
  };
}

/**
 * Whether a mouse rests on a control within. On a touch screen, `:hover` stays where the last tap was.
 * @param {Element} element
 */
export function isPointedAt(element) {
  const state = matchMedia("(hover: hover)").matches ? "hover" : "active";
  return element.querySelector(`:is(a, button):${state}`) !== null;
}

/**
 * @param {string} label
 * @param {() => unknown} onclick
 * @param {string} [className]
 */
export function button(label, onclick, className = "") {
  return h("button", { type: "button", className, onclick: () => void onclick() }, label);
}

/**
 * @param {string} sign
 * @param {string} meaning
 * @param {() => unknown} onclick
 * @param {string} [className]
 */
export function iconButton(sign, meaning, onclick, className = "") {
  return Object.assign(button(sign, onclick, `icon ${className}`), { title: meaning, ariaLabel: meaning });
}

/**
 * A row of buttons of which one is pressed, at first the first.
 * @param {string} ariaLabel
 * @param {string[]} labels
 * @param {(label: string) => void} onChoose
 */
export function segments(ariaLabel, labels, onChoose) {
  /** @param {string | undefined} chosen */
  const press = (chosen) => {
    buttons.forEach((each, index) => each.setAttribute("aria-pressed", String(labels[index] === chosen)));
  };
  const buttons = labels.map((label) =>
    button(label, () => {
      press(label);
      onChoose(label);
    }),
  );
  press(labels[0]);
  return { element: h("div", { className: "segments", role: "group", ariaLabel }, ...buttons), press };
}

/**
 * The options of a list, each once.
 * @param {string[]} values
 * @param {string} chosen
 * @param {string} [none] the label of the empty value
 */
export function options(values, chosen, none) {
  return [...new Set(values)].map((value) =>
    h("option", { value, selected: value === chosen }, value || none),
  );
}

/**
 * @param {string} className
 * @param {string[]} headings
 * @param {HTMLElement} body
 */
export function table(className, headings, body) {
  const cells = headings.map((heading) => h("th", { scope: "col" }, heading));
  return h("table", className, h("thead", {}, h("tr", {}, ...cells)), body);
}

/**
 * @param {string} className
 * @param {string} title
 * @param {Child[]} tools
 * @param {Child[]} children
 */
export function card(className, title, tools, ...children) {
  const head = h("header", {}, h("h2", {}, title), ...tools);
  return h("section", { className: `card ${className}`, ariaLabel: title }, head, ...children);
}
