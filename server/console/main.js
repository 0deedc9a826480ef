// The frame around the pages: navigation, the user, the theme, and the one live stream.

import { Refusal, follow, get, signIn, signOut } from "./api.js";
import { ask, closeDialog, labelled, toasts } from "./dialogs.js";
import { button, fill, h, setText } from "./dom.js";
import { drivePage } from "./drive.js";
import { clock, messageOf } from "./format.js";
import { journalPage } from "./journal.js";
import { overviewPage } from "./overview.js";
import { themeButton } from "./theme.js";
import { tracePage } from "./trace.js";

const RETRY_MS = 2000;
/** How far the stream may fall behind before its data count as stale. */
const LAG_SECONDS = 4;

const gatewayName = h("span", "gateway");
const unacknowledged = h("span", { className: "count", title: "Not acknowledged" });
const links = {
  drives: h("a", { href: "#/" }, "Drives"),
  journal: h("a", { href: "#/journal" }, "Journal", unacknowledged),
  trace: h("a", { href: "#/trace" }, "Trace"),
};
const liveness = h("span", "badge");
const account = h("span", "account");
const banner = h("div", { className: "banner", role: "alert" });
const main = h("main");

let visit = new AbortController();
let lastHeard = 0;

/** @param {string | null} why null while data are live */
function setStale(why) {
  document.body.classList.toggle("stale", why !== null);
  setText(liveness, why === null ? "Live" : "Not live", why === null ? "badge good" : "badge warn");
  const since = lastHeard && why ? `No data since ${clock(lastHeard)}. ` : "";
  setText(banner, since + (why ?? ""));
}

function askToSignIn() {
  const user = h("input", { autocomplete: "username", autocapitalize: "none", required: true });
  const password = h("input", { type: "password", autocomplete: "current-password", required: true });
  ask("Sign in", [labelled("User", user), labelled("Password", password)], "Sign in", async () => {
    await signIn(user.value.trim(), password.value);
    void show();
  });
}

function leave() {
  // A jog is stopped while there still is a user to stop it.
  visit.abort();
  signOut();
  void show();
}

/** @param {Session} session */
function showAccount({ gateway, user, role, may_log_in }) {
  setText(gatewayName, gateway);
  if (user) fill(account, h("span", "muted", `${user} · ${role}`), button("Sign out", leave));
  else if (may_log_in) fill(account, button("Sign in", askToSignIn, "primary"));
  else fill(account, h("span", "muted", "Signing in needs HTTPS"));
}

/**
 * @param {string} title
 * @param {string} text
 */
function showNotice(title, text) {
  fill(main, h("section", "card notice", h("h1", {}, title), h("p", "muted", text)));
}

/**
 * @param {Session} session
 * @param {AbortSignal} signal
 * @returns {Promise<Page>}
 */
async function makePage(session, signal) {
  const [, section, name = ""] = location.hash.split("/").map(decodeURIComponent);
  const current = section === "journal" || section === "trace" ? links[section] : links.drives;
  for (const link of Object.values(links))
    link.setAttribute("aria-current", link === current ? "page" : "false");
  if (section === "journal") return journalPage(name, session, signal);
  if (section === "trace") return tracePage(name, signal);
  return section === "drives" && name ? drivePage(name, session, signal) : overviewPage();
}

/**
 * @param {Page} page
 * @param {AbortSignal} signal
 */
function keepLive(page, signal) {
  const values = page.device ? `devices=${encodeURIComponent(page.device)}&interval_ms=50` : "values=false";
  let [hasValues, uptime, leastLag] = [false, 0, Infinity];
  /** @param {Status} status */
  const onStatus = (status) => {
    const lag = performance.now() / 1000 - status.uptime_seconds;
    leastLag = Math.min(leastLag, lag);
    // Throwing drops the connection, with all that is queued in it.
    if (lag > leastLag + LAG_SECONDS) throw new Error("The connection is too slow for live data.");
    const conditions = status.devices.flatMap((device) => device.conditions);
    setText(unacknowledged, String(conditions.filter((condition) => !condition.acknowledged).length || ""));
    page.onStatus(status);
    uptime = status.uptime_seconds;
  };
  /** @type {Parameters<typeof follow>[2]} */
  const onEvent = (name, data) => {
    // A reload or a restart may have changed the profile and the rights.
    if (name === "removed" || (name === "status" && data.uptime_seconds < uptime)) return void show();
    if (name === "status") onStatus(data);
    else page.onValues?.(data);
    hasValues ||= name === "values";
    lastHeard = Date.now();
    if (hasValues || !page.device) setStale(null);
  };
  void follow(`stream?status=true&${values}`, signal, onEvent, (why) => {
    [hasValues, leastLag] = [false, Infinity];
    setStale(why.message);
    page.onStale?.();
    if (why instanceof Refusal && [401, 403, 404].includes(why.status)) void show();
  });
}

/** Shows the page that the address names. */
async function show() {
  visit.abort();
  visit = new AbortController();
  const { signal } = visit;
  closeDialog();
  // The old page no longer follows the gateway, and its buttons must not pass for the new one's.
  main.inert = true;
  setStale("");
  try {
    /** @type {Session} */
    const session = await get("session", { signal });
    showAccount(session);
    if (session.role === "none") {
      showNotice(session.gateway, session.user ? "This user may not read." : "Sign in to see this gateway.");
      if (!session.user && session.may_log_in) askToSignIn();
      return;
    }
    const page = await makePage(session, signal);
    signal.throwIfAborted();
    document.title = `${page.title} · ${session.gateway}`;
    fill(main, page.element);
    keepLive(page, signal);
  } catch (error) {
    if (signal.aborted) return;
    if (error instanceof Refusal && error.status === 401) return leave();
    showNotice(
      "This page cannot be shown",
      error instanceof TypeError ? "The gateway cannot be reached." : messageOf(error),
    );
    setTimeout(() => signal.aborted || show(), RETRY_MS);
  } finally {
    if (!signal.aborted) main.inert = false;
  }
}

const brand = h(
  "a",
  { className: "brand", href: "#/" },
  h("img", { src: "console/icon.svg", alt: "" }),
  "drivegate",
);
const tools = h("div", "tools", liveness, themeButton(), account);
const bar = h("header", "bar", brand, gatewayName, h("nav", {}, ...Object.values(links)), tools);
fill(document.body, h("div", "top", bar, banner), main, toasts);
// A key that is held down must not send a command again and again.
window.addEventListener(
  "keydown",
  (event) => event.repeat && event.key === "Enter" && event.preventDefault(),
);
window.addEventListener("hashchange", () => {
  window.scrollTo(0, 0);
  void show();
});
void show();
