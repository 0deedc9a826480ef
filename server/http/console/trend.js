// The trend: a lane for each plotted point, each on its own scale.

import { devicePath, get } from "./api.js";
import { button, card, fill, h, segments, setText } from "./dom.js";
import { clock, valueText, words } from "./format.js";
import { Series, isPlottable } from "./series.js";

/** @type {Record<string, number>} */
const SPANS = { "30 s": 30, "5 min": 300, "1 h": 3600 };
const LANES = 4;
const FRAME_MS = 100;
/** A value that seems to have taken longer than this to arrive has been stamped by a clock that was set. */
const DELAY_MS = 2000;
/** The drawing's own units; it is stretched to fit. */
const [WIDTH, HEIGHT] = [1000, 100];
const GRID = `M0 0H${WIDTH}M0 ${HEIGHT / 2}H${WIDTH}M0 ${HEIGHT}H${WIDTH}M${WIDTH / 2} 0V${HEIGHT}`;

/**
 * @param {string} tag
 * @param {Record<string, string>} attributes
 */
function svg(tag, attributes = {}) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

/** @param {Point} point */
const labelOf = (point) => words(point.path.replace("status/", ""));

/**
 * Within one column only the lowest and the highest value are drawn, so that no spike is lost.
 * @param {import("./series.js").Knot[]} knots
 * @param {(time: number) => number} x
 * @param {(value: number) => number} y
 */
function outline(knots, x, y) {
  let [path, pen, column, low, high] = ["", "M", NaN, 0, 0];
  knots.forEach(([time, value], index) => {
    if (Number.isNaN(value)) return void (pen = "M");
    const [here, next] = [Math.floor(x(time)), knots[index + 1]];
    const isInside = pen === "L" && here === column && value >= low && value <= high;
    [low, high] = here === column ? [Math.min(low, value), Math.max(high, value)] : [value, value];
    column = here;
    if (isInside && next && Math.floor(x(next[0])) === here && !Number.isNaN(next[1])) return;
    path += `${pen}${x(time).toFixed(1)} ${y(value).toFixed(1)}`;
    pen = "L";
  });
  return path;
}

/**
 * @param {Point} point
 * @param {() => void} onRemove
 */
function makeLane(point, onRemove) {
  const series = new Series(point);
  const [reading, top, bottom] = [
    h("output", { ariaLabel: labelOf(point), ariaLive: "off" }),
    h("small"),
    h("small"),
  ];
  const [curve, cursor] = [svg("path", { class: "curve" }), svg("path", { class: "cursor" })];
  const recalled = svg("path", { class: "curve recalled" });
  const picture = svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none" });
  picture.append(svg("path", { class: "grid", d: GRID }), recalled, curve, cursor);
  const remove = button("×", onRemove, "quiet");
  remove.ariaLabel = remove.title = `Remove ${labelOf(point)}`;
  const plot = h("div", "plot", picture);
  const label = h("div", "reading", h("small", { title: point.description }, labelOf(point)), reading);
  const element = h("div", "lane", label, h("div", "scale", top, bottom), plot, remove);
  /**
   * @param {number} start
   * @param {number} end
   * @param {Sample | undefined} sample
   * @param {number | null} pointer from 0 to 1
   */
  const draw = (start, end, sample, pointer) => {
    const knots = series.between(start, end);
    const good = knots.map(([, value]) => value).filter((value) => !Number.isNaN(value));
    const low = good.reduce((one, other) => Math.min(one, other), Infinity);
    const high = good.reduce((one, other) => Math.max(one, other), -Infinity);
    /** @param {number} value */
    const y = (value) => (high > low ? ((high - value) / (high - low)) * HEIGHT : HEIGHT / 2);
    /** @param {number} time */
    const x = (time) => ((time - start) / (end - start)) * WIDTH;
    const seam = Math.max(
      knots.findLastIndex(([time]) => time <= series.liveSince),
      0,
    );
    recalled.setAttribute("d", outline(knots.slice(0, seam + 1), x, y));
    curve.setAttribute("d", outline(knots.slice(seam), x, y));
    cursor.setAttribute("d", pointer === null ? "" : `M${pointer * WIDTH} 0V${HEIGHT}`);
    setText(top, high > low ? String(high) : "");
    setText(bottom, high > low ? String(low) : "");
    if (pointer === null)
      return setText(reading, valueText(point, sample?.value), sample?.quality === "bad" ? "old" : "live");
    const value = knots.findLast(([time]) => time <= start + pointer * (end - start))?.[1] ?? NaN;
    setText(reading, valueText(point, Number.isNaN(value) ? null : value), "past");
  };
  return { series, element, plot, draw };
}

