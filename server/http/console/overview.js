// Every line with its drives, those in trouble first.

import { choose, chosen, link } from "./address.js";
import { symptom } from "./diagnosis.js";
import {
  arrange,
  fill,
  h,
  isPointedAt,
  isSelected,
  note,
  options,
  setNote,
  setText,
  whenChanged,
} from "./dom.js";
import { NOTHING, duration, matches, stateOf } from "./format.js";
import { driveRow, driveTable, labelsOf } from "./rows.js";

const HIGH_LOAD = 0.9;

/**
 * 0 for a drive that is well, and more the graver its trouble is.
 * @param {Device} device
 */
function gravity(device) {
  const { alarm, warning, state, trouble, replaced } = device;
  const signs = [
    warning ?? trouble ?? replaced,
    state === "offline",
    alarm,
    stateOf(device)[0] === "Stop pending",
  ];
  return signs.findLastIndex(Boolean) + 1;
}

/** @type {Record<string, (device: Device) => unknown>} */
const STATES = {
  "In trouble": gravity,
  Alarm: ({ alarm }) => alarm,
  Warning: ({ warning, replaced }) => warning ?? replaced,
  Offline: ({ state }) => state !== "online",
  Online: ({ state }) => state === "online",
  Moving: (device) => stateOf(device)[0] === "Moving",
  Disabled: (device) => stateOf(device)[0] === "Disabled",
};

/** @param {Line} line */
function describe({ port, protocol, baud, framing, listen_only }) {
  const serial = protocol !== "modbus-tcp" && `${baud} ${framing}`;
  return [listen_only && "Listen only", port, protocol, serial].filter(Boolean).join(" · ");
}

/**
 * @param {Line} line
 * @param {Device[]} devices
 */
function lineCard({ name }, devices) {
  const rows = new Map(devices.map((device) => [device.name, driveRow(device)]));
  const [badge, percent, about, meter, body] = [
    h("span"),
    h("span", "live"),
    note("div", "grow"),
    h("span"),
    h("tbody"),
  ];
  const load = h("span", "load", h("span", "muted", "Load"), h("span", "meter", meter), percent);
  const head = h(
    "header",
    {},
    h("h2", {}, name),
    badge,
    about,
    load,
    h("a", { href: link("trace", name) }, "Trace"),
  );
  /** @param {Line} line */
  const update = (line) => {
    setText(badge, line.state === "up" ? "Open" : "Closed", line.state === "up" ? "badge good" : "badge bad");
    setNote(about, symptom(line.reason) || describe(line), line.reason ? "grow problem" : "grow muted");
    setText(percent, line.load === null ? NOTHING : `${Math.round(line.load * 100)}%`);
    meter.style.width = `${(line.load ?? 0) * 100}%`;
    meter.classList.toggle("high", (line.load ?? 0) > HIGH_LOAD);
  };
  return {
    element: h("section", { className: "card line", ariaLabel: name }, head, driveTable(body)),
    rows,
    body,
    update,
  };
}

/**
 * @param {string} key
 * @param {string} ariaLabel
 * @param {string} any
 * @param {() => void} onChange
 */
function picker(key, ariaLabel, any, onChange) {
  const element = h("select", { ariaLabel });
  element.onchange = () => {
    choose({ [key]: element.value });
    onChange();
  };
  const offer = whenChanged(element, (/** @type {string[]} */ values) =>
    options(["", ...values, chosen(key)], chosen(key), any),
  );
  return { element, offer };
}

/** @returns {Page} */
export function overviewPage() {
  const [summary, about, list, none] = [
    note("span", "live grow"),
    h("span", "muted version"),
    h("div", "stack"),
    h("p", "card empty"),
  ];
  const search = h("input", {
    type: "search",
    placeholder: "Filter by text",
    ariaLabel: "Filter drives",
    value: chosen("search"),
  });
  const refilter = () => latest && select(latest);
  const [state, line, label] = [
    picker("state", "State", "Any state", refilter),
    picker("line", "Line", "Any line", refilter),
    picker("label", "Label", "Any label", refilter),
  ];
  /** @type {Map<string, ReturnType<typeof lineCard>>} */
  let cards = new Map();
  /** @type {Status | undefined} */
  let latest;
  let layout = "";

  /** @param {Device} device */
  function isWanted(device) {
    const { name, title, alarm, warning } = device;
    const [texts, only] = [
      [name, title, device.line, alarm?.text, warning?.text, ...labelsOf(device)],
      line.element.value,
    ];
    return (
      matches(search.value, texts) &&
      (STATES[state.element.value]?.(device) ?? !state.element.value) &&
      (!only || device.line === only) &&
      (!label.element.value || labelsOf(device).includes(label.element.value))
    );
  }

  /** @param {Status} status */
  function select({ lines, devices }) {
    const wanted = devices.filter(isWanted).sort((one, other) => gravity(other) - gravity(one));
    const isFiltered = [search, state.element, label.element].some(({ value }) => value);
    const ranked = lines.flatMap(({ name, state }) => {
      const [card, own] = [cards.get(name), wanted.filter((device) => device.line === name)];
      if (!card || (!own.length && (isFiltered || ![name, ""].includes(line.element.value)))) return [];
      arrange(
        card.body,
        own.flatMap((device) => card.rows.get(device.name)?.element ?? []),
      );
      return [{ card, rank: Math.max(state === "up" ? 0 : 2, ...own.map(gravity)) }];
    });
    arrange(
      list,
      ranked.sort((one, other) => other.rank - one.rank).map(({ card }) => card.element),
    );
    none.hidden = ranked.length > 0;
    if (lines.length) setText(none, "No drive matches the filter.");
    else fill(none, "No lines are configured. To find drives, run ", h("code", {}, "drivegate scan PORT"));
  }

  search.oninput = () => {
    choose({ search: search.value });
    refilter();
  };
  state.offer(Object.keys(STATES));
  none.hidden = true;
  const filters = h("div", "filters", search, state.element, line.element, label.element);
  return {
    title: "Drives",
    element: h(
      "div",
      "stack overview",
      h("div", "heading", h("h1", {}, "Drives"), summary, about),
      filters,
      list,
      none,
    ),
    onStatus(status) {
      const { lines, devices, version, uptime_seconds } = (latest = status);
      const present = JSON.stringify([
        lines.map(({ name }) => name),
        devices.map(({ name, line, title, address, labels }) => [name, line, title, address, labels]),
      ]);
      const isNew = present !== layout;
      if (isNew) {
        layout = present;
        cards = new Map(
          lines.map((each) => [
            each.name,
            lineCard(
              each,
              devices.filter((device) => device.line === each.name),
            ),
          ]),
        );
        line.offer(lines.map(({ name }) => name));
        label.offer(devices.flatMap(labelsOf).sort());
      }
      lines.forEach((each) => cards.get(each.name)?.update(each));
      devices.forEach((device) => cards.get(device.line)?.rows.get(device.name)?.update(device));
      // No row changes its place under the pointer, the keyboard's focus or a selection.
      if (isNew || !(isPointedAt(list) || list.matches(":focus-within") || isSelected(list))) select(status);
      const online = devices.filter((device) => device.state === "online").length;
      const alarms = devices.filter((device) => device.alarm).length;
      setNote(summary, `${online} of ${devices.length} online${alarms ? `, ${alarms} in alarm` : ""}`);
      setText(about, `Version ${version} · up ${duration(uptime_seconds)}`);
    },
  };
}
