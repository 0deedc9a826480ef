// Requests to the gateway. The password stays in this module's memory and is stored nowhere.

import { inRequestLane, inStreamLane } from "./lanes.js";
import { messageOf } from "./format.js";

/** Something comes every second, so this much silence is a lost connection. */
const SILENCE_MS = 3000;
const RETRY_MS = 1000;
const READ_WAIT_MS = 60000;
/** A command is never late, so it does not wait long for a connection. */
const COMMAND_WAIT_MS = 500;
const COMMAND_MS = 120000;

/** @type {Record<string, string>} */
let credentials = {};

export class Refusal extends Error {
  /**
   * @param {number} status
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/**
 * @param {string} path
 * @param {RequestInit & { headers?: Record<string, string> }} options
 */
function send(path, options) {
  // Without the browser's own credentials, it also shows no password prompt of its own.
  const headers = { ...credentials, ...options.headers };
  return fetch(`api/v1/${path}`, { ...options, headers, credentials: "omit" });
}

/** @param {Response} response */
async function accepted(response) {
  if (response.ok) return response;
  const body = await response.json().catch(() => ({ message: `the server answered ${response.status}` }));
  throw new Refusal(response.status, body.message);
}

/**
 * @param {string} path
 * @param {Parameters<typeof send>[1]} [options]
 * @returns {Promise<any>}
 */
export function get(path, options = {}) {
  return inRequestLane(async () => (await accepted(await send(path, options))).json(), READ_WAIT_MS);
}

/** @param {string} path */
export function getFile(path) {
  return inRequestLane(async () => {
    const response = await accepted(await send(path, {}));
    const name = response.headers.get("content-disposition")?.split("''")[1] ?? "download";
    return new File([await response.blob()], decodeURIComponent(name));
  }, READ_WAIT_MS);
}

/**
 * @param {string} user
 * @param {string} password
 */
export async function signIn(user, password) {
  const bytes = new TextEncoder().encode(`${user}:${password}`);
  const headers = { authorization: `Basic ${btoa(String.fromCharCode(...bytes))}` };
  await get("session", { headers });
  credentials = headers;
}

export function signOut() {
  credentials = {};
}

/** @param {string} device */
export const devicePath = (device) => `devices/${encodeURIComponent(device)}`;

/** A browser may send a request again when its connection breaks; the id makes that harmless. */
export const freshId = () => crypto.getRandomValues(new Uint32Array(4)).join("-");

/**
 * Sends at once, on one of the connections that are kept free, and even while the page closes.
 * @param {string} path
 * @param {object} body
 * @param {number} [patience] in milliseconds
 * @returns {Promise<Result>}
 */
export async function postNow(path, body, patience = COMMAND_MS) {
  try {
    const headers = { "content-type": "application/json" };
    const signal = AbortSignal.timeout(patience);
    const options = { method: "POST", headers, body: JSON.stringify(body), keepalive: true, signal };
    return await (await send(path, options)).json();
  } catch (error) {
    return { result: "unknown", message: `no answer came from the gateway (${messageOf(error)})` };
  }
}

/**
 * @param {string} path
 * @param {object} body
 * @returns {Promise<Result>}
 */
export function post(path, body) {
  const unsent = { result: "busy", message: "the browser has no free connection; nothing was sent" };
  return inRequestLane(() => postNow(path, body), COMMAND_WAIT_MS).catch(() => unsent);
}

/**
 * @param {string} path
 * @param {AbortSignal} signal
 * @param {(name: string, data: any) => void} onEvent
 */
async function readEvents(path, signal, onEvent) {
  const { body } = await accepted(await send(path, { signal }));
  const reader = body?.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let piece = await reader?.read(); piece?.value && !signal.aborted; piece = await reader?.read()) {
    const events = (rest + piece.value).split("\n\n");
    rest = events.pop() ?? "";
    for (const event of events) {
      const [name = "", data = ""] = event.split("\n").map((row) => row.slice(row.indexOf(" ") + 1));
      onEvent(name, JSON.parse(data));
    }
  }
}

/**
 * Follows a stream until `signal`, and connects again when it is lost. A hidden page lets go of it.
 * @param {string} path
 * @param {AbortSignal} signal
 * @param {(name: string, data: any) => void} onEvent
 * @param {(why: Error) => void} onLost
 */
export async function follow(path, signal, onEvent, onLost) {
  while (!signal.aborted) {
    const attempt = new AbortController();
    const until = { signal: attempt.signal };
    /** @param {string} why */
    const ender = (why) => () => attempt.abort(new Error(why));
    const silent = ender("The gateway does not answer.");
    let watchdog = setTimeout(silent, SILENCE_MS);
    signal.addEventListener("abort", ender("The page was left."), until);
    document.addEventListener("visibilitychange", ender("Connecting again…"), until);
    try {
      if (document.hidden) throw new Error("Connecting again…");
      await inStreamLane(() =>
        readEvents(path, attempt.signal, (name, data) => {
          clearTimeout(watchdog);
          watchdog = setTimeout(silent, SILENCE_MS);
          onEvent(name, data);
        }),
      );
      throw new Error("The gateway closed the connection.");
    } catch (error) {
      const why = attempt.signal.reason ?? error;
      if (!signal.aborted)
        onLost(why instanceof TypeError ? new Error("The gateway cannot be reached.") : why);
    }
    clearTimeout(watchdog);
    attempt.abort();
    const pause = new AbortController();
    await new Promise((resolve) => {
      setTimeout(resolve, RETRY_MS);
      document.addEventListener("visibilitychange", resolve, { signal: pause.signal });
    });
    pause.abort();
  }
}
