// The journal's page: the open conditions, and a search of all entries.

import { address, choose, chosen, link } from "./address.js";
import { conditionList } from "./conditions.js";
import { labelled } from "./dialogs.js";
import { button, card, fill, h, options, segments, setText, whenChanged } from "./dom.js";
import { downloadButton } from "./download.js";
import { entryTable } from "./entries.js";
import { journalFeed } from "./feed.js";
import { timeInput } from "./fields.js";
import { iso, messageOf } from "./format.js";

/** @type {Record<string, string>} */
const KINDS = {
  All: "",
  Alarms:
    "alarm_raised,alarm_cleared,alarm_missed,warning_raised,warning_cleared,warning_missed," +
    "notice,offline,online,acknowledged,commented,condition_enabled,condition_disabled,shelved,unshelved",
  Commands: "command",
  Moves: "move_finished,recipe_applied",
  Changes: "parameter_changed,config_changed,drive_replaced",
  Gateway: "gateway_started,gateway_stopped,entries_lost",
  Logins: "login_failed",
};
const TEXTS = { text: "Text", user: "By", parameter: "Parameter" };
const TIMES = { from: "From", to: "To" };

/** @param {() => void} onSearch */
function searchForm(onSearch) {
  const texts = Object.entries(TEXTS).map(([key, label]) => {
    const element = h("input", { type: "search", value: chosen(key), autocapitalize: "none" });
    return { key, label, element, read: () => element.value.trim() };
  });
  const times = Object.entries(TIMES).map(([key, label]) => {
    const { element, read } = timeInput(Date.parse(chosen(key)));
    return { key, label, element, read: () => (element.value ? iso(read() ?? 0) : "") };
  });
  const fields = [...texts, ...times];
  const form = h(
    "form",
    "filters",
    ...fields.map(({ label, element }) => labelled(label, element)),
    h("button", {}, "Search"),
  );
  form.onsubmit = (event) => {
    event.preventDefault();
    choose(Object.fromEntries(fields.map(({ key, read }) => [key, read()])));
    onSearch();
  };
  return form;
}

/**
 * @param {string} device empty for all
 * @param {Session} session
 * @param {AbortSignal} signal
 * @returns {Page}
 */
export function journalPage(device, session, signal) {
  const conditions = conditionList(session);
  const [rows, count] = [h("div"), h("span")];
  const [older, newest] = [
    button("Show older", () => load("older")),
    button("Back to the newest", () => search()),
  ];
  /** @returns {Record<string, string>} */
  const filter = () => {
    const given = ["kinds", ...Object.keys({ ...TEXTS, ...TIMES })].map((key) => [key, chosen(key)]);
    return Object.fromEntries([["device", device], ...given].filter(([, value]) => value));
  };
  /** @type {ReturnType<typeof journalFeed>} */
  let feed;
  let [queue, waiting, hasBegun, lastId, looks] = [Promise.resolve(), 0, false, 0, 0];

  /**
   * One request at a time, since each goes on from the rows that the last has left.
   * @param {"older" | "newer"} which
   */
  function load(which) {
    const own = feed;
    waiting += 1;
    queue = queue.then(async () => {
      try {
        if (own !== feed) return;
        const hasCaughtUp = await own[which]();
        if (own !== feed) return;
        [hasBegun, looks] = [true, hasCaughtUp ? looks : Math.max(looks, 1)];
        const entries = `${own.count() || "No"} ${own.count() === 1 ? "entry" : "entries"}`;
        setText(count, own.hasOlder ? `${entries}, and there are older ones` : entries, "");
        [older.hidden, newest.hidden] = [!own.hasOlder, own.isFollowing];
      } catch (error) {
        if (own !== feed) return;
        setText(count, messageOf(error), "problem");
        looks = Math.max(looks, 1);
      } finally {
        waiting -= 1;
      }
    });
  }

  function search() {
    [feed, hasBegun] = [journalFeed(filter(), signal), false];
    older.hidden = newest.hidden = true;
    setText(count, "Searching…", "");
    fill(rows, entryTable(feed.body));
    load("older");
  }

  const picker = h("select", { ariaLabel: "Drive" });
  picker.onchange = () =>
    (location.hash = link("journal", picker.value, Object.fromEntries(address().choices)));
  const showDevices = whenChanged(picker, (/** @type {string[]} */ names) =>
    options(["", ...names, device], device, "All drives"),
  );
  const kinds = segments("Kind", Object.keys(KINDS), (label) => {
    choose({ kinds: KINDS[label] });
    search();
  });
  kinds.press(Object.keys(KINDS).find((label) => KINDS[label] === chosen("kinds")));
  const save = downloadButton(
    device,
    "CSV",
    "Saves every entry that matches",
    () => `journal?${new URLSearchParams({ format: "csv", ...filter() })}`,
  );
  const footer = h("footer", "muted", count, older, newest);
  const entries = card("entries", "Entries", [picker, kinds.element, save], searchForm(search), rows, footer);
  search();
  return {
    title: "Journal",
    element: h("div", "stack", h("div", "heading", h("h1", {}, "Journal")), conditions.element, entries),
    onStatus({ devices, groups = [], journal }) {
      showDevices([...devices, ...groups].map(({ name }) => name));
      conditions.update(devices.filter(({ name }) => !device || name === device));
      // An entry can be counted a moment before it can be read, so each change is looked for twice.
      if (journal.last_id !== lastId) [lastId, looks] = [journal.last_id, 2];
      if (!looks || waiting) return;
      looks -= 1;
      load(hasBegun ? "newer" : "older");
    },
  };
}
