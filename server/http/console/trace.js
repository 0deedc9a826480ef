// A line's frames as they pass, in hex and in words.

import { follow } from "./api.js";
import { button, card, fill, h, setText, table, whenChanged } from "./dom.js";
import { clock, traceLink } from "./format.js";

const ROWS = 300;
const DRAW_MS = 250;
/** @type {Record<string, string>} */
const ARROWS = { request: "→ sent", reply: "← reply", lost: "✕ lost" };

/** @param {Frame | string} frame or a remark */
function row(frame) {
  if (typeof frame === "string") return h("tr", "lost", h("td", { colSpan: 5 }, frame));
  const { timestamp, delta_ms, device, kind, hex, text } = frame;
  const cells = [clock(timestamp, true), delta_ms?.toFixed(2), device, ARROWS[kind]];
  return h("tr", kind, ...cells.map((cell) => h("td", {}, cell)), h("td", {}, text, h("small", {}, hex)));
}

/**
 * @param {string} wanted a line's name, or empty for the first
 * @param {AbortSignal} signal
 * @returns {Page}
 */
export function tracePage(wanted, signal) {
  const [body, problem] = [h("tbody"), h("p", "problem")];
  const view = h(
    "div",
    "scroll frames",
    table("trace", ["Time", "Δ ms", "Drive", "", "Meaning and bytes"], body),
  );
  const [lines, drives] = [h("select", { ariaLabel: "Line" }), h("select", { ariaLabel: "Drive" })];
  const onlyLost = h("input", { type: "checkbox" });
  /** @type {(Frame | string)[]} */
  let waiting = [];
  /** @type {Frame | undefined} */
  let request;
  let [line, isPaused] = ["", false];

  /** @type {Parameters<typeof follow>[2]} */
  function onEvent(name, data) {
    setText(problem, "");
    if (isPaused) return;
    if (name === "skipped") waiting.push(`${data.frames} frames were skipped`);
    if (name !== "frame" || (drives.value && data.device !== drives.value)) return;
    if (data.kind === "request") request = data;
    if (!onlyLost.checked) waiting.push(data);
    else if (data.kind === "lost") waiting.push(...(request ? [request] : []), data);
    waiting = waiting.slice(-ROWS);
  }

  function draw() {
    if (!waiting.length) return;
    body.append(...waiting.splice(0).map(row));
    while (body.childElementCount > ROWS) body.firstChild?.remove();
    view.scrollTop = view.scrollHeight;
  }

  function clear() {
    waiting = [];
    fill(body);
  }

  const pause = button(
    "Pause",
    () => {
      isPaused = !isPaused;
      if (!isPaused) [request, waiting] = [undefined, ["The trace was paused here"]];
      draw();
      setText(pause, isPaused ? "Resume" : "Pause", isPaused ? "pause primary" : "pause");
    },
    "pause",
  );
  const timer = setInterval(draw, DRAW_MS);
  signal.addEventListener("abort", () => clearInterval(timer));
  lines.onchange = () => (location.hash = traceLink(lines.value));
  drives.onchange = onlyLost.onchange = clear;
  const showLines = whenChanged(lines, (/** @type {string[]} */ names) =>
    names.map((value) => h("option", { value, selected: value === line }, value)),
  );
  const showDrives = whenChanged(drives, (/** @type {string[]} */ names) =>
    ["", ...names].map((value) => h("option", { value }, value || "All drives")),
  );
  const tools = [
    lines,
    drives,
    h("label", "check", onlyLost, "Only failures"),
    pause,
    button("Clear", clear),
  ];
  return {
    title: "Trace",
    element: h(
      "div",
      "stack",
      h("div", "heading", h("h1", {}, "Trace")),
      card("", "Frames", tools, problem, view),
    ),
    onStatus(status) {
      if (!line && (line = wanted || (status.lines[0]?.name ?? ""))) {
        void follow(`lines/${encodeURIComponent(line)}/trace`, signal, onEvent, (why) => {
          if (!problem.textContent && body.firstChild) waiting.push("The trace was interrupted here");
          setText(problem, why.message);
        });
      }
      showLines(status.lines.map(({ name }) => name));
      showDrives(status.devices.filter((device) => device.line === line).map(({ name }) => name));
    },
  };
}
