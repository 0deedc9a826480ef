// The trace's page: a line's frames, and what is wrong on that line.

import { choose, chosen, link } from "./address.js";
import { follow } from "./api.js";
import { explanation, verifyButton } from "./diagnosis.js";
import { button, card, h, isSelected, options, setText, whenChanged } from "./dom.js";
import { saveButton } from "./download.js";
import { frameTable } from "./frames.js";
import { csvFile } from "./spreadsheet.js";

const DRAW_MS = 250;

/** @typedef {{ title: string, reason: string, device?: string }} Finding */

/**
 * @param {Line} line
 * @param {Device[]} devices
 * @returns {Finding[]}
 */
function findings({ name, state, reason, uart_errors, listen_only }, devices) {
  const counts = Object.entries(uart_errors ?? {}).filter(([, count]) => count > 0);
  const own = [
    { title: `The line ${name}${state === "up" ? "" : " is closed"}`, reason: reason ?? "" },
    { title: "Errors that the port has counted", reason: counts.map((count) => count.join(" ")).join(", ") },
  ];
  const drives = devices.map((device) => ({
    title: `${device.name} ${device.reason ? "does not answer" : "loses replies"}`,
    reason: device.reason ?? device.trouble ?? "",
    device: listen_only ? undefined : device.name,
  }));
  // On a closed line, the drives' reasons only repeat the line's.
  const explained = state === "up" ? drives : [];
  return [...own, ...explained].filter((finding) => finding.reason);
}

/** @param {Finding} finding */
function findingBox({ title, reason, device }) {
  const text = h("div", "grow", h("strong", {}, title), ...explanation(reason));
  return h("div", "condition warn", text, device && verifyButton(() => device));
}

/**
 * @param {string} wanted a line's name, or empty for the first
 * @param {AbortSignal} signal
 * @returns {Page}
 */
export function tracePage(wanted, signal) {
  const [problem, diagnosis] = [h("p", "problem"), h("div", "stack diagnosis")];
  const [lines, drives] = [h("select", { ariaLabel: "Line" }), h("select", { ariaLabel: "Drive" })];
  const onlyFailures = h("input", { type: "checkbox", checked: chosen("only") === "failures" });
  let [line, drive, isPaused, isListening, stream] = [
    "",
    chosen("drive"),
    false,
    false,
    new AbortController(),
  ];
  const frames = frameTable(() => ({ drive, onlyFailures: onlyFailures.checked }));

  /** @param {boolean} next */
  function setPaused(next) {
    if (isPaused && !next) frames.add("The trace was paused here");
    isPaused = next;
    frames.draw(!isPaused);
    setText(pause, isPaused ? "Resume" : "Pause", isPaused ? "pause primary" : "pause");
  }

  /** @param {boolean} isFromConnect begins with the frames of each drive's last connect, and pauses after them */
  function listen(isFromConnect) {
    stream.abort();
    stream = new AbortController();
    /** @type {Parameters<typeof follow>[2]} */
    const onEvent = (name, data) => {
      setText(problem, "");
      if (isFromConnect && name === "heartbeat") {
        setPaused(true);
        return listen(false);
      }
      if (isPaused) return;
      if (name === "skipped") frames.add(`${data.frames} frames were skipped`);
      if (name === "frame") frames.add(data);
    };
    const path = `lines/${encodeURIComponent(line)}/trace${isFromConnect ? "?from_connect=true" : ""}`;
    void follow(path, stream.signal, onEvent, (why) => {
      if (!problem.textContent && !isPaused && frames.matching().length)
        frames.add("The trace was interrupted here");
      setText(problem, why.message);
    });
  }

  const pause = button("Pause", () => setPaused(!isPaused), "pause");
  const opening = button("Last connect", () => {
    setPaused(false);
    frames.clear();
    listen(true);
  });
  opening.title = "Shows the frames from when each drive last connected";
  const save = saveButton(
    "",
    "Save",
    "Saves the frames that match, up to the last 10,000, as CSV",
    async () => {
      const rows = frames
        .matching()
        .map((item) =>
          typeof item === "string"
            ? ["", "", "", "remark", item, ""]
            : [item.timestamp, item.delta_ms, item.device, item.kind, item.text, item.hex],
        );
      return csvFile(`${line}-trace`, [["time", "delta_ms", "device", "kind", "text", "hex"], ...rows]);
    },
  );
  const verify = verifyButton(() => drive);
  const offerVerify = () => (verify.disabled = !drive || isListening);
  const timer = setInterval(() => isPaused || frames.draw(), DRAW_MS);
  signal.addEventListener("abort", () => {
    clearInterval(timer);
    stream.abort();
  });
  lines.onchange = () => (location.hash = link("trace", lines.value));
  drives.onchange = onlyFailures.onchange = () => {
    drive = drives.value;
    choose({ drive, only: onlyFailures.checked ? "failures" : "" });
    offerVerify();
    frames.redraw();
  };
  const showLines = whenChanged(lines, (/** @type {string[]} */ names) => options(names, line));
  const showDrives = whenChanged(drives, (/** @type {string[]} */ names) =>
    options(["", ...names, drive], drive, "All drives"),
  );
  const showFindings = whenChanged(diagnosis, (/** @type {Finding[]} */ found) => found.map(findingBox));
  const check = h("label", "check", onlyFailures, "Only failures");
  const tools = [lines, drives, check, pause, button("Clear", frames.clear), opening, save, verify];
  return {
    title: "Trace",
    element: h(
      "div",
      "stack",
      h("div", "heading", h("h1", {}, "Trace")),
      card("", "Frames", tools, problem, diagnosis, frames.element),
    ),
    onStatus(status) {
      if (!line && (line = wanted || (status.lines[0]?.name ?? ""))) listen(false);
      const own = status.lines.find(({ name }) => name === line);
      const devices = status.devices.filter((device) => device.line === line);
      isListening = own?.listen_only ?? false;
      offerVerify();
      showLines(status.lines.map(({ name }) => name));
      showDrives(devices.map(({ name }) => name));
      const shown = devices.filter(({ name }) => !drive || name === drive);
      if (!isSelected(diagnosis)) showFindings(own ? findings(own, shown) : []);
    },
  };
}
