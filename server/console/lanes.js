// A browser opens six connections to a server, for all its windows together, and queues the rest.
// Streams may hold three and other requests a fourth, which leaves one for a jog and one for a stop.

const STREAM_LANES = ["lane 1", "lane 2", "lane 3"];
const REQUEST_LANE = "lane 4";

/**
 * @template T
 * @param {string[]} lanes
 * @param {() => Promise<T>} work
 * @param {() => Promise<T>} otherwise
 * @returns {Promise<T>}
 */
async function inFreeLane(lanes, work, otherwise) {
  // Locks exist over TLS and on loopback, which is also where a user can sign in to send a stop.
  if (!navigator.locks) return work();
  for (const lane of lanes) {
    const done = await navigator.locks.request(lane, { ifAvailable: true }, async (lock) => {
      return lock && { result: await work() };
    });
    if (done) return done.result;
  }
  return otherwise();
}

/**
 * @param {() => Promise<void>} work
 */
export function inStreamLane(work) {
  return inFreeLane(STREAM_LANES, work, () => {
    throw new Error("Other windows of this console hold the browser's connections. Close or hide one.");
  });
}

/**
 * @template T
 * @param {() => Promise<T>} work
 * @param {number} patience how many milliseconds it may wait for a lane
 * @returns {Promise<T>}
 */
export function inRequestLane(work, patience) {
  return inFreeLane([REQUEST_LANE, ...STREAM_LANES], work, async () => {
    return await navigator.locks.request(REQUEST_LANE, { signal: AbortSignal.timeout(patience) }, work);
  });
}