/**
 * @param {string} device
 * @param {Point[]} points
 * @param {Samples} samples kept up to date by the page
 * @param {AbortSignal} signal
 */
export function trendPanel(device, points, samples, signal) {
  const plottable = points.filter(isPlottable);
  /** @type {ReturnType<typeof makeLane>[]} */
  let lanes = [];
  /** @type {number | null} */
  let pointer = null;
  let [span, offset, lastHeard] = [30, Date.now() - performance.now(), 0];
  let [hasHistory, isLive] = [false, false];
  const [list, from, middle] = [h("div"), h("small"), h("small")];

  function draw() {
    const end = performance.now();
    const start = end - span * 1000;
    for (const lane of lanes) lane.draw(start, end, samples[lane.series.point.path], pointer);
    setText(from, clock(start + offset));
    setText(
      middle,
      pointer === null
        ? clock((start + end) / 2 + offset)
        : `at ${clock(start + pointer * span * 1000 + offset, true)}`,
    );
  }

  /** @param {Series} series */
  async function begin(series) {
    const since = performance.now();
    series.add(since, samples[series.point.path]);
    if (!hasHistory) return;
    const query = new URLSearchParams({ point: series.point.path, limit: "10000" });
    query.set("from", new Date(since + offset - 3600e3).toISOString());
    // Without its history, the trend simply begins now.
    const past = await get(`${devicePath(device)}/history?${query}`, { signal }).catch(() => null);
    if (past) series.backfill(past, since, offset);
  }

  /** @param {Point} point */
  function add(point) {
    if (lanes.some((lane) => lane.series.point === point)) return;
    const lane = makeLane(point, () => arrange(lanes.filter((other) => other !== lane)));
    lane.plot.onpointermove = (event) => {
      const { left, width } = lane.plot.getBoundingClientRect();
      pointer = Math.min(Math.max((event.clientX - left) / width, 0), 1);
    };
    lane.plot.onpointerleave = () => void (pointer = null);
    if (isLive) void begin(lane.series);
    arrange([...lanes, lane].slice(-LANES));
  }

  /** @param {typeof lanes} next */
  function arrange(next) {
    lanes = next;
    fill(list, ...lanes.map((lane) => lane.element));
    draw();
  }

  const options = plottable.map((point) => h("option", {}, labelOf(point)));
  const picker = h("select", { ariaLabel: "Add to the trend" }, h("option", {}, "Add a point…"), ...options);
  picker.onchange = () => {
    plottable.slice(picker.selectedIndex - 1, picker.selectedIndex).forEach(add);
    picker.selectedIndex = 0;
  };
  const usual = ["status/position", "status/speed"].flatMap((path) =>
    plottable.filter((point) => point.path === path),
  );
  (usual.length ? usual : plottable.filter((point) => point.type !== "Boolean").slice(0, 2)).forEach(add);
  const timer = setInterval(() => document.hidden || draw(), FRAME_MS);
  signal.addEventListener("abort", () => clearInterval(timer));

  const spans = segments("Span", Object.keys(SPANS), (label) => (span = SPANS[label] ?? span));
  const axis = h("div", "lane axis", h("div", {}, from, middle, h("small", {}, "now")));
  const element = card("trend", "Trend", [picker, spans], h("div", "body", list, axis));
  return {
    element: plottable.length > 0 && element,
    /** @param {Point} point */
    show(point) {
      add(point);
      element.scrollIntoView({ behavior: "smooth", block: "center" });
    },
    /**
     * @param {Status} status
     * @param {Device} own
     */
    onStatus(status, own) {
      const measured = Date.parse(status.timestamp) - performance.now();
      // The quickest delivery tells the offset best, until one of the clocks is set.
      if (!isLive || measured > offset || measured < offset - DELAY_MS) offset = measured;
      [hasHistory, lastHeard] = [own.has_history, performance.now()];
    },
    /**
     * @param {Samples} news
     * @param {boolean} isFirst
     */
    update(news, isFirst) {
      [isLive, lastHeard] = [true, performance.now()];
      for (const { series } of lanes) {
        const sample = news[series.point.path];
        const read = sample?.quality === "good" ? Date.parse(sample.timestamp) - offset : lastHeard;
        if (isFirst) void begin(series);
        else if (sample) series.add(Math.min(Math.max(read, lastHeard - DELAY_MS), lastHeard), sample);
      }
    },
    /** Nothing is drawn for the time after the last value that came. */
    interrupt() {
      if (isLive) lanes.forEach(({ series }) => series.add(lastHeard, undefined));
      isLive = false;
    },
  };
}
