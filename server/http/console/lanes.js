// A browser opens six connections to a server, for all its windows together, and queues the rest.
// Each has a lock here, a lane. Streams may hold three and other requests a fourth, which leaves two for
// jogs and stops. When even those are waiting for answers, a stop takes a lane from its holder.

const STREAM_LANES = ["lane 1", "lane 2", "lane 3"];
const REQUEST_LANE = "lane 4";
const ALL_LANES = ["lane 6", "lane 5", REQUEST_LANE, ...STREAM_LANES];

let evictions = 0;

/**
 * @template T
 * @param {string} lane
 * @param {LockOptions} options
 * @param {AbortController} request aborted when a stop takes the lane
 * @param {() => Promise<T>} work
 * @returns {Promise<{ result: T } | null>} null when the lane was not free
 */
async function inLane(lane, options, request, work) {
  /** @type {Promise<T> | undefined} */
  let running;
  try {
    return await navigator.locks.request(lane, options, async (lock) => {
      return lock && { result: await (running = work()) };
    });
  } catch (error) {
    if (!running) throw error;
    // Unless the work itself has failed, the lock was stolen.
    const isStolen = error instanceof DOMException && error.name === "AbortError";
    if (isStolen) request.abort(new Error("A stop needed this connection."));
    return { result: await running };
  }
}

/**
 * @template T
 * @param {string[]} lanes
 * @param {AbortController} request
 * @param {() => Promise<T>} work
 * @param {() => Promise<{ result: T } | null> | null} otherwise
 */
async function inFreeLane(lanes, request, work, otherwise) {
  // Locks exist over TLS and on loopback, which is also where a user can sign in to send a stop.
  if (!navigator.locks) return work();
  let done = null;
  for (const lane of lanes) done ??= await inLane(lane, { ifAvailable: true }, request, work);
  done ??= await otherwise();
  if (!done)
    throw new Error("Other windows of this console hold the browser's connections. Close or hide one.");
  return done.result;
}

/**
 * @param {AbortController} request
 * @param {() => Promise<void>} work
 */
export function inStreamLane(request, work) {
  return inFreeLane(STREAM_LANES, request, work, () => null);
}

/**
 * @template T
 * @param {AbortController} request
 * @param {() => Promise<T>} work
 * @param {number} patience how many milliseconds it may wait for a lane
 */
export function inRequestLane(request, work, patience) {
  return inFreeLane([REQUEST_LANE, ...STREAM_LANES], request, work, () =>
    inLane(REQUEST_LANE, { signal: AbortSignal.timeout(patience) }, request, work),
  );
}

/**
 * Holds a lane for a request that was sent without waiting for one.
 * @param {AbortController} request
 * @param {Promise<unknown>} answer
 * @param {boolean} isStop
 */
export function claimLane(request, answer, isStop) {
  const wait = () => answer;
  // Taking them in turn spares the stop that came just before this one.
  const next = () => STREAM_LANES[evictions++ % STREAM_LANES.length] ?? REQUEST_LANE;
  const evict = () => (isStop ? inLane(next(), { steal: true }, request, wait) : null);
  inFreeLane(ALL_LANES, request, wait, evict).catch(() => {});
}
