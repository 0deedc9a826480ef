// One point's recent values, on the page's monotonic clock.

/** @typedef {[time: number, value: number]} Knot NaN is a stretch without a good value. */

const MOST_KNOTS = 80000;
/** History holds at most a value a second. */
const HISTORY_STEP_MS = 1000;
const LIVE_STEP_MS = 150;

/** @param {Sample | undefined} sample */
const numberOf = (sample) =>
  sample?.quality === "good" && sample.value !== null ? Number(sample.value) : NaN;

/** @param {Point} point */
export const isPlottable = ({ path, type, rate }) =>
  path.startsWith("status/") && rate !== "never" && !["String", "DateTime"].includes(type);

export class Series {
  /** @type {Knot[]} */
  knots = [];
  /** Up to this time the knots come from the history, which is coarser. */
  liveSince = -Infinity;

  /** @param {Point} point */
  constructor(point) {
    this.point = point;
  }

  /**
   * Values come only when they change, so after a quiet time the old one is held up to the new one.
   * @param {number} time
   * @param {Sample | undefined} sample
   * @param {number} [step]
   */
  add(time, sample, step = LIVE_STEP_MS) {
    const [last, value] = [this.knots.at(-1), numberOf(sample)];
    time = Math.max(time, last?.[0] ?? time);
    if (last && (this.point.type === "Boolean" || Number.isNaN(value))) this.knots.push([time, last[1]]);
    else if (last && time - last[0] > 2 * step) this.knots.push([time - step, last[1]]);
    this.knots.push([time, value]);
    if (this.knots.length > MOST_KNOTS) this.knots.splice(0, MOST_KNOTS / 8);
  }

  /**
   * Puts the gateway's history before the live values that have come since `since`.
   * @param {PastValues} past
   * @param {number} since
   * @param {number} offset the gateway's clock less the page's
   */
  backfill({ earlier, values }, since, offset) {
    const live = this.knots.filter(([time]) => time >= since);
    this.knots = [];
    for (const sample of earlier ? [earlier, ...values] : values) {
      const time = Date.parse(sample.timestamp) - offset;
      if (time < since) this.add(time, sample, HISTORY_STEP_MS);
    }
    const last = this.knots.at(-1);
    if (last && since - last[0] > 2 * HISTORY_STEP_MS) this.knots.push([since - HISTORY_STEP_MS, last[1]]);
    this.knots = this.knots.concat(live);
    this.liveSince = since;
  }

  /**
   * The knots from one time to another, with one at each end.
   * @param {number} start
   * @param {number} end
   * @returns {Knot[]}
   */
  between(start, end) {
    const before = this.knots.findLastIndex(([time]) => time <= start);
    const first = this.knots[before]?.[1] ?? NaN;
    const within = this.knots.slice(before + 1).filter(([time]) => time <= end);
    return [[start, first], ...within, [end, within.at(-1)?.[1] ?? first]];
  }
}
